"""The model in a .jmva file. It has service times and numbers of visits, but no routes.

Any routes that give those visits give the same means, so the simplest are made up: a line where
every station is visited once, and otherwise a choice in proportion to the visits.
"""

import math
from itertools import pairwise
from xml.etree.ElementTree import Element

from scenarios.errors import Fault, ScenarioError
from scenarios.jmt.distributions import NO_TIME, Table
from scenarios.jmt.document import Unsupported, number
from scenarios.jmt.graph import OUT, Graph, Step, unused_name
from scenarios.model.visits import VisitKey

_STATIONS = ("delaystation", "listation", "ldstation")


class JMVAReader:
    """Builds `graph`. `visits` has the mean number of visits of each class to each station."""

    def __init__(self, parameters: Element) -> None:
        self.graph = Graph()
        self.notes = ["JMVA has no routes or disciplines. These are made up, and give its means."]
        self.visits: dict[VisitKey, float] = {}
        self._references = {e.get("name"): e.get("refStation") for e in parameters.iter("Class")}
        self._names = [each.get("name", "") for each in parameters.iterfind("stations/*")]
        self._names += [each.get("name", "") for each in parameters.iterfind("classes/*")]
        faults = []
        for path, add in ("stations/*", self._add_station), ("classes/*", self._add_class):
            for element in parameters.iterfind(path):
                try:
                    add(element, element.get("name", ""))
                except Unsupported as error:
                    problem = f"spectraq cannot express {error}. Change or remove it in JMT."
                    faults.append(Fault(problem, (element.get("name", ""),)))
        if faults or not self.graph.classes:
            raise ScenarioError(
                faults or [Fault("holds no model. Add a class and stations in JMT.")]
            )

    @property
    def unreached(self) -> list[str]:
        """The stations and classes with no work to do, which are left out."""
        return [n for n in self._names if n not in self.graph.stations | self.graph.classes]

    def _add_station(self, station: Element, name: str) -> None:
        if station.tag not in _STATIONS:
            raise Unsupported(f"a station of the kind {station.tag}")
        visits = {e.get("customerclass"): number(e.text) for e in station.iterfind("visits/visit")}
        times = {
            job_class: [number(time) for time in (each.text or "").strip("; \n").split(";")]
            for each in station.iterfind("servicetimes/*")
            if visits.get(job_class := each.get("customerclass"))
        }
        times = {c: t for c, t in times.items() if any(t) or self._references.get(c) == name}
        if not times:
            return
        keys: Table = {}
        if station.tag == "delaystation":
            keys["servers"] = "infinite"
        elif (servers := round(number(station.get("servers"), 1))) != 1:
            keys["servers"] = servers
        if station.tag != "delaystation" and len({each[0] for each in times.values()}) > 1:
            keys["discipline"] = "ps"
        if speed := _speed([each for each in times.values() if any(each)]):
            keys["speed"] = speed
        self.graph.stations[name] = keys
        for job_class, (time, *_) in times.items():
            key = VisitKey(name, job_class)
            self.visits[key] = visits[job_class]
            self.graph.steps[key] = Step({"service": {"rate": 1 / time} if time else NO_TIME})

    def _add_class(self, element: Element, name: str) -> None:
        graph, visits = self.graph, {k: v for k, v in self.visits.items() if k.job_class == name}
        if not visits:
            return
        line = list(visits)
        if element.tag == "closedclass":
            start = VisitKey(self._references.get(name) or "", name)
            start = start if start in visits else line[0]
            population = round(number(element.get("population")))
            graph.classes[name] = {"population": population, "start": start.station}
            once, line = len(set(visits.values())) == 1, [*line, line[0]]
        else:
            source = VisitKey(unused_name(f"{name} arrivals", self._names), name)
            graph.classes[name], graph.sources[source.station] = {}, {}
            graph.steps[source] = Step({"rate": number(element.get("rate"))})
            once, line = set(visits.values()) == {1}, [source, *line, OUT]
        total = sum(visits.values())
        leaving = 1 / max(total, 1) if OUT in line else 0
        for key, after in pairwise(line):
            share = 1 - leaving if key in visits else min(total, 1)
            spread = {target: share * count / total for target, count in visits.items() if share}
            graph.steps[key].routes = {after: 1.0} if once else spread
        if OUT in line and total < 1:  # Some jobs need no station at all.
            bypass = VisitKey(unused_name("no visit", self._names), name)
            graph.steps[line[0]].routes[bypass] = 1 - total
            graph.steps[bypass] = Step({}, {OUT: 1.0})


def _speed(times: list[list[float]]) -> list[float]:
    """Load-dependent service times, as speeds that every class has in common."""
    if all(len(set(each)) == 1 for each in times):
        return []
    if not all(map(all, times)):
        raise Unsupported("a load-dependent service time of 0")
    speeds = sorted(([each[0] / time for time in each] for each in times), key=len)
    if not all(all(map(math.isclose, each, speeds[-1])) for each in speeds):
        raise Unsupported("a dependence on the load that differs between classes")
    return speeds[-1]
