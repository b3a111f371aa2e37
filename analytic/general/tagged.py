"""The response time of a served job, by following one from its arrival until it leaves.

Where later arrivals cannot affect it, the job is the newest in a station that takes no more. That
chain only descends. Its means come from a triangular solve, and its distribution from
uniformization (Jensen 1953), in which every term is positive.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.general.dynamics import Dynamics, State
from analytic.general.levels import EVENTS, Levels
from analytic.general.seating import NONE
from analytic.linalg import Array
from analytic.roots import crossing, first_true
from analytic.strip.steady_state import SteadyState
from scenarios.errors import LimitError, UsageError
from scenarios.model.network import Network

#: The share of the time that the queue spends above the levels that are followed.
TAIL = 1e-12
MOST_STATES = 1_000_000
#: Work is counted in multiplications. A step costs about this many before it does any.
STEP_WORK, MOST_WORK = 10_000, 1e11


def why_not_tagged(network: Network) -> str | None:
    """How later arrivals can affect a job, if they can."""
    (station,) = network.stations.values()
    if station.successors:
        return "served jobs come back"
    if any(
        s.kills in ("tail", "tail-safe") and network.can_fire(s) for s in network.sources.values()
    ):
        return "later arrivals shield a job from kills at the tail"
    if station.can_fail and station.server_count > 1:
        if station.service_time:
            return "later arrivals may hold the servers that an interrupted job could move to"
        if station.breakdowns.only_when_busy:
            return "later arrivals wear out the other servers"
    return None


class TaggedJob:
    """The chain of one admitted job. Its states are numbered level × phases + phase."""

    def __init__(self, network: Network, main: Levels, state: SteadyState) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        end = state.run.length
        top = first_true(lambda n: state.mass(n + 1, end).sum() < TAIL, 1, end - 1)
        top = min(top + 1, end - 1)
        levels, entries = _entries(network, main, top)
        size = (top + 1) * levels.phases
        if size > MOST_STATES:
            raise LimitError(f"a job's passage has {size:,} states, over {MOST_STATES:,}")

        vectors = np.maximum(state.run.levels(0, top), 0.0)
        start = np.zeros((top + 1, levels.phases))
        for level, rates in enumerate(entries):
            upto = top if level == len(entries) - 1 else level + 1
            start[level + 1 : upto + 1] = vectors[level:upto] @ rates
        self.start: Array = start.ravel() / start.sum()

        tables = [levels.table(level) for level in range(top + 1)]
        moves = np.concatenate(tables)
        base = np.repeat(np.arange(top + 1), [len(table) for table in tables]) * levels.phases
        source, target = (
            base + moves["source"],
            base + moves["step"] * levels.phases + moves["target"],
        )
        rate, stays = moves["rate"], ~moves["newest"]
        leaving = np.bincount(source, rate, size)
        self.leaving: Array = np.where(leaving > 0, leaving, 1.0)
        self.rates = sparse.csr_array((rate[stays], (source[stays], target[stays])), (size, size))
        self.real = np.tile(np.arange(levels.phases) < levels.real_phases, top + 1) & (leaving > 0)
        matrix = sparse.diags_array(self.leaving) - self.rates
        self._solve = splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0).solve

        served = ~stays & (moves["event"] == EVENTS.index("service"))
        #: From each state, the chance that the job ends up served.
        self.served: Array = self._solve(np.bincount(source, rate * served, size))
        self._seated = np.zeros((top + 1, levels.phases), dtype=bool)
        for level in range(1, min(top, levels.shared) + 1):
            for each, number in levels.states(level).items():
                last = each.started[level - 1 : level]
                self._seated[level, number] = bool(last) and last[0].server != NONE

    @cached_property
    def mean_response(self) -> float:
        return self._mean_time_in(self.real)

    @property
    def mean_wait(self) -> float:
        return self._mean_time_in(self.real & ~self._seated.ravel())

    def _mean_time_in(self, states: Any) -> float:
        return float(self.start @ self._solve(states * self.served) / (self.start @ self.served))


class ResponseDistribution:
    """The time from a job's arrival until it leaves, over the jobs that are served."""

    def __init__(self, job: TaggedJob) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        real, passing = job.real, ~job.real
        self._mean = job.mean_response
        self._pace = float(job.leaving[real].max())
        staying = sparse.diags_array(self._pace - job.leaving[real])
        inward = job.rates.T.tocsr()
        self._step = (inward[real][:, real] + staying).tocsr() / self._pace
        self._into, self._out = inward[passing][:, real] / self._pace, inward[real][:, passing]
        self._through = None
        if self._into.nnz:
            matrix = sparse.diags_array(job.leaving[passing]) - inward[passing][:, passing]
            self._through = splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0).solve
        self._vector = job.start[real]
        self._served = job.served[real] / (job.start @ job.served)
        #: The chance that a served job needs more than so many steps.
        self._beyond = [1.0]
        self._cost = STEP_WORK + inward.nnz + len(job.start) * (8 if self._through else 2)

    def within(self, work: float, probability: float) -> bool:
        """Whether the quantile at this probability can be had for so much work."""
        most = int(work / self._cost)
        if self._pace * self._mean > most:
            return False
        while self._beyond[-1] > 1 - probability and len(self._beyond) < most:
            self._advance(len(self._beyond) + 20)
        return self._beyond[-1] <= 1 - probability

    def sf(self, time: ArrayLike) -> Any:
        """P(T > time), for a number or an array of them."""
        return np.vectorize(self._survival, otypes=[float])(time)[()]

    def cdf(self, time: ArrayLike) -> Any:
        """P(T <= time)."""
        return 1 - self.sf(time)

    def quantile(self, probability: float) -> float:
        if not 0 < probability < 1:
            raise UsageError(f"A quantile needs a probability between 0 and 1, not {probability}.")
        high = self._mean
        while self._survival(high) > 1 - probability:
            high *= 1.3
        return crossing(lambda time: self._survival(time) - (1 - probability), 0.0, high)

    def mean(self) -> float:
        return self._mean

    def __repr__(self) -> str:
        return f"ResponseDistribution(mean={self._mean:.6g})"

    def _survival(self, time: float) -> float:
        if time <= 0 or time == math.inf:
            return float(time <= 0)
        mean = self._pace * time
        reach = 8 * math.sqrt(mean) + 25
        first, last = int(max(mean - reach, 0)), int(mean + reach)
        self._advance(last)
        if first >= len(self._beyond):
            return 0.0
        logs = np.append(0.0, np.log(mean / np.arange(first + 1, last)).cumsum())
        poisson = np.exp(logs - logs.max())
        beyond = self._beyond[first:last]
        return min(float(poisson[: len(beyond)] @ beyond / poisson.sum()), 1.0)

    def _advance(self, steps: int) -> None:
        while len(self._beyond) < steps and self._beyond[-1] > TAIL / 100:
            if len(self._beyond) * self._cost > MOST_WORK:
                raise LimitError(
                    "The response time spans too many of the station's fastest steps to be "
                    "followed so far. Simulate it."
                )
            vector = self._step @ self._vector
            if self._through:
                vector += self._out @ self._through(self._into @ self._vector)
            if len(self._beyond) % 16 == 0:  # Numbers that underflow are slow to multiply.
                vector[vector < 1e-100] = 0.0
            self._vector = vector
            self._beyond.append(float(vector @ self._served))


def _entries(network: Network, main: Levels, top: int) -> tuple[Levels, list[Array]]:
    """The job's states, and by level the rates of entering them. The last level stands for all."""
    arriving = Dynamics(network, tagged=True)
    alone = Dynamics(network, tagged=True, arrivals=False)

    def seen(state: State) -> State:
        return state._replace(phases=alone.surroundings.essentials(state.phases), rest=None)

    found = [
        [
            (number, seen(move.target), move.rate)
            for state, number in main.states(level).items()
            for move in arriving.moves(state, level, full=False)
            if move.event == "arrival"
        ]
        for level in range(min(top, main.shared + 1))
    ]
    starts = [(level + 1, state) for level, moves in enumerate(found) for _, state, _ in moves]
    levels = Levels(alone, starts, follow_newest=True)
    entries = []
    for level, moves in enumerate(found):
        entries.append(np.zeros((main.phases, levels.phases)))
        for number, state, rate in moves:
            entries[-1][number, levels.number(level + 1, state)] += rate
    return levels, entries
