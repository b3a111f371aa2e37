"""The pdf-driven simulator, and finite horizons."""

from collections.abc import Iterator

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed

MM1 = {"sources": {"jobs": {"rate": 0.9, "to": "q"}}, "stations": {"q": {"service": {"rate": 1}}}}
MEAN_JOBS = 4.7242
RUNS = 100_000


def run() -> Iterator[Figure]:
    seconds, exact = timed(lambda: sq.solve(MM1, horizon=100), repeats=3)
    require_close("The exact transient", exact["q"].mean_jobs, MEAN_JOBS, 1e-5)
    yield Figure("M/M/1 to time 100, by ctmc", seconds, "s")

    sq.simulate(MM1, horizon=1, replications=1)  # Loads the kernel.
    seconds, result = timed(
        lambda: sq.simulate(MM1, horizon=100, replications=RUNS, seed=1, workers=1)
    )
    require_close("The simulated transient", result["q"].mean_jobs, MEAN_JOBS, 0.01)
    yield Figure("M/M/1 to time 100, one core", RUNS / seconds, "replications/s")

    seconds, result = timed(lambda: sq.simulate("jackson", variant="pdf-driven", seed=1, workers=1))
    expected = sq.solve("jackson")["system"].mean_jobs
    require_close("The pdf-driven simulator", result["system"].mean_jobs, expected, 0.02)
    yield Figure("jackson to 1%, pdf-driven, one core", seconds, "s")
