"""Stations, the sources that feed them and the environments that modulate them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field

from scenarios.errors import Fault, Key
from scenarios.graphs import closed_class
from scenarios.model.environment import Environment
from scenarios.model.part import FrozenMap, rule
from scenarios.model.replay import pair_rows
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source, Stream
from scenarios.model.values import Named, highest, holding, in_phase, one_of
from scenarios.model.visits import Visit, VisitKey, Visits, arrivals_from, stations_of, visit_at

MAX_STATIONS = 2000


class Network(Scenario):
    """A queueing network. A single queue is a network of one station.

    Args:
        stations: Each `Station`, by its name. The name "system" is reserved.
        sources: Each `Source`, by its name. A closed network has none.
        environments: Each `Environment`, by its name.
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

    def model_post_init(self, context: Any) -> None:
        pair_rows(self)

    @property
    def station_names(self) -> list[str]:
        return list(self.stations)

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
        return Visits(
            (visit_at(name, station) for name, station in self.stations.items()),
            {name: arrivals_from(s, self.can_fire(s)) for name, s in self.sources.items()},
        )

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
        exits = [key for key, visit in self.visits.items() if self._is_exit(visit)]
        return stations_of(self.visits.upstream(exits))

    @property
    def closed(self) -> bool:
        """Whether no jobs come from outside, so that only the initial ones circulate."""
        return not self.visits.fed and self.visits.population > 0

    def downstream(self, names: Sequence[str]) -> list[str]:
        """These stations, and all that their jobs can move on to."""
        return [key.station for key in self.visits.downstream(map(VisitKey, names))]

    def constants(self, station: str) -> dict[str, float]:
        parts = list(self.stations.values()) if station == SYSTEM else [self.stations[station]]
        fixed = {}
        if station != SYSTEM and not parts[0].can_fail:
            fixed["availability"] = 1.0
        if all(part.capacity is None for part in parts):
            fixed["loss_probability"] = 0.0
            if station != SYSTEM:
                fixed["p_full"] = 0.0
        if not (self.attacked if station == SYSTEM else station in self.attacked):
            fixed["kill_probability"] = 0.0
        if not any(part.impatient for part in parts):
            fixed["abandon_probability"] = 0.0
        return fixed

    def constants_from_start(self, station: str) -> dict[str, float]:
        fixed = self.constants(station)
        if station != SYSTEM and self.stations[station].breakdowns.initial_broken:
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

    def _is_exit(self, visit: Visit) -> bool:
        """Whether a job can leave the network at this visit, or on its way to the next."""
        if visit.key.station in self.attacked or visit.impatient:
            return True
        if any(route.kills or not route.target for route in visit.routes):
            return True
        in_batches = not all(stream.batch.single for stream in visit.service)
        return any(
            self._can_overflow(self.stations[successor.station], in_batches)
            for successor in visit.successors
            if successor.station != visit.key.station
        )

    def _can_overflow(self, station: Station, in_batches: bool) -> bool:
        if station.capacity is None or (self.closed and station.capacity >= self.visits.population):
            return False
        return in_batches or not station.blocks

    def _modulated(self) -> Iterator[tuple[tuple[Key, ...], Source | Station]]:
        yield from ((("sources", name), source) for name, source in self.sources.items())
        yield from ((("stations", name), station) for name, station in self.stations.items())

    @rule
    def _names_are_free(self) -> Iterator[Fault]:
        for name in self.stations:
            if name.strip().casefold() in (SYSTEM, ""):
                problem = "this name is kept for the whole network. Choose another."
                yield Fault(problem, ("stations", name))
            if name in self.environments:
                yield Fault("an environment has this name too. Rename one.", ("stations", name))

    @rule
    def _has_jobs(self) -> Iterator[Fault]:
        if all(source.kills for source in self.sources.values()) and not any(
            "initial_jobs" in station.model_fields_set for station in self.stations.values()
        ):
            problem = "no job ever enters. Add a [sources.NAME] table, or initial_jobs."
            yield Fault(problem, ("sources",))

    @rule
    def _lists_match_their_phases(self) -> Iterator[Fault]:
        for path, part in self._modulated():
            faults = self._tolerating(self._phase_faults(part))
            yield from (fault.under(*path) for fault in faults)

    def _phase_faults(self, part: Source | Station) -> Iterator[Fault]:
        streams: Sequence[Stream] = [part] if isinstance(part, Source) else part.service
        prefix = () if isinstance(part, Source) else ("service",)
        lists = [(prefix + key, values) for stream in streams for key, values in stream.lists()]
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
            for time in station.service_time, station.patience:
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
        targets = {name for station in self.stations.values() for name in station.to}
        for name, station in self.stations.items():
            if station.blocks and name not in targets:
                problem = "has no effect, as no station routes here and sources lose. Remove it."
                yield Fault(problem, ("stations", name, "when_full"), "block")
