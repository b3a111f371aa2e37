"""The model in a .jsimg or .jsimw file, found by following each class from where it starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import Element

from scenarios.errors import Fault, ScenarioError
from scenarios.graphs import reachable
from scenarios.jmt.distributions import arrivals_of
from scenarios.jmt.document import Unsupported, number
from scenarios.jmt.graph import OUT, Graph, Step, unused_name
from scenarios.jmt.nodes import SERVERS, Node, same
from scenarios.jmt.regions import add_region, branch, limit_jobs
from scenarios.jmt.routers import routing, switching
from scenarios.model.visits import VisitKey


class JSimReader:
    """Builds `graph`. What it cannot express is gathered, so that one error names every node."""

    def __init__(self, sim: Element) -> None:
        self.graph = Graph()
        self.notes: list[str] = []
        self._faults: list[Fault] = []
        links: dict[str, list[str]] = {}
        for each in sim.findall("connection"):
            links.setdefault(each.get("source", ""), []).append(each.get("target", ""))
        nodes = [Node.of(e, links.get(e.get("name", ""), [])) for e in sim.findall("node")]
        self._nodes = {node.name: node for node in nodes}
        self._classes = {each.get("name", ""): each for each in sim.findall("userClass")}
        self._sinks = {node.name for node in nodes if node.section("JobSink")}
        if not (nodes and self._classes):
            raise ScenarioError([Fault("holds no model. Add stations and a class in JMT.")])

        for node in nodes:
            with self._about(node.name):
                node.require_known()
        self._follow([*self._arrivals(), *self._populations(sim)])
        self._add_classes()
        for node in nodes:
            with self._about(node.name):
                self._add_node(node)
        for node in nodes:
            with self._about(node.name):
                self._add_limits(node)
        for region in sim.findall("blockingRegion"):
            with self._about(region.get("name", "")):
                add_region(self.graph, region)
        if self._faults:
            raise ScenarioError(list(dict.fromkeys(self._faults)))

    @property
    def unreached(self) -> list[str]:
        """The stations and classes that no job ever reaches, which are left out."""
        stations = [name for name, node in self._nodes.items() if node.section(*SERVERS)]
        return [n for n in stations if n not in self.graph.stations] + [
            name for name in self._classes if name not in self.graph.classes
        ]

    @contextmanager
    def _about(self, name: str) -> Iterator[None]:
        try:
            yield
        except Unsupported as error:
            problem = f"spectraq cannot express {error}. Change or remove it in JMT."
            self._faults.append(Fault(problem, (name,)))
        except (LookupError, ValueError, AssertionError):
            if not any(fault.path == (name,) for fault in self._faults):
                problem = "is not as JMT writes it. Open the file in JMT and save it again."
                self._faults.append(Fault(problem, (name,)))

    def _arrivals(self) -> Iterator[VisitKey]:
        for node in self._nodes.values():
            source = node.section("RandomSource")
            for name in self._classes if source else ():
                if source and (times := source.for_class("ServiceStrategy", name)) and times.parts:
                    yield VisitKey(node.name, name)

    def _populations(self, sim: Element) -> list[VisitKey]:
        """Jobs start where `preload` puts them, and otherwise at their reference station."""
        self._initial: dict[VisitKey, int] = {}
        for station in sim.iterfind("preload/stationPopulations"):
            with self._about(name := station.get("stationName", "")):
                for each in station:
                    if jobs := round(number(each.get("population"))):
                        self._initial[VisitKey(name, each.get("refClass"))] = jobs
        loaded = {key.job_class for key in self._initial}
        for name, each in self._classes.items():
            with self._about(name):
                if name not in loaded and (jobs := round(number(each.get("customers"), 0))):
                    self._initial[VisitKey(each.get("referenceSource", ""), name)] = jobs
        return list(self._initial)

    def _follow(self, starts: list[VisitKey]) -> None:
        def onward(key: VisitKey) -> list[VisitKey]:
            if key not in self.graph.steps:
                # Past a fault every link is followed, so that later faults are found too.
                links = self._nodes[key.station].links if key.station in self._nodes else []
                self.graph.steps[key] = Step({}, {VisitKey(n, key.job_class): 0 for n in links})
                with self._about(key.station):
                    self._add_step(self._nodes[key.station], key)
            return [target for target in self.graph.steps[key].routes if target != OUT]

        reachable(starts, onward)

    def _add_step(self, node: Node, key: VisitKey) -> None:
        steps, name = self.graph.steps, key.job_class or ""
        if node.name in self._sinks:
            steps[key] = Step({}, {OUT: 1.0})
        elif node.section("Fork"):
            steps[key] = Step({}, {VisitKey(link, name): 1.0 for link in node.tasks(name)})
        elif switch := node.section("ClassSwitch"):
            shares = switching(switch, name)
            steps[key] = Step({}, {self._router_after(node, new): p for new, p in shares.items()})
        elif node.section("Join"):
            steps[key] = Step({}, {self._router_after(node, name): 1.0})
        else:
            try:
                steps[key] = self._routing(node, name)
            finally:
                if source := node.section("RandomSource"):
                    steps[key].keys = arrivals_of(source.parts[0].by_class[name]) | steps[key].keys
                elif node.section(*SERVERS):
                    steps[key].keys = node.class_keys(name) | steps[key].keys

    def _routing(self, node: Node, job_class: str) -> Step:
        closed = self._classes[job_class].get("type") == "closed"
        step = routing(node, job_class, closed, self._sinks, self.notes)
        if "dispatch" in step.keys:
            step.routes = {self._station_before(key): p for key, p in step.routes.items()}
        return step

    def _router_after(self, node: Node, job_class: str) -> VisitKey:
        key = VisitKey(unused_name(f"after {node.name}", self._nodes), job_class)
        if key not in self.graph.steps:
            self.graph.steps[key] = self._routing(node, job_class)
        return key

    def _station_before(self, key: VisitKey) -> VisitKey:
        """A dispatcher chooses among stations, so a fork or a join needs one in front."""
        if not self._nodes[key.station].section("Fork", "Join"):
            return key
        before = key._replace(station=unused_name(f"before {key.station}", self._nodes))
        self.graph.steps[before] = Step({}, {key: 1.0})
        return before

    def _add_classes(self) -> None:
        """A closed class with no jobs, which none switch to, is kept for a sweep to fill."""
        for name, each in self._classes.items():
            reference = VisitKey(each.get("referenceSource", ""), name)
            closed, jobs = each.get("type") == "closed", self._jobs_of(name)
            reached = any(key.job_class == name for key in self.graph.steps)
            if closed and not reached and reference.station in self._nodes:
                known, faults = dict(self.graph.steps), list(self._faults)
                self._follow([reference])
                if self._faults != faults:
                    self.graph.steps, self._faults = known, faults
                    continue
            elif not reached:
                continue
            keys = self.graph.classes[name] = {}
            if closed and (jobs or not reached):
                node = self._nodes.get(reference.station)
                if not (
                    reference in self.graph.steps and node and not node.section("Fork", "Join")
                ):
                    reference = next(iter(jobs), reference)
                keys |= {"population": sum(jobs.values()), "start": reference.station}
            for key, count in jobs.items():
                if not closed or key != reference:
                    self.graph.steps[key].keys["initial_jobs"] = count
        levels = sorted(set(map(self._priority, self.graph.classes)), reverse=True)
        for name, keys in self.graph.classes.items() if len(levels) > 1 else ():
            keys["priority"] = 1 + levels.index(self._priority(name))

    def _jobs_of(self, job_class: str) -> dict[VisitKey, int]:
        return {key: jobs for key, jobs in self._initial.items() if key.job_class == job_class}

    def _priority(self, job_class: str) -> float:
        """In JMT the larger wins."""
        with self._about(job_class):
            return number(self._classes[job_class].get("priority"), 0)
        return 0

    def _add_node(self, node: Node) -> None:
        graph, name, classes = self.graph, node.name, self.graph.steps_at(node.name)
        if not classes:
            return
        if node.section("RandomSource"):
            graph.sources[name] = {}
        elif node.section(*SERVERS):
            graph.stations[name] = {}
            graph.stations[name] = node.station_keys({c: self._priority(c) for c in classes})
        elif node.section("Fork"):
            graph.forks[name] = {"to": list(same(map(node.tasks, classes), "a fork"))}
        elif node.section("Join"):
            needs = same(map(node.quorum, classes), "a quorum")
            graph.joins[name] = {"needs": needs} if needs else {}

    def _add_limits(self, node: Node) -> None:
        """A fork's join and its cap on the jobs in flight, and any node's finite queue."""
        graph, name, classes = self.graph, node.name, self.graph.steps_at(node.name)
        if (fork := node.section("Fork")) and name in graph.forks:
            inside, graph.forks[name]["join"] = branch(graph, name)
            if (most := round(fork.parts[1].number)) > 0:
                limit_jobs(graph, f"{name} in flight", inside, most)
        if node.size is None or not classes:
            return
        if same((node.drop_rule(c) == "waiting queue" for c in classes), "an overflow"):
            in_order = "discipline" not in graph.stations.get(name, {})
            servers = graph.stations.get(name, {}).get("servers", 1)
            if not (in_order and servers != "infinite" and servers <= node.size):
                limit_jobs(graph, f"{name} room", [name], node.size)
            return
        if name not in graph.stations:
            raise Unsupported("a finite queue at a node that serves nobody")
        graph.stations[name]["capacity"] = node.size
        held = {VisitKey(name, c) for c in classes if node.drop_rule(c) == "BAS blocking"}
        if any(
            held & step.routes.keys() for s in graph.sources for step in graph.steps_at(s).values()
        ):
            raise Unsupported("blocking that stalls a source")
