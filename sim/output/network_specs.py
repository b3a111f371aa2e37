"""The rows of a network's results: stations, copies, joins, regions and the system."""

from collections.abc import Sequence

from scenarios.model.exits import exits
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import Visit, VisitKey, leaves
from sim.output.regimes import depth
from sim.output.specs import JOBS, LONG_QUEUE, Ratio, RowSpec
from sim.replication import NO_LIMIT, Sum
from sim.rows import Rows

LONG_ORBIT = 100
WAITING = {"mean_waiting": Ratio(Sum.WAITING, controlled=True)}
DELAYED = {"p_wait": Ratio(Sum.DELAYED, (Sum.ADMITTED,), is_share=True)}
RETRYING = {"mean_retrying": Ratio(Sum.RETRYING)}
PER_CYCLE = {
    name: JOBS[name]._replace(bottom=(Sum.CYCLES,)) for name in ("mean_response", "mean_wait")
}


class NetworkSpecs:
    def __init__(self, network: Network, rows: Rows) -> None:
        self._network, self._rows, self._names = network, rows, list(network.stations)
        visits = self._visits = network.visits
        seeded = visits.downstream(key for key, visit in visits.items() if visit.initial_jobs)
        draining = visits.upstream(
            k for k, node in visits.nodes.items() if any(exits(network, node))
        )
        self._active = visits.fed | (set(seeded) - set(draining))
        # A task that its job does not wait for is as good as a job from a source.
        quorums = [fork for fork in visits.forks.values() if fork.needs < len(fork.tasks)]
        tasks = [task for fork in quorums for task in fork.tasks]
        self._unlimited = visits.fed | set(visits.downstream(tasks))

    def __getitem__(self, key: VisitKey) -> RowSpec:
        if key.station == SYSTEM:
            spec = self._system(key)
        elif key.station in self._network.joins:
            spec = self._join(key.station)
        elif key.station in self._network.regions:
            spec = self._region(key)
        else:
            spec = self._station(key)
        return spec._replace(job_class=key.job_class)

    def _station(self, key: VisitKey) -> RowSpec:
        name = self._names[self._rows.owners[self._rows[key]]]
        station, visits = self._network.stations[name], self._at([name], key.job_class)
        is_copy = name != key.station
        copies = 1 if is_copy else station.copy_count
        servers = station.server_count * copies
        on_duty = (station.roster.long_run_count * copies if station.roster else 0) or servers
        # Servers that go off duty finish their jobs, so more may be busy than are on duty.
        is_share = not (station.infinite or station.roster)
        ratios = {
            **JOBS,
            **WAITING,
            **DELAYED,
            "p_empty": Ratio(Sum.EMPTY, scale=1 / copies, is_share=True),
            "utilization": Ratio(Sum.SERVING, scale=1 / on_duty, is_share=is_share),
        }
        if key.job_class is None:
            ratios["p_full"] = Ratio(Sum.FULL, scale=1 / copies, is_share=True)
            ratios["availability"] = Ratio(Sum.OPERATIVE, scale=1 / servers, is_share=True)
        retries = _retry(visits) and not is_copy  # A job that retries belongs to no one copy.
        long_queue = LONG_QUEUE + servers
        if retries:  # Each job in an orbit costs events, so a growing one must be found sooner.
            long_queue = LONG_ORBIT + max(depth(self._network, visit) for visit in visits)
        return RowSpec(
            key.station,
            ratios | (RETRYING if retries else {}),
            waits=True,
            active=self._any_active(visits),
            unbounded=any(map(self._is_unbounded, visits)),
            target=None if is_copy else "mean_jobs",
            capacity=station.capacity or NO_LIMIT,
            initial_jobs=sum(v.initial_jobs for v in visits) * copies // station.copy_count,
            is_copy=is_copy,
            servers=servers,
            long_queue=long_queue,
            outside=Sum.RETRYING if retries else None,
        )

    def _system(self, key: VisitKey) -> RowSpec:
        table, origin = self._visits, key.job_class
        visits = [table[each] for each in (table.chain_of(origin).keys if origin else table)]
        own = [visit for visit in visits if origin in (None, visit.key.job_class)]
        closed = [visit for visit in visits if visit.closed]
        retries = _retry(visits) and self._rows.is_whole_chain(self._rows[key])
        entering = any(
            origin in (None, entry.job_class)
            for arrivals in table.sources.values()
            if arrivals.recurrent and not arrivals.kills
            for entry in arrivals.routes
        )
        # An engine's own sum has only the waits that have ended.
        knows_waits = self._rows[key] in self._rows.waiting or not self._may_starve()
        waiting = WAITING if knows_waits else {}
        return RowSpec(
            SYSTEM,
            JOBS | waiting | (PER_CYCLE if closed else {}) | (RETRYING if retries else {}),
            levels=False,
            active=entering or self._any_active([visit for visit in own if visit.reference]),
            target=None,
            initial_jobs=sum(visit.initial_jobs for visit in own if not visit.closed),
            closed=bool(origin and closed),
        )

    def _join(self, name: str) -> RowSpec:
        forks = [fork for fork in self._visits.forks.values() if fork.join.station == name]
        needs = max((fork.needs for fork in forks), default=1)
        ratios = {
            "mean_jobs": Ratio(Sum.JOBS),
            "throughput": Ratio(Sum.SERVED),
            "mean_response": Ratio(Sum.RESPONSE, (Sum.SERVED,), 1 / needs),
        }
        active = not self._active.isdisjoint(self._visits.downstream(fork.key for fork in forks))
        return RowSpec(name, ratios, False, False, active=active, target=None, needs=needs)

    def _region(self, key: VisitKey) -> RowSpec:
        region = self._network.regions[key.station]
        visits = self._at(region.stations, key.job_class)
        ratios = {
            **{name: JOBS[name] for name in ("mean_jobs", "throughput", "mean_response")},
            **WAITING,
            **DELAYED,
            "mean_wait": Ratio(Sum.WAIT, (Sum.ADMITTED,)),
            "loss_probability": JOBS["loss_probability"],
        }
        if key.job_class is None:
            ratios["p_full"] = Ratio(Sum.FULL, is_share=True)
        waits = region.when_full == "wait"
        return RowSpec(
            key.station,
            ratios,
            levels=False,
            responses=False,
            active=self._any_active(visits),
            unbounded=waits and any(visit.key in self._unlimited for visit in visits),
            target=None,
            capacity=region.total_capacity or NO_LIMIT,
            long_queue=LONG_QUEUE
            + (region.total_capacity or sum(region.class_capacities.values())),
            outside=Sum.WAITING if waits else None,
        )

    def _at(self, names: Sequence[str], job_class: str | None) -> list[Visit]:
        visits = (visit for name in names for visit in self._visits.at(name))
        return [visit for visit in visits if job_class in (None, visit.key.job_class)]

    def _any_active(self, visits: Sequence[Visit]) -> bool:
        return any(visit.key in self._active for visit in visits)

    def _may_starve(self) -> bool:
        """Whether later jobs may overtake one for ever, with no growing queue to show it."""
        return any(
            self._network.stations[key.station].overtakes
            and not (visit.impatient or self._is_unbounded(visit))
            for key, visit in self._visits.items()
        )

    def _is_unbounded(self, visit: Visit) -> bool:
        """Whether nothing but service keeps its jobs, and those that retry, from piling up."""
        network, key = self._network, visit.key
        station = network.stations[key.station]
        blocked = any(
            self._visits[each].blocks_senders for each in visit.successors if each in self._visits
        )
        reneges = visit.impatient and (
            leaves(visit.abandon_routes) or key not in self._visits.downstream(visit.onward)
        )
        turns_away = station.capacity or visit.balking[-1:] == (1,)
        limited = any(
            region.total_capacity or key.job_class in region.class_capacities
            for region in map(network.regions.__getitem__, visit.regions)
        )
        if key not in self._unlimited or (limited and not self._visits.forks):
            return False
        if turns_away:
            return visit.max_retries is None
        return not reneges and (blocked or not station.infinite)


def _retry(visits: Sequence[Visit]) -> bool:
    return any(visit.when_full == "retry" for visit in visits)
