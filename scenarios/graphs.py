"""Who can reach whom, among phases or stations."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def reachable(starts: Iterable[Node], successors: Callable[[Node], Iterable[Node]]) -> list[Node]:
    """The starts and all that they lead to, in the order found."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for node in found:
        for successor in successors(node):
            if successor not in seen:
                seen.add(successor)
                found.append(successor)
    return found


def closed_class(rates: Iterable[Sequence[float]]) -> list[int] | None:
    """The phases that a chain with these rates ends up in; None if that depends on its start."""
    ahead = [[k for k, rate in enumerate(row) if rate > 0] for row in rates]
    behind: list[list[int]] = [[] for _ in ahead]
    for phase, successors in enumerate(ahead):
        for successor in successors:
            behind[successor].append(phase)

    phase = 0
    while True:
        onward = reachable([phase], ahead.__getitem__)
        leading_here = set(reachable([phase], behind.__getitem__))
        one_way = [other for other in onward if other not in leading_here]
        if not one_way:
            return sorted(onward) if len(leading_here) == len(ahead) else None
        phase = one_way[-1]
