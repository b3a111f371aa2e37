"""What one node of a JSIM model does, from its three sections: input, service and output."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar
from xml.etree.ElementTree import Element

from scenarios.graphs import reachable
from scenarios.jmt.distributions import Table, rate_or, service_of
from scenarios.jmt.document import Parameter, Unsupported
from scenarios.model.nodes import MAX_TASKS

T = TypeVar("T")

SERVERS = ("Server", "PSServer", "PreemptiveServer", "Delay")
_SECTIONS = {
    *SERVERS,
    *("RandomSource", "JobSink", "Queue", "Join", "Fork", "Router"),
    *("ServiceTunnel", "LogTunnel", "ClassSwitch"),
}
_FOREIGN = {
    "Storage": "a place of a Petri net",
    "Enabling": "a transition of a Petri net",
    "Cache": "a cache",
}
_DISCIPLINES = {
    "TailStrategy": "fcfs",
    "FCFSPRStrategy": "fcfs",
    "HeadStrategy": "lcfs",
    "LCFSPRStrategy": "lcfs-preemptive",
    "RandStrategy": "random",
    "SJFStrategy": "sjf",
    "SRPTStrategy": "srpt",
}
_BY_PRIORITY = {"TailStrategy": "priority", "FCFSPRStrategy": "priority-preemptive"}
_WHEN_FULL = {"BAS blocking": "block-after-service", "retrial": "retry"}


class Node(NamedTuple):
    name: str
    sections: Sequence[Parameter]
    links: Sequence[str]

    @classmethod
    def of(cls, element: Element, links: Sequence[str]) -> "Node":
        return cls(element.get("name", ""), [*map(Parameter, element.findall("section"))], links)

    def section(self, *kinds: str) -> Parameter | None:
        return next((each for each in self.sections if each.kind in kinds), None)

    def require_known(self) -> None:
        for section in self.sections:
            if section.kind not in _SECTIONS:
                raise Unsupported(_FOREIGN.get(section.kind, f"a node of the kind {section.kind}"))

    @property
    def size(self) -> int | None:
        """The most jobs that its queue holds, those in service included."""
        queue = self.section("Queue")
        size = queue.of_kind("Integer")[0].number if queue and queue.parts else -1
        return round(size) if size >= 0 else None

    def drop_rule(self, job_class: str) -> str:
        queue = self.section("Queue")
        rule = queue.for_class("String", job_class) if queue else None
        return rule.text or "drop" if rule else "drop"

    def class_keys(self, job_class: str) -> Table:
        """A station's keys for one class, apart from its routes."""
        server, queue = self.section(*SERVERS), self.section("Queue")
        assert server is not None and queue is not None
        if len(server.of_kind("ServiceStrategy")[0].by_class) == 0:
            raise Unsupported("servers of several types")
        service = server.of_kind("ServiceStrategy")[0].by_class[job_class]
        keys: Table = {"service": service_of(service)}
        if self.size is not None and (rule := self.drop_rule(job_class)) in _WHEN_FULL:
            keys["when_full"] = _WHEN_FULL[rule]
            if rule == "retrial":
                delay = queue.of_kind("ServiceStrategy")[0].by_class[job_class]
                keys |= rate_or("retry_time", delay, "retry_rate")
        elif self.size is not None and rule not in ("drop", "waiting queue"):
            raise Unsupported(f"the rule `{rule}` for a full queue")
        impatience = queue.for_class("Impatience", job_class)
        if impatience and impatience.parts and server.kind != "Delay":
            if impatience.kind != "Reneging":
                raise Unsupported(f"impatience of the kind {impatience.kind}")
            keys |= rate_or("patience", impatience, "patience_rate")
        return keys

    def station_keys(self, priorities: Mapping[str, float]) -> Table:
        """The keys for all classes. `priorities` has those that come here."""
        server = self.section(*SERVERS)
        assert server is not None
        if server.kind == "Delay":
            return {"servers": "infinite"}
        _require_plain_servers(server)
        count = round(server.of_kind("Integer")[0].number)
        keys: Table = {"servers": count if count > 0 else "infinite"} if count != 1 else {}
        ranked = len(set(priorities.values())) > 1
        if server.kind == "PSServer":
            _require_equal_shares(server, priorities, ranked)
            return keys | {"discipline": "ps"}
        discipline = self._discipline(server, priorities, ranked)
        return keys if discipline == "fcfs" else keys | {"discipline": discipline}

    def _discipline(self, server: Parameter, classes: Collection[str], ranked: bool) -> str:
        queue = self.section("Queue")
        assert queue is not None
        for part in queue.parts:
            if not (part.is_array or part.kind in ("Integer", "FCFSstrategy")):
                raise Unsupported(f"the strategy {part.kind}")
        holder = server if server.of_kind("QueuePutStrategy") else queue
        strategies = [holder.for_class("QueuePutStrategy", name) for name in classes]
        kind = same((s.kind if s else "TailStrategy" for s in strategies), "a discipline")
        table = _BY_PRIORITY if ranked and kind.endswith("Priority") else _DISCIPLINES
        if kind.removesuffix("Priority") not in table:
            raise Unsupported(f"the discipline {kind}")
        return table[kind.removesuffix("Priority")]

    def tasks(self, job_class: str) -> tuple[str, ...]:
        """Where a fork sends each task."""
        fork = self.section("Fork")
        assert fork is not None
        if all(flag.text == "true" for flag in fork.of_kind("Boolean")):
            return _repeated(dict.fromkeys(self.links, fork.parts[0].number))
        strategy = fork.of_kind("ForkStrategy")[0].by_class[job_class]
        if strategy.kind != "ProbabilitiesFork":
            raise Unsupported(f"the fork strategy {strategy.kind}")
        counts = {}
        for path in strategy.parts[0].parts:
            (link, taken), sizes = path.parts[0].parts, [e.parts for e in path.parts[1].parts]
            possible = [size for size, probability in sizes if probability.number]
            if taken.number not in (0, 1) or (taken.number and len(possible) != 1):
                raise Unsupported("a fork whose number of tasks is random")
            counts[link.text or ""] = possible[0].number if taken.number else 0
        return _repeated(counts)

    def quorum(self, job_class: str) -> int | None:
        """How many tasks a join waits for, if not for all."""
        join = self.section("Join")
        strategy = join.for_class("JoinStrategy", job_class) if join else None
        if strategy is None or strategy.kind == "NormalJoin":
            return None
        if strategy.kind != "PartialJoin":
            raise Unsupported(f"the join strategy {strategy.kind}")
        return round(needed) if (needed := strategy.parts[0].number) > 0 else None


def same(values: Iterable[T], what: str) -> T:
    """The one value that every class has."""
    distinct = list(dict.fromkeys(values))
    if len(distinct) > 1:
        raise Unsupported(f"{what} that differs between classes")
    return distinct[0]


def _repeated(counts: Mapping[str, float]) -> tuple[str, ...]:
    if sum(counts.values()) > MAX_TASKS:
        raise Unsupported(f"a fork into over {MAX_TASKS:,} tasks")
    return tuple(link for link, count in counts.items() for _ in range(round(count)))


def _require_plain_servers(server: Parameter) -> None:
    if any(len(array.parts) > 1 for array in server.of_kind("String")):
        raise Unsupported("servers of several types")
    for array in server.of_kind("Integer"):
        if any(entry.number != 1 for entry in array.by_class.values()):
            raise Unsupported(f"{array.name} other than 1")
    known = ("Integer", "Double", "Boolean", "String", "Object", "PSStrategy", "QueuePutStrategy")
    others = [part for part in server.parts if part.kind not in known][1:]
    if any(_holds_a_time(part) for part in others):
        raise Unsupported("switchover or setup times")


def _holds_a_time(array: Parameter) -> bool:
    parts = reachable([array], lambda each: each.parts)
    return any(part.kind.endswith("Par") for part in parts)


def _require_equal_shares(server: Parameter, classes: Collection[str], ranked: bool) -> None:
    limits = [each.number for each in server.of_kind("Integer") if not each.is_array]
    if any(limit > 0 for limit in limits[1:]):
        raise Unsupported("processor sharing among a limited number of jobs")
    if ranked and any(flag.text == "true" for flag in server.of_kind("Boolean")):
        raise Unsupported("processor sharing with priorities")
    strategies = {s.kind for name in classes if (s := server.for_class("PSStrategy", name))}
    weights = {w.number for name in classes if (w := server.for_class("Double", name))}
    equal = {"EPSStrategy", "DPSStrategy"} if len(weights) == 1 else {"EPSStrategy"}
    if unequal := strategies - equal - ({"GPSStrategy"} if len(classes) == 1 else set()):
        raise Unsupported(f"the sharing strategy {min(unequal)}")
