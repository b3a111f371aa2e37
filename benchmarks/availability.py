"""Bounds and rare-event simulation for availability, and the recursion for terminals."""

import math
import tracemalloc
from collections.abc import Iterator

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed

DATABASE = 8.0887e-8


def run() -> Iterator[Figure]:
    seconds, result = timed(lambda: sq.solve("database", "bounds", tolerance=0.001))
    require_close("bounds on database", result["system"].unavailability, DATABASE, 0.0006)
    yield Figure("database, bounded to 0.1%", seconds, "s", "at most", 30)

    sq.simulate("database", completions=1)  # Compiling is not timed.
    seconds, result = timed(lambda: sq.simulate("database", precision=0.05, seed=1))
    require_close("simulation of database", result["system"].unavailability, DATABASE, 0.1)
    yield Figure("database, simulated to 5%", seconds, "s", "at most", 30)

    model, expected = _fifty_pairs()
    tracemalloc.start()
    seconds, result = timed(lambda: sq.solve(model, "bounds", tolerance=0.001))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    require_close("bounds on 100 components", result["system"].unavailability, expected, 0.0005)
    yield Figure("100 components, bounded to 0.1%", seconds, "s")
    yield Figure("100 components, peak memory allocated", peak / 1e9, "GB", "at most", 2)

    seconds, result = timed(lambda: sq.solve(sq.load("terminals", n=500, r=50), "recursive"))
    cpu = result["cpu"]
    require_close("the flow of jobs at 500 terminals", cpu.throughput, 50 * cpu.utilization, 1e-9)
    yield Figure("500 terminals, recursive", seconds, "s")


def _fifty_pairs() -> tuple[sq.Scenario, float]:
    """Unlike pairs in series. With a crew each they are independent, which gives the answer."""
    rates = [(2e-4 * (1 + i / 100), 1.0 + i % 7 / 3) for i in range(100)]
    model = sq.Availability(
        up=" and ".join(f"(c{i} or c{i + 1})" for i in range(0, 100, 2)),
        components={
            f"c{i}": {"failure_rate": f, "repair_rate": r} for i, (f, r) in enumerate(rates)
        },
    )
    down = [failure / (failure + repair) for failure, repair in rates]
    return model, -math.expm1(sum(math.log1p(-down[i] * down[i + 1]) for i in range(0, 100, 2)))
