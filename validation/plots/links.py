"""The arrows of a network's diagram, read from the same table of visits as the methods read."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from scenarios.model.network import Network
from scenarios.model.visits import ForkVisit, Visit, VisitKey, VisitRoute

LinkKind = Literal["route", "task", "kills", "overflow", "abandon"]
MAX_LABEL_LINES = 4


class Node(NamedTuple):
    """The exit of a station or a join has its name, and `by` tells its exits apart."""

    kind: Literal["source", "station", "fork", "join", "exit"]
    name: str
    by: LinkKind = "route"


class Link(NamedTuple):
    """All classes' routes of one kind between two nodes. `share` is the largest probability."""

    start: Node
    end: Node
    kind: LinkKind
    share: float
    label: str


class _Step(NamedTuple):
    """One class's part in a link. A task's `amount` is a count; a dispatcher's is NaN."""

    start: Node
    job_class: str | None
    kind: LinkKind
    target: VisitKey | None
    amount: float


def nodes_of(network: Network) -> dict[str, Node]:
    """Stations, forks and joins. Those that cycles begin at come first."""
    first = [key.station for key, v in network.visits.items() if v.reference]
    nodes = {name: Node("station", name) for name in (*first, *network.stations)}
    nodes |= {name: Node("fork", name) for name in network.forks}
    return nodes | {name: Node("join", name) for name in network.joins}


def links_of(network: Network) -> list[Link]:
    nodes, steps = nodes_of(network), defaultdict(list)
    classes: dict[Node, set[str | None]] = defaultdict(set)
    for step in _steps(network, nodes):
        end = (
            nodes[step.target.station] if step.target else Node("exit", step.start.name, step.kind)
        )
        steps[step.start, end, step.kind].append(step)
        classes[step.start].add(step.job_class)
    return [
        Link(start, end, kind, _share(own), _label(own, classes[start]))
        for (start, end, kind), own in steps.items()
    ]


def _steps(network: Network, nodes: dict[str, Node]) -> Iterator[_Step]:
    for name, arrivals in network.visits.sources.items():
        kind: LinkKind = "kills" if arrivals.kills else "route"
        for target, share in arrivals.routes.items():
            yield _Step(Node("source", name), target.job_class, kind, target, share)
    for key, node in network.visits.nodes.items():
        start = nodes[key.station]
        if isinstance(node, ForkVisit):
            for target, count in Counter(node.tasks).items():
                yield _Step(start, key.job_class, "task", target, count)
            continue
        routes: dict[LinkKind, Iterable[VisitRoute]] = {"route": node.routes}
        if isinstance(node, Visit):  # Jobs that are simply lost get no arrow.
            others: dict[LinkKind, tuple[VisitRoute, ...]]
            others = {"overflow": node.overflow_routes, "abandon": node.abandon_routes}
            routes |= {k: own for k, own in others.items() if any(r.target for r in own)}
        for kind, own in routes.items():
            for share, goal, kills in (route for route in own if route.probability != 0):
                yield _Step(start, key.job_class, "kills" if kills else kind, goal, share)


def _share(steps: list[_Step]) -> float:
    return max(1.0 if math.isnan(step.amount) else min(step.amount, 1.0) for step in steps)


def _label(steps: list[_Step], classes: set[str | None]) -> str:
    """A line for each probability, with its classes unless it holds for all that are there."""
    kind, whose = steps[0].kind, defaultdict(list)
    for step in steps:
        becomes = step.target.job_class if step.target and kind != "kills" else None
        switches = becomes not in (None, step.job_class)
        whose[_amount(step)].append(f"{step.job_class}→{becomes}" if switches else step.job_class)
    lines = []
    for amount, names in whose.items():
        named = "" if set(names) == classes else ", ".join(map(str, names))
        named = f"{len(names)} classes" if named and len(names) > 3 else named
        lines.append(": ".join(filter(None, [named, amount])))
    if len(lines) > MAX_LABEL_LINES:
        lines[MAX_LABEL_LINES - 1 :] = [f"and {len(lines) - MAX_LABEL_LINES + 1} more"]
    return "\n".join(filter(None, ["" if kind in ("route", "task") else kind, *lines]))


def _amount(step: _Step) -> str:
    if math.isnan(step.amount) or math.isclose(step.amount, 1):
        return ""
    if step.kind == "task":
        return f"{step.amount:g} tasks"
    return f"{step.amount:.3g}" if step.amount < 0.999 else f"{step.amount:.9g}"
