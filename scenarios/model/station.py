"""A queue with its servers, and where its served jobs go."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import Discriminator, Field, Tag

from scenarios.errors import Fault
from scenarios.model.breakdowns import Breakdowns
from scenarios.model.distribution import Distribution, Positive, Time, exponential
from scenarios.model.part import FrozenMap, Part, rule
from scenarios.model.streams import Service
from scenarios.model.values import (
    SUM_TOLERANCE,
    ByStation,
    Capacity,
    EnvironmentName,
    KillRule,
    Kills,
    Member,
    OneOrMore,
    Probability,
    Rate,
    Routes,
    highest,
    one_of,
    shape_of,
    shares,
    whole,
)

MAX_SERVERS = 100_000
MAX_INITIAL_JOBS = 1_000_000

WhenFull = Literal["lose", "block"]


class Signal(Part):
    """A served batch leaves the network, and hits a station as a negative batch of its size.

    Args:
        probability: The probability that a served batch does this.
        kills: Which jobs it removes: "tail", "tail-safe" or "head".

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    probability: Probability = Field(description="the chance that a served batch does this")
    kills: Kills = Field(description='the kill rule: "tail", "tail-safe" or "head"')


class Server(Part):
    """One of a station's heterogeneous servers, which are listed one by one.

    Args:
        service_rate: The rate at which it completes jobs.
        failure_rate: The rate at which it fails. By default it never does.
        repair_rate: The rate at which a crew repairs it.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    service_rate: Positive = Field(description="the rate at which it completes jobs")
    failure_rate: Rate = 0.0
    repair_rate: Rate = 0.0


class Route(NamedTuple):
    """Where a served batch goes. With no `station` it leaves; with `kills` it is a signal."""

    probability: float
    station: str | None = None
    kills: KillRule | None = None


class Station(Part):
    """Servers that share one first-come-first-served queue.

    Args:
        servers: A count of identical servers, or a list with a `Server` for each.
        service: The `Service` of each identical server, or a list of such streams.
        environment: The environment, or the station, whose phase modulates the service.
        capacity: The most jobs present, those in service included. By default there is no limit.
        when_full: "lose" (the default) loses arrivals. With "block", no station that routes here
            serves while this one is full.
        to: The station that served jobs go to, or the probability of each of several. The rest
            leave the network.
        signals: The `Signal` that served batches may send to each of some stations.
        initial_jobs: The jobs present at time 0.
        breakdowns: How the servers fail and are repaired.
        patience_rate: The rate at which each waiting job reneges.
        patience: In place of that rate, the `Distribution` of how long a job will wait in all.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    servers: Annotated[
        Annotated[int, whole(1, MAX_SERVERS), Tag("<one>")]
        | Annotated[tuple[Member[Server], ...], Tag("<list>")],
        Discriminator(shape_of),
    ] = 1
    service: OneOrMore[Service] = ()
    environment: EnvironmentName | None = None
    capacity: Capacity = None
    when_full: Annotated[WhenFull, one_of(WhenFull)] | None = None
    to: Routes = Field(default_factory=FrozenMap)
    signals: ByStation[Signal] = Field(default_factory=FrozenMap)
    initial_jobs: Annotated[int, whole(0, MAX_INITIAL_JOBS)] = 0
    breakdowns: Breakdowns = Field(default_factory=Breakdowns)
    patience_rate: Rate | None = None
    patience: Time | None = None

    @property
    def server_count(self) -> int:
        """How many servers there are, whether they are counted or listed."""
        return self.servers if isinstance(self.servers, int) else len(self.servers)

    @property
    def unlike(self) -> tuple[Server, ...]:
        """The servers, if they are listed one by one."""
        return () if isinstance(self.servers, int) else tuple(self.servers)

    @property
    def can_fail(self) -> bool:
        """Whether any server ever fails."""
        rules = self.breakdowns
        singly = any(server.failure_rate for server in self.unlike)
        return bool(singly or rules.failure_rate or rules.failure_time or rules.global_failure_rate)

    @property
    def impatient(self) -> bool:
        """Whether waiting jobs renege."""
        return bool(self.patience_rate or self.patience)

    @property
    def loses_interrupted(self) -> bool:
        """Whether a failure loses the job that it interrupts."""
        return self.breakdowns.interrupted == "lost" and self.can_fail

    @property
    def service_time(self) -> Distribution | None:
        """How long a job takes, where each job has a length of its own that must be tracked.

        That is so with `time`, and with a `rate` if a restart repeats the same length.
        """
        if self.breakdowns.interrupted == "restart" and self.service and not self.service[0].time:
            return exponential(highest(self.service[0].rate))
        return self.service[0].time if self.service else None

    @property
    def nominal_rate(self) -> float:
        """Completions per unit time with every server busy, each stream at its highest rate."""
        each = sum(1 / s.time.expectation if s.time else highest(s.rate) for s in self.service)
        return each * self.server_count + sum(server.service_rate for server in self.unlike)

    @property
    def blocks(self) -> bool:
        """Whether the stations that route here stop serving while this one is full."""
        return self.when_full == "block"

    @property
    def routes(self) -> list[Route]:
        """Every route that a served batch can take. The probabilities sum to 1."""
        given = [
            *(Route(p, name) for name, p in self.to.items()),
            *(Route(hit.probability, name, hit.kills) for name, hit in self.signals.items()),
        ]
        probabilities = shares([route.probability for route in given])
        pairs = zip([*given, Route(0.0)], probabilities, strict=True)
        return [route._replace(probability=p) for route, p in pairs if p]

    @property
    def successors(self) -> dict[str, float]:
        """The probability of each station that served jobs can move on to."""
        return {r.station: r.probability for r in self.routes if r.station and not r.kills}

    @rule
    def _serves(self) -> Iterator[Fault]:
        if not self.server_count:
            yield Fault("is empty. List a server, or give a count.", ("servers",), [])
        elif self.unlike and self.service:
            problem = "has no effect, as each listed server has its service_rate. Remove it."
            yield Fault(problem, ("service",))
        elif not (self.unlike or self.service):
            yield Fault("is missing. Give it, such as service = { rate = 1.0 }.", ("service",))
        elif self.service and all(s.rate is not None and not highest(s.rate) for s in self.service):
            yield Fault("never serves a job. Give a rate above zero.", ("service", "rate"), 0)

    @rule
    def _jobs_have_one_length(self) -> Iterator[Fault]:
        if len(self.service) > 1 and any(stream.time for stream in self.service):
            yield Fault("has a time beside another stream. Keep one, or use rates.", ("service",))
        varies = len(self.service) != 1 or isinstance(self.service[0].rate, tuple)
        if self.breakdowns.interrupted == "restart" and varies:
            problem = "needs identical servers with one service rate or time. Choose another rule."
            yield Fault(problem, ("breakdowns", "interrupted"), "restart")

    @rule
    def _patience_is_given_once(self) -> Iterator[Fault]:
        if self.patience and self.patience_rate is not None:
            yield Fault("has both patience and patience_rate. Keep one.")

    @rule
    def _breakdown_keys_have_an_effect(self) -> Iterator[Fault]:
        rules = self.breakdowns
        own = ("failure_rate", "repair_rate")
        faults = list(rules.idle_keys(own if self.unlike else ()))
        refused: tuple[str, ...]
        if self.unlike:
            refused, why = (*own, "failure_time", "repair_time"), "each listed server has its own"
        else:
            refused, why = ("policy", "priority"), "identical servers need no order of repair"
        faults += [
            Fault(f"has no effect, as {why}. Remove it.", (key,), value)
            for key in refused
            if (value := getattr(rules, key)) is not None
        ]
        yield from (fault.under("breakdowns") for fault in faults)

    @rule
    def _failures_are_repaired(self) -> Iterator[Fault]:
        rules = self.breakdowns
        problem = "servers fail but are never repaired. Give a repair_rate above zero."
        if rules.global_repair_rate:
            return
        for i, server in enumerate(self.unlike):
            starts_broken = i >= self.server_count - (rules.initial_broken or 0)
            breaks = bool(server.failure_rate or rules.global_failure_rate or starts_broken)
            if breaks and not server.repair_rate:
                yield Fault(problem, ("servers", i, "repair_rate"))
        breaks = bool(self.can_fail or rules.initial_broken)
        if breaks and not (self.unlike or rules.repair_rate or rules.repair_time):
            yield Fault(problem, ("breakdowns", "repair_rate"), rules.repair_rate)

    @rule
    def _numbers_name_its_servers(self) -> Iterator[Fault]:
        count, rules = self.server_count, self.breakdowns
        if self.unlike and rules.priority and sorted(rules.priority) != list(range(1, count + 1)):
            problem = f"must list each of the servers 1 to {count} once."
            yield Fault(problem, ("breakdowns", "priority"), list(rules.priority))
        if (rules.initial_broken or 0) > count:
            problem = f"is more than the {count} servers. Lower it."
            yield Fault(problem, ("breakdowns", "initial_broken"), rules.initial_broken)

    @rule
    def _routes_at_most_everything(self) -> Iterator[Fault]:
        total = math.fsum([*self.to.values(), *(hit.probability for hit in self.signals.values())])
        if total > 1 + SUM_TOLERANCE:
            what = "with signals, the probabilities" if self.signals else "the probabilities"
            problem = f"{what} sum to {total:.12g}. Lower them to 1 or less."
            yield Fault(problem, ("to",), dict(self.to))

    @rule
    def _can_be_full(self) -> Iterator[Fault]:
        if self.when_full is not None and self.capacity is None:
            problem = "has no effect without capacity. Add that, or remove this."
            yield Fault(problem, ("when_full",), self.when_full)

    @rule
    def _holds_its_initial_jobs(self) -> Iterator[Fault]:
        if self.capacity is not None and self.initial_jobs > self.capacity:
            problem = f"is more than the capacity, {self.capacity}. Lower it or raise the capacity."
            yield Fault(problem, ("initial_jobs",), self.initial_jobs)
