"""Lays out the arrays that both kernels have. Each adds its own in a subclass."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from scenarios.graphs import closed_class
from scenarios.model.distribution import Distribution, exponential
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Source, Stream
from scenarios.model.visits import Arrivals, Visit
from sim.compiled import records
from sim.compiled.draws import draw
from sim.compiled.records import NONE, Choice, Clock, Family, Rule, Sizes, Timing
from sim.compiled.tables import Tables, member
from sim.inputs.network import network_tallies
from sim.inputs.servers import ServerStates
from sim.inputs.tallies import UNREAD
from sim.output.bins import Bins
from sim.replication import LOG_RECORD, Array, Histograms
from sim.rows import Rows

_TABLES = {
    "pools": records.POOL,
    "servers": records.SERVER,
    "streams": records.STREAM,
    "sources": records.SOURCE,
    "modulators": records.MODULATOR,
    "distributions": records.DISTRIBUTION,
    "clocks": records.CLOCK,
}


class Layout(ABC):
    """The tables of one network. `arrays` gives a replication its own copy of those that change.

    Clocks are numbered as they are made, and that order settles ties. A station's own comes first.
    """

    #: The kernel: its entry points, and the record types of its own tables.
    run_events: ClassVar[Callable[..., int]]
    observe: ClassVar[Callable[..., None]]
    own_tables: ClassVar[Mapping[str, np.dtype[np.void]]]

    def __init__(self, network: Network, bins: Bins) -> None:
        self._network, self._bins, self._tallies = network, bins, network_tallies(network)
        self._rows, self._visits = Rows(network), network.visits
        #: The rows that the kernel keeps. They begin with those of a reading.
        self.row_count = len(self._rows)
        self._tables = Tables()
        self._parameters: dict[int, tuple[Distribution, dict[str, Any]]] = {}
        self._logs: dict[tuple[str, int], int] = {}
        names = [None, *network.environments, *network.stations]
        self._modulator = {name: i for i, name in enumerate(names)}
        self._followers: dict[str | None, list[int]] = defaultdict(list)

        initial = [(target, jobs) for target, jobs in self._lay_out_stations() if jobs]
        #: Each target that has jobs at time 0, and how many.
        self.initial = np.array(initial, np.int64).reshape(-1, 2)
        clocks: dict[str | None, int] = dict.fromkeys(names, NONE)
        for name in network.environments:
            clocks[name] = self._clock(Clock.ENVIRONMENT, self._modulator[name])
        for name, source in network.sources.items():
            self._source(name, source)
        for modulator in names:
            self._tables.add("modulators", **self._modulation(modulator), clock=clocks[modulator])

        self._constant = self._tables.finish({**_TABLES, **self.own_tables})

    @abstractmethod
    def arrays(self, logging: bool) -> Any:
        """The state at time 0, with no room for jobs yet."""

    @abstractmethod
    def with_room(self, arrays: Any) -> Any:
        """The same state, with room for the jobs that are about to arrive."""

    def handlers(self, arrays: Any) -> Iterator[Any]:
        """Those that the kernel may call, on these arrays."""
        if (arrays.distributions["family"] != Family.EXPONENTIAL).any():
            yield draw

    def chains(self, arrays: Any) -> list[Any]:
        """The tables whose records tally the time in each of their states."""
        return [arrays.pools, arrays.sources, arrays.modulators]

    def chain_position(self, arrays: Any, key: tuple[Hashable, ...]) -> int:
        """Among all the records of `chains`, that of the one which has these tallies."""
        tallies = np.concatenate([chains["tally"] for chains in self.chains(arrays)])
        return int(np.flatnonzero(tallies == self._tallies.first(*key))[0])

    def histograms(self) -> Histograms:
        extra = self.row_count - len(self._rows)
        scales = (*self._bins.time_scales, *[1.0] * extra)
        return replace(self._bins, time_scales=scales).empty()

    def complete(self, sums: Array) -> Array:
        """The sums of a reading, from the kernel's."""
        sums = sums.copy()
        self._rows.complete(sums)
        return sums

    def pooled(self, histograms: Histograms) -> Histograms:
        """The histograms of a reading, from the kernel's, which may be overwritten."""
        return self._rows.pooled(histograms)

    @abstractmethod
    def _lay_out_stations(self) -> Iterable[tuple[int, int]]:
        """Add the kernel's own records, and return each target with its initial jobs."""

    @abstractmethod
    def _source_routes(self, arrivals: Arrivals, tallies: Sequence[int]) -> dict[str, int]:
        """Add a source's routes, and return the fields of its record that lead to them."""

    def _shared_arrays(self, run_type: np.dtype[np.void], **run: Any) -> dict[str, Any]:
        """All the tables, and the shared arrays but `jobs`. `run` has the kernel's own fields."""
        stations = len(self._constant["stations"])
        leaves = 1 << (max(len(self._constant["clocks"]), records.SEMIFINALISTS) - 1).bit_length()
        tree = np.zeros(2 * leaves, records.NODE)
        tree["due"], tree["clock"][leaves:] = math.inf, np.arange(leaves)
        histograms = self.histograms()
        run |= {
            **records.bin_fields(self._bins),
            "stations": stations,
            "leaves": leaves,
            "level_bins": histograms.levels.shape[1],
            "time_bins": histograms.responses.shape[1],
        }
        return {
            **{name: self._constant[name].copy() for name in [*_TABLES, *self.own_tables]},
            **histograms._asdict(),
            "run": records.table([run], run_type),
            "sums": np.zeros(self.row_count, records.SUMS),
            "tree": tree,
            "numbers": self._constant["numbers"],
            "links": self._constant["links"],
            "unsettled": np.zeros(stations, np.int64),
            "tallies": np.zeros(self._tallies.size, records.TALLY),
            "log": np.zeros(0, LOG_RECORD),
            "handlers": np.zeros(1, records.HANDLERS),
        }

    def _clock(self, kind: Clock, owner: int) -> int:
        return self._tables.add("clocks", kind=kind, owner=owner)

    def _service(self, visit: Visit) -> dict[str, Any]:
        """The rates at which a visit's jobs are served, and renege."""
        key, environment = visit.key, self._network.stations[visit.key.station].environment
        streams = [
            self._stream(stream, environment, self._tallies.first("service batch", key, i))
            for i, stream in enumerate(visit.service)
        ]
        return {
            "stream": streams[0] if streams else self._stream(Stream.model_construct(), None),
            "streams": len(streams) or 1,
            "patience_rate": visit.patience_rate or 0.0,
        }

    def _times(self, visit: Visit) -> dict[str, int]:
        """Each call gives distributions of their own, which matters where one replays a trace."""
        return {
            "service_time": self._distribution(visit.service_time, "service", visit.key),
            "patience_time": self._distribution(visit.patience, "patience", visit.key),
        }

    def _pool(self, name: str, index: int, row: int, assigned: bool) -> int:
        """The servers of the kernel's station `index`, which has that `row` of the sums."""
        station = self._network.stations[name]
        rules, count = station.breakdowns, station.server_count
        individual = bool(station.unlike or rules.timed or assigned)
        first, broken = len(self._tables.records["servers"]), rules.initial_broken or 0
        states = ServerStates(station)
        if individual:
            self._servers(name, station, states.strides)
        return self._tables.add(
            "pools",
            station=index,
            row=row,
            clock=self._clock(Clock.BREAKDOWNS, len(self._tables.records["pools"])),
            working=count if individual else count - broken,
            crews=min(rules.crews or count, count),
            server=first,
            policy=member(records.Policy, rules.policy or "fcfs"),
            interrupted=member(records.Interrupted, rules.interrupted or "resume"),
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
            assigned=assigned,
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
            self._tables.add(
                "servers",
                service_rate=service_rate,
                failure_time=failure_time,
                repair_time=repair_time,
                number=number,
                off=bool(station.setup),
                stride=strides[number],
                priority=urgency.get(number, number),
                broken=number >= count - (rules.initial_broken or 0),
            )

    def _source(self, name: str, source: Source) -> None:
        clock = self._clock(Clock.SOURCE, len(self._tables.records["sources"]))
        if isinstance(source.rate, tuple):
            self._followers[source.environment].append(clock)
        tallies, timing = self._tallies, self._timing(name, source)
        arrivals = self._visits.sources[name]
        counted_as = [None if source.dispatch else to for to, _ in arrivals.routes]
        self._tables.add(
            "sources",
            stream=self._stream(source, source.environment, tallies.first("source batch", name)),
            clock=clock,
            choice=member(Choice, arrivals.dispatch or "random"),
            rule=member(Rule, source.kills or "join"),
            tally=tallies.first("source phases", name),
            state=timing.get("phase", 0),
            **self._source_routes(
                arrivals, [tallies.first("arrivals", name, to) for to in counted_as]
            ),
            **timing,
        )

    def _timing(self, name: str, source: Source) -> dict[str, Any]:
        timing, fields = Timing.POISSON, dict[str, Any]()
        if time := source.interarrival:
            timing, gaps = Timing.RENEWAL, self._distribution(time, "interarrival", name)
            fields = {"first_at_zero": bool(time.first_at_zero), "interarrival": gaps}
        elif schedule := source.schedule:
            timing, period = Timing.SCHEDULED, schedule.period or math.inf
            table = self._tables.store([*schedule.rates, *schedule.starts[1:], period])
            fields = {"table_at": table, "phases": len(schedule.rates), "period": period}
        elif source.d0:
            timing, start = Timing.MARKOVIAN, (closed_class(source.hidden_rates) or [0])[0]
            quiet = np.array(source.d0) * (1 - np.eye(len(source.d0)))
            table = self._tables.store(np.hstack([quiet, np.array(source.d1)]).cumsum(axis=1))
            fields = {"table_at": table, "phases": len(quiet), "phase": start}
        return {"timing": timing, **fields}

    def _modulation(self, name: str | None) -> dict[str, Any]:
        followers = self._followers[name]
        row = {"followers_at": self._tables.link(followers), "followers": len(followers)}
        if name and name in self._network.environments:
            environment = self._network.environments[name]
            return row | {
                "phase": environment.start,
                "phases": environment.phases,
                "rates_at": self._tables.store(np.cumsum(environment.rates, axis=1)),
                "tally": self._tallies.first("phases", name),
                "state": environment.start,
            }
        return row | {"phase": self._network.phases(name) - 1}

    def _stream(self, stream: Stream, environment: str | None, tally: int = UNREAD) -> int:
        ratio, sizes = stream.batch.geometric, stream.batch.sizes
        if ratio is not None:
            spread = [-1 / math.log(q) if q else 0.0 for q in np.ravel(ratio)]
            batch = {"sizes": Sizes.GEOMETRIC, "size_at": self._tables.store(spread)}
        elif len(sizes) > 1:
            totals = np.cumsum([sizes.get(size, 0.0) for size in range(1, max(sizes) + 1)])
            batch = {
                "sizes": Sizes.TABULATED,
                "size_at": self._tables.store(totals),
                "size": len(totals),
            }
        else:
            batch = {"sizes": Sizes.FIXED, "size": max(sizes)}
        return self._tables.add(
            "streams",
            modulator=self._modulator[environment],
            rate_at=self._tables.store(stream.rate or 0.0),
            rate_stride=isinstance(stream.rate, tuple),
            size_stride=isinstance(ratio, tuple),
            tally=tally,
            **batch,
        )

    def _distribution(self, time: Distribution | None, *tallied_as: Hashable) -> int:
        if time is None:
            return NONE
        name = "replay" if time.replay else time.distribution.replace("erlang", "gamma")
        if id(time) not in self._parameters:  # Copies of a station share its tables.
            self._parameters[id(time)] = time, self._parameters_of(time)
        return self._tables.add(
            "distributions",
            family=member(Family, name),
            tally=self._tallies.first(*tallied_as),
            **self._parameters[id(time)][1],
        )

    def _parameters_of(self, time: Distribution) -> dict[str, Any]:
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
            table = self._tables.store([*np.cumsum(time.initial), *rows.ravel()])
            fields |= {"table_at": table, "size": len(rates)}
        elif time.distribution == "empirical":
            fields |= {"table_at": self._tables.store(time.data), "size": len(time.data)}
            if time.log:  # Where its first column is stored gives a log numbers of its own.
                fields["first_row"] = self._logs.setdefault(
                    (time.log, fields["size"]), fields["table_at"] + 1
                )
        return fields
