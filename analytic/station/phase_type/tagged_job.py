"""The response time of a served job, by following one from its arrival until it leaves.

Where later arrivals cannot affect it, the job is the newest in a station that takes no more. Its
state is its position, which is that station's level, and the station's phase.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic.markov.absorbing import MAX_DENSE, Censored, Generator, rate_matrix
from analytic.markov.dense import Array
from analytic.markov.roots import first_true
from analytic.qbd.steady_state import SteadyState
from analytic.response.absorption_time import ROUNDING, AbsorptionTime
from analytic.response.interface import Passage, Totals, failed_check
from analytic.response.percentiles import ResponseTimes
from analytic.response.positions import Unlisted, listed_positions, unlisted_rows
from analytic.station.phase_type.service_state import NONE
from analytic.station.phase_type.state_space import EVENTS, ROW, Levels
from analytic.station.phase_type.transitions import Dynamics, State
from analytic.station.single import feedback_probability
from scenarios.errors import LimitError, NotApplicableError
from scenarios.model.network import Network

#: The share of its busy time that a queue may spend above the positions that are listed.
TAIL = 1e-13
MAX_STATES = 1_000_000


def _why_not_tagged(network: Network) -> str | None:
    """How later arrivals can affect a job, if they can."""
    (station,) = network.stations.values()
    if feedback_probability(network):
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


class PhaseTypeTimes(ResponseTimes):
    def __init__(self, levels: Levels, state: SteadyState, totals: Totals) -> None:
        super().__init__(state, totals)
        self._levels = levels

    def _build(self, seconds: float) -> AbsorptionTime:
        """A small chain covers every position. A larger one ends where the queue all but does."""
        network, state, totals = self._levels.dynamics.network, self._state, self._totals
        if reason := _why_not_tagged(network):
            raise NotApplicableError(f"One job cannot be followed, as {reason}. Simulate instead.")
        job = _Job(network, self._levels, state)
        listed, others = listed_positions(state)
        if others and (listed + others) * job.levels.phases <= MAX_DENSE:
            time = AbsorptionTime(job.passage(listed, unlisted_rows(state)), totals, {})
        else:
            last = _last_position(state)
            truncation = {} if last == self._levels.dynamics.station.capacity else {"places": last}
            time = AbsorptionTime(job.passage(last), totals, truncation)
        if not time.mismatch <= max(totals.tolerance, ROUNDING):
            raise failed_check(time.mismatch)
        return time


def _last_position(state: SteadyState) -> int:
    end = state.pi.length
    negligible = TAIL * state.mass(1, end).sum()
    return first_true(lambda position: state.mass(position, end).sum() < negligible, 1, end - 1)


def _effective(moves: NDArray[Any]) -> NDArray[Any]:
    """Without those that change nothing, such as a kill that misses."""
    return np.asarray(moves[(moves["step"] != 0) | (moves["source"] != moves["target"])])


def _outflow(moves: NDArray[Any], states: int) -> Array:
    return np.bincount(moves["source"], moves["rate"], states).astype(float)


class _Job:
    """An admitted job. A state is numbered row × phases + phase, with rows as in `Positions`."""

    def __init__(self, network: Network, main: Levels, state: SteadyState) -> None:
        self._main, self._state = main, state
        self._alone = Dynamics(network, tagged=True, arrivals=False)
        arriving = Dynamics(network, tagged=True)
        #: By the level that a job finds, each way in. The last level stands for all above it.
        self._entries = [
            [
                (number, self._seen(move.target), move.rate)
                for before, number in main.states(level).items()
                for move in arriving.moves(before, level, full=False)
                if move.event == "arrival"
            ]
            for level in range(min(state.pi.length - 1, main.shared + 1))
        ]
        starts = [(n + 1, after) for n, ways in enumerate(self._entries) for _, after, _ in ways]
        self.levels = Levels(self._alone, starts, follow_newest=True)

    def passage(self, listed: int, rest: Unlisted | None = None) -> Passage:
        phases = self.levels.phases
        if listed * phases > MAX_STATES:
            raise LimitError(
                f"Following a job through this queue needs {listed * phases:,} states, past the "
                f"limit of {MAX_STATES:,}. Use a smaller capacity or load, or simulate."
            )
        start, weight, moves = self._start(listed), np.ones(listed), self._moves(listed)
        if rest:
            start = np.vstack([start, self._start_far_back(rest)])
            weight = np.append(weight, rest.weight)

        size = start.size
        is_service = moves["event"] == EVENTS.index("service")
        leaving, serving = (
            _outflow(moves, size),
            _outflow(moves[moves["newest"] & is_service], size),
        )
        moves = moves[~moves["newest"]]
        if rest:
            table = _effective(self.levels.table(listed + 1))
            leaving[listed * phases :] = np.tile(_outflow(table, phases), len(rest.weight))
            moves = np.concatenate([moves, *self._moves_far_back(table, listed, rest)])

        used = np.flatnonzero(leaving)  # A level leaves unused the phases that it does not need.
        sources, targets = used.searchsorted([moves["source"], moves["target"]])
        matrix = rate_matrix(
            sources, targets, moves["rate"], leaving[used], dense=len(used) <= MAX_DENSE
        )
        block_ends = np.union1d(used.searchsorted(np.arange(listed + 1) * phases), [len(used)])
        is_real = used % phases < self.levels.real_phases
        real, serving = used[is_real], serving[used]
        generator = Generator(matrix, block_ends, float(leaving[real].max()))
        if not is_real.all():
            generator = Censored(generator, is_real)
            serving = generator.collected(serving)
        waiting = ~np.isin(real, self._in_service())
        return Passage(generator, start.ravel()[real], serving, weight[real // phases], waiting)

    def _seen(self, state: State) -> State:
        """The state without what only later arrivals depend on."""
        phases = self._alone.arrival_process.essentials(state.phases)
        return state._replace(phases=phases, rest=None)

    def _start(self, listed: int) -> Array:
        """The rate at which jobs enter each listed position, by phase."""
        vectors = np.maximum(self._state.pi.levels(0, listed), 0.0)
        start = np.zeros((listed, self.levels.phases))
        for level, ways in enumerate(self._entries):
            rows = slice(level, None if level == len(self._entries) - 1 else level + 1)
            for number, after, rate in ways:
                start[rows, self.levels.number(level + 1, after)] += vectors[rows, number] * rate
        return start

    def _start_far_back(self, rest: Unlisted) -> Array:
        shared = self._main.shared
        states = {number: state for state, number in self._main.states(shared).items()}
        numbers = [self.levels.number(shared, self._seen(states[n])) for n in rest.entered]
        return np.eye(self.levels.phases)[numbers]

    def _moves(self, listed: int) -> NDArray[Any]:
        tables = [self.levels.table(position) for position in range(1, listed + 1)]
        moves = np.concatenate(tables, dtype=ROW)
        rows = np.repeat(np.arange(listed), [len(table) for table in tables])
        moves["source"] += rows * self.levels.phases
        moves["target"] += (rows + moves["step"]) * self.levels.phases
        return _effective(moves)

    def _moves_far_back(
        self, table: NDArray[Any], listed: int, rest: Unlisted
    ) -> list[NDArray[Any]]:
        """A change of phase keeps the job in its row, and a step ahead spreads it over the rows."""
        staying = np.eye(len(rest.weight), listed + len(rest.weight), listed)
        found = []
        for shares, part in (staying, table["step"] == 0), (rest.advance, table["step"] < 0):
            old, new = np.nonzero(shares)
            moves = np.tile(table[part], (len(old), 1))
            moves["source"] += (listed + old[:, None]) * self.levels.phases
            moves["target"] += new[:, None] * self.levels.phases
            moves["rate"] *= shares[old, new, None]
            found.append(moves.ravel())
        return found

    def _in_service(self) -> list[int]:
        """The states in which the job holds a server."""
        return [
            (position - 1) * self.levels.phases + number
            for position in range(1, self.levels.shared)
            for state, number in self.levels.states(position).items()
            if len(state.started) >= position and state.started[position - 1].server != NONE
        ]
