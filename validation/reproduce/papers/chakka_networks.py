"""Chakka (1995), chapter 8: approximations for networks of servers that break down."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.reader import load
from scenarios.results.table import Result
from validation.reproduce.charts import Chart, Curve, measured
from validation.reproduce.entries import lines_of, simulated, to_the_digit
from validation.reproduce.items import Effort, Item, Outputs, figures, solved
from validation.reproduce.papers.chakka_poisson import random_networks, two_servers

METHODS = "poisson", "mmpp", "joint-state"
#: The thesis gives no intervals. Where its simulations can be checked, at the first node of a
#: tandem, they are off by up to this share.
ITS_SIMULATION_ERROR = 0.05

#: The arrival rate, the measure, the three METHODS, and the simulation.
TABLE_8_1 = """
    0.5  L1    98.2    98.2    98.2    95.0
    0.5  L2    77.6    80.7    80.7    79.7
    0.5  L3    42.5    46.4    45.9    49.5
    0.5  R    436.5   450.7   449.6   448.4
    1.7  L1   579.3   579.3   579.3   556.9
    1.7  L2   430.4   523.3   523.2   564.8
    1.7  L3   209.2   305.2   288.7   328.9
    1.7  R    716.9   828.0   818.3   853.3
    2.9  L1  3724.6  3724.6  3724.6  3538.7
    2.9  L2  1992.7  3365.6  3365.5  2883.1
    2.9  L3   647.1  1280.6  1133.2  1256.8
    2.9  R   2194.6  2886.5  2835.6  2647.8
"""
TABLE_8_2 = """
    0.5  L1   238.5   243.0   121.8   127.5
    0.5  L2    60.1    62.0    47.3    50.1
    0.5  L3    97.5   104.4    54.5    71.2
    0.5  R    792.3   818.7   447.0   497.6
    0.9  L1   653.3   681.4   327.5   353.3
    0.9  L2   120.2   127.8   104.8   110.5
    0.9  L3   230.1   269.2   157.8   211.9
    0.9  R   1115.2  1198.2   655.7   750.7
    1.3  L1  1973.2  2138.1  1143.9  1155.7
    1.3  L2   195.4   215.1   200.4   199.8
    1.3  L3   482.1   649.3   531.9   587.8
    1.3  R   2039.0  2309.7  1443.2  1494.7
"""
TABLE_8_3 = """
    0.5  L1    30.4    30.4    14.0    15.0
    0.5  L2     9.0     9.1     6.4     6.9
    0.5  L3    13.5    13.6     6.4     7.3
    0.5  R    105.9   106.2    53.8    58.4
    1.3  L1   137.6   138.4    52.5    60.5
    1.3  L2    26.8    27.0    18.7    18.6
    1.3  L3    49.2    50.1    21.3    29.1
    1.3  R    164.3   165.7    71.1    83.2
    2.1  L1   854.9   881.5   277.5   458.7
    2.1  L2    50.3    51.0    37.1    39.5
    2.1  L3   132.4   139.8    61.0    94.1
    2.1  R    494.1   510.6   178.9   282.0
"""
TABLE_8_4 = """
    0.3  L1     6.7     6.7     6.7     6.7
    0.3  L2     6.7     7.1     7.1     7.3
    0.3  L3     6.7     7.6     7.4     7.7
    0.3  L4     6.7     8.1     7.7     8.1
    0.3  R     89.9    98.5    96.6    99.5
    0.7  L1    25.7    25.7    25.7    25.6
    0.7  L2    25.7    31.0    31.0    31.2
    0.7  L3    25.7    36.3    34.1    34.8
    0.7  L4    25.7    40.3    35.0    37.4
    0.7  R    146.7   190.4   179.7   184.2
    1.1  L1   109.5   109.5   109.5   112.9
    1.1  L2   109.5   171.5   171.4   152.2
    1.1  L3   109.5   199.6   179.7   178.9
    1.1  L4   109.5   206.2   179.3   182.0
    1.1  R    398.1   624.3   581.7   569.0
"""


def _read(result: Result, measure: str) -> Any:
    return result[SYSTEM].mean_response if measure == "R" else result[f"n{measure[1]}"].mean_jobs


@dataclass(frozen=True)
class Example:
    """One network: its table, and its two figures with the measure that each shows."""

    table: str
    scenario: str
    charts: Mapping[str, str]
    #: How long to simulate at each of the table's arrival rates.
    completions: Mapping[float, float]
    parameters: Mapping[str, float] = field(default_factory=dict)

    def item(self, number: str, title: str) -> Item:
        return Item((f"table-{number}", *figures(" ".join(self.charts))), title, self._outputs)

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
        rates, lines = list(self.completions), list(lines_of(self.table))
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


ITEMS = (
    two_servers,
    random_networks,
    Example(
        TABLE_8_1, "unreliable-tandem-3", {"8.7": "R", "8.8": "L3"}, {0.5: 1e7, 1.7: 4e7, 2.9: 3e8}
    ).item("8.1", "three nodes in tandem"),
    Example(
        TABLE_8_2, "unreliable-feedback", {"8.9": "R", "8.10": "L1"}, {0.5: 2e7, 0.9: 4e7, 1.3: 6e7}
    ).item("8.2", "three nodes with feedback"),
    Example(
        TABLE_8_3,
        "unreliable-feedback",
        {"8.11": "R", "8.12": "L1"},
        {0.5: 2e7, 1.3: 1.2e8, 2.1: 4e8},
        {"fragility": 0.1},
    ).item("8.3", "the same, with a tenth of the failures"),
    Example(
        TABLE_8_4,
        "unreliable-tandem-4",
        {"8.13": "R", "8.14": "L4"},
        {0.3: 3e6, 0.7: 6e6, 1.1: 2e7},
    ).item("8.4", "four nodes in tandem"),
)
