"""Lays a network out for the first-come-first-served kernel."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.visits import Arrivals, Visit, VisitRoute
from sim.compiled.build import Layout
from sim.compiled.fcfs import kernel, queueing
from sim.compiled.fcfs.records import (
    JOB,
    JOB_DETAIL,
    MAX_STAYS,
    ROUTE,
    RUN,
    STATION,
    STAY,
    FcfsArrays,
)
from sim.compiled.fcfs.routing import alias_table
from sim.compiled.records import NONE, Clock, Rule
from sim.compiled.tables import member
from sim.replication import LOG_RECORD, MAX_JOBS, NO_LIMIT, too_many_jobs

MIN_RING = 64
#: Without a gap, the fronts of all the rings would compete for a few sets of the processor's cache.
RING_GAP = 2

HANDLED = {
    Feature.BREAKDOWNS,
    Feature.CAPACITY,
    Feature.BLOCKING,
    Feature.BATCHES,
    Feature.MODULATION,
    Feature.COUPLING,
    Feature.NEGATIVE_SOURCES,
    Feature.SIGNALS,
    Feature.CLOSED,
    Feature.UNLIKE_SERVERS,
    Feature.DISPATCH,
    Feature.PATIENCE_RATE,
    Feature.PATIENCE_TIME,
    Feature.INTERARRIVAL_TIME,
    Feature.MARKOVIAN_ARRIVALS,
    Feature.SCHEDULE,
    Feature.SERVICE_TIME,
    Feature.BREAKDOWN_TIME,
    Feature.RESTART,
    Feature.LOST_TO_FAILURE,
    Feature.REPLAY,
}


class FcfsLayout(Layout):
    run_events, observe = staticmethod(kernel.run_events), staticmethod(kernel.observe)
    own_tables: ClassVar = {"stations": STATION, "routes": ROUTE}

    @staticmethod
    def handles(network: Network) -> bool:
        return features(network) <= HANDLED

    def arrays(self, logging: bool) -> Any:
        stations, system = self._constant["stations"], self._rows.system
        timed = (stations["service_time"] != NONE) | (stations["patience_time"] != NONE)
        shared = self._shared_arrays(
            RUN,
            system=system,
            **self._time_scale(system),
            next_snapshot=math.inf,
            logging=logging,
            detailed=logging or timed.any(),
        )
        shared["stations"]["fast_path"] &= not (logging or self._logs)
        shared["snapshots"] = np.zeros(0, np.int64)
        own = {
            "jobs": np.zeros(0, JOB),
            "details": np.zeros(0, JOB_DETAIL),
            "stays": np.zeros(MAX_STAYS, STAY),
        }
        return FcfsArrays(**shared, **own)

    def handlers(self, arrays: Any) -> Iterator[Any]:
        yield from super().handlers(arrays)
        stations = arrays.stations
        if not stations["fast_path"].all():
            yield queueing.complete
        if stations["special"].any():
            yield queueing.settle_special
        if (stations["patience_clock"] != NONE).any():
            yield queueing.abandon
        if any((senders["rule"] != Rule.JOIN).any() for senders in (arrays.sources, arrays.routes)):
            yield queueing.kill

    def with_room(self, arrays: Any) -> Any:
        """Lay the rings out again, each a power of two that holds what it needs."""
        stations, run = arrays.stations, arrays.run[0]
        counts, target = stations["count"], run["target"]
        needed = np.maximum(stations["mask"] + 1, 2 * counts).clip(MIN_RING, MAX_JOBS)
        arriving = min(counts[target] + run["size"], stations["capacity"][target])
        if arriving > MAX_JOBS:
            raise too_many_jobs(list(self._network.stations)[target], MAX_JOBS)
        needed[target] = max(needed[target], arriving)
        sizes = 1 << np.ceil(np.log2(needed)).astype(np.int64)
        bases = (sizes + RING_GAP).cumsum() - sizes
        run["slots"] = total = int(bases[-1] + sizes[-1] + sizes.max() + 1)
        jobs = np.zeros(total, JOB)
        details = np.zeros(total, JOB_DETAIL)  # Pages that are never written cost nothing.

        owner = np.repeat(np.arange(len(stations)), counts)
        position = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        offset = (stations["head"][owner] + position) & stations["mask"][owner]
        in_transit = -2 - np.arange(run["size"] if run["in_transit"] else 0)
        old = np.append(stations["base"][owner] + offset, in_transit)
        new = np.append(bases[owner] + position, in_transit)
        jobs[new] = arrays.jobs[old]
        if run["detailed"]:
            details[new] = arrays.details[old]
        stations["base"], stations["head"], stations["mask"] = bases, 0, sizes - 1
        stations["room"] = np.minimum(sizes, stations["capacity"])

        log = np.zeros(4 * int(sizes.max()) + 2**16 if run["logging"] else 0, LOG_RECORD)
        return arrays._replace(jobs=jobs, details=details, log=log)

    def _lay_out_stations(self) -> Iterable[tuple[int, int]]:
        visits = list(self._visits.values())
        feeders: list[list[int]] = [[] for _ in visits]
        for index, visit in enumerate(visits):
            for successor in visit.successors:
                feeders[self._rows[successor]].append(index)
        records = list(map(self._station, visits, feeders))
        for index, (name, station) in enumerate(self._network.stations.items()):
            if station.can_fail or station.unlike or station.breakdowns.initial_broken:
                records[index]["pool"] = self._pool(name, index, index, self._visits.timed(name))
        for index, visit in enumerate(visits):
            if visit.impatient:
                records[index]["patience_clock"] = self._clock(Clock.PATIENCE, index)
        return enumerate(visit.initial_jobs for visit in visits)

    def _station(self, visit: Visit, feeders: list[int]) -> dict[str, Any]:
        key, index, stations = visit.key, self._rows[visit.key], self._network.stations
        station, rules = stations[key.station], stations[key.station].breakdowns
        self._clock(Clock.SERVICE, index)
        if station.environment:
            self._followers[station.environment].append(index)
        blockable = any(stations[other.station].blocks for other in visit.successors)
        only_when_busy = bool(rules.only_when_busy and station.can_fail)
        special = any([station.unlike, visit.impatient, station.blocks, blockable, only_when_busy])
        self._tables.add(
            "stations",
            **self._service(visit),
            **self._times(visit),
            **self._routes(visit.routes, self._tallies["routes", key]),
            servers=station.server_count,
            operative=station.server_count,
            capacity=station.capacity or NO_LIMIT,
            mask=-1,
            **self._time_scale(index),
            levels_at=index * (len(self._bins.level_edges) - 1),
            feeders_at=self._tables.link(feeders),
            feeders=len(feeders),
            patience_clock=NONE,
            next_abandonment=math.inf,
            pool=NONE,
            nominal_rate=station.nominal_rate,
            special=special or bool(visit.service_time),
            fast_path=not special and _fits_fast_path(station, visit),
            ordered=bool(station.unlike or rules.timed),
            blocks=station.blocks,
            blocks_itself=station.blocks and key in visit.successors,
            heterogeneous=bool(station.unlike),
            only_when_busy=only_when_busy,
        )
        return self._tables.records["stations"][-1]

    def _time_scale(self, row: int) -> dict[str, Any]:
        """A time in the row's first bin, one in its last, and where they lie among all the bins."""
        edges = self._bins.time_edges(row)
        return {
            "shortest": np.nextafter(edges[1], 0),
            "longest": edges[-2],
            "time_offset": self._bins.time_offsets[row] - row * (len(edges) - 1),
        }

    def _source_routes(self, arrivals: Arrivals, tallies: Sequence[int]) -> dict[str, int]:
        routes = [
            VisitRoute(1.0 if arrivals.dispatch else p, to) for to, p in arrivals.routes.items()
        ]
        return self._routes(routes, tallies)

    def _routes(self, routes: Sequence[VisitRoute], tallies: Iterable[int]) -> dict[str, int]:
        first = len(self._tables.records["routes"])
        cells = alias_table([route.probability for route in routes])
        for route, tally, share, alias in zip(routes, tallies, *cells, strict=True):
            station = self._rows[route.target] if route.target else NONE
            rule = member(Rule, route.kills or "join")
            self._tables.add(
                "routes", station=station, rule=rule, tally=tally, share=share, alias=first + alias
            )
        return {"route": first, "routes": len(routes)}


def _fits_fast_path(station: Station, visit: Visit) -> bool:
    rules = station.breakdowns
    if rules.timed or any(route.kills for route in visit.routes):
        return False
    breaks = station.can_fail or rules.initial_broken
    if visit.service_time and (station.server_count > 1 or breaks):
        return False
    return [(s.batch.single, s.batch.geometric) for s in visit.service] == [(True, None)]
