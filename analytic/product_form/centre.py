"""One station of a product-form network, with its open jobs summed out.

With α(n) its rate of work, β(n) = α(1)...α(n) and ρ the open load, j closed jobs and n in all have
the weight C(n, j) ρ^(n - j) / β(n). Its sum over n is E(j), which is all that the closed jobs see
of the open ones (Bruell, Balbo and Afshari 1984). Past some level α is constant, and the sum has a
closed form.
"""

import math

import numpy as np

from analytic.load.bcmp import work_rates
from analytic.load.stability import SATURATED, overloaded
from analytic.markov.dense import Array
from analytic.qbd.level_vectors import Listed
from analytic.qbd.queue_length import JobsDistribution
from analytic.station.mmc import with_geometric_tail
from scenarios.errors import LimitError
from scenarios.model.station import Station

#: The most entries in the table of closed jobs by jobs in all.
MAX_TABLE = 20_000_000
#: Up to this size the table is made long enough to hold the whole distribution.
MAX_TABLE_FOR_DISTRIBUTIONS = 2_000_000
#: Splitting a distribution between classes takes the square of its length.
MAX_SPLIT_LEVELS = 5000
#: A tail of less probability is left out of a distribution.
NEGLIGIBLE_TAIL = 1e-15


class Centre:
    """A station with an open `load`, that at most `closed` closed jobs can reach.

    Attributes:
        steps: log(E(j) / E(j - 1)), for j from 1 to `closed`.
    """

    def __init__(self, name: str, station: Station, load: float, closed: int) -> None:
        self._station, self._load, self._closed = station, load, closed
        self._head = head = _head_length(name, station, load, closed) if load else closed + 1
        self._rates = rates = work_rates(station, head + 1)
        self._ratio = ratio = load / rates[-1]
        self.steps: Array = -np.log(rates[:closed])
        if not load:
            return

        j, n = np.ogrid[: closed + 2, : head + 1]
        log_factorials = np.array([math.lgamma(k + 1) for k in range(head + 1)])
        j, present = j[: head + 1], np.maximum(n - j[: head + 1], 0)
        logs = log_factorials[n] - log_factorials[j] - log_factorials[present]
        logs += np.append(0.0, np.log(load / rates[:head]).cumsum()) - j * math.log(load)
        logs = np.where(n >= j, logs, -np.inf)
        # By Pascal's rule the tails obey T(j) (1 - u) = first term + T(j - 1) / α, with u = ρ / α.
        first = np.pad(logs[:, -1], (0, closed + 2 - len(logs)), constant_values=-np.inf)
        slope = np.arange(closed + 2) * math.log(rates[-1] - load)
        tails = np.logaddexp.accumulate(first + slope) - slope - math.log1p(-ratio)
        totals = tails.copy()
        totals[: len(logs)] = np.logaddexp(tails[: len(logs)], np.logaddexp.reduce(logs[:, :-1], 1))

        self.steps = np.diff(totals[:-1])
        #: Given j closed jobs: P(n in all) below the head, P(the rest), and the mean n over that.
        self._given = np.exp(logs[:, :-1] - totals[: len(logs), None])[: closed + 1]
        self._tail = np.exp(tails - totals)[:-1]
        counts = np.arange(closed + 1)
        self._tail_mean = counts + (counts + 1) * load * np.exp(np.diff(tails))

    def seen(self, closed: Array) -> tuple[float, float, float, float]:
        """For a job that finds this distribution of closed jobs on arrival.

        These are its time present, its time waiting and its use of servers, each over its mean
        service time, and the probability that it is not served at once.
        """
        station, (pmf, tail) = self._station, self._with_open(closed)
        jobs = np.arange(1.0, self._head + 2)
        if tail:  # Every function here is linear in the tail, so its mean can stand for it.
            jobs[-1] = closed @ (self._tail * self._tail_mean) / tail + 1
        pmf = np.append(pmf, tail)
        serving = jobs if station.infinite else np.minimum(jobs, station.server_count)
        waiting = np.zeros(len(jobs)) if station.shares else jobs - serving
        delayed = 0.0 if station.discipline == "lcfs-preemptive" else pmf @ (waiting > 0)
        present, waits, serves = (float(pmf @ (x / self._rates)) for x in (jobs, waiting, serving))
        return present, waits, serves, float(delayed)

    def all_jobs(self, closed: Array) -> JobsDistribution | None:
        """None if its tail is too long to list."""
        pmf, tail = self._with_open(closed)
        if self._load and not self._closed:
            return self.part(np.append(pmf, tail * (1 - self._ratio)), 1.0, self._ratio)
        return self.part(pmf, 1.0) if tail < NEGLIGIBLE_TAIL else None

    def open_jobs(self, closed: Array, share: float) -> JobsDistribution | None:
        """Those of a class with this share of the open load."""
        pmf, tail = self._with_open(closed)
        if not self._closed:
            return self.part(np.append(pmf, tail * (1 - self._ratio)), share, self._ratio)
        if tail >= NEGLIGIBLE_TAIL:
            return None
        pmf = np.zeros(self._head)
        for j, given in enumerate(self._given):
            pmf[: self._head - j] += closed[j] * given[j:]
        return self.part(pmf, share)

    def part(self, pmf: Array, share: float, ratio: float = 0.0) -> JobsDistribution | None:
        """If each job counts with probability `share`. After the last, `pmf` falls by `ratio`."""
        if share < 1:
            if not ratio:
                pmf = pmf[: np.flatnonzero(pmf > 1e-30)[-1] + 1]
            if len(pmf) > MAX_SPLIT_LEVELS:
                return None
            pmf, ratio = _thinned(pmf, ratio, share)
        servers = self._station.server_count
        if ratio:
            return with_geometric_tail(pmf, ratio, servers)
        labels = {"phase": np.zeros(1, int), "operative": np.array([servers])}
        return JobsDistribution(Listed(pmf[:, None]), labels, np.ones(1))

    def _with_open(self, closed: Array) -> tuple[Array, float]:
        if not self._load:
            return closed, 0.0
        return closed[: len(self._given)] @ self._given, float(closed @ self._tail)


def constant_from(station: Station, closed: int) -> int | None:
    """The number of jobs from which the rate of work is constant, as a `Factor` has it."""
    if station.infinite:
        return closed if station.speed else None
    return max(station.server_count, len(station.speed))


def _head_length(name: str, station: Station, load: float, closed: int) -> int:
    """A level past which the rate is constant, or which infinite servers all but never reach."""
    last = station.speed_with(len(station.speed))
    if station.infinite:
        head = len(station.speed) + closed + int(load / last + 12 * math.sqrt(load / last) + 40)
    else:
        head = constant_from(station, closed) or 1
        most = float(work_rates(station, head)[-1])
        if load >= most * SATURATED:
            raise overloaded(name, load, most)
        longer = head + int((closed + 12 * math.sqrt(closed) + 50) / (1 - load / most))
        if closed and longer * (closed + 2) <= MAX_TABLE_FOR_DISTRIBUTIONS:
            head = longer
    if head * min(head, closed + 2) > MAX_TABLE:
        raise LimitError(f"{name} holds too many jobs for product-form. Use amva, or simulate.")
    return head


def _thinned(pmf: Array, ratio: float, share: float) -> tuple[Array, float]:
    """The generating function at 1 - s + s z, by Horner's rule. A geometric tail stays one."""
    rest = 1 - ratio * (1 - share)
    ratio *= share / rest
    thinned = pmf[-1] / rest * ratio ** np.arange(len(pmf))
    for probability in pmf[-2::-1]:
        thinned = (1 - share) * thinned + np.append(probability, share * thinned[:-1])
    return thinned, ratio
