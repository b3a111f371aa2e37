"""JSIM's limits on the jobs in a part of a network: finite capacity regions, and capped forks."""

from xml.etree.ElementTree import Element

from scenarios.graphs import reachable
from scenarios.jmt.distributions import Table
from scenarios.jmt.document import Unsupported, number
from scenarios.jmt.graph import OUT, Graph, unused_name
from scenarios.jmt.nodes import same
from scenarios.model.visits import VisitKey


def add_region(graph: Graph, region: Element) -> None:
    """A limit on each class and one on all jobs become two regions, one inside the other."""

    def by_class(tag: str, attribute: str) -> dict[str, str]:
        found = {e.get("jobClass", ""): e.get(attribute, "") for e in region.findall(tag)}
        return {name: value for name, value in found.items() if name in classes}

    listed = {each.get("nodeName") for each in region.findall("regionNode")}
    inside = list(dict.fromkeys(key.station for key in graph.steps if key.station in listed))
    classes = {key.job_class for key in graph.steps if key.station in listed}
    memory = [e.get("maxMemory") for e in region.findall("globalMemoryConstraint")]
    memory += by_class("classMemoryConstraint", "maxMemoryPerClass").values()
    if any(number(limit) >= 0 for limit in memory):
        raise Unsupported("a region's limit on memory")
    if any(number(weight) != 1 for weight in by_class("classWeight", "weight").values()):
        raise Unsupported("jobs that take several places in a region")

    totals = [round(number(e.get("maxJobs"))) for e in region.findall("globalConstraint")]
    limits = {
        c: round(number(n)) for c, n in by_class("classConstraint", "maxJobsPerClass").items()
    }
    limits = {name: most for name, most in limits.items() if most >= 0}
    totals = [most for most in totals if most >= 0]
    if len(classes) == 1:
        totals, limits = [*totals, *limits.values()], {}
    if not (inside and (totals or limits)):
        return
    if any(name in graph.forks or name in graph.joins for name in inside):
        raise Unsupported("a region that holds a fork or a join, whose tasks JMT counts")
    rules = by_class("dropRules", "dropThisClass")
    limited = rules.values() if totals else [rules.get(name) for name in limits]
    drops = same([rule == "true" for rule in limited] or [False], "a rule for a full region")
    name, rule = region.get("name", ""), {"when_full": "lose"} if drops else {}
    if limits:
        limit_jobs(graph, f"{name} by class" if totals else name, inside, limits, rule)
    if totals:
        limit_jobs(graph, name, inside, min(totals), rule)


def limit_jobs(
    graph: Graph, name: str, inside: list[str], capacity: object, rule: Table | None = None
) -> None:
    name = unused_name(name, [*graph.regions, *(key.station for key in graph.steps)])
    graph.regions[name] = {"stations": inside, "capacity": capacity} | (rule or {})


def branch(graph: Graph, fork: str) -> tuple[list[str], str]:
    """The nodes from a fork to the join where its tasks meet, and that join."""

    def onward(state: tuple[VisitKey, int]) -> list[tuple[VisitKey, int]]:
        key, depth = state
        depth += (key.station in graph.forks) - (key.station in graph.joins)
        if key == OUT or not 0 < depth <= len(graph.forks):
            return []
        return [(target, depth) for target in graph.steps[key].routes]

    states = reachable([(VisitKey(fork, name), 0) for name in graph.steps_at(fork)], onward)
    joins = {key.station for key, depth in states if depth == 1 and key.station in graph.joins}
    if len(joins) != 1:
        raise Unsupported("a fork whose tasks do not all meet at one join")
    return list(dict.fromkeys(key.station for key, _ in states if key != OUT)), joins.pop()
