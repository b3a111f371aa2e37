"""The inputs of a station: its breakdowns, its times and batches, and its routes."""

import math
from collections.abc import Iterator

import numpy as np

from scenarios.model.breakdowns import DELAYS
from scenarios.model.distribution import Distribution
from scenarios.model.network import Network
from sim.inputs.breakdowns import BreakdownInputs
from sim.inputs.draws import Draws, batch_moment
from sim.inputs.expected import Effect, Inputs
from sim.inputs.loads import Loads
from sim.inputs.modulation import Modulation
from sim.inputs.tallies import Moment
from sim.inputs.traffic import Traffic, removes_jobs

#: Where all the servers are busy less often than this, not even an infinite variance makes a queue.
NEVER_ALL_BUSY = 1e-12


def _selects_jobs(network: Network) -> bool:
    """Whether the state of the queues decides which jobs reach a server."""
    return removes_jobs(network) or any(source.dispatch for source in network.sources.values())


class StationInputs:
    def __init__(self, name: str, modulation: Modulation) -> None:
        self._name, self._modulation, self._layout = name, modulation, modulation.layout
        self._station = station = modulation.network.stations[name]
        self._visit = visit = modulation.visit(name)
        self._row = modulation.rows[visit.key]
        times: dict[str, Distribution | None] = {
            "service": visit.service_time,
            "patience": visit.patience,
            **{delay: getattr(station.breakdowns, f"{delay}_time") for delay in DELAYS},
        }
        self._times = {
            what: Draws.of_time(
                f"{what} times at {name}",
                self._layout.first(what, name if what in DELAYS else visit.key),
                time,
            )
            for what, time in times.items()
            if time
        }
        for what, time in times.items():
            if time and time.log and _selects_jobs(modulation.network):
                self._times[what].exact = False  # The rows that get here need not be typical.

    def expected(self, loads: Loads) -> Iterator[Inputs]:
        row, station = self._row, self._station
        if station.can_fail or station.breakdowns.initial_broken:
            yield from BreakdownInputs(self._name, self._times, self._modulation, loads)
        if not loads.served[row]:  # If it should serve, the run waits for that.
            return
        if service := self._times.get("service"):
            yield from self._service(service, loads)
        if patience := self._times.get("patience"):
            yield from patience.inputs(
                lambda: [Effect(row, loads.abandoned[row] / loads.offered[row])]
            )
        for index, stream in enumerate(self._visit.service):
            if not stream.batch.fixed:
                yield from self._service_batches(index, loads)

    def routes(self, loads: Loads, traffic: Traffic) -> Iterator[Inputs]:
        """A route carries its share of the traffic where it leads, and of the way out of a loop."""
        name, row, routes = self._name, self._row, self._visit.routes
        if len(routes) < 2 or not loads.served[row]:
            return
        probabilities = np.array([route.probability for route in routes])
        tallies = self._layout["routes", self._visit.key]
        # A batch takes one route, and holds one job at least.
        batch = max((batch_moment(s.batch, 1).max() for s in self._visit.service), default=1.0)
        flows = probabilities * loads.served[row]

        def effects() -> Iterator[Effect]:
            returns = traffic.mean_visits.diagonal()
            yield Effect(row, np.minimum(probabilities * returns[row], 1.0))
            for index, route in enumerate(routes):
                if route.target:
                    to, own = self._modulation.rows[route.target], np.arange(len(routes)) == index
                    share = min(flows[index] * returns[to] / loads.offered[to], 1.0)
                    yield Effect(to, own * share, variance=own * flows[index] * (2 * batch - 1))

        def describe(index: int) -> str:
            target = routes[index].target
            return f"jobs on the route from {name} to {target.station if target else 'the exit'}"

        yield Inputs(
            describe, tallies, Moment.COUNT, flows / batch, flows / batch, effects, exact=batch == 1
        )

    def _service(self, times: Draws, loads: Loads) -> Iterator[Inputs]:
        """The queue goes as E[S²]: exactly at one server, and roughly at more (Sakasegawa 1977)."""
        row, servers = self._row, self._station.server_count
        limit = self._modulation.limit(self._name, loads)
        load = min(loads.busy[row] / max(loads.operative[row], 1e-100), 1.0)
        all_busy = load ** (math.sqrt(2 * (servers + 1)) - 1)
        rate = loads.served[row] / max(loads.busy[row], 1e-100) * servers
        work = loads.offered[row] * times.relative[2] * all_busy if all_busy > NEVER_ALL_BUSY else 0
        # One long service leaves a backlog of the jobs that arrive meanwhile.
        backlog = loads.offered[row] * times.residual / servers
        if backlog > limit:
            yield from times.inputs(lambda: [Effect(row, 1.0, limit * all_busy)])
            return
        second = Effect(row, jobs=work / (2 * rate), variance=work * load)
        yield from times.inputs(lambda: [Effect(row, 1.0)], (lambda: [second]) if work else None)

    def _service_batches(self, index: int, loads: Loads) -> Iterator[Inputs]:
        station, stream = self._station, self._visit.service[index]
        shares = self._modulation.phase_shares(station.environment, loads)
        events = shares * (1.0 if stream.time else np.array(stream.rate))
        if not events.sum():
            return
        tally = self._layout.first("service batch", self._visit.key, index)
        batches = Draws.of_batch(
            f"service batches at {self._name}", tally, stream.batch, events / events.sum()
        )
        batches.exact = not isinstance(stream.batch.geometric, tuple)
        share = 1.0
        if not stream.time:
            share = events.sum() * batches.mean / self._modulation.server_rate(self._name, loads)
        yield from batches.inputs(lambda: [Effect(self._row, share)])
