"""The rates of a Markovian station by its number of jobs, and the birth-and-death recursion."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from analytic.markov.dense import Array
from analytic.qbd.level_vectors import LevelVectors
from scenarios.errors import LimitError

#: A distribution is followed until what lies beyond could change its mean by this share.
NEGLIGIBLE = 1e-14
MAX_LEVELS = 20_000_000


@dataclass(frozen=True)
class Rates:
    """`balking` starts from no jobs, and `speed` from one. The last entry of each holds on."""

    arrival: float
    service: float
    servers: int
    capacity: int | None
    balking: tuple[float, ...]
    speed: tuple[float, ...]
    patience: float

    @property
    def regular_from(self) -> int:
        """From so many jobs on, only reneging depends on their number."""
        return max(self.servers, len(self.balking), len(self.speed))

    @property
    def most_jobs(self) -> int | None:
        everyone_balks = [self.balking.index(1)] if 1 in self.balking else []
        return min([*everyone_balks, *filter(None, [self.capacity])], default=None)

    def joining(self, jobs: Any) -> Any:
        """The rate of arrivals that join, if they find these jobs."""
        rate = self.arrival * (1 - np.take(self.balking or [0.0], jobs, mode="clip"))
        return np.where(jobs == self.capacity, 0.0, rate)

    def turned_away(self, jobs: Any) -> Any:
        rate = self.arrival * np.take(self.balking or [0.0], jobs, mode="clip")
        return np.where(jobs == self.capacity, self.arrival, rate)

    def completing(self, jobs: Any, busy: Any) -> Any:
        return busy * self.service * np.take(self.speed or [1.0], jobs - 1, mode="clip")

    def leaving(self, jobs: Any, busy: Any) -> Any:
        return self.completing(jobs, busy) + (jobs - busy) * self.patience


class Solution(NamedTuple):
    """The distribution of the jobs at the station, and the means of the measures."""

    jobs: LevelVectors | None
    means: dict[str, float]
    #: How many levels were listed, and an estimate of the relative error that this causes.
    levels: int = 0
    accuracy: float = 0.0


def log_recursion(log_ratios: Array, log_terms: Array) -> Array:
    """log x, where x_0 = t_0 and x_n = r_n x_(n-1) + t_n. The x may pass the range of a float.

    The x of even index obey a recursion of the same form and half the length. Solving that first
    lets rounding build up over log n steps, and not over n.
    """
    if len(log_terms) == 1:
        return log_terms.copy()
    to_odd, to_even = log_ratios[::2], log_ratios[1::2]
    odd, even = log_terms[1::2], log_terms[::2].copy()
    even[1:] = np.logaddexp(even[1:], to_even + odd[: len(to_even)])
    logs = np.empty(len(log_terms))
    logs[::2] = log_recursion(to_odd[: len(to_even)] + to_even, even)
    logs[1::2] = np.logaddexp(odd, to_odd + logs[:-1:2])
    return logs


def logarithm(values: Any) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def tridiagonal(up: Array, down: Array, leaving: Array, inflows: Array) -> Array:
    """The mean times x in the states of a birth-and-death chain that is left: x (-T) = inflows.

    `up` and `down` are the rates between neighbours, and `leaving` is the diagonal of -T.
    """
    from scipy.linalg.lapack import dgtsv

    if len(leaving) == 1:
        return inflows / float(leaving[0])
    return np.asarray(dgtsv(-up, leaving, -down, inflows)[3])


def require_few_enough(levels: float) -> None:
    if levels > MAX_LEVELS:
        raise LimitError(
            f"The queue spreads over more than {MAX_LEVELS:,} levels. Lower the load a little, or "
            "use `spectraq simulate`."
        )
