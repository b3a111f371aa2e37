"""Chakka (1995), chapter 8: approximations for networks of servers that break down."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.reader import load
from scenarios.results.table import Result
from validation.reproduce.charts import Chart, Curve, measured
from validation.reproduce.entries import printed_table, simulated, to_the_digit
from validation.reproduce.items import Effort, Item, Outputs, figures, solved

METHODS = "poisson", "mmpp", "joint-state"
#: The thesis gives no intervals. Where its simulations can be checked, at the first node of a
#: tandem, they are off by up to this share.
ITS_SIMULATION_ERROR = 0.05


def _read(result: Result, measure: str) -> Any:
    return result[SYSTEM].mean_response if measure == "R" else result[f"n{measure[1]}"].mean_jobs


@dataclass(frozen=True)
class Example:
    """One network: its table, and its two figures with the measure that each shows."""

    label: str
    scenario: str
    charts: Mapping[str, str]
    #: How long to simulate at each of the table's arrival rates.
    completions: Mapping[float, float]
    parameters: Mapping[str, float] = field(default_factory=dict)

    def item(self, title: str) -> Item:
        return Item((self.label, *figures(" ".join(self.charts))), title, self._outputs)

    def _model(self, rate: float) -> Scenario:
        return load(self.scenario, self.parameters, sigma=rate)

    def _simulated(self, rate: float, completions: float, effort: Effort) -> Result:
        """One sound run in twenty fails the test of steadiness, and so there is a second try."""
        model, again = self._model(rate), replace(effort, seed=effort.seed + 1)
        run = effort.simulate(model, completions)
        return run if run.converged else again.simulate(model, completions)

    def _outputs(self, effort: Effort) -> Outputs:
        yield (
            "L is the mean jobs at a node, and R the mean time in the network. The text omits "
            "the rates, so they were fitted to the Poisson column; the other columns test that "
            "fit. The thesis's simulations have no intervals, and are off by up to "
            f"{ITS_SIMULATION_ERROR:.0%} where the exact value is known. One agrees if our "
            "interval comes that close to it."
        )
        rates, lines = list(self.completions), printed_table("chakka", self.label)
        grid = sorted({*rates, *np.linspace(rates[0], rates[-1], 9).round(6).tolist()})
        answers = {(r, m): solved(self._model(r), m) for r in grid for m in METHODS}
        for column, method in enumerate(METHODS):
            for rate, measure, *printed in lines:
                value = _read(answers[float(rate), method], measure)
                yield to_the_digit(f"{method}, σ = {rate}: {measure}", printed[column], value)

        runs = {r: self._simulated(r, n, effort) for r, n in self.completions.items()}
        for rate, measure, *printed in lines:
            run, quantity = runs[float(rate)], f"simulation, σ = {rate}: {measure}"
            estimate = _read(run, measure)
            yield simulated(quantity, printed[-1], estimate, ITS_SIMULATION_ERROR, run.converged)

        for number, measure in self.charts.items():
            theirs = [float(line[-1]) for line in lines if line[1] == measure]
            curves = [
                *(Curve(m, grid, [_read(answers[r, m], measure) for r in grid]) for m in METHODS),
                measured("our simulation", rates, [_read(runs[r], measure) for r in rates], 6),
                Curve("printed simulation", rates, theirs, "points", like=3),
            ]
            what = "mean time in the network" if measure == "R" else f"mean jobs at n{measure[1]}"
            yield Chart(number, self.scenario, "arrival rate σ", what, curves)


tandem = Example(
    "table-8.1", "unreliable-tandem-3", {"8.7": "R", "8.8": "L3"}, {0.5: 1e7, 1.7: 4e7, 2.9: 3e8}
).item("three nodes in tandem")
feedback = Example(
    "table-8.2", "unreliable-feedback", {"8.9": "R", "8.10": "L1"}, {0.5: 2e7, 0.9: 4e7, 1.3: 6e7}
).item("three nodes with feedback")
fewer_failures = Example(
    "table-8.3",
    "unreliable-feedback",
    {"8.11": "R", "8.12": "L1"},
    {0.5: 2e7, 1.3: 1.2e8, 2.1: 4e8},
    {"fragility": 0.1},
).item("the same, with a tenth of the failures")
longer_tandem = Example(
    "table-8.4", "unreliable-tandem-4", {"8.13": "R", "8.14": "L4"}, {0.3: 3e6, 0.7: 6e6, 1.1: 2e7}
).item("four nodes in tandem")
