"""How a kind of model describes its inputs to the stopping rule.

A new feature joins the rule by tallying its input in both engines, and yielding one more `Inputs`.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.inputs.tallies import Moment, TallyLayout
from sim.replication import Array


class Effect(NamedTuple):
    """What one row of the results owes to each of some inputs. These are rough estimates."""

    row: int
    #: The share of the row's time or traffic.
    share: ArrayLike = 0.0
    #: The mean number of jobs that are there while the input lasts.
    jobs: ArrayLike = 0.0
    #: The squares of the backlogs that it leaves, per unit time. Each takes time to clear.
    variance: ArrayLike = 0.0


class Inputs(NamedTuple):
    """Like inputs, such as the phases of one environment, and what a long run shows of each."""

    #: From an input's position, words that complete "not enough of the ...".
    describe: Callable[[int], str]
    tallies: Sequence[int] | NDArray[np.intp]
    moment: Moment
    #: The long-run value of the moment's column, per unit time. NaN if it is not known.
    means: ArrayLike
    #: Independent occurrences per unit time. NaN stands for as many as are counted.
    rates: ArrayLike
    #: It is called only for inputs that are in doubt.
    effects: Callable[[], Iterable[Effect]]
    #: Whether the means and rates are per draw, in place of per unit time.
    per_draw: bool = False
    #: If not, the means tell only which inputs matter, and a sample need not match them.
    exact: bool = True
    #: Before so many draws, the sum is too skewed for a sample to show its standard error.
    draws_to_normality: float = 0.0
    #: Which of them even a short run from time 0 can meet.
    at_once: ArrayLike = False


class Influence(NamedTuple):
    """For each field of an Effect: how much of it passes from one row to another, as [from, to].

    A variance arrives as a mean number of jobs.
    """

    share: Array
    jobs: Array
    variance: Array


class InputModel:
    """The inputs of one model. `sums` are the totals of the sample so far."""

    layout: TallyLayout

    def expected(self, sums: Array) -> Iterable[Inputs]:
        raise NotImplementedError

    def influence(self, sums: Array) -> Influence:
        """By default the rows are views of one system, and share its time."""
        rows = len(sums)
        return Influence(np.ones((rows, rows)), np.eye(rows), np.zeros((rows, rows)))


def counted(description: str, tally: int, row: int = 0) -> Inputs:
    """Events at an unknown rate, on which the whole of a row may rest."""
    return Inputs(
        lambda _: description, [tally], Moment.COUNT, np.nan, np.nan, lambda: [Effect(row, 1.0)]
    )
