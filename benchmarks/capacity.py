"""Solving with a capacity of a million must cost little more than with a hundred."""

from collections.abc import Iterator
from functools import partial

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed

SMALL, LARGE = 100, 1_000_000
#: What Chakka's ten processors can serve once their breakdowns are counted.
SERVICE_LIMIT = 20 / 3
LOADS = {"under-loaded": 0.9, "saturated": 1.0, "overloaded": 1.2}


def run() -> Iterator[Figure]:
    for method in "spectral", "matrix-geometric":
        for name, load in LOADS.items():
            for what, percentiles in ("", None), (", no percentiles", False):
                small, large = (_seconds(method, load, n, percentiles) for n in (SMALL, LARGE))
                label = f"{method}, {name}{what}: 10^6 over 100"
                yield Figure(label, large / small, "times", "at most", 3)


def _seconds(method: str, load: float, capacity: int, percentiles: bool | None) -> float:
    rate = load * SERVICE_LIMIT
    model = sq.load("multiprocessor", arrival_rate=rate, **{"stations.cpu.capacity": capacity})
    seconds, result = timed(partial(sq.solve, model, method, percentiles=percentiles), repeats=7)
    cpu = result["cpu"]
    require_close(method, cpu.throughput, rate * (1 - cpu.loss_probability), 1e-9)
    if capacity == LARGE:
        require_close(method, cpu.throughput, min(rate, SERVICE_LIMIT), 1e-4)
        unbounded = sq.load("multiprocessor", arrival_rate=rate)
        jobs = sq.solve(unbounded)["cpu"].mean_jobs if load < 1 else LARGE / (1 + (load == 1))
        require_close(method, cpu.mean_jobs, jobs, 1e-3)
    return seconds
