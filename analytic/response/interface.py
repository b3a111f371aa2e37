"""What a way of finding the response time must give, and what it is checked against."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from analytic.markov.absorbing import Generator
from analytic.markov.dense import EPSILON, Array
from analytic.response.partial_fractions import Term
from scenarios.errors import ConvergenceError

TOLERANCE = 1e-10


class Totals(NamedTuple):
    """Rates of jobs, and their mean number, as the steady state has them."""

    entering: float
    served: float
    #: Those that leave unserved, for whatever reason.
    killed: float
    jobs: float

    @property
    def tolerance(self) -> float:
        """A long queue magnifies the rounding in its rates."""
        return max(TOLERANCE, 200 * EPSILON * self.jobs)

    def mismatch(self, served: float, jobs: float) -> float:
        """How far a tagged job's account of the throughput, and of Little's law, is off."""
        return float(np.abs([served / self.served - 1, jobs / self.jobs - 1]).max())


def failed_check(mismatch: float) -> ConvergenceError:
    return ConvergenceError(
        f"The response time fails its own check: it is off by {mismatch:.1e} from the steady "
        "state. The rates may be too far apart, or the queue too long. Try another method, or "
        "simulate."
    )


class Passage(NamedTuple):
    """The chain that one job follows through a station. The arrays have a value for each state."""

    generator: Generator
    #: The rate at which jobs enter the state, and the rate at which one in it is served.
    start: Array
    served: Array
    #: How many jobs one unit in the state stands for.
    weight: Array
    waiting: NDArray[np.bool_]


class TimeSolver(Protocol):
    """A way to evaluate the distribution of a time, over served jobs."""

    @property
    def p_positive(self) -> float:
        """The probability that the time is above zero."""
        ...

    @property
    def evidence(self) -> Mapping[str, Any]: ...

    @property
    def resolution(self) -> float:
        """A probability may be off by this much, however small it is."""
        ...

    def at(self, time: float) -> Array:
        """The probability of a longer time, and the density, at a time of 0 or more."""
        ...

    def moment(self, order: int) -> float: ...

    def percentile_seconds(self) -> float:
        """About how long the quantiles up to the 99th percentile take."""
        ...

    def terms(self) -> Iterator[list[Term]]:
        """Candidates for the closed form, which have yet to be checked."""
        ...


class ResponseSolver(TimeSolver, Protocol):
    """The same for the response time, which also gives the part of it that is spent waiting."""

    def wait(self) -> TimeSolver | None:
        """None if no job can wait."""
        ...
