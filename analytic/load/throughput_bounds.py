"""Bounds on what each station serves, where jobs can be blocked, turned away or killed.

Each array has a row for each visit, and the lower and the upper bound as its two columns.
"""

import numpy as np

from analytic.load.blocking import line_capacity
from analytic.load.traffic import blockers, capped_throughputs, visit_of
from analytic.markov.dense import Array
from scenarios.model.network import Network
from scenarios.model.values import highest
from scenarios.model.visits import VisitKey

MAX_LEVELS = 100_000
#: The log probability of the last level, relative to the likeliest, that is as good as none.
LOG_NEGLIGIBLE = -50.0


def limit_by_blocking(network: Network, routing: Array, service: Array) -> None:
    """A station that can be blocked may serve nothing, and no faster than its blocker drains."""
    stations = list(network.stations.values())
    blocking = [(k, name) for k, name in enumerate(network.stations) if stations[k].blocks]
    service[routing[:, [k for k, _ in blocking]].any(axis=1), 0] = 0.0
    for i, name in enumerate(network.stations):
        if not stations[i].blocks and (line := line_capacity(network, name)):
            service[i] = line[0], min(line[1], service[i, 1])
    # A batch that does not fit is lost in part, and so is not blocked.
    singly = np.array([not visit.serves_batches for visit in network.visits.values()])
    for k, name in [*reversed(blocking), *blocking]:
        if name not in network.attacked and not stations[k].impatient:
            blocked = singly & (routing[:, k] > 0)
            most = service[k, 1] / routing[blocked, k]
            service[blocked, 1] = np.minimum(service[blocked, 1], most)
    service[:, 0] = service.min(axis=1)


def throughput_bounds(
    network: Network, outside: Array, routing: Array, signals: Array, service: Array, kills: Array
) -> tuple[Array, Array]:
    """The least and the most that each station serves per unit time."""
    net, ceiling = outside[:, 0].copy(), service.copy()
    varying = {name for s in network.sources.values() if s.kills and s.environment for name in s.to}
    for i, (name, station) in enumerate(network.stations.items()):
        signalled = signals[:, i].any()
        isolated = not (routing[:, i].any() or signalled)
        if isolated and (exact := _isolated_throughput(network, name)) is not None:
            ceiling[i] = exact
        elif _loses_nothing(network, name):
            ceiling[i, 0] = ceiling[i, 1]
        elif station.capacity or station.impatient or signalled or name in varying:
            ceiling[i, 0] = 0.0
        else:
            net[i] -= kills[i, 1]
    # A station whose bound would fall below zero passes on nothing, which is no less true.
    least = capped_throughputs(net, routing, ceiling[:, 0])
    starved = (net < 0) & (least == 0)
    if starved.any():
        least = capped_throughputs(net, routing, np.where(starved, 0.0, ceiling[:, 0]))
    return least, capped_throughputs(outside[:, 1], routing, ceiling[:, 1])


def _loses_nothing(network: Network, name: str) -> bool:
    """Whether a finite station blocks all that feed it, and serves every job that it gets."""
    station = network.stations[name]
    if not station.blocks or station.impatient or name in network.attacked:
        return False
    feeders = [visit for visit in network.visits.values() if VisitKey(name) in visit.successors]
    from_outside = any(name in source.routes for source in network.sources.values())
    return not (from_outside or any(visit.serves_batches for visit in feeders))


def _isolated_throughput(network: Network, name: str) -> float | None:
    """For a station that only sources feed or attack; None unless it is a birth-and-death chain."""
    station = network.stations[name]
    if not (station.capacity or station.patience_rate or name in network.attacked):
        return None
    sources = [source for source in network.sources.values() if name in source.routes]
    streams = [*sources, *visit_of(network, name).service]
    if not all(isinstance(each.rate, float) and each.batch.single for each in streams):
        return None
    blocked = blockers(network, name)
    dispatched = any(source.dispatch for source in sources)
    if station.can_fail or station.unlike or station.patience or blocked or dispatched:
        return None

    def rate(kills: str | None) -> float:
        return sum(s.routes[name] * highest(s.rate) for s in sources if s.kills == kills)

    if not rate(None):
        return 0.0
    jobs = np.arange(1, min(station.capacity or MAX_LEVELS, MAX_LEVELS) + 1)
    busy = np.minimum(jobs, station.server_count)
    service = station.nominal_rate * busy / station.server_count
    leaving = service + rate("tail") + rate("head") * busy / station.server_count
    leaving += np.where(jobs > busy, rate("tail-safe"), 0.0) + (station.patience_rate or 0.0) * (
        jobs - busy
    )
    logs = np.cumsum(np.log(np.append(1.0, rate(None) / leaving)))
    logs -= logs.max()
    if len(jobs) != station.capacity and logs[-1] > LOG_NEGLIGIBLE:
        return None
    weights = np.exp(logs)
    return float(weights[1:] @ service / weights.sum())
