"""The states that a station can reach, numbered level by level.

Few states occur at every level: an idle server has no phase of service. Each level therefore
numbers its own, and leaves unused the phases that it does not need.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array
from analytic.markov.explore import depth_first
from analytic.qbd.process import QBD, Blocks, require_within_limits
from analytic.station.batches import Event
from analytic.station.phase_type.service_state import NONE
from analytic.station.phase_type.transitions import Dynamics, Move, State
from scenarios.errors import LimitError

EVENTS: tuple[Event, ...] = get_args(Event)
MAX_STATES = 60_000
MAX_SERVERS = 2000

#: One move, with its states as numbers.
ROW = np.dtype(
    [
        *((name, np.intp) for name in ("source", "target", "step", "event")),
        *((name, float) for name in ("rate", "growth", "jobs")),
        ("newest", bool),
    ]
)


class Levels:
    """With `follow_newest`, a move that removes the newest job leads nowhere."""

    def __init__(
        self, dynamics: Dynamics, starts: Iterable[tuple[int, State]], follow_newest: bool = False
    ) -> None:
        self.dynamics, self._follow_newest = dynamics, follow_newest
        servers, capacity = dynamics.station.server_count, dynamics.station.capacity
        if servers > MAX_SERVERS:
            raise LimitError(
                f"The model has {servers:,} servers, past the limit of {MAX_SERVERS:,} for "
                "general times or impatience. Simulate it."
            )
        #: From this level up the states are the same, and from the next one so are their moves.
        self.shared = servers + 1
        self._low_capacity = capacity if capacity and capacity <= self.shared + 1 else None
        self._states: dict[int, dict[State, None]] = defaultdict(dict)
        self._known: dict[tuple[int, bool], dict[State, list[Move]]] = defaultdict(dict)
        self._explore(starts)
        self._number()
        self._tables: dict[tuple[int, bool], NDArray[Any]] = {}

    @property
    def highest(self) -> int | None:
        """The highest level that can be reached, if the servers or a capacity are near it."""
        top = max(self._states)
        return top if top < self.shared else self._low_capacity

    def number(self, level: int, state: State) -> int:
        return self._numbers[min(level, self.shared)][state]

    def states(self, level: int) -> dict[State, int]:
        return self._numbers.get(min(level, self.shared), {})

    def table(self, level: int, full: bool = False) -> NDArray[Any]:
        """The moves out of a level, as records of type ROW."""
        like = min(level, self.shared + 1)
        if (like, full) not in self._tables:
            self._tables[like, full] = self._table(like, full)
        table = self._tables[like, full]
        if level > like and table["growth"].any():
            table = table.copy()
            table["rate"] += (level - like) * table["growth"]
        return table

    def serving(self, level: int) -> Array:
        """How many jobs are being served in each state. A vanishing state counts none."""
        counts = np.zeros(self.phases)
        for state, number in self.states(level).items():
            counts[number] = 0 if state.rest else sum(job.server != NONE for job in state.started)
        return counts

    def operative(self, level: int) -> Array:
        """How many servers are operative in each state, the vanishing ones included."""
        counts = np.zeros(self.phases)
        for state, number in self.states(level).items():
            counts[number] = self.dynamics.pool.operative(state.condition)
        return counts

    def process(self, capacity: int | None, regular: bool) -> QBD:
        """Unless `regular`, the rates differ at every level."""
        bottom = self.shared + 1 if regular or capacity is None else capacity + 1
        require_within_limits(self.phases, bottom)
        return QBD(
            partial(self._blocks, capacity), self.phases, self.real_phases, bottom, 1, capacity
        )

    def _blocks(self, capacity: int | None, level: int) -> Blocks:
        table = self.table(level, level == capacity)
        rates = np.zeros((3, self.phases, self.phases))
        np.add.at(rates, (table["step"], table["source"], table["target"]), table["rate"])
        np.fill_diagonal(rates[0], 0.0)
        if len(used := list(self.states(level).values())) < self.phases:
            unused = np.ones(self.phases, dtype=bool)
            unused[used] = False
            rates[0, unused, min(used)] = self.dynamics.vanishing_rate
        return Blocks(rates[0], rates[1], rates[-1])

    def _explore(self, starts: Iterable[tuple[int, State]]) -> None:
        lumped = [(min(level, self.shared), state) for level, state in starts]
        for count, (level, state) in enumerate(depth_first(lumped, self._successors), start=1):
            states = self._states[level]
            states[state] = None
            require_within_limits(len(states), 1)
            if count > MAX_STATES:
                raise LimitError(
                    f"The model needs over {MAX_STATES:,} states to fill its servers, past the "
                    "limit for an analytic solution. Use fewer servers or phases, or simulate it."
                )

    def _successors(self, origin: tuple[int, State]) -> Iterator[tuple[int, State]]:
        level, state = origin
        top = min(self.shared + 1, self._low_capacity or self.shared + 1)
        for jobs in range(self.shared, top + 1) if level == self.shared else [level]:
            for move in self._moves(jobs, jobs == self._low_capacity, state):
                if not self._ends(move):
                    yield min(jobs + move.step, self.shared), move.target

    def _moves(self, level: int, full: bool, state: State) -> list[Move]:
        known = self._known[level, full]
        if state not in known:
            known[state] = self.dynamics.moves(state, level, full)
        return known[state]

    def _ends(self, move: Move) -> bool:
        return self._follow_newest and move.newest

    def _number(self) -> None:
        """States with the same labels take the same range of numbers at every level."""
        dynamics = self.dynamics
        names = [*dynamics.arrival_process.environments, "operative", "halt"]

        def label(state: State) -> tuple[Any, ...]:
            operative = dynamics.pool.operative(state.condition)
            own = (*state.phases[: len(names) - 2], operative, state.condition.halt)
            return (True,) if state.rest else (False, *own)

        room: Counter[tuple[Any, ...]] = Counter()
        for states in self._states.values():
            room |= Counter(map(label, states))
        slots = sorted(room.elements())
        first = {key: slots.index(key) for key in room}
        self.phases, self.real_phases = len(slots), len(slots) - room[True,]
        require_within_limits(self.phases, 1)
        real = slots[: self.real_phases]
        self.labels = {name: np.array([key[i] for key in real]) for i, name in enumerate(names, 1)}

        self._numbers: dict[int, dict[State, int]] = {}
        for level, states in self._states.items():
            taken: Counter[Hashable] = Counter()
            numbers = self._numbers[level] = {}
            for state in states:
                numbers[state] = first[key := label(state)] + taken[key]
                taken[key] += 1

    def _table(self, level: int, full: bool) -> NDArray[Any]:
        rows = [
            (
                source,
                0 if self._ends(move) else self.number(level + move.step, move.target),
                *(move.step, EVENTS.index(move.event)),
                *(move.rate, move.growth, move.jobs, move.newest),
            )
            for state, source in self.states(level).items()
            for move in self._moves(level, full, state)
        ]
        return np.array(rows, dtype=ROW)
