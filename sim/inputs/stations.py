"""The inputs of a station: its breakdowns and its roster, and the times and batches of its jobs."""

import math
from collections.abc import Iterator

import numpy as np

from scenarios.model.breakdowns import DELAYS
from scenarios.model.distribution import Distribution
from scenarios.model.network import Network
from scenarios.model.streams import Roster
from scenarios.model.visits import Visit
from sim.inputs.breakdowns import BreakdownInputs
from sim.inputs.chains import Chain
from sim.inputs.draws import Draws
from sim.inputs.expected import Effect, Inputs
from sim.inputs.loads import Loads
from sim.inputs.modulation import Modulation
from sim.inputs.routes import named
from sim.inputs.traffic import is_insensitive, removes_jobs

#: Where all the servers are busy less often than this, not even an infinite variance makes a queue.
NEVER_ALL_BUSY = 1e-12


def _selects_jobs(network: Network) -> bool:
    """Whether the state of the queues decides which jobs reach a server."""
    rules = (each.dispatch for each in network.visits.sources.values())
    return removes_jobs(network) or any([*rules, *(v.dispatch for v in network.visits.values())])


class StationInputs:
    def __init__(self, name: str, modulation: Modulation) -> None:
        self._name, self._modulation, self._layout = name, modulation, modulation.layout
        self._station = station = modulation.network.stations[name]
        self._row = modulation.rows[name]
        self._visits = [_VisitInputs(v, modulation) for v in modulation.network.visits.at(name)]
        times = {delay: getattr(station.breakdowns, f"{delay}_time") for delay in DELAYS}
        self._times = {
            what: Draws.of_time(f"{what} times at {name}", self._layout.first(what, name), time)
            for what, time in (times | {"setup": station.setup_time}).items()
            if time
        }

    def expected(self, loads: Loads) -> Iterator[Inputs]:
        station = self._station
        if station.can_fail or station.breakdowns.initial_broken:
            yield from BreakdownInputs(self._name, self._times, self._modulation, loads)
        if station.roster:
            yield self._roster(station.roster, loads)
        if (setup := self._times.get("setup")) and loads.served[self._row]:
            yield from self._setup(setup, loads)
        for visit in self._visits:
            yield from visit.expected(loads)

    def _roster(self, roster: Roster, loads: Loads) -> Inputs:
        name, modulation = self._name, self._modulation
        chain = Chain.of_timetable(roster.starts, roster.period)

        def effects() -> Iterator[Effect]:
            staffing = np.divide(roster.counts, roster.long_run_count or 1.0)
            yield modulation.effect(
                name, chain, 0.0, staffing * modulation.capacity(name, loads), loads
            )

        return chain.inputs(
            lambda part: f"part of {name}'s roster from {roster.starts[part]:g}",
            self._layout["roster", name],
            effects,
            at_once=False,
            copies=self._station.copy_count,
        )

    def _setup(self, times: Draws, loads: Loads) -> Iterator[Inputs]:
        """Setups take no more than the servers' idle time. Jobs pile up during a long one."""
        row = self._row
        idle = max(1 - loads.busy[row] / max(loads.operative[row] * loads.on_duty[row], 1e-100), 0)
        share = min(idle, loads.offered[row] * times.mean) if idle > NEVER_ALL_BUSY else 0.0
        arrivals = loads.offered[row] / self._station.server_count
        backlog = min(arrivals * times.residual, self._modulation.limit(self._name, loads))
        if share:
            second = Effect(row, jobs=share * backlog, variance=2 * share * arrivals * backlog)
            yield from times.inputs(lambda: [Effect(row, share)], lambda: [second])


class _VisitInputs:
    """The times and the batches of one class."""

    def __init__(self, visit: Visit, modulation: Modulation) -> None:
        self._visit, self._modulation, self._name = visit, modulation, visit.key.station
        self._station = modulation.network.stations[self._name]
        self._row, self._whole = modulation.rows[visit.key], modulation.rows[self._name]
        self._service = None if visit.instant else self._draws("service", visit.service_time)
        self._patience = self._draws("patience", visit.patience)
        self._retry = self._draws("retry", visit.retry_time)

    def _draws(self, what: str, time: Distribution | None) -> Draws | None:
        if time is None:
            return None
        key = self._visit.key
        tally = self._modulation.layout.first(what, key)
        draws = Draws.of_time(f"{what} times at {named(key)}", tally, time)
        if time.log and _selects_jobs(self._modulation.network):
            draws.exact = False  # The rows that get here need not be typical.
        return draws

    def expected(self, loads: Loads) -> Iterator[Inputs]:
        row = self._row
        if not loads.served[row]:  # If it should serve, the run waits for that.
            return
        if self._service:
            yield from self._service_times(self._service, loads)
        if self._patience:
            reneging = loads.abandoned[row] / loads.offered[row]
            yield from self._patience.inputs(lambda: self._resting(reneging, loads.offered))
        if self._retry and (retrying := loads.retrying[row]):
            share = retrying / (retrying + loads.jobs[row])
            yield from self._retry.inputs(lambda: self._resting(share, loads.offered))
        for index, stream in enumerate(self._visit.service):
            if not stream.batch.fixed:
                yield from self._service_batches(index, loads)

    def _resting(self, share: float, rates: np.ndarray) -> list[Effect]:
        return self._modulation.of_class(self._visit.key, share, rates)

    def _service_times(self, times: Draws, loads: Loads) -> Iterator[Inputs]:
        """The queue goes as E[S²]: exactly at one server, and roughly at more (Sakasegawa 1977)."""
        row, whole, first = self._row, self._whole, self._resting(1.0, loads.busy)
        if is_insensitive(self._station):
            yield from times.inputs(first.copy)
            return
        servers, busy = self._station.server_count, max(loads.busy[whole], 1e-100)
        limit = self._modulation.limit(self._name, loads)
        load = min(busy / max(loads.operative[whole] * loads.on_duty[whole], 1e-100), 1.0)
        all_busy = load ** (math.sqrt(2 * (servers + 1)) - 1)
        rate, part = loads.served[whole] / busy * servers, loads.busy[row] / busy
        # This class's term in E[S²], over the square of the mean of all classes.
        second_moment = times.relative[2] * part**2 * loads.served[whole] / loads.served[row]
        work = loads.offered[whole] * second_moment * all_busy if all_busy > NEVER_ALL_BUSY else 0
        # One long service leaves a backlog of the jobs that arrive meanwhile.
        if loads.offered[whole] * times.residual / servers > limit:
            yield from times.inputs(lambda: [*first, Effect(whole, jobs=part * limit * all_busy)])
            return
        second = Effect(whole, jobs=work / (2 * rate), variance=work * load)
        yield from times.inputs(first.copy, (lambda: [second]) if work else None)

    def _service_batches(self, index: int, loads: Loads) -> Iterator[Inputs]:
        modulation, visit, stream = self._modulation, self._visit, self._visit.service[index]
        shares = modulation.phase_shares(self._station.environment, loads)
        events = shares * (1.0 if stream.time else np.array(stream.rate))
        if not events.sum():
            return
        tally = modulation.layout.first("service batch", visit.key, index)
        batches = Draws.of_batch(
            f"service batches at {named(visit.key)}", tally, stream.batch, events / events.sum()
        )
        batches.exact = not isinstance(stream.batch.geometric, tuple)
        share = 1.0
        if not stream.time:
            share = events.sum() * batches.mean / np.sum(shares * modulation.job_rates(visit))
        yield from batches.inputs(lambda: self._resting(share, loads.busy))
