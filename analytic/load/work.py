"""The work that each class brings to each station, and which queues can grow without limit."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from analytic.load.bcmp import by_priority, is_exponential
from analytic.load.branches import Branch, Fate, Origin, branches_of, joining_when_long, tasks_of
from analytic.load.flows import Flows, Weights
from analytic.load.mean_rates import UNLIMITED, MeanRates
from analytic.load.traffic import blockers
from analytic.load.visit_rates import highest_rate, saturated_rate, service_times
from analytic.markov.dense import Array
from scenarios.graphs import reachable
from scenarios.model.network import Network
from scenarios.model.visits import Visit, VisitKey


class Work:
    """Bounds, each a pair [lower, upper], that hold if the network is stable.

    Attributes:
        rates: For each visit, the jobs that its station can clear per unit time when saturated.
        unbounded: The visits whose number of jobs nothing but service keeps down.
        blockers: For each station, those that can hold it up.
    """

    def __init__(self, network: Network) -> None:
        self.network, self._visits = network, network.visits
        self._means = means = MeanRates(network, counts_kills=False)
        self.branches = branches_of(network, means)
        self.blockers = {name: blockers(network, name) for name in network.stations}
        self.rates = {k: saturated_rate(network, means, v) for k, v in self._visits.items()}
        self.highest_rate = cache(lambda key: highest_rate(network, means, self._visits[key]))

        tasks = {key: tasks_of(network, fork) for key, fork in self._visits.forks.items()}
        self._tasks = {key for each in tasks.values() for key in each}
        #: Tasks that their job does not wait for, and so does not hold back.
        self.stragglers = {
            task
            for key, fork in self._visits.forks.items()
            if fork.needs < len(fork.tasks) or len(self.branches[key]) > 1
            for task in tasks[key]
        }
        self._shedding = self._find_shedding()
        self.unbounded = {key for key, visit in self._visits.items() if not self._bounded(visit)}
        self.supply: dict[Origin, float] = {
            name: float(means.offered(source)[1])
            for name, source in network.sources.items()
            if name in self.branches
        }
        self.flows = Flows(self.branches, self.supply, list(self._limits()))

    def rivals(self, visit: Visit) -> list[Visit]:
        """The visits that take service from this one, itself among them, once its queue is long."""
        station = self.network.stations[visit.key.station]
        here = self._visits.at(visit.key.station)
        if station.capacity or visit.regions:
            return list(here)

        def competes(other: Visit) -> bool:
            if by_priority(station) and other.priority != visit.priority:
                return other.priority < visit.priority
            if other.key in self.unbounded or station.by_length:
                return True
            if other.key in self._visits.fed:  # Such jobs give up, unless they are served early.
                return station.shares or station.discipline.startswith("lcfs")
            return station.discipline == "lcfs"

        return list(filter(competes, here))

    def offered(self, visits: Iterable[Visit]) -> Array:
        """The jobs that would join per unit time, if the queue were long."""
        return self.flows.between(self.weights(visits, lambda v, _: joining_when_long(v)))

    def served(self, visits: Iterable[Visit]) -> Array:
        """The jobs per unit time that have some service."""
        visits = list(visits)
        return self.flows.between(
            self.weights(visits, lambda v, b: self._least_joining(v, b, long_queue=True)),
            self.weights(visits, lambda v, b: joining_when_long(v) * self._may_be_served(v, b)),
        )

    def load(self, visits: Iterable[Visit]) -> Array:
        """The share of a saturated station's time that these visits need."""
        visits = list(visits)

        def most(visit: Visit, branch: Branch) -> float:
            share = joining_when_long(visit) * self._may_be_served(visit, branch)
            return share * _inverse(self.rates[visit.key][0])

        return self.flows.between(self.least_load(visits, True), self.weights(visits, most))

    def least_load(self, visits: Iterable[Visit], long_queue: bool = False) -> Weights:
        def least(visit: Visit, branch: Branch) -> float:
            rate = self.rates[visit.key][1] if long_queue else self.highest_rate(visit.key)
            return self._least_joining(visit, branch, long_queue) * _inverse(rate)

        return self.weights(visits, least)

    def busy(self, visits: Iterable[Visit], per: Callable[[Visit], float]) -> Array:
        """The sum of the mean numbers of jobs in service, each divided by its `per`."""
        visits = list(visits)
        times = {visit.key: service_times(self.network, visit) / per(visit) for visit in visits}
        return self.flows.between(
            self.weights(visits, lambda v, b: self._least_joining(v, b) * times[v.key][0]),
            self.weights(visits, lambda v, b: self._may_be_served(v, b) * times[v.key][1]),
        )

    def weights(self, visits: Iterable[Visit], weight: Callable[[Visit, Branch], float]) -> Weights:
        return {v.key: [float(weight(v, b)) for b in self.branches[v.key]] for v in visits}

    def _least_joining(self, visit: Visit, branch: Branch, long_queue: bool = False) -> float:
        """The share of a branch that is sure to bring a mean job's work.

        Where those that leave early may be the long ones, the rest may bring next to none.
        """
        station = self.network.stations[visit.key.station]
        fates = {each.fate for each in self.branches[visit.key]}
        cut_short = Fate.KILLED in fates or (Fate.ABANDONED in fates and station.preemptive)
        biased = (cut_short and not is_exponential(visit)) or (
            station.by_length and bool(fates & {Fate.KILLED, Fate.ABANDONED})
        )
        if biased or branch.fate not in (Fate.SERVED, Fate.LOST):
            return 0.0
        return joining_when_long(visit) if long_queue and 1 not in visit.balking else branch.joining

    def _may_be_served(self, visit: Visit, branch: Branch) -> bool:
        if branch.fate is Fate.ABANDONED:
            station = self.network.stations[visit.key.station]
            return bool(visit.service_time) and (station.preemptive or station.can_fail)
        return branch.fate is not Fate.TURNED_AWAY

    def _bounded(self, visit: Visit) -> bool:
        key, station = visit.key, self.network.stations[visit.key.station]
        if key in self._shedding:
            return True
        if station.capacity and visit.blocks_senders:
            return True
        if self.rates[key][0] >= UNLIMITED and not self.blockers[key.station]:
            return visit.max_retries is not None or 1 not in visit.balking
        return key not in self._visits.fed and key not in self.stragglers

    def _find_shedding(self) -> set[VisitKey]:
        """The visits that get rid of what they cannot serve, by routes that lead out in the end."""
        escapes: dict[Origin, list[Branch]] = {
            key: found for key, visit in self._visits.items() if (found := self._escapes(visit))
        }

        def taken(origin: Origin) -> Sequence[Branch]:
            return escapes.get(origin) or self.branches[origin]

        def leads_out(key: Origin) -> bool:
            onward = reachable([key], lambda each: [k for b in taken(each) for k in b.routes])
            return any(sum(b.routes.values()) < 1 - 1e-9 for each in onward for b in taken(each))

        return {key for key in self._visits if key in escapes and leads_out(key)}

    def _escapes(self, visit: Visit) -> list[Branch]:
        network, key = self.network, visit.key
        station, branches = network.stations[key.station], self.branches[key]
        alone = len(self._visits.at(key.station)) == 1
        stays_in_class = len(self._visits.chain_of(key.job_class).classes) == 1
        for region in (network.regions[name] for name in visit.regions):
            own_limit = stays_in_class and key.job_class in region.class_capacities
            limited = region.total_capacity or own_limit
            if region.when_full == "lose" and limited and key not in self.stragglers:
                return [Branch(key, Fate.TURNED_AWAY, {})]
        if visit.max_retries is None:
            return []
        if station.capacity:
            return [b for b in branches if b.fate is Fate.TURNED_AWAY and math.isinf(b.limit)][:1]
        if visit.balking and (visit.balking[-1] == 1 or (alone and 1 in visit.balking)):
            return [branch for branch in branches if not branch.joining]
        if station.can_fail or not station.shares:
            return [branch for branch in branches if branch.fate is Fate.ABANDONED]
        return []

    def _limits(self) -> Iterator[Weights]:
        """A station serves at most all the time, and a closed chain's jobs are all somewhere."""
        visits = self._visits
        for name in self.network.stations:
            finite = [
                visit
                for visit in visits.at(name)
                if visit.key in self._shedding
                or not (visit.key in visits.fed or visit.key in self.unbounded)
            ]
            if finite:
                yield self.least_load(finite)
        for chain in visits.chains:
            closed = [visits[k] for k in chain.keys if k not in visits.fed]
            jobs = sum(visit.initial_jobs for visit in closed)
            share = {v.key: service_times(self.network, v)[0] * _inverse(jobs) for v in closed}
            yield {
                v.key: [self._least_joining(v, b) * share[v.key] for b in self.branches[v.key]]
                for v in closed
                if v.key not in self._tasks
            }


def _inverse(rate: float) -> float:
    return 0.0 if rate >= UNLIMITED else float(1 / np.maximum(rate, 1 / UNLIMITED**0.75))
