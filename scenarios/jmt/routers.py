"""Where a JSIM node sends a class of job."""

import math
from collections.abc import Collection, Set

from scenarios.jmt.distributions import Table
from scenarios.jmt.document import Parameter, Unsupported
from scenarios.jmt.graph import Step
from scenarios.jmt.nodes import Node
from scenarios.model.visits import VisitKey

_DISPATCH: dict[str, Table] = {
    "RoundRobinStrategy": {"dispatch": "round-robin"},
    "ShortestQueueLengthRoutingStrategy": {"dispatch": "shortest-queue", "ties": "random"},
}


def routing(node: Node, job_class: str, closed: bool, sinks: Set[str], notes: list[str]) -> Step:
    """The router's choice. A closed class takes no sink, and a disabled router drops its jobs."""
    router = node.section("Router")
    strategy = router.for_class("RoutingStrategy", job_class) if router else None
    kind = strategy.kind if strategy else "RandomStrategy"
    links = [VisitKey(link, job_class) for link in node.links if not (closed and link in sinks)]
    if not links or (kind == "DisabledRoutingStrategy" and not sinks >= set(node.links)):
        raise Unsupported(f"jobs of {job_class} that arrive and have nowhere to go")
    if strategy and kind == "ClassSwitchRoutingStrategy":
        shares = {
            VisitKey(link.text or "", name): probability.number * share
            for link, probability, classes in (entry.parts for entry in strategy.parts[0].parts)
            for name, share in _entries(classes).items()
        }
        return Step({}, _summing_to_one(shares, node.links))
    if kind == "RandomStrategy" or len(links) == 1:
        return Step({}, dict.fromkeys(links, 1 / len(links)))
    if strategy and kind == "EmpiricalStrategy":
        entries = _entries(strategy.parts[0])
        shares = {VisitKey(_link(node, n, entries, notes), job_class): entries[n] for n in entries}
        return Step({}, _summing_to_one(shares, node.links))
    if kind not in _DISPATCH:
        raise Unsupported(f"the routing strategy {kind}")
    return Step(dict(_DISPATCH[kind]), dict.fromkeys(links, math.nan))


def switching(section: Parameter, job_class: str) -> dict[str, float]:
    """The probability of each class after a class switch. JMT scales a row to sum to 1."""
    row = section.parts[0].by_class[job_class].by_class
    weights = {name: cell.number for name, cell in row.items() if cell.number > 0}
    if not weights:
        raise Unsupported(f"jobs of {job_class} that are switched to no class")
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


def _link(node: Node, name: str, named: Collection[str], notes: list[str]) -> str:
    """A name that has lost its beginning still stands for the one other link that ends with it."""
    like = [link for link in node.links if link.endswith(name) and link not in named]
    if name in node.links or len(like) != 1:
        return name
    notes.append(f"{node.name} has a route to {name}, which is taken to mean {like[0]}.")
    return like[0]


def _entries(array: Parameter) -> dict[str, float]:
    return {name.text or "": value.number for name, value in (e.parts for e in array.parts)}


def _summing_to_one(shares: dict[VisitKey, float], links: Collection[str]) -> dict[VisitKey, float]:
    shares = {key: p for key, p in shares.items() if p > 0 and key.station in links}
    if abs((total := math.fsum(shares.values())) - 1) > 1e-6:
        raise Unsupported(f"routing probabilities that sum to {total:.6g}")
    return {key: p / total for key, p in shares.items()}
