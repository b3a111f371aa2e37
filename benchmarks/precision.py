"""The work and the time that it takes to know every station's mean to 1%, on all cores."""

from statistics import median

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed

#: Each example, its seeds, and the most events wanted, in millions.
EXAMPLES = [("multiprocessor", 15, 10), ("jackson", 15, 4), ("unreliable-feedback", 5, 200)]


def events_without_controls(result):
    """An interval narrows as the square root of the events."""
    plain = (result.run["without_control_variates"][n]["mean_jobs"] for n in result.model.stations)
    widest = max((each["high"] - each["low"]) / 2 / each["value"] for each in plain)
    measured, warm_up = result.run["measured_time"], result.run["warm_up"]
    share = measured / (measured + warm_up * result.run["replications"])
    return result.run["events"] * (1 - share + share * (widest / 0.01) ** 2)


def run():
    sq.simulate("jackson", completions=1000)
    for name, seeds, most in EXAMPLES:
        model, exact = sq.load(name), sq.solve(name)
        runs = [timed(lambda: sq.simulate(model, seed=seed)) for seed in range(seeds)]  # noqa: B023
        for _, result in runs:
            assert result.converged
            require_close(name, result["system"].mean_jobs, exact["system"].mean_jobs, 0.02)
        events = median(result.run["events"] for _, result in runs)
        without = median(events_without_controls(result) for _, result in runs)
        yield Figure(f"{name}, events to 1%", events / 1e6, "M", "at most", most)
        yield Figure(f"{name}, the same without control variates", without / 1e6, "M")
        yield Figure(f"{name}, time to 1%", median(seconds for seconds, _ in runs), "s")
