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
from validation.reproduce.charts import Chart, traced
from validation.reproduce.entries import lines_of, stated, to_the_digit
from validation.reproduce.items import Effort, Outputs, figures, item, solved

#: Iterations, and mean jobs. The value for 3,000 is printed for every count up to 1,000,000.
TABLE_5_1 = """
      10  19.245439820303740
     100  38.222381352764109
    1000  50.404747588612197
    2000  50.405820524441811
    3000  50.405820557253413
   10000  50.405820557253413
"""
#: By arrival rate and exact mean: the tolerance, iterations and mean jobs.
TABLE_5_2 = {
    (3.0, "5.199710420277"): """
        1e-3      29  5.175072879090
        1e-6      93  5.199686527032
        1e-9     158  5.199710396767
        1e-12    223  5.199710420254
    """,
    (6.0, "50.4058205572"): """
        1e-3      77  35.0382555318
        1e-6     670  50.3726795846
        1e-9    1334  50.4057872349
        1e-12   1999  50.4058205241
    """,
    (6.6, "540.46702456"): """
        1e-3      77  58.19477818
        1e-6    2636  506.34712584
        1e-9    9174  540.42821366
        1e-12  15836  540.46698572
    """,
}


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
    for count, printed in lines_of(TABLE_5_1):
        yield to_the_digit(f"after {count} iterations", printed, substitution.after(int(count)))


@item("iterations against accuracy", "table-5.2", *figures("5.2 5.5"))
def trade_off(_: Effort) -> Outputs:
    yield (
        "The iteration stops when no entry of R moves by ε. The table's last column follows from "
        "these. The accuracies of figure 5.2 are ours."
    )
    for (rate, exact), table in TABLE_5_2.items():
        substitution = _at(rate)
        yield to_the_digit(f"σ = {rate}: mean jobs, spectral expansion", exact, substitution.exact)
        for tolerance, printed_count, printed_mean in lines_of(table):
            count, mean = substitution.until(float(tolerance))
            where = f"σ = {rate}, ε = {tolerance}"
            yield stated(f"{where}: iterations", printed_count, str(count))
            yield to_the_digit(f"{where}: mean jobs", printed_mean, mean)

    rates = [1, 2, 3, 4, 4.5, 5, 5.5, 5.75, 6, 6.2, 6.4, 6.5, 6.6]
    curves = [
        traced(f"to {share:.1%}", rates, lambda rate, share: _at(rate).needed(share), share)
        for share in (0.01, 0.001)
    ]
    yield Chart("5.2", "ten processors", "arrival rate σ", "iterations", curves, "y")
    curves = [
        traced(f"σ = {each} N", range(5, 41, 5), lambda n, r: _at(r * n, n).needed(0.01), each)
        for each in (0.3, 0.6)
    ]
    yield Chart("5.5", "the mean jobs to 1%", "processors N", "iterations", curves)


ITEMS = accuracy, trade_off
