"""The results that JMT saved in a file, where they mean what our metrics mean."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from xml.etree.ElementTree import Element

from scenarios.jmt.document import Unsupported, number
from scenarios.jmt.graph import Graph
from scenarios.model.scenario import SYSTEM

_METRICS = {
    "number of customers": "mean_jobs",
    "queue length": "mean_jobs",
    "response time": "mean_response",
    "queue time": "mean_wait",
    "throughput": "throughput",
    "utilization": "utilization",
}


class Measure(NamedTuple):
    """One of JMT's numbers. A simulation's comes with its interval at the level `confidence`."""

    station: str
    job_class: str | None
    metric: str
    value: float
    low: float | None = None
    high: float | None = None
    confidence: float | None = None


def in_jsim(root: Element, graph: Graph) -> Iterator[Measure]:
    """The number of a measure's type differs between versions, so it is looked up by name."""
    definitions = {each.get("name"): each for each in root.iterfind("sim/measure")}
    for saved in root.iterfind("results/measure[@finalValue][@state='1']"):
        if (defined := definitions.get(saved.get("name"))) is None:
            continue
        kind = defined.get("type", "").lower()
        station = SYSTEM if kind.startswith("system ") else defined.get("referenceNode", "")
        job_class = defined.get("referenceUserClass") or None
        metric = _METRICS.get(kind.removeprefix("system "))
        last = [*saved.iterfind("sample")][-1:]
        if metric and last and _comparable(graph, station, job_class, metric):
            with suppress(Unsupported):
                low, high = (number(last[0].get(end)) for end in ("lowerBound", "upperBound"))
                alpha, value = number(saved.get("alpha")), number(saved.get("finalValue"))
                yield Measure(station, job_class, metric, value, low, high, max(alpha, 1 - alpha))


def in_jmva(root: Element, graph: Graph) -> Iterator[Measure]:
    """Those of exact mean value analysis. Its residence times and utilizations are not ours."""
    solutions = root.findall("solutions") if root.find("whatIf") is None else []
    exact = [e for s in solutions for e in (s, *s.findall("algorithm[@name='MVA']"))]
    for station in (each for block in exact for each in block.findall("stationresults")):
        for own in station.findall("classresults"):
            name, job_class = station.get("station", ""), own.get("customerclass")
            for saved in own.findall("measure[@successful='true']"):
                metric = _METRICS.get(saved.get("measureType", "").lower())
                if metric in ("mean_jobs", "throughput") and (name, job_class) in graph.steps:
                    with suppress(Unsupported):
                        yield Measure(name, job_class, metric, number(saved.get("meanValue")))


def differences(graph: Graph) -> Iterator[str]:
    """A sentence for each metric that JMT defines differently in this model."""
    if _closed(graph):
        yield "JMT's system response time includes the reference station, and ours does not."
    if _switches(graph):
        yield "Our system rows follow the class in which a job enters, and JMT's the last one."
    if _blocks(graph):
        yield "JMT's utilization includes the time that a server is blocked, and ours does not."


def _comparable(graph: Graph, station: str, job_class: str | None, metric: str) -> bool:
    if station != SYSTEM:
        steps = graph.steps_at(station) if station in graph.stations else {}
        known = job_class in steps if job_class else bool(steps)
        return known and not (metric == "utilization" and _blocks(graph))
    loses = graph.regions or any("capacity" in keys for keys in graph.stations.values())
    if (job_class and _switches(graph)) or (metric == "mean_jobs" and graph.forks):
        return False
    return metric == "mean_jobs" or not (_closed(graph) or (loses and metric == "mean_response"))


def _closed(graph: Graph) -> bool:
    return any("start" in keys for keys in graph.classes.values())


def _switches(graph: Graph) -> bool:
    routes = ((key, target) for key, step in graph.steps.items() for target in step.routes)
    return any(target.job_class not in (None, key.job_class) for key, target in routes)


def _blocks(graph: Graph) -> bool:
    return any(s.keys.get("when_full") == "block-after-service" for s in graph.steps.values())
