"""What gets through a station that turns jobs away or loses them, where that is quickly known."""

import numpy as np

from scenarios.model.network import Network

MAX_LEVELS = 100_000
#: The chance at the last level, relative to the likeliest, that is as good as none.
LOG_NEGLIGIBLE = -50.0


def isolated_throughput(network: Network, name: str) -> float | None:
    """For a station that only sources feed or attack; None unless it is a birth-and-death chain."""
    station = network.stations[name]
    if not (station.capacity or station.patience_rate or name in network.attacked):
        return None
    sources = [source for source in network.sources.values() if name in source.routes]
    streams = [*sources, *station.service]
    if not all(isinstance(each.rate, float) and each.batch.single for each in streams):
        return None
    blocked = any(network.stations[other].blocks for other in station.successors)
    dispatched = any(source.dispatch for source in sources)
    if station.can_fail or station.unlike or station.patience or blocked or dispatched:
        return None

    def rate(kills: str | None) -> float:
        return float(
            np.sum([s.routes[name] * np.array(s.rate) for s in sources if s.kills == kills])
        )

    if not rate(None):
        return 0.0
    jobs = np.arange(1, min(station.capacity or MAX_LEVELS, MAX_LEVELS) + 1)
    busy = np.minimum(jobs, station.server_count)
    service = station.nominal_rate * busy / station.server_count
    leaving = service + rate("tail") + rate("head") * busy / station.server_count
    leaving += rate("tail-safe") * (jobs > busy) + (station.patience_rate or 0.0) * (jobs - busy)
    logs = np.cumsum(np.log(np.append(1.0, rate(None) / leaving)))
    logs -= logs.max()
    if len(jobs) != station.capacity and logs[-1] > LOG_NEGLIGIBLE:
        return None
    weights = np.exp(logs)
    return float(weights[1:] @ service / weights.sum())
