"""Every outcome of a procedure that makes random choices, with its probability.

The rules of the chain are written as a simulator's would be. In place of sampling, the procedure
is run once for each sequence of choices that it can make.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
#: Values, each after its probability, which is above zero.
Options = Sequence[tuple[float, T]]


class Choices:
    """One run's choices. They repeat those of the run before, up to the last that can differ."""

    def __init__(self) -> None:
        self.probability = 1.0
        #: For each choice, how many of its options are still to be tried after the present one.
        self._untried: list[int] = []
        self._made = 0

    def draw(self, options: Options[T]) -> T:
        if len(options) == 1:
            return options[0][1]
        if self._made == len(self._untried):
            self._untried.append(len(options) - 1)
        probability, value = options[self._untried[self._made]]
        self._made += 1
        self.probability *= probability
        return value

    def happens(self, probability: float) -> bool:
        if 0 < probability < 1:
            return self.draw(((probability, True), (1 - probability, False)))
        return probability >= 1

    def any_of(self, values: Sequence[T]) -> T:
        return self.draw([(1 / len(values), value) for value in values])

    def restart(self) -> bool:
        """Prepare the next run. False if every sequence has been tried."""
        untried = self._untried
        while untried and not untried[-1]:
            untried.pop()
        if untried:
            untried[-1] -= 1
        self.probability, self._made = 1.0, 0
        return bool(untried)


def outcomes(procedure: Callable[..., T], *arguments: object) -> Iterator[tuple[float, T]]:
    """What `procedure(choices, *arguments)` can return. A value may come more than once."""
    choices = Choices()
    while True:
        value = procedure(choices, *arguments)
        yield choices.probability, value
        if not choices.restart():
            return
