"""Stations, the sources that feed them and the environments that modulate them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from scenarios.errors import Fault, Key
from scenarios.graphs import closed_class
from scenarios.model import class_rules, flow_rules
from scenarios.model.classes import JobClass
from scenarios.model.environment import Environment
from scenarios.model.exits import constants, exits
from scenarios.model.nodes import Fork, Join, Region
from scenarios.model.part import FrozenMap, last_rule, rule
from scenarios.model.replay import pair_rows
from scenarios.model.resolve import resolve
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source, Stream
from scenarios.model.values import Named, highest, holding, in_phase, one_of
from scenarios.model.visits import Visits, copy_name, stations_of

if TYPE_CHECKING:
    from scenarios.jmt.measures import Measure

MAX_STATIONS = 2000
MAX_CLASSES = 200


class Network(Scenario):
    """A queueing network. A single queue is a network of one station.

    Args:
        stations: Each `Station`, by its name. The name "system" is reserved.
        sources: Each `Source`, by its name. A closed network has none.
        environments: Each `Environment`, by its name.
        classes: Each `JobClass`, by its name, if there is more than one kind of job.
        forks, joins, regions: Each `Fork`, `Join` and `Region`, by its name.
        title: Shown above tables and plots.
        parameters: Named numbers, which any value may use in arithmetic, such as "0.66 * K".

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    kind: Annotated[Literal["network"], one_of(Literal["network"])] = "network"
    environments: Named[Environment] = Field(default_factory=FrozenMap)
    sources: Named[Source] = Field(default_factory=FrozenMap)
    stations: Annotated[
        Named[Station], holding(MAX_STATIONS, "Merge like stations, or model a part at a time.")
    ] = Field(description="at least one [stations.NAME] table")
    classes: Named[JobClass] = Field(default_factory=FrozenMap)
    forks: Named[Fork] = Field(default_factory=FrozenMap)
    joins: Named[Join] = Field(default_factory=FrozenMap)
    regions: Named[Region] = Field(default_factory=FrozenMap)

    def model_post_init(self, context: Any) -> None:
        pair_rows(self)

    @property
    def station_names(self) -> list[str]:
        return list(self.stations)

    @property
    def row_names(self) -> list[str]:
        return [
            key.station for key in self.visits.rows if key != (SYSTEM, None) and not key.job_class
        ]

    @property
    def class_names(self) -> list[str]:
        return list(self.classes)

    def to_dict(self) -> dict[str, Any]:
        table = super().to_dict()
        no_arrivals = all(source.kills for source in self.sources.values())
        if no_arrivals and not self.visits.population:
            # Without this, a closed network with no jobs would look as if a source were forgotten.
            table["stations"][self.station_names[0]]["initial_jobs"] = 0
        return table

    def phases(self, environment: str | None) -> int:
        """How many phases an `environment` key brings. A station has one for each count."""
        if environment and environment in self.environments:
            return self.environments[environment].phases
        return 1 if environment is None else self.stations[environment].server_count + 1

    def can_fire(self, source: Source) -> bool:
        """Whether the source has a rate above zero in a phase that recurs."""
        if source.schedule:
            return source.schedule.long_run_rate > 0
        if source.rate is None:
            recurrent = closed_class(source.hidden_rates) if source.d1 else None
            return not source.d1 or any(any(source.d1[phase]) for phase in recurrent or ())
        if source.environment and source.environment in self.environments:
            phases = self.environments[source.environment].recurrent_phases
            return any(in_phase(source.rate, phase) for phase in phases)
        if source.environment and not self.stations[source.environment].can_fail:
            return in_phase(source.rate, -1) > 0
        return highest(source.rate) > 0

    @cached_property
    def visits(self) -> Visits:
        """What each class of job does at each station, and where each source's jobs enter."""
        return resolve(self)

    @cached_property
    def saved_measures(self) -> list["Measure"]:
        """JMT's own results, if the model comes unchanged from a file that holds them."""
        return []

    @cached_property
    def fed(self) -> frozenset[str]:
        """The stations that jobs from a source can reach."""
        return stations_of(self.visits.fed)

    @cached_property
    def attacked(self) -> frozenset[str]:
        """The stations where jobs can be removed: by negative customers, or lost to a failure."""
        losing = {name for name, station in self.stations.items() if station.loses_interrupted}
        return stations_of(self.visits.signalled) | losing

    @cached_property
    def draining(self) -> frozenset[str]:
        """The stations from which a job can leave the network: served, killed or lost."""
        last = [key for key, node in self.visits.nodes.items() if any(exits(self, node))]
        return stations_of(self.visits.upstream(last))

    @property
    def closed(self) -> bool:
        """Whether no jobs come from outside, so that only the initial ones circulate."""
        return not self.visits.fed and self.visits.population > 0

    def downstream(self, names: Sequence[str]) -> list[str]:
        """These stations, and all that their jobs can move on to."""
        keys = [visit.key for name in names for visit in self.visits.at(name)]
        return list(dict.fromkeys(key.station for key in self.visits.downstream(keys)))

    def station_of(self, row: str) -> str:
        """The station that a row such as "app[2]" is one copy of; else the row's own name."""
        name = row.rpartition("[")[0]
        is_copy = row not in self.stations and name in self.stations
        return name if is_copy and self.stations[name].each_copy else row

    def constants(self, station: str, job_class: str | None = None) -> dict[str, float]:
        return constants(self, station, job_class)

    def constants_from_start(self, station: str, job_class: str | None = None) -> dict[str, float]:
        fixed = self.constants(station, job_class)
        if station in self.stations and self.stations[station].breakdowns.initial_broken:
            fixed.pop("availability", None)
        killers = [s for s in self.sources.values() if s.kills and self._may_fire_at_first(s)]
        if any(station == SYSTEM or station in source.routes for source in killers):
            fixed.pop("kill_probability", None)
        return fixed

    def _may_fire_at_first(self, source: Source) -> bool:
        """Whether it may have a rate at the start that it does not have in the long run."""
        if source.schedule:
            return any(source.schedule.rates)
        if source.environment is None or not highest(source.rate):
            return False
        if source.environment in self.environments:
            return self.environments[source.environment].initial_phase is not None
        return bool(self.stations[source.environment].breakdowns.initial_broken)

    def _modulated(self) -> Iterator[tuple[tuple[Key, ...], Source | Station]]:
        yield from ((("sources", name), source) for name, source in self.sources.items())
        yield from ((("stations", name), station) for name, station in self.stations.items())

    @rule
    def _names_are_free(self) -> Iterator[Fault]:
        taken = dict.fromkeys(self.environments, "an environment")
        for table in "stations", "forks", "joins", "regions":
            for name in getattr(self, table):
                if name.strip().casefold() in (SYSTEM, ""):
                    problem = "this name is kept for the whole network. Choose another."
                    yield Fault(problem, (table, name))
                if name in taken:
                    yield Fault(f"{taken[name]} has this name too. Rename one.", (table, name))
                taken[name] = f"a {table[:-1]}"

    @rule
    def _copies_have_their_own_rows(self) -> Iterator[Fault]:
        names = {*self.stations, *self.joins, *self.regions}
        for name, station in self.stations.items():
            rows = (copy_name(name, i) for i in range(station.copy_count) if station.each_copy)
            for row in filter(names.__contains__, rows):
                problem = f"gives a copy the name {row}, which is taken. Rename the other."
                yield Fault(problem, ("stations", name, "each_copy"), True)

    @rule
    def _has_jobs(self) -> Iterator[Fault]:
        parts = [p for s in self.stations.values() for p in (s, *s.classes.values())]
        if (
            all(source.kills for source in self.sources.values())
            and all(job_class.population is None for job_class in self.classes.values())
            and not any("initial_jobs" in part.model_fields_set for part in parts)
        ):
            problem = "no job ever enters. Add a [sources.NAME] table, or initial_jobs."
            yield Fault(problem, ("sources",))
        if len(self.classes) > MAX_CLASSES:
            yield Fault(f"has over {MAX_CLASSES} classes. Merge like ones.", ("classes",))

    @rule
    def _lists_match_their_phases(self) -> Iterator[Fault]:
        for path, part in self._modulated():
            faults = self._tolerating(self._phase_faults(part))
            yield from (fault.under(*path) for fault in faults)

    def _phase_faults(self, part: Source | Station) -> Iterator[Fault]:
        streams: list[tuple[tuple[str, ...], Sequence[Stream]]] = [((), [part])]  # type: ignore[list-item]
        if isinstance(part, Station):
            streams = [(("service",), part.service)]
            streams += [
                (("classes", n, "service"), c.service or ()) for n, c in part.classes.items()
            ]
        lists = [(at + key, v) for at, each in streams for s in each for key, v in s.lists()]
        followed = self.stations.get(part.environment or "")
        if followed and (followed.copies or followed.infinite):
            problem = "has copies or infinite servers, and so no one count to follow. Name another."
            yield Fault(problem, ("environment",), part.environment)
        if part.environment is not None and not lists:
            problem = "has no effect, as no rate or batch is a list. Give one value a phase."
            yield Fault(problem, ("environment",), part.environment)
        for key, values in lists:
            if part.environment is None:
                problem = "is a list, which needs an environment. Name one, or give one number."
                yield Fault(problem, key, list(values))
            elif len(values) != (phases := self.phases(part.environment)):
                problem = f"needs {phases} values, one for each phase of {part.environment}"
                if part.environment in self.stations:
                    problem += f" (0 to {phases - 1} servers)"
                yield Fault(f"{problem}.", key, list(values))

    @rule
    def _logs_have_their_arrivals(self) -> Iterator[Fault]:
        arrivals = [source.interarrival for source in self.sources.values()]
        lengths = {(time.log, len(time.data)) for time in arrivals if time}
        for name, station in self.stations.items():
            for time in [
                t for each in station.variants for t in (each.service_time, each.patience)
            ]:
                if time and time.log and (time.log, len(time.data)) not in lengths:
                    problem = f'no source replays as many values with log = "{time.log}". Add one.'
                    yield Fault(problem, ("stations", name))

    @rule
    def _environments_are_used(self) -> Iterator[Fault]:
        used = {part.environment for _, part in self._modulated() if part.environment}
        for name in self.environments:
            if name not in used:
                problem = f'has no effect. Add environment = "{name}" to a source or station.'
                yield Fault(problem, ("environments", name))

    @rule
    def _blocking_has_someone_to_block(self) -> Iterator[Fault]:
        stations = [each for station in self.stations.values() for each in station.variants]
        targets = {name for station in stations for name in station.to}
        for name, station in self.stations.items():
            if station.when_full in ("block", "block-after-service") and name not in targets:
                problem = "has no effect, as no station routes here and sources lose. Remove it."
                yield Fault(problem, ("stations", name, "when_full"), station.when_full)

    @rule
    def _classes_have_jobs(self) -> Iterator[Fault]:
        return class_rules.naming_faults(self)

    @rule
    def _routes_name_the_right_things(self) -> Iterator[Fault]:
        return flow_rules.target_faults(self)

    @last_rule
    def _jobs_can_follow_their_routes(self) -> Iterator[Fault]:
        yield from class_rules.visit_faults(self)
        yield from class_rules.closed_class_faults(self)
        yield from flow_rules.admission_faults(self)
        yield from flow_rules.kill_faults(self)
        yield from flow_rules.blocking_faults(self)
        yield from flow_rules.fork_faults(self)
        yield from flow_rules.region_faults(self)
