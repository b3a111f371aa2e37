"""Estimates, made before any search, of the load at each queue and of the number of states."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from analytic.ctmc.generator import rate_of
from analytic.ctmc.reachability.layout import UNDER_WAY, Layout, orbit_of, outside
from analytic.ctmc.reachability.queue import Queue
from analytic.ctmc.reachability.state import Job
from analytic.load.mean_rates import operative_distribution
from analytic.load.traffic import path_sums
from analytic.markov.dense import Array, Integers
from scenarios.model.streams import Source
from scenarios.model.visits import ForkVisit, Visit, VisitKey, VisitRoute

SAMPLES = 400
#: Stands in for certainty in the traffic equations, so that a loop with no exit has a solution.
NEARLY_ONE = 1 - 1e-9


class Slot(NamedTuple):
    """One kind of job at one place."""

    place: str
    job: Job


def offered_work(layout: Layout) -> dict[VisitKey, float]:
    """The servers that each class would keep busy at one copy of a station, if no job were lost."""
    visits, network = layout.visits, layout.network
    index = {key: number for number, key in enumerate(visits.nodes)}
    outside_rates, routing = np.zeros(len(index)), np.zeros((len(index), len(index)))

    def add(row: Array, routes: list[VisitRoute] | tuple[VisitRoute, ...], rate: float) -> None:
        for probability, target, kills in routes:
            if target and not kills:
                row[index[target]] += rate * (
                    1 / len(routes) if math.isnan(probability) else probability
                )

    for name, arrivals in visits.sources.items():
        routes = [VisitRoute(p, key, arrivals.kills) for key, p in arrivals.routes.items()]
        add(outside_rates, routes, _typical_rate(network.sources[name]))
    for key, node in visits.nodes.items():
        if isinstance(node, ForkVisit):
            tasks = [VisitRoute(1.0, task) for task in node.tasks]
            add(routing[index[key]], [*tasks, *visits.joins[node.join].routes], NEARLY_ONE)
        elif isinstance(node, Visit):
            add(routing[index[key]], node.routes, NEARLY_ONE)
    rates, work = path_sums(routing.T, outside_rates), {}
    for key, visit in visits.items():
        station = network.stations[key.station]
        batch = max((stream.batch.mean() for stream in visit.service), default=1.0)
        each = layout.nominal_rate(key) / station.server_count * batch * station.speed_with(10**9)
        work[key] = max(rates[index[key]], 0.0) / station.copy_count / each
    return work


def mean_servers(queue: Queue) -> float:
    pmf = operative_distribution(queue.station)
    return queue.station.server_count if pmf is None else float(pmf @ np.arange(len(pmf)))


def _typical_rate(source: Source) -> float:
    rates = np.sum(source.d1, axis=1) if source.d1 else source.rate or rate_of(source.interarrival)
    return float(np.mean(rates)) * source.batch.mean()


def count_states(layout: Layout, levels: Mapping[str, int], long_run: bool) -> float:
    """The ways to spread the jobs over places, times the mean number of states for each way.

    That mean allows for capacities and for orders of arrival, and is taken over a fixed sample.
    """
    draws, log_count = np.random.default_rng(0), 0.0
    counts: dict[str, dict[Job, Integers]] = defaultdict(dict)
    for members, jobs, exactly in _groups(layout, levels, long_run):
        parts = len(members) + (not exactly)
        log_count += math.lgamma(jobs + parts) - math.lgamma(jobs + 1) - math.lgamma(parts)
        spread = draws.multinomial(jobs, draws.dirichlet(np.ones(parts), SAMPLES))
        for slot, column in zip(members, spread.T, strict=False):
            counts[slot.place][slot.job] = counts[slot.place].get(slot.job, 0) + column

    def total(*places: str) -> Integers:
        return sum((n for each in places for n in counts[each].values()), np.zeros(SAMPLES, int))

    logs, possible = np.zeros(SAMPLES), np.ones(SAMPLES, bool)
    for queue in layout.queues:
        logs += _log_orders(layout, queue, counts[queue.name]) + math.log(
            _server_states(layout, queue)
        )
        possible &= total(queue.name) <= (queue.station.capacity or math.inf)
    for name, region in layout.network.regions.items():
        inside = total(*(q.name for q in layout.queues if q.station_name in region.stations))
        possible &= inside <= (region.total_capacity or math.inf)
        if region.total_capacity:
            possible &= (inside == region.total_capacity) | (total(outside(name)) == 0)
            logs += _log_multinomial(list(counts[outside(name)].values()))
    logs = logs[possible] if possible.any() else np.array([logs.min()])
    log_count += logs.max() + math.log(np.exp(logs - logs.max()).sum() / SAMPLES)
    return math.exp(min(log_count + _log_phases(layout), 690))


def _groups(
    layout: Layout, levels: Mapping[str, int], long_run: bool
) -> Iterator[tuple[list[Slot], int, bool]]:
    """Slots that share some jobs: how many, and whether exactly or at most."""
    initial, visits = layout.initial_jobs(long_run), layout.visits
    population = {c: sum(initial[key] for key in c.keys) for c in visits.chains}
    forked = sum(n for name, n in levels.items() if layout.open_queues[name].place == UNDER_WAY)
    shared, bounded = defaultdict[object, list[Slot]](list), []
    for slot, key in slots(layout):
        chain = visits.chain_of(key.job_class)
        if slot.job.fork:
            bounded.append(([slot], forked or population[chain]))
        elif key not in layout.open:
            shared[chain].append(slot)
        else:
            shared[layout.open_queue_of(*slot) or slot.place].append(slot)
    for group, members in shared.items():
        if not isinstance(group, str):
            forks = any(key.job_class in group.classes for key in visits.forks)  # type: ignore[attr-defined]
            yield members, population[group], not forks  # type: ignore[index]
        elif group in levels:
            yield members, levels[group], False
        else:
            yield members, layout.capacity_of(layout.queues[layout.queue_at[group]]) or 0, False
    for members, jobs in bounded:
        queue = layout.queue_at.get(members[0].place)
        most = (
            jobs if queue is None else min(jobs, layout.capacity_of(layout.queues[queue]) or jobs)
        )
        yield members, most, False


def slots(layout: Layout) -> Iterator[tuple[Slot, VisitKey]]:
    """Jobs in an orbit differ by their number of retries too, which `Job.family` stands for."""
    for name, kinds in list(layout.kinds.items()):
        places = [layout.queues[number].name for number in layout.copies.get(name, ())]
        for job in sorted(kinds):
            key = VisitKey(name, job.job_class)
            if (undrawn := layout.undrawn.get(key)) and undrawn.job_class != job.job_class:
                continue
            yield from ((Slot(place, job), key) for place in places)
            if (visit := layout.visits.get(key)) and visit.when_full == "retry":
                for retries in range(
                    min(1 if visit.max_retries is None else visit.max_retries, 200)
                ):
                    yield Slot(orbit_of(name), job._replace(family=retries)), key
    entries = [
        ((), key)
        for each in layout.visits.sources.values()
        if not each.kills
        for key in each.routes
    ]
    entries += [(node.regions, key) for node in layout.visits.nodes.values() for key in node.onward]  # type: ignore[misc]
    gates = {
        (name, key)
        for held, key in entries
        for name in layout.visits.nodes[key].regions
        if name not in held
    }
    for number, (name, key) in enumerate(sorted(gates)):
        for job in sorted(layout.kinds[key.station]):
            if job.job_class == key.job_class and outside(name) in layout.pools:
                yield Slot(outside(name), job._replace(family=number)), key


def _log_orders(layout: Layout, queue: Queue, counts: Mapping[Job, Integers]) -> Array:
    """Tasks that can pass each other, or be lost, leave any pattern of gaps in their order."""
    logs = np.zeros(SAMPLES)
    station, groups = queue.station, [{each} for each in queue.ordered]
    for group in [set(queue.priorities.values())] if queue.keeps_whole_order else groups:
        own = [n for job, n in counts.items() if queue.priorities[job.job_class] in group]
        logs += _log_multinomial(own)
        if own and queue.ranks_service and (queue.random or queue.newest_first):
            # Any of them may be those in service.
            started = np.minimum(sum(own), 0 if queue.preemptive else station.server_count)
            logs += _log_multinomial([started, sum(own) - started])
    in_turn = station.server_count == 1 and not (queue.shares or queue.random or queue.newest_first)
    if (
        not in_turn
        or station.copies
        or station.capacity
        or station.impatient
        or layout.network.attacked
    ):
        logs += sum(math.log(2) * n for job, n in counts.items() if job.fork)
    return logs


def _log_multinomial(counts: list[Integers]) -> Array | float:
    if len(counts) < 2:
        return 0.0
    log_factorial = np.vectorize(lambda n: math.lgamma(n + 1))
    return np.asarray(log_factorial(sum(counts)) - log_factorial(counts).sum(axis=0))


def _server_states(layout: Layout, queue: Queue) -> float:
    """With the classes of the jobs that have started, where the counts and the order miss those."""
    station, count = queue.station, queue.station.server_count
    undrawn = any(visit.key in layout.undrawn for visit in queue.visits.values())
    groups = len(queue.kinds) if queue.random else len(set(queue.priorities.values()))
    groups = 1 if queue.preemptive or queue.shares else max(groups, 1)
    groups = max(groups, len(queue.visits) if undrawn else 1)
    started = math.comb(count + groups - 1, count)
    if groups > 1 and station.can_fail:
        started = max(math.comb(count + 2 * groups, count) // (count + 1), started)
    elif undrawn and queue.ranks_service:
        started = groups**count
    on = (count + 1) / (2 if station.can_fail else 1) if queue.setup_rate else 1
    return float(queue.servers.size * min(started, 10**100) * on)


def _log_phases(layout: Layout) -> float:
    network = layout.network
    sizes = [each.phases for each in network.environments.values()]
    for source in network.sources.values():
        sizes.append(len(source.d0 or [0]))
        if source.dispatch == "round-robin":
            sizes.append(sum(len(layout.copies.get(to, [0])) for to in source.routes))
        if not (source.kills or source.batch.single):
            sizes.append(max(*source.batch.sizes, 2))
    for queue in layout.queues:
        for visit in (v for v in queue.visits.values() if v.dispatch == "round-robin"):
            sizes.append(sum(len(layout.copies.get(k.station, [0])) for k in visit.successors))
    return sum(map(math.log, sizes))
