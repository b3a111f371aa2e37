"""What can become of a job at each source, station and fork, where the model fixes no share.

A station that turns some jobs away has one branch for those, and one for those that it serves. The
probabilities of the routes within a branch are known, but not how the jobs divide among branches.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, auto
from typing import NamedTuple

from analytic.load.mean_rates import MeanRates
from scenarios.graphs import reachable
from scenarios.model.network import Network
from scenarios.model.visits import Arrivals, ForkVisit, Visit, VisitKey, successors_of

#: A visit or a fork, or else the name of a source.
Origin = VisitKey | str
Routes = Mapping[VisitKey, float]


class Fate(Enum):
    SERVED = auto()
    #: By the failure of its server.
    LOST = auto()
    KILLED = auto()
    ABANDONED = auto()
    TURNED_AWAY = auto()


class Branch(NamedTuple):
    """Some of the jobs that are offered at `origin`.

    Attributes:
        origin: Where they are.
        fate: What becomes of those that do not balk.
        routes: The mean number that each sends on to each visit or fork.
        joining: The share that do not balk.
        limit: The most per unit time that can take this branch.
        dispatched: Whether a dispatcher chooses it by the lengths of the queues.
    """

    origin: Origin
    fate: Fate
    routes: Routes
    joining: float = 1.0
    limit: float = math.inf
    dispatched: bool = False


def branches_of(network: Network, means: MeanRates) -> dict[Origin, list[Branch]]:
    visits = network.visits
    found: dict[Origin, list[Branch]] = {}
    for name, arrivals in visits.sources.items():
        if arrivals.recurrent and not arrivals.kills:
            found[name] = list(_sent(network, name, arrivals, arrivals.routes))
            least, most = means.offered(network.sources[name])
            if not math.isclose(least, most, rel_tol=1e-12):
                found[name].append(Branch(name, Fate.TURNED_AWAY, {}, limit=most - least))
    for key, visit in visits.items():
        found[key] = list(_of_visit(network, means, visit))
    lossy = {key for key in visits if any(b.fate is not Fate.SERVED for b in found[key])}
    lossy |= {key for key, visit in visits.items() if visit.balking}
    lossy |= {key for key in visits.forks if _behind_losing_gate(network, key)}
    for key, fork in visits.forks.items():
        tasks = [(task, 1.0) for task in fork.tasks]
        onward = successors_of(visits.joins[fork.join].routes).items()
        found[key] = [Branch(key, Fate.SERVED, _merged(network, [*tasks, *onward]))]
        if lossy.intersection(tasks_of(network, fork)):
            found[key].append(Branch(key, Fate.LOST, _merged(network, tasks)))
        if key in lossy:
            found[key].append(Branch(key, Fate.TURNED_AWAY, {}))
    return found


def tasks_of(network: Network, fork: ForkVisit) -> list[VisitKey]:
    """The entries between a fork and its join."""
    nodes, join = network.visits.nodes, fork.join.station
    return reachable(fork.tasks, lambda key: [k for k in nodes[key].onward if k.station != join])


def joining_when_long(visit: Visit) -> float:
    """The share of jobs that do not balk in the end, if the queue is very long."""
    if visit.max_retries is None or not visit.balking:
        return 1.0
    return 1 - visit.balking[-1] ** (visit.max_retries + 1)


def _of_visit(network: Network, means: MeanRates, visit: Visit) -> Iterator[Branch]:
    key, station = visit.key, network.stations[visit.key.station]
    admitted = list(_sent(network, key, visit, visit.successors))
    if station.loses_interrupted:
        admitted.append(Branch(key, Fate.LOST, {}))
    if key in network.visits.signalled:
        admitted.append(Branch(key, Fate.KILLED, {}, limit=_most_killed(network, means, key)))
    if visit.impatient:
        onward = _merged(network, successors_of(visit.abandon_routes).items())
        admitted.append(Branch(key, Fate.ABANDONED, onward))

    overflow = _merged(network, successors_of(visit.overflow_routes).items())
    shares = {1.0}
    if visit.max_retries is not None:
        shares = {1 - each(visit.balking or [0]) ** (visit.max_retries + 1) for each in (min, max)}
        if station.capacity and (limit := _most_turned_away(network, means, visit)):
            yield Branch(key, Fate.TURNED_AWAY, overflow, limit=limit)
    if _behind_losing_gate(network, key):
        yield Branch(key, Fate.TURNED_AWAY, {})
    for share in sorted(shares):
        for branch in admitted:
            moves = [(target, share * p) for target, p in branch.routes.items()]
            moves += [(target, (1 - share) * p) for target, p in overflow.items()]
            limit = branch.limit / share if share else math.inf
            yield branch._replace(routes=_merged(network, moves), joining=share, limit=limit)


def _sent(
    network: Network, origin: Origin, sender: Visit | Arrivals, routes: Routes
) -> Iterator[Branch]:
    if not any(map(math.isnan, routes.values())):
        yield Branch(origin, Fate.SERVED, _merged(network, routes.items()))
    elif sender.dispatch == "round-robin":
        copies = {key: network.stations[key.station].copy_count for key in routes}
        yield Branch(origin, Fate.SERVED, {k: n / sum(copies.values()) for k, n in copies.items()})
    else:
        yield from (Branch(origin, Fate.SERVED, {key: 1.0}, dispatched=True) for key in routes)


def _merged(network: Network, moves: Iterable[tuple[VisitKey, float]]) -> Routes:
    """Tasks end at their join, as the fork's own branch sends the job on from there."""
    merged: dict[VisitKey, float] = defaultdict(float)
    for target, probability in moves:
        if probability and target.station not in network.joins:
            merged[target] += probability
    return dict(merged)


def _behind_losing_gate(network: Network, key: VisitKey) -> bool:
    regions = network.visits.nodes[key].regions
    return any(network.regions[name].when_full == "lose" for name in regions)


def _most_killed(network: Network, means: MeanRates, key: VisitKey) -> float:
    visits, hit = network.visits, (key, VisitKey(key.station))
    if any(r.kills and r.target in hit for visit in visits.values() for r in visit.routes):
        return math.inf
    return sum(
        means.offered(network.sources[name])[1] * (1.0 if math.isnan(share) else share)
        for name, arrivals in visits.sources.items()
        for target, share in arrivals.routes.items()
        if arrivals.kills and target in hit
    )


def _most_turned_away(network: Network, means: MeanRates, visit: Visit) -> float:
    """A station that blocks loses only the jobs that no server holds back."""
    visits, key = network.visits, visit.key
    if not visit.blocks_senders:
        return math.inf
    for node in visits.nodes.values():
        if key in node.onward and not (
            isinstance(node, Visit)
            and node.onward.count(key) == sum(route.target == key for route in node.routes)
            and node.regions == visit.regions
            and not node.serves_batches
        ):
            return math.inf
    return sum(
        means.offered(network.sources[name])[1]
        for name, arrivals in visits.sources.items()
        if key in arrivals.routes and not arrivals.kills
    )
