"""A queue with its servers, and where its served jobs go."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag

from scenarios.errors import Fault
from scenarios.model.breakdowns import Breakdowns
from scenarios.model.classes import ClassAtStation, JobCount, Signal, WhenFull
from scenarios.model.distribution import Distribution, Positive, Time, exponential
from scenarios.model.part import FrozenMap, Part, rule
from scenarios.model.routing import (
    Destinations,
    Dispatch,
    Route,
    Routes,
    Ties,
    listed_routes,
    with_exit,
)
from scenarios.model.station_rules import RULES
from scenarios.model.streams import MAX_SERVERS, Roster, Service
from scenarios.model.values import (
    ByClass,
    ByStation,
    Capacity,
    EnvironmentName,
    Member,
    OneOrMore,
    Probability,
    Rate,
    highest,
    one_of,
    shape_of,
    whole,
)

MAX_COPIES = 10_000

DisciplineName = Literal[
    "fcfs",
    "lcfs",
    "lcfs-preemptive",
    "random",
    "ps",
    "priority",
    "priority-preemptive",
    "sjf",
    "srpt",
]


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


def _kind_of_servers(written: Any) -> str:
    if isinstance(written, dict | Roster):
        return "<roster>"
    return (
        "<infinite>" if str(written).strip().lower() in ("inf", "infinite") else shape_of(written)
    )


Servers = Annotated[
    Annotated[int, whole(1, MAX_SERVERS), Tag("<one>")]
    | Annotated[tuple[Member[Server], ...], Tag("<list>")]
    | Annotated[Literal["infinite"], BeforeValidator(lambda _: "infinite"), Tag("<infinite>")]
    | Annotated[Member[Roster], Tag("<roster>")],
    Discriminator(_kind_of_servers),
]


class Station(Part):
    """Servers that share one queue.

    Args:
        servers: A count of identical servers; "infinite"; a `Roster`; or a list with a `Server`
            for each.
        service: The `Service` of each identical server, or a list of such streams.
        discipline: "fcfs" (the default), "lcfs", "lcfs-preemptive", "random", "ps", "priority",
            "priority-preemptive", "sjf" or "srpt".
        speed: With n jobs present, every server works at the n-th entry times its rate. The last
            entry holds on.
        classes: For some classes of job, a `ClassAtStation` whose keys replace the station's own.
        environment: The environment, or the station, whose phase modulates the service.
        capacity: The most jobs present, those in service included. By default there is no limit.
        when_full: "lose" (the default) loses the jobs that do not fit, and "lose-batch" their whole
            batch. With "block", no station that routes here serves while this one is full. With
            "block-after-service", a job holds its server upstream until there is room. With
            "retry", it tries again later.
        retry_rate, retry_time: The rate, or the `Distribution`, of the time until it does so.
        max_retries: How often it does so. By default, until it is admitted.
        balking: The probability that a job which finds 0, 1, ... jobs present does not join. The
            last entry holds on.
        overflow_to: Where jobs go that are turned away, written like `to`.
        to: The station that served jobs go to, or the probability of each of several. The rest
            leave the network. A probability may be a table by class, which switches the class.
            With `dispatch`, a list of stations to choose among.
        dispatch, ties: How a station of that list, or a copy, is chosen, as for a `Source`.
        signals: The `Signal` that served batches may send to each of some stations.
        initial_jobs: The jobs present at time 0.
        breakdowns: How the servers fail and are repaired.
        patience_rate: The rate at which each waiting job reneges.
        patience: In place of that rate, the `Distribution` of how long a job will wait in all.
        abandon_to: Where jobs go that renege, written like `to`.
        setup_rate, setup_time: An idle server switches off, and needs this time to start again.
        migrate: False if listed servers keep their jobs. By default jobs move to the fastest.
        copies: So many identical stations, each with its own queue and breakdowns.
        each_copy: True for results for each copy, beside those for the group.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    servers: Servers = 1
    service: OneOrMore[Service] = ()
    environment: EnvironmentName | None = None
    capacity: Capacity = None
    when_full: WhenFull | None = None
    to: Destinations = Field(default_factory=FrozenMap)
    signals: ByStation[Signal] = Field(default_factory=FrozenMap)
    initial_jobs: JobCount = 0
    breakdowns: Breakdowns = Field(default_factory=Breakdowns)
    patience_rate: Rate | None = None
    patience: Time | None = None
    discipline: Annotated[DisciplineName, one_of(DisciplineName)] = "fcfs"
    speed: tuple[Positive, ...] = ()
    dispatch: Dispatch | None = None
    ties: Ties | None = None
    balking: tuple[Probability, ...] = ()
    retry_rate: Rate | None = None
    retry_time: Time | None = None
    max_retries: Annotated[int, whole(0)] | None = None
    overflow_to: Routes = Field(default_factory=FrozenMap)
    abandon_to: Routes = Field(default_factory=FrozenMap)
    setup_rate: Positive | None = None
    setup_time: Time | None = None
    migrate: bool | None = None
    copies: Annotated[int, whole(1, MAX_COPIES)] | None = None
    each_copy: bool | None = None
    classes: ByClass[Member[ClassAtStation]] = Field(default_factory=FrozenMap)

    def for_class(self, job_class: str | None) -> Self:
        """The station as one class of job finds it, with that class's keys in place of its own."""
        if job_class is None or job_class not in self.classes:
            return self
        return self.model_copy(update=self.classes[job_class].overrides | {"classes": FrozenMap()})

    @property
    def variants(self) -> list[Self]:
        """The station itself, and as each class that has keys of its own finds it."""
        return [self, *map(self.for_class, self.classes)]

    @property
    def server_count(self) -> int:
        """The servers, on duty or not. Infinite ones fail together, and count as 1."""
        if isinstance(self.servers, Roster):
            return max(self.servers.counts, default=0)
        if isinstance(self.servers, int):
            return self.servers
        return 1 if self.infinite else len(self.servers)

    @property
    def unlike(self) -> tuple[Server, ...]:
        """The servers, if they are listed one by one."""
        return () if isinstance(self.servers, int | str | Roster) else tuple(self.servers)

    @property
    def infinite(self) -> bool:
        """Whether every job has a server at once."""
        return self.servers == "infinite"

    @property
    def roster(self) -> Roster | None:
        """The servers on duty, if their number follows a timetable."""
        return self.servers if isinstance(self.servers, Roster) else None

    @property
    def copy_count(self) -> int:
        """How many queues the station stands for."""
        return self.copies or 1

    @property
    def shares(self) -> bool:
        """Whether all jobs are served together: by processor sharing, or by infinite servers."""
        return self.infinite or self.discipline == "ps"

    @property
    def preemptive(self) -> bool:
        """Whether a job in service can lose its server to another."""
        return self.discipline in ("lcfs-preemptive", "priority-preemptive", "srpt")

    @property
    def overtakes(self) -> bool:
        """Whether later jobs can keep going before one that waits."""
        return not self.shares and self.discipline not in ("fcfs", "random")

    @property
    def by_length(self) -> bool:
        """Whether the discipline looks at how long jobs take."""
        return self.discipline in ("sjf", "srpt") and not self.infinite

    @property
    def setup(self) -> Distribution | None:
        """The setup time, however it was given."""
        return exponential(self.setup_rate) if self.setup_rate else self.setup_time

    def speed_with(self, jobs: int) -> float:
        """The factor on every server's rate with so many jobs present."""
        return self.speed[min(max(jobs, 1), len(self.speed)) - 1] if self.speed else 1.0

    @property
    def can_fail(self) -> bool:
        """Whether any server ever fails."""
        rules = self.breakdowns
        singly = any(server.failure_rate for server in self.unlike)
        return bool(singly or rules.failure_rate or rules.failure_time or rules.global_failure_rate)

    @property
    def impatient(self) -> bool:
        """Whether waiting jobs of any class renege."""
        return any(each.patience_rate or each.patience for each in self.variants)

    @property
    def loses_interrupted(self) -> bool:
        """Whether a failure loses the job that it interrupts."""
        return self.breakdowns.interrupted == "lost" and self.can_fail

    @property
    def service_time(self) -> Distribution | None:
        """How long a job takes, where each job has a length of its own that must be tracked.

        That is so with `time`, and with a `rate` if a restart repeats the same length or the
        discipline looks at it.
        """
        tracked = self.breakdowns.interrupted == "restart" or self.by_length
        if tracked and self.service and (rate := highest(self.service[0].rate)):
            return exponential(rate)
        return self.service[0].time if self.service else None

    @property
    def rate_varies(self) -> bool:
        """Whether the service has several streams, or a rate for each phase."""
        return len(self.service) > 1 or any(isinstance(s.rate, tuple) for s in self.service)

    @property
    def nominal_rate(self) -> float:
        """Completions per unit time with every server busy, each stream at its highest rate.

        It is that of the station's own service. `for_class` gives a station with a class's.
        """
        each = sum(stream.highest_rate for stream in self.service)
        return each * self.server_count + sum(server.service_rate for server in self.unlike)

    @property
    def blocks(self) -> bool:
        """Whether the stations that route here stop serving while this one is full."""
        return self.when_full == "block"

    @property
    def routes(self) -> list[Route]:
        """Every route that a served batch can take. The probabilities sum to 1, or are all NaN."""
        signals = [Route(hit.probability, name, hit.kills) for name, hit in self.signals.items()]
        return with_exit([*listed_routes(self.to), *signals])

    @property
    def successors(self) -> dict[str, float]:
        """The probability of each station that served jobs can move on to.

        It is for the station's own `to`. `Network.visits` has each class's.
        """
        return {r.station: r.probability for r in self.routes if r.station and not r.kills}

    @rule
    def _follows_the_rules(self) -> Iterator[Fault]:
        for check in RULES:
            yield from self._tolerating(check(self))
