"""Lays a network out as the kernel's arrays."""

import math
from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from scenarios.graphs import closed_class
from scenarios.model.distribution import Distribution, exponential
from scenarios.model.network import Network
from scenarios.model.station import Route, Station
from scenarios.model.streams import Source, Stream
from sim.compiled import records
from sim.compiled.records import NONE, Choice, Clock, Family, Rule, Sizes, Timing, World
from sim.inputs.network import network_tallies
from sim.inputs.servers import ServerStates
from sim.inputs.tallies import UNREAD
from sim.output.bins import Bins
from sim.replication import LOG_RECORD, NO_LIMIT

_TABLES = {
    "stations": records.STATION,
    "upkeep": records.UPKEEP,
    "servers": records.SERVER,
    "streams": records.STREAM,
    "sources": records.SOURCE,
    "routes": records.ROUTE,
    "modulators": records.MODULATOR,
    "laws": records.LAW,
    "clocks": records.CLOCK,
}


class Layout:
    """The tables of one network. `world` gives a replication its own copy of those that change."""

    def __init__(self, network: Network, bins: Bins) -> None:
        self._network, self._bins, self._tallies = network, bins, network_tallies(network)
        self._index = {name: i for i, name in enumerate(network.stations)}
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._numbers: list[float] = []
        self._logs: dict[tuple[str, int], int] = {}
        self._links: list[int] = []
        names = [None, *network.environments, *network.stations]
        self._modulator = {name: i for i, name in enumerate(names)}
        self._followers: dict[str | None, list[int]] = defaultdict(list)
        self._feeders: dict[str, list[int]] = defaultdict(list)
        for name, station in network.stations.items():
            for successor in station.successors:
                self._feeders[successor].append(self._index[name])

        # Clocks are numbered as they are made, and that order settles ties.
        stations = [self._station(name, station) for name, station in network.stations.items()]
        for row, (name, station) in zip(stations, network.stations.items(), strict=True):
            if station.can_fail or station.unlike or station.breakdowns.initial_broken:
                row["upkeep"] = self._upkeep(name, station)
        for i, station in enumerate(network.stations.values()):
            if station.impatient:
                stations[i]["patience_clock"] = self._clock(Clock.PATIENCE, i)
        clocks = {
            n: self._clock(Clock.ENVIRONMENT, self._modulator[n]) for n in network.environments
        }
        for name, source in network.sources.items():
            self._source(name, source)
        for modulator in names:
            self._add(
                "modulators", **self._modulation(modulator), clock=clocks.get(modulator or "", NONE)
            )

        self._tables = {name: _array(self._rows[name], dtype) for name, dtype in _TABLES.items()}
        self._shared = np.array(self._numbers, float), np.array(self._links, np.int64)

    def world(self, logging: bool) -> World:
        """The state at time 0, with rings of no size yet."""
        bins, stations = self._bins, self._tables["stations"]
        leaves = 1 << max(len(self._tables["clocks"]) - 1, 1).bit_length()
        tree = np.zeros(2 * leaves, records.NODE)
        tree["due"], tree["clock"][leaves:] = math.inf, np.arange(leaves)
        timed = (stations["service_law"] != NONE) | (stations["patience_law"] != NONE)
        histograms = bins.empty()
        run = {
            **{key: getattr(bins, key) for key in ("exact_levels", "level_shift", "level_offset")},
            "time_shift": bins.time_shift,
            "system_time_offset": bins.time_offsets[-1],
            "stations": len(stations),
            "leaves": leaves,
            "level_bins": histograms.levels.shape[1],
            "time_bins": histograms.responses.shape[1],
            "logging": logging,
            "detailed": logging or timed.any(),
        }
        tables = {name: table.copy() for name, table in self._tables.items()}
        tables["stations"]["plain"] &= not (logging or self._logs)
        return World(
            **tables,
            **histograms._asdict(),
            run=_array([run], records.RUN),
            sums=np.zeros(len(stations) + 1, records.SUMS),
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
        self._rows[table].append(row)
        return len(self._rows[table]) - 1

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

    def _station(self, name: str, station: Station) -> dict[str, Any]:
        index, rules = self._index[name], station.breakdowns
        self._clock(Clock.SERVICE, index)
        if station.environment:
            self._followers[station.environment].append(index)
        streams = [
            self._stream(stream, station.environment, self._tallies.first("service batch", name, i))
            for i, stream in enumerate(station.service)
        ]
        blockable = any(self._network.stations[other].blocks for other in station.successors)
        only_when_busy = bool(rules.only_when_busy and station.can_fail)
        special = any(
            [station.unlike, station.impatient, station.blocks, blockable, only_when_busy]
        )
        self._add(
            "stations",
            servers=station.server_count,
            operative=station.server_count,
            capacity=station.capacity or NO_LIMIT,
            mask=-1,
            time_offset=self._bins.time_offsets[index],
            stream=streams[0] if streams else self._stream(Stream.model_construct(), None),
            streams=len(streams) or 1,
            **self._routes(station.routes, self._tallies["routes", name]),
            feeders_at=self._link(self._feeders[name]),
            feeders=len(self._feeders[name]),
            service_law=self._law(station.service_time, "service", name),
            patience_law=self._law(station.patience, "patience", name),
            patience_rate=station.patience_rate or 0.0,
            patience_clock=NONE,
            next_abandonment=math.inf,
            upkeep=NONE,
            nominal_rate=station.nominal_rate,
            special=special or bool(station.service_time),
            plain=not special and _serves_plainly(station),
            ordered=bool(station.unlike or rules.timed),
            blocks=station.blocks,
            unlike=bool(station.unlike),
            only_when_busy=only_when_busy,
        )
        return self._rows["stations"][-1]

    def _upkeep(self, name: str, station: Station) -> int:
        rules, count = station.breakdowns, station.server_count
        individual = bool(station.unlike or rules.timed or station.service_time)
        first, broken = len(self._rows["servers"]), rules.initial_broken or 0
        states = ServerStates(station)
        if individual:
            self._servers(name, station, states.strides)
        return self._add(
            "upkeep",
            station=self._index[name],
            clock=self._clock(Clock.UPKEEP, len(self._rows["upkeep"])),
            working=count if individual else count - broken,
            crews=min(rules.crews or count, count),
            server=first,
            policy=_member(records.Policy, rules.policy or "fcfs"),
            interrupted=_member(records.Interrupted, rules.interrupted or "resume"),
            tally=self._tallies.first("servers", name),
            state=sum(states.strides[count - broken :]),
            halt_stride=states.running,
            modulator=self._modulator[name],
            reconfiguration_law=self._law(rules.time("reconfiguration"), "reconfiguration", name),
            reboot_law=self._law(rules.time("reboot"), "reboot", name),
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

        def law(rate: float) -> int:
            return self._law(exponential(rate)) if rate else NONE

        kinds = [(s.service_rate, law(s.failure_rate), law(s.repair_rate)) for s in station.unlike]
        kinds = (
            kinds
            or [
                (
                    0.0,
                    self._law(rules.time("failure"), "failure", name),
                    self._law(rules.time("repair"), "repair", name),
                )
            ]
            * count
        )
        urgency = {number - 1: place for place, number in enumerate(rules.priority or ())}
        for number in sorted(range(count), key=lambda number: -kinds[number][0]):
            self._add(
                "servers",
                **dict(
                    zip(("service_rate", "failure_law", "repair_law"), kinds[number], strict=True)
                ),
                number=number,
                stride=strides[number],
                priority=urgency.get(number, number),
                broken=number >= count - (rules.initial_broken or 0),
            )

    def _source(self, name: str, source: Source) -> None:
        clock = self._clock(Clock.SOURCE, len(self._rows["sources"]))
        if isinstance(source.rate, tuple):
            self._followers[source.environment].append(clock)
        tallies, timing = self._tallies, self._timing(name, source)
        arrivals = [
            tallies.first("arrivals", name, None if source.dispatch else to) for to in source.routes
        ]
        self._add(
            "sources",
            stream=self._stream(source, source.environment, tallies.first("source batch", name)),
            clock=clock,
            choice=_member(Choice, source.dispatch or "random"),
            rule=_member(Rule, source.kills or "join"),
            tally=tallies.first("source phases", name),
            state=timing.get("phase", 0),
            **self._routes([Route(p, station) for station, p in source.routes.items()], arrivals),
            **timing,
        )

    def _timing(self, name: str, source: Source) -> dict[str, Any]:
        if source.interarrival:
            return {
                "timing": Timing.RENEWAL,
                "first_at_zero": bool(source.interarrival.first_at_zero),
                "law": self._law(source.interarrival, "interarrival", name),
            }
        if schedule := source.schedule:
            period = schedule.period or math.inf
            table = self._store([*schedule.rates, *schedule.starts[1:], period])
            phases = len(schedule.rates)
            return {
                "timing": Timing.SCHEDULED,
                "table_at": table,
                "phases": phases,
                "period": period,
            }
        if source.d0:
            quiet = np.array(source.d0) * (1 - np.eye(len(source.d0)))
            table = self._store(np.hstack([quiet, np.array(source.d1)]).cumsum(axis=1))
            start = (closed_class(source.hidden_rates) or [0])[0]
            return {
                "timing": Timing.MARKOVIAN,
                "table_at": table,
                "phases": len(quiet),
                "phase": start,
            }
        return {"timing": Timing.POISSON}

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

    def _routes(self, routes: list[Route], tallies: Iterable[int]) -> dict[str, int]:
        first = len(self._rows["routes"])
        for route, tally in zip(routes, tallies, strict=True):
            station = self._index[route.station] if route.station else NONE
            self._add(
                "routes", station=station, rule=_member(Rule, route.kills or "join"), tally=tally
            )
        totals = self._store(np.cumsum([route.probability for route in routes]))
        return {"route": first, "routes": len(routes), "routes_at": totals}

    def _law(self, time: Distribution | None, *tallied_as: str) -> int:
        if time is None:
            return NONE
        name = "replay" if time.replay else time.distribution.replace("erlang", "gamma")
        law: dict[str, Any] = {"form": time.form, "scale": time.scale}
        if time.high is not None:
            law |= {"low": time.low, "scale": time.high - (time.low or 0.0)}
        elif time.initial:
            rates = np.array(time.generator)
            exits = np.maximum(-rates.sum(axis=1), 0.0)
            rows = np.column_stack([np.maximum(rates, 0.0), exits]).cumsum(axis=1)
            table = self._store([*np.cumsum(time.initial), *rows.ravel()])
            law |= {"table_at": table, "size": len(rates)}
        elif time.distribution == "empirical":
            law |= {"table_at": self._store(time.data), "size": len(time.data)}
            if time.log:  # Where its first column is stored gives a log numbers of its own.
                law["first_row"] = self._logs.setdefault(
                    (time.log, law["size"]), law["table_at"] + 1
                )
        return self._add(
            "laws", family=_member(Family, name), tally=self._tallies.first(*tallied_as), **law
        )


def _serves_plainly(station: Station) -> bool:
    rules = station.breakdowns
    if rules.timed or any(route.kills for route in station.routes):
        return False
    breaks = station.can_fail or rules.initial_broken
    if station.service_time and (station.server_count > 1 or breaks):
        return False
    return [(s.batch.single, s.batch.geometric) for s in station.service] == [(True, None)]


def _member(options: type[IntEnum], word: str) -> IntEnum:
    return options[word.upper().replace("-", "_")]


def _array(rows: list[dict[str, Any]], dtype: np.dtype[np.void]) -> Any:
    assert all(row.keys() <= set(dtype.names or ()) for row in rows)
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)
