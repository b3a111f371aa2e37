"""Lays a network out as the kernel's arrays."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from scenarios.graphs import closed_class
from scenarios.model.distribution import Distribution, exponential
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Source, Stream
from scenarios.model.visits import Visit, VisitKey, VisitRoute
from sim.compiled import records
from sim.compiled.disciplines import Discipline, discipline_at
from sim.compiled.records import NONE, Choice, Clock, Family, Rule, Sizes, Timing, World
from sim.inputs.network import network_tallies
from sim.inputs.servers import ServerStates
from sim.inputs.tallies import UNREAD
from sim.output.bins import Bins
from sim.replication import LOG_RECORD, NO_LIMIT
from sim.rows import Rows

_TABLES = {
    "stations": records.STATION,
    "pools": records.POOL,
    "servers": records.SERVER,
    "streams": records.STREAM,
    "sources": records.SOURCE,
    "routes": records.ROUTE,
    "modulators": records.MODULATOR,
    "distributions": records.DISTRIBUTION,
    "clocks": records.CLOCK,
}


class Layout:
    """The tables of one network. `world` gives a replication its own copy of those that change.

    A station's number in the kernel is its row of the sums.
    """

    def __init__(self, network: Network, bins: Bins) -> None:
        self._network, self._bins, self._tallies = network, bins, network_tallies(network)
        self.rows, self._visits = Rows(network), network.visits
        self._records: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._numbers: list[float] = []
        self._logs: dict[tuple[str, int], int] = {}
        self._links: list[int] = []
        names = [None, *network.environments, *network.stations]
        self._modulator = {name: i for i, name in enumerate(names)}
        self._followers: dict[str | None, list[int]] = defaultdict(list)
        self._feeders: dict[VisitKey, list[int]] = defaultdict(list)
        for key, visit in self._visits.items():
            for successor in visit.successors:
                self._feeders[successor].append(self.rows[key])

        # Clocks are numbered as they are made, and that order settles ties.
        stations = [self._station(visit) for visit in self._visits.values()]
        for name, station in network.stations.items():
            if station.can_fail or station.unlike or station.breakdowns.initial_broken:
                stations[self.rows[name]]["pool"] = self._pool(name, station)
        for index in (self.rows[key] for key, visit in self._visits.items() if visit.impatient):
            stations[index]["patience_clock"] = self._clock(Clock.PATIENCE, index)
        clocks: dict[str | None, int] = dict.fromkeys(names, NONE)
        for name in network.environments:
            clocks[name] = self._clock(Clock.ENVIRONMENT, self._modulator[name])
        for name, source in network.sources.items():
            self._source(name, source)
        for modulator in names:
            self._add("modulators", **self._modulation(modulator), clock=clocks[modulator])

        self._tables = {
            name: records.table(self._records[name], dtype) for name, dtype in _TABLES.items()
        }
        self._shared = np.array(self._numbers, float), np.array(self._links, np.int64)

    def world(self, logging: bool) -> World:
        """The state at time 0, with rings of no size yet."""
        bins, stations = self._bins, self._tables["stations"]
        leaves = 1 << max(len(self._tables["clocks"]) - 1, 1).bit_length()
        tree = np.zeros(2 * leaves, records.NODE)
        tree["due"], tree["clock"][leaves:] = math.inf, np.arange(leaves)
        timed = (stations["service_time"] != NONE) | (stations["patience_time"] != NONE)
        histograms = bins.empty()
        run = {
            **records.bin_fields(bins),
            "system_time_offset": bins.time_offsets[self.rows.system],
            "stations": len(stations),
            "system": self.rows.system,
            "leaves": leaves,
            "level_bins": histograms.levels.shape[1],
            "time_bins": histograms.responses.shape[1],
            "logging": logging,
            "detailed": logging or timed.any() or (stations["discipline"] != Discipline.FCFS).any(),
        }
        tables = {name: table.copy() for name, table in self._tables.items()}
        tables["stations"]["fast_path"] &= not (logging or self._logs)
        return World(
            **tables,
            **histograms._asdict(),
            run=records.table([run], records.RUN),
            sums=np.zeros(len(self.rows), records.SUMS),
            tree=tree,
            numbers=self._shared[0],
            links=self._shared[1],
            unsettled=np.zeros(len(stations), np.int64),
            tallies=np.zeros(self._tallies.size, records.TALLY),
            jobs=np.zeros(0, records.JOB),
            details=np.zeros(0, records.JOB_DETAIL),
            log=np.zeros(0, LOG_RECORD),
        )

    def _add(self, table: str, **row: Any) -> int:
        self._records[table].append(row)
        return len(self._records[table]) - 1

    def _store(self, values: Any) -> int:
        at = len(self._numbers)
        self._numbers.extend(np.ravel(values).tolist())
        return at

    def _link(self, indices: Iterable[int]) -> int:
        at = len(self._links)
        self._links.extend(indices)
        return at

    def _clock(self, kind: Clock, owner: int) -> int:
        return self._add("clocks", kind=kind, owner=owner)

    def _station(self, visit: Visit) -> dict[str, Any]:
        key, name, index = visit.key, visit.key.station, self.rows[visit.key]
        stations = self._network.stations
        station, rules = stations[name], stations[name].breakdowns
        self._clock(Clock.SERVICE, index)
        if station.environment:
            self._followers[station.environment].append(index)
        streams = [
            self._stream(stream, station.environment, self._tallies.first("service batch", key, i))
            for i, stream in enumerate(visit.service)
        ]
        blockable = any(stations[other.station].blocks for other in visit.successors)
        only_when_busy = bool(rules.only_when_busy and station.can_fail)
        discipline = discipline_at(station)
        fcfs = discipline == Discipline.FCFS
        special = not fcfs or any(
            [station.unlike, visit.impatient, station.blocks, blockable, only_when_busy]
        )
        self._add(
            "stations",
            servers=station.server_count,
            operative=station.server_count,
            capacity=station.capacity or NO_LIMIT,
            discipline=discipline,
            speed=1.0,
            mask=-1,
            time_offset=self._bins.time_offsets[index],
            stream=streams[0] if streams else self._stream(Stream.model_construct(), None),
            streams=len(streams) or 1,
            **self._routes(visit.routes, self._tallies["routes", key]),
            feeders_at=self._link(self._feeders[visit.key]),
            feeders=len(self._feeders[visit.key]),
            service_time=self._distribution(visit.service_time, "service", key),
            patience_time=self._distribution(visit.patience, "patience", key),
            patience_rate=visit.patience_rate or 0.0,
            patience_clock=NONE,
            next_abandonment=math.inf,
            pool=NONE,
            nominal_rate=station.nominal_rate,
            special=special or bool(visit.service_time),
            fast_path=not special and _fits_fast_path(station, visit),
            ordered=bool(station.unlike or rules.timed or not fcfs),
            blocks=station.blocks,
            blocks_itself=station.blocks and key in visit.successors,
            heterogeneous=bool(station.unlike),
            only_when_busy=only_when_busy,
        )
        return self._records["stations"][-1]

    def _pool(self, name: str, station: Station) -> int:
        rules, count = station.breakdowns, station.server_count
        timed = rules.timed or self._visits[VisitKey(name)].service_time
        individual = bool(station.unlike or timed)
        first, broken = len(self._records["servers"]), rules.initial_broken or 0
        states = ServerStates(station)
        if individual:
            self._servers(name, station, states.strides)
        return self._add(
            "pools",
            station=self.rows[name],
            clock=self._clock(Clock.BREAKDOWNS, len(self._records["pools"])),
            working=count if individual else count - broken,
            crews=min(rules.crews or count, count),
            server=first,
            policy=_member(records.Policy, rules.policy or "fcfs"),
            interrupted=_member(records.Interrupted, rules.interrupted or "resume"),
            tally=self._tallies.first("servers", name),
            state=sum(states.strides[count - broken :]),
            halt_stride=states.running,
            modulator=self._modulator[name],
            reconfiguration_time=self._distribution(
                rules.time("reconfiguration"), "reconfiguration", name
            ),
            reboot_time=self._distribution(rules.time("reboot"), "reboot", name),
            failure_rate=rules.failure_rate or 0.0,
            repair_rate=rules.repair_rate or 0.0,
            global_failure_rate=rules.global_failure_rate or 0.0,
            global_repair_rate=rules.global_repair_rate or 0.0,
            coverage=rules.coverage or 0.0,
            halts=rules.coverage is not None,
            individual=individual,
        )

    def _servers(self, name: str, station: Station, strides: list[int]) -> None:
        rules, count = station.breakdowns, station.server_count

        def at(rate: float) -> int:
            return self._distribution(exponential(rate)) if rate else NONE

        kinds = [(s.service_rate, at(s.failure_rate), at(s.repair_rate)) for s in station.unlike]
        if not kinds:
            life = self._distribution(rules.time("failure"), "failure", name)
            kinds = [(0.0, life, self._distribution(rules.time("repair"), "repair", name))] * count
        urgency = {number - 1: position for position, number in enumerate(rules.priority or ())}
        for number in sorted(range(count), key=lambda number: -kinds[number][0]):
            service_rate, failure_time, repair_time = kinds[number]
            self._add(
                "servers",
                service_rate=service_rate,
                failure_time=failure_time,
                repair_time=repair_time,
                number=number,
                stride=strides[number],
                priority=urgency.get(number, number),
                broken=number >= count - (rules.initial_broken or 0),
            )

    def _source(self, name: str, source: Source) -> None:
        clock = self._clock(Clock.SOURCE, len(self._records["sources"]))
        if isinstance(source.rate, tuple):
            self._followers[source.environment].append(clock)
        tallies, timing = self._tallies, self._timing(name, source)
        routes = self._visits.sources[name].routes
        arrivals = [
            tallies.first("arrivals", name, None if source.dispatch else to) for to, _ in routes
        ]
        self._add(
            "sources",
            stream=self._stream(source, source.environment, tallies.first("source batch", name)),
            clock=clock,
            choice=_member(Choice, source.dispatch or "random"),
            rule=_member(Rule, source.kills or "join"),
            tally=tallies.first("source phases", name),
            state=timing.get("phase", 0),
            **self._routes([VisitRoute(p, key) for key, p in routes.items()], arrivals),
            **timing,
        )

    def _timing(self, name: str, source: Source) -> dict[str, Any]:
        timing, fields = Timing.POISSON, dict[str, Any]()
        if time := source.interarrival:
            timing, gaps = Timing.RENEWAL, self._distribution(time, "interarrival", name)
            fields = {"first_at_zero": bool(time.first_at_zero), "interarrival": gaps}
        elif schedule := source.schedule:
            timing, period = Timing.SCHEDULED, schedule.period or math.inf
            table = self._store([*schedule.rates, *schedule.starts[1:], period])
            fields = {"table_at": table, "phases": len(schedule.rates), "period": period}
        elif source.d0:
            timing, start = Timing.MARKOVIAN, (closed_class(source.hidden_rates) or [0])[0]
            quiet = np.array(source.d0) * (1 - np.eye(len(source.d0)))
            table = self._store(np.hstack([quiet, np.array(source.d1)]).cumsum(axis=1))
            fields = {"table_at": table, "phases": len(quiet), "phase": start}
        return {"timing": timing, **fields}

    def _modulation(self, name: str | None) -> dict[str, Any]:
        followers = self._followers[name]
        row = {"followers_at": self._link(followers), "followers": len(followers)}
        if name and name in self._network.environments:
            environment = self._network.environments[name]
            return row | {
                "phase": environment.start,
                "phases": environment.phases,
                "rates_at": self._store(np.cumsum(environment.rates, axis=1)),
                "tally": self._tallies.first("phases", name),
                "state": environment.start,
            }
        return row | {"phase": self._network.phases(name) - 1}

    def _stream(self, stream: Stream, environment: str | None, tally: int = UNREAD) -> int:
        ratio, sizes = stream.batch.geometric, stream.batch.sizes
        if ratio is not None:
            spread = [-1 / math.log(q) if q else 0.0 for q in np.ravel(ratio)]
            batch = {"sizes": Sizes.GEOMETRIC, "size_at": self._store(spread)}
        elif len(sizes) > 1:
            totals = np.cumsum([sizes.get(size, 0.0) for size in range(1, max(sizes) + 1)])
            batch = {"sizes": Sizes.TABULATED, "size_at": self._store(totals), "size": len(totals)}
        else:
            batch = {"sizes": Sizes.FIXED, "size": max(sizes)}
        return self._add(
            "streams",
            modulator=self._modulator[environment],
            rate_at=self._store(stream.rate or 0.0),
            rate_stride=isinstance(stream.rate, tuple),
            size_stride=isinstance(ratio, tuple),
            tally=tally,
            **batch,
        )

    def _routes(self, routes: Sequence[VisitRoute], tallies: Iterable[int]) -> dict[str, int]:
        first = len(self._records["routes"])
        for route, tally in zip(routes, tallies, strict=True):
            station = self.rows[route.target] if route.target else NONE
            rule = _member(Rule, route.kills or "join")
            self._add("routes", station=station, rule=rule, tally=tally)
        totals = self._store(np.cumsum([route.probability for route in routes]))
        return {"route": first, "routes": len(routes), "routes_at": totals}

    def _distribution(self, time: Distribution | None, *tallied_as: str) -> int:
        if time is None:
            return NONE
        name = "replay" if time.replay else time.distribution.replace("erlang", "gamma")
        fields: dict[str, Any] = {"form": time.form, "scale": time.scale}
        if time.high is not None:
            fields |= {"low": time.low, "scale": time.high - (time.low or 0.0)}
            if time.mode is not None:
                fields["form"] = (time.mode - fields["low"]) / fields["scale"]
        elif time.mean and time.sd:
            fields = {"form": time.mean / time.sd, "scale": time.sd}
        elif time.initial:
            rates = np.array(time.generator)
            exits = np.maximum(-rates.sum(axis=1), 0.0)
            rows = np.column_stack([np.maximum(rates, 0.0), exits]).cumsum(axis=1)
            table = self._store([*np.cumsum(time.initial), *rows.ravel()])
            fields |= {"table_at": table, "size": len(rates)}
        elif time.distribution == "empirical":
            fields |= {"table_at": self._store(time.data), "size": len(time.data)}
            if time.log:  # Where its first column is stored gives a log numbers of its own.
                fields["first_row"] = self._logs.setdefault(
                    (time.log, fields["size"]), fields["table_at"] + 1
                )
        return self._add(
            "distributions",
            family=_member(Family, name),
            tally=self._tallies.first(*tallied_as),
            **fields,
        )


def _fits_fast_path(station: Station, visit: Visit) -> bool:
    rules = station.breakdowns
    if rules.timed or any(route.kills for route in visit.routes):
        return False
    breaks = station.can_fail or rules.initial_broken
    if visit.service_time and (station.server_count > 1 or breaks):
        return False
    return [(s.batch.single, s.batch.geometric) for s in visit.service] == [(True, None)]


def _member(options: type[IntEnum], word: str) -> IntEnum:
    return options[word.upper().replace("-", "_")]
