"""The search of a state space, for a chain that is given by its rules."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Generic, TypeVar

State = TypeVar("State", bound=Hashable)


class StateSpace(Generic[State]):
    """States, numbered from 0 in the order in which a breadth-first search finds them.

    A loop over the space also visits the states that are found during it, so a search is:

        space = StateSpace([start], require_size)
        steps = [(i, space.number(target), rate) for i, s in space for target, rate in moves(s)]

    `require_size` is given the number of states whenever that grows, and raises to end the search.
    """

    def __init__(self, starts: Iterable[State], require_size: Callable[[int], None]) -> None:
        self.states: list[State] = []
        self._numbers: dict[State, int] = {}
        self._require_size = require_size
        for start in starts:
            self.number(start)

    def __len__(self) -> int:
        return len(self.states)

    def __iter__(self) -> Iterator[tuple[int, State]]:
        return enumerate(self.states)

    def number(self, state: State) -> int:
        """The state's number, which is the next one if the state is new."""
        size = len(self.states)
        number = self._numbers.setdefault(state, size)
        if number == size:
            self.states.append(state)
            self._require_size(size + 1)
        return number


def depth_first(
    starts: Iterable[State], successors: Callable[[State], Iterable[State]]
) -> Iterator[State]:
    """Each state that the starts lead to, once, for a caller that numbers them itself."""
    stack, seen = list(starts), set[State]()
    while stack:
        if (state := stack.pop()) not in seen:
            seen.add(state)
            yield state
            stack.extend(successors(state))
