"""The ways in which a job can leave a network, and the metrics that are fixed where it cannot."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import JoinVisit, Node, Visit, VisitKey, leaves

if TYPE_CHECKING:
    from scenarios.model.network import Network

_WAITS = ("mean_wait", "mean_waiting", "p_wait", "wait_p95")


def exits(network: "Network", node: Node) -> Iterator[tuple[VisitKey, str]]:
    """Each way out at this entry or on the way to the next: where, and the key that allows it."""
    in_batches = False
    if isinstance(node, Visit):
        in_batches = node.serves_batches
        if node.key in network.visits.signalled:
            yield node.key, "kills"
        if network.stations[node.key.station].loses_interrupted:
            yield node.key, "interrupted"
        if node.impatient and leaves(node.abandon_routes):
            yield node.key, "patience"
    if isinstance(node, Visit | JoinVisit) and leaves(node.routes):
        yield node.key, "to"
    for key in node.onward:
        target = network.visits.nodes[key]
        entered = (network.regions[name] for name in target.regions if name not in node.regions)
        if any(region.when_full == "lose" for region in entered):
            yield key, "regions"
        if not isinstance(target, Visit) or not _loses_those_turned_away(target):
            continue
        held_back = isinstance(node, Visit) and key in node.successors and not in_batches
        back_again = isinstance(node, Visit) and key.station == node.key.station
        if target.balking:
            yield key, "balking"
        elif _can_overflow(network, target, held_back) and not (
            back_again and network.stations[key.station].copy_count == 1
        ):
            yield key, "capacity"


def _loses_those_turned_away(visit: Visit) -> bool:
    return visit.max_retries is not None and leaves(visit.overflow_routes)


def _can_overflow(network: "Network", visit: Visit, held_back: bool) -> bool:
    """`held_back` says that the job comes alone from a server, which blocking can stop."""
    visits, capacity = network.visits, network.stations[visit.key.station].capacity
    if capacity is None or (held_back and visit.blocks_senders):
        return False
    here = visits.at(visit.key.station)
    if network.forks or not (network.closed or all(each.closed for each in here)):
        return True
    return capacity < visits.initial_jobs_for(visit.key.station)


def constants(network: "Network", name: str, job_class: str | None) -> dict[str, float]:
    """The metrics of one row that the structure fixes in the long run."""
    visits = network.visits
    if name in network.regions:
        region = network.regions[name]
        if not any(name in node.regions for node in visits.nodes.values()):
            return {"p_full": 0.0, "loss_probability": 0.0}
        return {} if region.when_full == "lose" else {"loss_probability": 0.0}
    if name == SYSTEM:
        keys = visits.chain_of(job_class).keys if job_class else visits
        fixed = _unused_exits(network, [visits[key] for key in keys])
        if any(region.when_full == "lose" for region in network.regions.values()):
            fixed.pop("loss_probability", None)
        return fixed
    if name in network.joins:
        return {}
    name = network.station_of(name)
    station = network.stations[name]
    here = [visit for visit in visits.at(name) if job_class in (None, visit.key.job_class)]
    fixed = _unused_exits(network, here)
    if job_class is None and not station.can_fail:
        fixed["availability"] = 1.0
    if job_class is None and station.capacity is None:
        fixed["p_full"] = 0.0
    if station.shares and not _can_stop(network, name):
        fixed |= dict.fromkeys(_WAITS, 0.0)
    return fixed


def _unused_exits(network: "Network", visits: Sequence[Visit]) -> dict[str, float]:
    stations = [network.stations[visit.key.station] for visit in visits]
    possible = {
        "loss_probability": any(s.capacity for s in stations) or any(v.balking for v in visits),
        "kill_probability": any(station.loses_interrupted for station in stations)
        or any(visit.key in network.visits.signalled for visit in visits),
        "abandon_probability": any(visit.impatient for visit in visits),
    }
    return {metric: 0.0 for metric, happens in possible.items() if not happens}


def _can_stop(network: "Network", name: str) -> bool:
    """Whether a job can be at a station that serves all jobs at once, and yet not be served."""
    station, visits = network.stations[name], network.visits
    onward = [visits[key] for each in visits.at(name) for key in each.successors if key in visits]
    blocked = any(visit.blocks_senders for visit in onward)
    away = station.can_fail or station.breakdowns.initial_broken or station.roster or station.setup
    return bool(blocked or away)
