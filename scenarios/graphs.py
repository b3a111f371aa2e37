"""Who can reach whom, among phases or stations."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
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


def predecessors(graph: Mapping[Node, Iterable[Node]]) -> dict[Node, list[Node]]:
    """The graph with every link turned round."""
    behind: dict[Node, list[Node]] = {node: [] for node in graph}
    for node, successors in graph.items():
        for successor in successors:
            behind[successor].append(node)
    return behind


def strong_components(graph: Mapping[Node, Iterable[Node]]) -> Iterator[list[Node]]:
    """The groups of nodes that all lead to each other, each in the order found from its first."""
    behind, done = predecessors(graph), set[Node]()
    for node in graph:
        if node not in done:
            leading_here = set(reachable([node], behind.__getitem__))
            group = [each for each in reachable([node], graph.__getitem__) if each in leading_here]
            done.update(group)
            yield group


def closed_class(rates: Iterable[Sequence[float]]) -> list[int] | None:
    """The phases that a chain with these rates ends up in; None if that depends on its start."""
    ahead = {i: [k for k, rate in enumerate(row) if rate > 0] for i, row in enumerate(rates)}
    behind, phase = predecessors(ahead), 0
    while True:
        onward = reachable([phase], ahead.__getitem__)
        leading_here = set(reachable([phase], behind.__getitem__))
        one_way = [other for other in onward if other not in leading_here]
        if not one_way:
            return sorted(onward) if len(leading_here) == len(ahead) else None
        phase = one_way[-1]
