"""The loads of a network with classes, disciplines or flow control.

A station is overloaded if the jobs that it must serve need all its time. It is stable if all those
that it might serve need less, and `analytic.load.feedback` has no doubt about a loop.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from analytic.load.bcmp import has_priorities
from analytic.load.blocking import line_capacity
from analytic.load.feedback import doubts, virtual_stations
from analytic.load.groups import balanced_stations, region_load
from analytic.load.mean_rates import UNLIMITED
from analytic.load.verdict import SATURATED, Load, load_between, unknown_load
from analytic.load.work import Work
from analytic.markov.dense import Array
from scenarios.graphs import reachable
from scenarios.model.network import Network
from scenarios.model.visits import Visit, VisitKey


class Workloads:
    def __init__(self, network: Network) -> None:
        self._network, self._visits, self._work = network, network.visits, Work(network)
        self._known: dict[tuple[VisitKey, ...], Array] = {}

    def loads(self) -> list[Load]:
        """Each station's and each region's, and then those of any groups that are overloaded."""
        network, work = self._network, self._work
        if max(work.supply.values(), default=0.0) >= UNLIMITED:
            return list(map(unknown_load, network.stations))
        self._highest = {key: self._load_with(self._visits[key])[1] for key in work.unbounded}
        self._doubts = doubts(work, self._highest)
        loads = [self._of_station(name) for name in network.stations]
        loads += [self._doubted(region_load(work, name)) for name in network.regions]
        if any(load.overloaded for load in loads):
            return list(self._first_causes(loads))
        if all(load.stable for load in loads):
            return loads
        balanced = set(balanced_stations(work))
        loads = [
            replace(load, arrival_rate=UNLIMITED, balanced=True)
            if load.station in balanced and not load.stable
            else load
            for load in loads
        ]
        undecided = [load.station for load in loads if not load.stable]
        return [*loads, *self._bottleneck(undecided), *virtual_stations(work)]

    def _load_with(self, visit: Visit) -> Array:
        """That of a visit together with its rivals."""
        rivals = self._work.rivals(visit)
        keys = tuple(rival.key for rival in rivals)
        if keys not in self._known:
            self._known[keys] = self._if_blocked(visit.key.station, self._work.load(rivals))
        return self._known[keys]

    def _if_blocked(self, name: str, load: Array) -> Array:
        """While it has jobs, one is in service there or at a station that holds it up."""
        work, visits = self._work, self._visits
        if not work.blockers[name]:
            return load
        line = reachable(work.blockers[name], work.blockers.__getitem__)
        together = [visit for each in (name, *line) for visit in visits.at(each)]
        onward = {each: reachable(work.blockers[each], work.blockers.__getitem__) for each in line}
        may_deadlock = any(each in onward[each] for each in line)
        most = UNLIMITED if may_deadlock else work.busy(together, lambda _: 1.0)[1]
        if not self._network.classes and (rates := line_capacity(self._network, name)):
            least, highest = work.served(visits.at(name)) / np.maximum(rates[::-1], 1 / UNLIMITED)
            return np.array([max(load[0], least), min(most, highest)])
        return np.array([load[0], most])

    def _of_station(self, name: str) -> Load:
        work, here = self._work, self._visits.at(name)
        growing = [visit for visit in here if visit.key in work.unbounded]
        if growing:
            last = max(growing, key=lambda visit: len(work.rivals(visit)))
            rivals = work.rivals(last)
            load = load_between(name, work.served(rivals), self._load_with(last))
            counted = {visit.key for visit in rivals}
            others = [v.key for v in here if v.key in self._visits.fed and v.key not in counted]
            load = replace(load, left_out=tuple(str(key.job_class) for key in others))
        else:
            load = self._of_finite(name, [v for v in here if v.key in self._visits.fed])
        if here and not load.arrival_rate:
            rate = min(float(work.rates[visit.key][0]) for visit in here)
            load = replace(load, service_capacity=rate)
        if load.overloaded and growing and has_priorities(self._network.stations[name], here):
            return replace(load, problem=self._starvation(load, growing))
        if any(v.max_retries is None and v.retry and not v.retry.variability for v in growing):
            doubt = (
                f"Jobs retry at {name} after a fixed time, and may keep missing its free spells."
            )
            load = replace(load, doubt=doubt)
        return self._doubted(load)

    def _of_finite(self, name: str, fed: Sequence[Visit]) -> Load:
        """Its queue cannot grow, but jobs that it neither serves nor loses pile up before it."""
        work = self._work
        if (least := work.flows.least(work.least_load(fed))) > 1 + 1e-6:
            return load_between(name, work.served(fed), np.array([least, work.load(fed)[1]]))
        arrivals = work.flows.between(work.weights(fed, lambda *_: 1.0))
        times = {v.key: 1 / np.maximum(work.rates[v.key][::-1], 1 / UNLIMITED**0.75) for v in fed}
        loads = work.flows.between(
            work.weights(fed, lambda visit, _: times[visit.key][0]),
            work.weights(fed, lambda visit, _: times[visit.key][1]),
        )
        return load_between(name, arrivals, loads, bounded=True)

    def _doubted(self, load: Load) -> Load:
        region = self._network.regions.get(load.station)
        names = region.stations if region else [load.station]
        found = (self._doubts.get(v.key) for name in names for v in self._visits.at(name))
        doubt = next(filter(None, found), None)
        return replace(load, doubt=doubt) if doubt and load.stable and not load.bounded else load

    def _starvation(self, load: Load, growing: Sequence[Visit]) -> str | None:
        def listed(visits: Sequence[Visit], one: str, several: str) -> str:
            names = " and ".join(str(visit.key.job_class) for visit in visits)
            return f"{names} {several if len(visits) > 1 else one}"

        here = self._visits.at(load.station)
        starved = [visit for visit in growing if self._load_with(visit)[0] >= SATURATED]
        stable = [
            visit
            for visit in here
            if visit.priority < min(each.priority for each in starved)
            and self._highest.get(visit.key, 0.0) < SATURATED
            and visit.key not in self._doubts
        ]
        if not stable:
            return None
        taken = max(self._highest.get(visit.key, 0.0) for visit in stable)
        share = f", with a load of {taken:.4g}" if taken and load.exact else ""
        return (
            f"{load.station} is overloaded (load {'' if load.exact else 'at least '}"
            f"{load.load:.4g}), and {listed(starved, 'starves', 'starve')} there: that queue grows "
            f"without end. {listed(stable, 'has', 'have')} priority and "
            f"{'are' if len(stable) > 1 else 'is'} stable{share}. Add servers, serve faster, or "
            "limit the queue with capacity or patience."
        )

    def _first_causes(self, loads: Sequence[Load]) -> Iterator[Load]:
        """Behind an overloaded station, jobs arrive more slowly than the traffic equations say."""
        network = self._network
        after = {
            load.station: set(network.downstream([load.station]))
            for load in loads
            if load.overloaded
        }
        for load in loads:
            own = after.get(load.station, set())
            if any(load.station in after[name] for name in after.keys() - own - {load.station}):
                yield replace(load, exact=False, overloaded=False, problem=None)
            else:
                yield load

    def _bottleneck(self, names: Sequence[str]) -> Iterator[Load]:
        """Stations that cannot serve their jobs, however those divide among them."""
        work, visits = self._work, self._visits
        if all(len(each) == 1 for each in work.branches.values()):
            return
        loads = {
            name: work.least_load(visits.at(name), long_queue=not any(v.balking for v in here))
            for name in names
            if (here := visits.at(name))
        }
        group, load = work.flows.bottleneck(loads) if loads else ([], 0.0)
        if len(group) > 1 and load >= SATURATED:
            members = [visit for name in group for visit in visits.at(name)]
            yield load_between(" + ".join(group), work.served(members), np.full(2, load))
