"""Where several classes share stations round a loop, loads below 1 do not make a network stable.

Lu and Kumar (1991) showed that under priorities, and Bramson (1994) in order of arrival.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from analytic.load.bcmp import BCMP_FEATURES, by_priority, why_not_bcmp
from analytic.load.branches import Origin
from analytic.load.verdict import SATURATED, Load, load_between
from analytic.load.work import Work
from scenarios.graphs import reachable, strong_components
from scenarios.model.features import features
from scenarios.model.visits import Visit, VisitKey


def doubts(work: Work, loads: Mapping[VisitKey, float]) -> dict[VisitKey, str]:
    """The visits in or after a loop that nothing proves stable, each with the reason.

    A visit depends on those that feed it and on its rivals. Outside any loop of such dependences,
    the queues of the fluid model empty one after another (Dai 1995).
    """
    visits = work.network.visits
    found: dict[VisitKey, str] = {}
    affects: dict[VisitKey, list[VisitKey]] = {k: [*n.onward] for k, n in visits.nodes.items()}
    for key in work.unbounded:
        for rival in work.rivals(visits[key]):
            affects[rival.key].append(key)
    for name in _gates(work, visits.fed):
        inside = [key for key, visit in visits.items() if name in visit.regions]
        for key, following in zip(inside, [*inside[1:], inside[0]], strict=True):
            affects[key].append(following)
    # The most that a closed chain can take is known, whatever happens upstream of it.
    affects |= {key: [] for key in visits if key not in visits.fed}

    for loop in (set(group) for group in strong_components(affects) if len(group) > 1):
        members = [visit for key, visit in visits.items() if key in loop]
        if not _is_stable(work, members, loads):
            names = ", ".join(dict.fromkeys(visit.key.station for visit in members))
            doubt = (
                f"Jobs come back to {names}, and compete there with those behind them. In such a "
                "loop, queues can grow without end although every load is below 1."
            )
            found |= dict.fromkeys(reachable(loop, affects.__getitem__), doubt)
    return found


def _gates(work: Work, keys: Collection[VisitKey]) -> set[str]:
    """The regions outside which jobs wait for these visits."""
    network = work.network
    around = {name for key in keys for name in network.visits[key].regions}
    return {name for name in around if network.regions[name].when_full == "wait"}


def _is_stable(work: Work, members: Sequence[Visit], loads: Mapping[VisitKey, float]) -> bool:
    network = work.network
    at: dict[str, list[Visit]] = {}
    for visit in members:
        if not (visit.instant or network.stations[visit.key.station].infinite):
            at.setdefault(visit.key.station, []).append(visit)
    if gates := _gates(work, [visit.key for visit in members]):  # A region has its own load.
        return all(gates <= {*visit.regions} for here in at.values() for visit in here)

    highest = [max(loads.get(visit.key, 0.0) for visit in here) for here in at.values()]
    if np.count_nonzero(highest) < 2 or sum(highest) < SATURATED:  # The total work then falls.
        return True
    branches = [branch for visit in members for branch in work.branches[visit.key]]
    rerouted = any(branch.dispatched for branch in branches) or any(map(_reroutes, members))
    if rerouted or any(work.blockers[visit.key.station] for visit in members):
        return False
    shared = {name: here for name, here in at.items() if len(here) > 1}
    if not shared:  # A generalised Jackson network.
        return True
    if features(network) <= BCMP_FEATURES and not any(
        why_not_bcmp(network, name) for name in network.stations
    ):
        return True
    plain = len(branches) == len(members) and not network.forks
    return plain and all(_is_proportional(work, name, here) for name, here in shared.items())


def _reroutes(visit: Visit) -> bool:
    return any(route.target for route in (*visit.overflow_routes, *visit.abandon_routes))


def _is_proportional(work: Work, name: str, here: Sequence[Visit]) -> bool:
    """Processor sharing, or order of arrival with one mean service time (Bramson 1996)."""
    station = work.network.stations[name]
    if station.capacity or any(visit.serves_batches for visit in here):
        return False
    rates = np.array([work.rates[visit.key] for visit in here])
    in_order = station.discipline == "fcfs" or (
        by_priority(station) and len({visit.priority for visit in here}) == 1
    )
    return station.shares or (in_order and bool(np.allclose(rates, rates[0, 0], 1e-12, 0)))


def virtual_stations(work: Work) -> Iterator[Load]:
    """Classes at two stations that are never served at once, and need more than all the time.

    Each side gets its jobs only from classes that the other side pre-empts. So once one side is
    empty, it stays so for as long as the other has work (Dai and Vande Vate 2000).
    """
    network, visits = work.network, work.network.visits
    sides = [
        (name, level)
        for name, station in network.stations.items()
        if station.discipline == "priority-preemptive"
        and station.servers == station.copy_count == 1
        and not (station.can_fail or station.environment or work.blockers[name])
        and not any(visit.regions or visit.max_retries != 0 for visit in visits.at(name))
        for level in sorted({visit.priority for visit in visits.at(name)})[:-1]
    ]
    feeders: dict[Origin, set[Origin | None]] = {key: set() for key in work.branches}
    for origin, branches in work.branches.items():
        direct = origin in visits and not _reroutes(visits[origin])  # type: ignore[index]
        for target in (target for branch in branches for target in branch.routes):
            feeders[target].add(origin if direct else None)

    def side(own: tuple[str, int], other: tuple[str, int]) -> list[Visit]:
        stopped = {visit.key for visit in visits.at(other[0]) if visit.priority > other[1]}
        high = [visit for visit in visits.at(own[0]) if visit.priority <= own[1]]
        for _ in range(len(high)):
            allowed = stopped.union(visit.key for visit in high)
            high = [visit for visit in high if feeders[visit.key] <= allowed]
        return high

    levels: dict[str, list[tuple[str, int]]] = {}
    for each in sides:
        levels.setdefault(each[0], []).append(each)
    for first, second in combinations(levels.values(), 2):
        pairs = [(side(a, b), side(b, a)) for a, b in product(first, second)]
        shares = [(work.flows.least(work.least_load(a + b)), a, b) for a, b in pairs if a and b]
        load, here, there = max(shares, key=lambda each: each[0], default=(0.0, [], []))
        if load >= SATURATED:
            yield _virtual_station(work, here, there, load)


def _virtual_station(work: Work, here: list[Visit], there: list[Visit], load: float) -> Load:
    first, second = (
        f"{' and '.join(str(visit.key.job_class) for visit in side)} at {side[0].key.station}"
        for side in (here, there)
    )
    problem = (
        f"The network is unstable, although every station's load is below 1. The priorities keep "
        f"{first} and {second} from ever being served at the same time, and together they need "
        f"{load:.4g} of the time. Change the priorities, or serve those classes faster."
    )
    name = f"{here[0].key.station} + {there[0].key.station}"
    found = load_between(name, work.served(here + there), np.full(2, load))
    return replace(found, problem=problem)
