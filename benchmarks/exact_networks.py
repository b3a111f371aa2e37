"""The exact methods for networks, at the sizes where they start to take time."""

from collections.abc import Iterator

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed


def _ring(stations: int, jobs: int) -> sq.Network:
    ring = {
        f"s{i}": {"service": {"rate": 1}, "to": f"s{(i + 1) % stations}", "initial_jobs": 0}
        for i in range(stations)
    }
    ring["s0"]["initial_jobs"] = jobs
    return sq.Network(stations=ring)


def run() -> Iterator[Figure]:
    seconds, result = timed(lambda: sq.solve(sq.load("batch-loop", loop=0), "ctmc"))
    require_close("ctmc", result["q1"].mean_jobs, 18, 1e-6)
    yield Figure("ctmc on batch-loop", seconds, "s")

    for method, stations, jobs in ("product-form", 20, 10_000), ("ctmc", 3, 1998), ("ctmc", 6, 44):
        model = _ring(stations, jobs)
        seconds, result = timed(lambda model=model, method=method: sq.solve(model, method))
        require_close(method, result["s1"].throughput, jobs / (jobs + stations - 1), 1e-9)
        states = result.run["evidence"].get("states")
        size = f" ({states:,} states)" if states else ""
        yield Figure(f"{method} on a ring of {stations} with {jobs:,} jobs{size}", seconds, "s")
