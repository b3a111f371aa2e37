"""The loads of stations that work as one: those of a region, and those behind a dispatcher."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from analytic.load.bcmp import BCMP_FEATURES, mean_service, why_not_bcmp, work_rates
from analytic.load.mean_rates import UNLIMITED
from analytic.load.verdict import SATURATED, Load, load_between
from analytic.load.work import Work
from scenarios.model.features import Feature, features
from scenarios.model.visits import Visit, VisitKey

#: The most places in a region for which its throughput is worked out exactly.
MAX_PLACES = 2000


def region_load(work: Work, name: str) -> Load:
    """A full region of K places serves at most K jobs at once.

    With n_i jobs at station i and Σ n_i = K, the sum of min(n_i, c_i) / min(K, c_i) is at least 1.
    So the region is stable if that sum has a mean below 1.
    """
    network, visits, region = work.network, work.network.visits, work.network.regions[name]
    inside = [visit for visit in visits.values() if name in visit.regions]
    places = [region.total_capacity] if region.total_capacity else region.class_capacities.values()
    within = {key for key, node in visits.nodes.items() if name in node.regions}
    gates = {
        origin: [sum(p for key, p in b.routes.items() if key in within) for b in branches]
        for origin, branches in work.branches.items()
        if origin not in within and (origin in visits.fed or origin not in visits)
    }
    entering = work.flows.between(gates)
    forked = any(name in fork.regions for fork in visits.forks.values())

    def servers(visit: Visit) -> float:
        station = network.stations[visit.key.station]
        return (
            min(places) if station.infinite and not forked else min(station.server_count, *places)
        )

    least = 0.0
    limits: list[tuple[str | None, int]] = [*region.class_capacities.items()]
    for job_class, limit in limits or [(None, max(places))]:
        own = [visit for visit in inside if job_class in (None, visit.key.job_class)]
        if not (forked or (job_class and len(visits.chain_of(job_class).classes) > 1)):
            least = max(least, work.busy(own, lambda _: 1.0)[0] / limit)
    held_up = any(
        work.blockers[v.key.station] or len(v.regions) > 1 or v.max_retries != 0 for v in inside
    )
    most = UNLIMITED if held_up else work.busy(inside, (lambda _: 1.0) if forked else servers)[1]
    loads = np.array([least, most])
    if region.total_capacity and _is_product_form(work, inside, region.total_capacity):
        loads[:] = _closed_load(work, inside, region.total_capacity)
    is_open = any(visit.key in visits.fed for visit in inside)
    load = load_between(name, entering, loads, bounded=region.when_full == "lose" or not is_open)
    at_least, at_most = ("", "") if load.exact else ("at least ", "at most ")
    problem = (
        f"{name} is overloaded: jobs arrive at {at_least}{load.arrival_rate:.6g} but its places "
        f"let {at_most}{load.service_capacity:.6g} through (load {load.load:.4g}). Raise its "
        "capacity, or serve faster inside it."
    )
    return replace(load, problem=problem) if load.overloaded else load


def _is_product_form(work: Work, inside: Sequence[Visit], places: int) -> bool:
    """Whether the region, while full, is a closed BCMP network that each job enters afresh."""
    network, keys = work.network, {visit.key for visit in inside}
    after = set(network.visits.downstream(keys)) - keys
    return (
        places <= MAX_PLACES
        and len(network.regions) == 1
        and features(network)
        <= BCMP_FEATURES - {Feature.COPIES, Feature.CLOSED} | {Feature.REGIONS}
        and not any(why_not_bcmp(network, name) for name in network.stations)
        and keys.isdisjoint(network.visits.downstream(after))
    )


def _closed_load(work: Work, inside: Sequence[Visit], places: int) -> float:
    """G(K) / G(K - 1), for the normalising constants G of that network (Buzen 1973)."""
    logs = np.append(0.0, np.full(places, -np.inf))
    for name in dict.fromkeys(visit.key.station for visit in inside):
        station = work.network.stations[name]
        times = {v.key: mean_service(station, v) for v in work.network.visits.at(name)}
        if demand := work.flows.least({key: [time] for key, time in times.items()}):
            own = np.append(0.0, np.log(demand / work_rates(station, places)).cumsum())
            terms = (logs[: n + 1] + own[n::-1] for n in range(places + 1))
            logs = np.array([np.logaddexp.reduce(each) for each in terms])
    return float(np.exp(logs[-1] - logs[-2])) if np.isfinite(logs[-1]) else 0.0


def balanced_stations(work: Work) -> Iterator[str]:
    """Those that a dispatcher is sure to send no more than they can serve.

    Each must serve the jobs that come by other ways. The k queues with the least to spare must
    then serve what they get even while they are the longest (Foley and McDonald 2001).
    """
    network, visits = work.network, work.network.visits
    senders: dict[frozenset[str], list[str | VisitKey]] = {}
    for origin, branches in work.branches.items():
        if group := frozenset(k.station for b in branches if b.dispatched for k in b.routes):
            senders.setdefault(group, []).append(origin)
    for group, origins in senders.items():
        members = [visit for name in group for visit in visits.at(name)]
        after = visits.downstream(key for visit in members for key in visit.onward)
        if any(group & other for other in senders if other != group) or any(
            key.station in group for key in after
        ):
            continue
        if any(v.regions or v.max_retries is None or work.blockers[v.key.station] for v in members):
            continue
        sent = work.flows.most(
            {o: [float(b.dispatched) for b in work.branches[o]] for o in origins}
        )
        spare = np.sort(np.concatenate([_spare(work, name) for name in group]))
        k = np.arange(1, len(spare) + 1)
        rules = [visits.sources[o] if isinstance(o, str) else visits[o] for o in origins]
        of_two = any(each.dispatch == "shortest-of-two" for each in rules)
        shares = k * (k - 1) / (k[-1] * (k[-1] - 1)) if of_two else k == k[-1]
        if (sent * shares < spare.cumsum() * SATURATED).all():
            yield from (name for name in network.stations if name in group)


def _spare(work: Work, name: str) -> list[float]:
    """What each copy can serve beyond the jobs that no dispatcher could send elsewhere."""
    own = {
        origin: [
            0.0 if b.dispatched else sum(p for key, p in b.routes.items() if key.station == name)
            for b in branches
        ]
        for origin, branches in work.branches.items()
    }
    rate = min(work.rates[visit.key][0] for visit in work.network.visits.at(name))
    copies = work.network.stations[name].copy_count
    return [(rate - work.flows.most(own)) / copies] * copies
