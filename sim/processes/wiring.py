"""The parts of a network, built from its table of visits and joined together."""

from collections.abc import Hashable, Sequence

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.values import KillRule
from scenarios.model.visits import Visit, VisitKey, VisitRoute
from sim.processes.accumulator import Accumulators
from sim.processes.admission import Entrance, Orbit
from sim.processes.context import Context, Phase
from sim.processes.forks import Fork, Join
from sim.processes.origins import Origin
from sim.processes.random import LogRow
from sim.processes.regions import Gates, Region
from sim.processes.routing import Dispatcher, Route, Router
from sim.processes.sources import Arrivals, environment
from sim.processes.station import Queue
from sim.processes.targets import Attack, Exit, Target
from sim.replication import EventKind


class Wiring:
    def __init__(self, context: Context, network: Network, rows: Accumulators) -> None:
        self._context, self._network, self._visits = context, network, network.visits
        context.has_regions = bool(network.regions)
        context.phases.update({name: Phase() for name in network.stations})
        for name, chain in network.environments.items():
            phase = context.phases[name] = Phase(chain.start)
            context.env.process(environment(context, name, chain, phase))

        self.origins = {
            name: Origin(context, rows[VisitKey(SYSTEM, name)], self._is_closed(name))
            for name in self._visits.origins or [None]
        }
        self.copies = {
            name: [Queue(context, network, name, copy, rows) for copy in range(station.copy_count)]
            for name, station in network.stations.items()
        }
        self.joins = {name: Join(context, rows[VisitKey(name)]) for name in network.joins}
        self.regions = {name: self._region(name, rows) for name in network.regions}
        self._entrances = {key: self._entrances_to(visit) for key, visit in self._visits.items()}
        self._forks = {
            key: Fork(context, self.joins[fork.join.station], fork.needs, self._gates(key))
            for key, fork in self._visits.forks.items()
        }

        for queues in self.copies.values():
            for queue in queues:
                self._connect_queue(queue)
        for key in self._forks:
            self._connect_fork(key)
        for name in network.sources:
            self._connect_source(name)
        for visit in self._visits.values():
            self._deal_initial_jobs(visit)

    def _is_closed(self, job_class: str | None) -> bool:
        return self._visits.chain_of(job_class).population is not None

    def _region(self, name: str, rows: Accumulators) -> Region:
        keys = [key for key in rows if key.station == name and key.job_class] or [VisitKey(name)]
        by_class, region = {key.job_class: rows[key] for key in keys}, self._network.regions[name]
        return Region(self._context, name, region, rows[VisitKey(name)], by_class)

    def _gates(self, key: VisitKey) -> Gates:
        regions = [self.regions[name] for name in self._visits.nodes[key].regions]
        return Gates(regions, key.job_class)

    def _entrances_to(self, visit: Visit) -> list[Entrance]:
        queues, gates = self.copies[visit.key.station], self._gates(visit.key)
        entrances = [Entrance(self._context, queue, visit, gates) for queue in queues]
        if visit.when_full == "retry":
            orbit = Orbit(self._context, visit, entrances)
            for entrance in entrances:
                entrance.orbit = orbit
        return entrances

    def _targets(self, key: VisitKey, kills: KillRule | None = None) -> Sequence[Target]:
        """One for each copy of a station, or just the fork or the join."""
        if kills:
            return [Attack(queue, kills, key.job_class) for queue in self.copies[key.station]]
        if key.station in self.joins:
            return [self.joins[key.station]]
        return [self._forks[key]] if key in self._forks else self._entrances[key]

    def _router(
        self,
        routes: Sequence[VisitRoute],
        tally: tuple[Hashable, ...],
        fate: EventKind = EventKind.SERVICE,
        dispatcher: Dispatcher | None = None,
    ) -> Router:
        """`fate` is that of the jobs that leave the network."""
        counter = self._context.tallies.counter
        wired = [
            Route(
                probability,
                self._targets(target, kills) if target else [Exit(fate)],
                None if kills else dispatcher,
                counter(*tally, index=index),
            )
            for index, (probability, target, kills) in enumerate(routes)
        ]
        return Router(wired, self._context.services)

    def _connect_queue(self, queue: Queue) -> None:
        for job_class, workload in queue.workloads.items():
            visit, key, rng = workload.visit, workload.visit.key, self._context.services
            rule = visit.dispatch and Dispatcher(visit.dispatch, visit.random_ties, rng, queue)
            workload.when_served = self._router(visit.routes, ("routes", key), dispatcher=rule)
            workload.when_turned_away = self._router(
                visit.overflow_routes, ("overflow", key), EventKind.LOSS
            )
            workload.when_reneging = self._router(
                visit.abandon_routes, ("abandon", key), EventKind.ABANDONMENT
            )
            workload.reference = self.origins[job_class] if visit.reference else None
            workload.follow_phase()
        onward = (key.station for visit in self._visits.at(queue.name) for key in visit.successors)
        for name in dict.fromkeys(onward):
            if name in self.copies and self._network.stations[name].blocks:
                queue.stop_when_full(self.copies[name])

    def _connect_fork(self, key: VisitKey) -> None:
        fork, visit = self._forks[key], self._visits.forks[key]
        fork.branches = [self._targets(task) for task in visit.tasks]
        routes = self._visits.joins[visit.join].routes
        fork.onward = self._router(routes, ("routes", visit.join))

    def _connect_source(self, name: str) -> None:
        context, arrivals = self._context, self._visits.sources[name]
        rng, dispatched = context.arrivals, self._network.sources[name].dispatch
        rule = arrivals.dispatch and Dispatcher(arrivals.dispatch, arrivals.random_ties, rng)
        routes = [
            Route(
                probability,
                self._targets(key, arrivals.kills),
                rule,
                context.tallies.counter("arrivals", name, None if dispatched else key.station),
            )
            for key, probability in arrivals.routes.items()
        ]
        router = Router(routes, rng)

        def deliver(size: int, row: LogRow | None) -> None:
            _, target = router.choose()
            if isinstance(target, Attack):
                target.hit(size)
            else:
                target.enter(self.origins[target.gates.job_class], size, row)

        Arrivals(context, name, self._network.sources[name], deliver)

    def _deal_initial_jobs(self, visit: Visit) -> None:
        if visit.initial_jobs:
            entrances, job_class = self._entrances[visit.key], visit.key.job_class
            related = (job_class, *self._visits.chain_of(job_class).classes)
            origin = next(self.origins[name] for name in related if name in self.origins)
            jobs = origin.create(visit.initial_jobs, None, visit.key.station)
            for copy, entrance in enumerate(entrances):
                entrance.load(jobs[copy :: len(entrances)])
