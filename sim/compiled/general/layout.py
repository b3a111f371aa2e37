"""Lays a network out for the general kernel."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from scenarios.model.scenario import SYSTEM
from scenarios.model.streams import Roster
from scenarios.model.visits import Arrivals, Visit, VisitKey, VisitRoute, stations_of, targets_of
from sim.compiled.build import Layout
from sim.compiled.general import kernel, records
from sim.compiled.general.records import GeneralArrays, Kind, Order
from sim.compiled.general.room import EVERYWHERE, MIN_POOL, with_room
from sim.compiled.general.routes import Numbering, Routes
from sim.compiled.general.rows import KernelRows
from sim.compiled.records import NONE, Clock
from sim.replication import MAX_JOBS, NO_LIMIT, Array, Histograms, Sum, too_many_jobs

_ORDERS = {"sjf": Order.LENGTH, "srpt": Order.REMAINING_WORK, "random": Order.RANDOM}


class GeneralLayout(Layout):
    run_events, observe = staticmethod(kernel.run_events), staticmethod(kernel.observe)
    own_tables: ClassVar = {
        "stations": records.STATION,
        "visits": records.VISIT,
        "routes": records.ROUTE,
        "targets": records.TARGET,
        "jobs": records.JOB,
        "heaps": records.HEAP,
        "census": records.CENSUS,
        "regions": records.REGION,
        "gates": records.GATE,
        "rosters": records.ROSTER,
    }

    def arrays(self, logging: bool) -> Any:
        shared = self._shared_arrays(
            records.RUN,
            **self._timers,
            source_clocks=len(self._constant["clocks"]) - len(self._constant["sources"]),
            free=NONE,
            unused=len(self._constant["jobs"]),
            regions=len(self._network.regions),
            classes=bool(self._network.classes),
            logging=logging,
        )
        shared["visits"]["fast_path"] &= not (logging or self._network.regions)
        for table in shared["stations"], shared["visits"]:
            table["levels_at"] = table["row"] * shared["run"]["level_bins"]
        own = {
            "entries": np.zeros(0, records.ENTRY),
            "positions": np.zeros(0, np.int32),
            "families": np.zeros(0, records.FAMILY),
            "places": np.zeros(0, records.PLACE),
            "vacancies": np.zeros(len(shared["stations"]), np.int64),
        }
        return GeneralArrays(**shared, **own)

    def with_room(self, arrays: Any) -> Any:
        run, lists = arrays.run[0], len(self._constant["jobs"])
        jobs = len(arrays.jobs) - lists
        needed = jobs - run["vacant"] + run["wanted"]
        if needed > MAX_JOBS:
            raise too_many_jobs(self._fullest(arrays), MAX_JOBS)
        if needed > jobs or not jobs:
            jobs = min(max(needed, 2 * jobs, MIN_POOL), MAX_JOBS)
        return with_room(arrays, lists + jobs)

    def chains(self, arrays: Any) -> list[Any]:
        return [*super().chains(arrays), arrays.rosters]

    def complete(self, sums: Array) -> Array:
        return super().complete(self._kernel_rows.fold_sums(sums))

    def pooled(self, histograms: Histograms) -> Histograms:
        return super().pooled(self._kernel_rows.fold_histograms(histograms))

    def _fullest(self, arrays: Any) -> str:
        """The name of the station or region that most jobs are at, wait for or are bound for."""
        jobs, run = np.zeros((self.row_count, len(arrays.sums.dtype))), arrays.run[0]
        visits, gates = arrays.visits, arrays.gates
        np.add.at(jobs[:, Sum.JOBS], visits["row"], visits["count"])
        jobs[:, Sum.JOBS] += arrays.census["retrying"]
        jobs[gates["row"], Sum.JOBS] += gates["waiting"]
        if run["size"]:
            jobs[visits["row"][run["target"]], Sum.JOBS] += run["size"]
        row = self._kernel_rows.fold_sums(jobs)[:, Sum.JOBS].argmax()
        return list(self._visits.rows)[row].station

    def _lay_out_stations(self) -> Iterable[tuple[int, int]]:
        network, tables = self._network, self._tables
        self._numbering = numbering = Numbering(network)
        self._routes = Routes(network, numbering, tables)
        self._kernel_rows = KernelRows(network, self._rows)
        for _ in records.LISTS:
            self._list()
        for group, copies in enumerate(numbering.stations.values(), EVERYWHERE + 1):
            for index in copies:
                self._clock(Clock.SERVICE, index)
                tables.add("heaps", group=group)
        self._gates = self._regions()
        self._feeders: dict[str, list[int]] = defaultdict(list)
        for name, copies in numbering.stations.items():
            for successor in self._blockers(name):
                self._feeders[successor] += copies
        for name in network.stations:
            self._station(name)
        self._forks_and_joins()
        self._servers_and_timers()
        for visit in tables.records["visits"]:
            if "station" in visit and tables.records["stations"][visit["station"]]["special"]:
                visit["fast_path"] = False

        self.row_count = self._kernel_rows.count
        for _ in range(self.row_count):
            tables.add("census", time_offset=self._bins.time_offsets[self._rows.system])
        return self._initial_jobs()

    def _initial_jobs(self) -> Iterator[tuple[int, int]]:
        """They are dealt round the copies."""
        for key, visit in self._visits.items():
            copies = self._numbering.visits[key]
            each, more = divmod(visit.initial_jobs, len(copies))
            yield from ((index, each + (copy < more)) for copy, index in enumerate(copies))

    def _list(self) -> int:
        head = len(self._tables.records["jobs"])
        return self._tables.add("jobs", previous=head, next=head, key=math.inf, ticket=NO_LIMIT)

    def _blockers(self, name: str) -> list[str]:
        successors = stations_of(key for visit in self._visits.at(name) for key in visit.successors)
        stations = self._network.stations
        return [other for other in successors if other in stations and stations[other].blocks]

    def _station(self, name: str) -> None:
        station, tables = self._network.stations[name], self._tables
        discipline = "ps" if station.shares else station.discipline
        fifo = discipline in ("fcfs", "ps", "priority", "priority-preemptive")
        only_when_busy = bool(station.breakdowns.only_when_busy and station.can_fail)
        most = min(station.capacity or MAX_JOBS, MAX_JOBS)
        unusual = station.unlike, station.setup, station.speed, station.blocks, self._blockers(name)
        common = {
            "number": list(self._network.stations).index(name),
            "servers": station.server_count,
            "operative": station.server_count,
            "on_duty": station.roster.counts[0] if station.roster else station.server_count,
            "multiplicity": 2 * MAX_JOBS if station.infinite else 1,
            "capacity": station.capacity or NO_LIMIT,
            "max_heap": most if station.shares or not fifo else min(most, station.server_count),
            "order": _ORDERS.get(discipline, Order.PRIORITY),
            "by_length": discipline in ("sjf", "srpt"),
            "direction": -1 if discipline.startswith("lcfs") else 1,
            "speed": 1.0,
            "speeds": len(station.speed) or 1,
            "speeds_at": tables.store(station.speed or 1.0),
            "feeders": len(self._feeders[name]),
            "feeders_at": tables.link(self._feeders[name]),
            "visits": len(self._visits.at(name)),
            "pool": NONE,
            "special": only_when_busy or any(unusual),
            "shares": station.shares,
            "preemptive": station.preemptive and not station.shares,
            "fifo": fifo,
            "heterogeneous": bool(station.unlike),
            "only_when_busy": only_when_busy,
            "blocks": station.blocks,
        }
        visits = {visit.key: self._visit(visit, discipline) for visit in self._visits.at(name)}
        for copy, index in enumerate(self._numbering.stations[name]):
            row, first_visit = (
                self._kernel_rows.add_station(name, copy),
                len(tables.records["visits"]),
            )
            own = {"row": row, "visit": first_visit, "blocked": self._list(), "copy_number": copy}
            tables.add("stations", **common, **own)
            if station.environment:
                self._followers[station.environment].append(index)
            for key, fields in visits.items():
                if copy and self._visits[key].dispatch == "round-robin":  # Each has its own turn.
                    fields["route"] = self._onward(self._visits[key])
                jobs, group = self._list(), tables.records["heaps"][index]["group"]
                tables.add(
                    "visits",
                    **fields,
                    **self._times(self._visits[key]),
                    station=index,
                    row=self._kernel_rows.add_visit(key, row),
                    jobs=jobs,
                    first_waiting=jobs,
                    line=NONE if fifo else tables.add("heaps", group=group),
                )

    def _visit(self, visit: Visit, discipline: str) -> dict[str, Any]:
        """The fields that are the same at every copy."""
        key, routes, tallies = visit.key, self._routes, self._tallies
        overflows = visit.when_full == "retry" or targets_of(visit.overflow_routes)
        return {
            **self._node(key, visit.regions),
            **self._service(visit),
            "time_offset": self._bins.time_offsets[self._rows[key]],
            "priority": visit.priority if discipline.startswith("priority") else 1,
            "route": self._onward(visit),
            "overflow": routes.choice(visit.overflow_routes, tallies.get(("overflow", key), ())),
            "abandon": routes.choice(visit.abandon_routes, tallies.get(("abandon", key), ())),
            "retry": routes.choice([VisitRoute(1.0, key)]),
            "retry_time": self._distribution(visit.retry, "retry", key),
            "max_retries": NO_LIMIT if visit.max_retries is None else visit.max_retries,
            "balking": len(visit.balking),
            "balking_at": self._tables.store(visit.balking),
            "closed": visit.closed,
            "reference": visit.reference,
            "impatient": visit.impatient,
            "loses_batch": visit.when_full == "lose-batch",
            "holds_senders": visit.when_full == "block-after-service",
            "fast_path": self._fits_fast_path(visit),
            "plain": not (visit.balking or self._network.regions),
            "sheds": not (visit.balking or visit.regions or overflows),
        }

    def _fits_fast_path(self, visit: Visit) -> bool:
        visits = self._visits
        near = [
            *visits.at(visit.key.station),
            *(visits[k] for k in visit.successors if k in visits),
        ]
        return not (
            visit.impatient
            or visit.balking
            or self._network.stations[visit.key.station].discipline == "random"
            or any(route.kills for route in visit.routes)
            or any(other.when_full == "block-after-service" for other in near)
            or len(visit.service) > 1
            or any(not s.batch.single or s.batch.geometric is not None for s in visit.service)
        )

    def _onward(self, visit: Visit) -> int:
        return self._routes.choice(visit.routes, self._tallies["routes", visit.key], visit)

    def _node(self, key: VisitKey, regions: Sequence[str]) -> dict[str, int]:
        """The fields that forks and joins have too."""
        gates = [
            own[key.job_class] if name in regions else NONE for name, own in self._gates.items()
        ]
        return {
            "job_class": self._numbering.classes[key.job_class],
            "origin": self._rows[VisitKey(SYSTEM, key.job_class)],
            "gates_at": self._tables.link(gates),
        }

    def _forks_and_joins(self) -> None:
        for key, fork in self._visits.forks.items():
            self._tables.add(
                "visits",
                **self._node(key, fork.regions),
                kind=Kind.FORK,
                fast_path=True,
                route=self._routes.tasks(fork),
                tasks=len(fork.tasks),
                needs=fork.needs,
                join=self._numbering.visits[fork.join][0],
            )
        for key, join in self._visits.joins.items():
            tallies = self._tallies.get(("routes", key), ())
            self._tables.add(
                "visits",
                **self._node(key, join.regions),
                kind=Kind.JOIN,
                fast_path=True,
                row=self._rows[key.station],
                route=self._routes.choice(join.routes, tallies) if join.routes else NONE,
            )

    def _regions(self) -> dict[str, dict[str | None, int]]:
        """Each region's gate for each class, in the order in which jobs enter the regions."""
        tables, gates = self._tables, dict[str, dict[str | None, int]]()
        regions = sorted(self._network.regions.items(), key=lambda each: -len(each[1].stations))
        for number, (name, region) in enumerate(regions):
            first = len(tables.records["gates"])
            gates[name] = {
                job_class: tables.add(
                    "gates",
                    region=number,
                    row=self._rows[VisitKey(name, job_class)],
                    capacity=region.class_capacities.get(job_class or "", NO_LIMIT),
                    line=self._list(),
                )
                for job_class in self._numbering.classes
                if (name, job_class) in self._visits.rows
            }
            tables.add(
                "regions",
                row=self._rows[name],
                capacity=region.total_capacity or NO_LIMIT,
                loses=region.when_full == "lose",
                gate=first,
                gates=len(gates[name]),
            )
        return gates

    def _servers_and_timers(self) -> None:
        """All that has a clock of its own, in the order of `Clock`."""
        copies = [
            (name, station, index, self._tables.records["stations"][index])
            for name, station in self._network.stations.items()
            for index in self._numbering.stations[name]
        ]
        for name, station, index, record in copies:
            record["staffed"] = staffed = bool(station.roster or station.setup)
            if staffed or station.can_fail or station.unlike or station.breakdowns.initial_broken:
                record["assigned"] = self._visits.timed(name) and not station.shares
                record["special"] |= staffed or record["assigned"]
                record["pool"] = self._pool(
                    name, index, record["row"], staffed or record["assigned"]
                )
        for name, station, index, _ in copies:
            if station.roster:
                self._roster(name, index, station.roster)
        for name, station, index, record in copies:
            record["setup_time"] = self._distribution(station.setup, "setup", name)
            if station.setup:
                record["setup_clock"] = self._clock(Clock.SETUP, index)

        self._timers: dict[str, int] = {}
        if any(visit.impatient for visit in self._visits.values()):
            self._timers["deadlines"] = self._tables.add("heaps", group=EVERYWHERE, lane=1)
            self._timers["patience_clock"] = self._clock(Clock.PATIENCE, NONE)
        if any(visit.retry for visit in self._visits.values()):
            self._timers["orbit"] = self._tables.add("heaps", group=EVERYWHERE)
            self._timers["retry_clock"] = self._clock(Clock.RETRY, NONE)

    def _roster(self, name: str, index: int, roster: Roster) -> None:
        period = roster.period or math.inf
        self._tables.add(
            "rosters",
            station=index,
            clock=self._clock(Clock.ROSTER, len(self._tables.records["rosters"])),
            table_at=self._tables.store([*roster.counts, *roster.starts[1:], period]),
            parts=len(roster.counts),
            period=period,
            tally=self._tallies.first("roster", name),
        )

    def _source_routes(self, arrivals: Arrivals, tallies: Sequence[int]) -> dict[str, int]:
        routes = [VisitRoute(p, key) for key, p in arrivals.routes.items()]
        return {"route": self._routes.choice(routes, tallies, arrivals)}
