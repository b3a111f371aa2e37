"""Chakka (1995), chapter 5: spectral expansion against successive substitution for R.

`matrix-geometric` uses cyclic reduction, so his slower iteration (eq. 5.3) is repeated here.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from analytic.markov.dense import Array
from analytic.qbd.process import QBD
from analytic.station.exponential.methods import OneStation
from scenarios.model.scenario import Scenario
from scenarios.reader import load
from validation.reproduce.charts import Chart, family
from validation.reproduce.entries import printed_table, stated, to_the_digit
from validation.reproduce.items import Effort, Outputs, figures, item, solved


class Substitution:
    """R <- -(B + R² C) Q1⁻¹ from R = 0, and the mean jobs that an unfinished R implies."""

    def __init__(self, model: Scenario) -> None:
        self._process: QBD = OneStation().pose(model).qbd
        self.exact: float = solved(model)["cpu"].mean_jobs

    def __iter__(self) -> Iterator[Array]:
        blocks = self._process.regular
        inverse, rate = np.linalg.inv(blocks.local), np.zeros_like(blocks.up)
        while True:
            yield rate
            rate = -(blocks.up + rate @ rate @ blocks.down) @ inverse

    def after(self, iterations: int) -> float:
        return self.mean_jobs(next(islice(self, iterations, None)))

    def until(self, tolerance: float) -> tuple[int, float]:
        changes = enumerate(pairwise(self), start=1)
        count, rate = next(
            (k, new) for k, (old, new) in changes if abs(new - old).max() < tolerance
        )
        return count, self.mean_jobs(rate)

    def needed(self, accuracy: float) -> int:
        """The fewest iterations that give the mean jobs to this relative accuracy."""
        iterates: list[Array] = []
        source = iter(self)

        def enough(count: int) -> bool:
            iterates.extend(islice(source, max(count + 1 - len(iterates), 0)))
            return abs(self.mean_jobs(iterates[count]) / self.exact - 1) <= accuracy

        most = 1
        while not enough(most):
            most *= 2
        return bisect_left(range(most), True, most // 2, key=enough)

    def mean_jobs(self, rate: Array) -> float:
        """With R unfinished the balance equations conflict. The thesis drops the first."""
        process = self._process
        above, identity = rate @ process.regular.down, np.eye(process.phases)
        steps = [rate]
        for level in reversed(range(1, process.bottom)):
            here, below = process.blocks(level), process.blocks(level - 1)
            steps.append(-below.up @ np.linalg.inv(here.local + above))
            above = steps[-1] @ here.down
        # Each of these is a sum over the levels from one upwards, for a unit vector at that level.
        mass = np.linalg.solve(identity - rate, np.ones(process.phases))
        jobs = np.linalg.solve(identity - rate, rate @ mass)
        for step in steps[1:]:
            mass, jobs = 1 + step @ mass, step @ (jobs + mass)
        equations = process.blocks(0).local + above
        equations[:, 0] = mass
        return float(np.linalg.solve(equations.T, identity[0]) @ jobs)


def _at(rate: float, processors: int = 10) -> Substitution:
    return Substitution(load("multiprocessor", arrival_rate=rate, processors=processors))


@item("the accuracy of spectral expansion", "table-5.1")
def accuracy(_: Effort) -> Outputs:
    yield (
        "Ten processors at σ = 6. The iteration is the thesis's own, for the matrix R, and is "
        "stopped early on purpose. Its rows past 3,000 iterations are all alike."
    )
    substitution = _at(6.0)
    yield to_the_digit("mean jobs, spectral expansion", "50.405820557249727", substitution.exact)
    for count, printed in printed_table("chakka", "table-5.1"):
        yield to_the_digit(f"after {count} iterations", printed, substitution.after(int(count)))


@item("iterations against accuracy", "table-5.2", *figures("5.2 5.5"))
def trade_off(_: Effort) -> Outputs:
    yield (
        "The iteration stops when no entry of R moves by ε. The table's last column follows from "
        "these. The accuracies of figure 5.2 are ours."
    )
    for rate, exact in printed_table("chakka", "table-5.2"):
        substitution, lines = _at(float(rate)), printed_table("chakka", f"table-5.2 at {rate}")
        yield to_the_digit(f"σ = {rate}: mean jobs, spectral expansion", exact, substitution.exact)
        for tolerance, printed_count, printed_mean in lines:
            count, mean = substitution.until(float(tolerance))
            where = f"σ = {rate}, ε = {tolerance}"
            yield stated(f"{where}: iterations", printed_count, str(count))
            yield to_the_digit(f"{where}: mean jobs", printed_mean, mean)

    rates = [1, 2, 3, 4, 4.5, 5, 5.5, 5.75, 6, 6.2, 6.4, 6.5, 6.6]
    curves = family("to {:.1%}", (0.01, 0.001), rates, lambda rate, share: _at(rate).needed(share))
    yield Chart("5.2", "ten processors", "arrival rate σ", "iterations", curves, "y")
    curves = family(
        "σ = {} N", (0.3, 0.6), range(5, 41, 5), lambda n, r: _at(r * n, n).needed(0.01)
    )
    yield Chart("5.5", "the mean jobs to 1%", "processors N", "iterations", curves)
