"""The reduced work rate approximation (Chakka 1995, section 8.3): μ becomes μ × availability."""

from collections.abc import Iterator

import numpy as np

from analytic.decomposition.matching import Matching, poisson
from analytic.load.mean_rates import MeanRates
from analytic.servers.identical import IdenticalServers
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.results.table import Metrics


class ReducedRate(Matching):
    """Servers that never fail, but are slower by their availability, joined by Poisson traffic."""

    def __init__(self, network: Network) -> None:
        means = MeanRates(network)
        unreliable = {name: s for name, s in network.stations.items() if s.can_fail}
        self._shares = {
            name: float(means.operative(name)[0]) / station.server_count
            for name, station in unreliable.items()
        }
        self._idle_shares = self._shares | {
            name: _idle_availability(station)
            for name, station in unreliable.items()
            if station.breakdowns.only_when_busy
        }
        slowed = {name: _slowed(unreliable[name], share) for name, share in self._shares.items()}
        super().__init__(network.derive(stations={**network.stations, **slowed}), poisson)

    def restated(self, name: str, metrics: Metrics) -> Metrics:
        """A slowed server is busy while the real one either serves or is broken."""
        if name not in self._shares:
            return metrics
        share, busy = self._shares[name], metrics["utilization"] or 0.0
        availability = busy * share + (1 - busy) * self._idle_shares[name]
        restated = {"utilization": busy * share, "availability": availability}
        down = busy * (1 - share) * self.network.stations[name].server_count
        restated["mean_waiting"] = (metrics["mean_waiting"] or 0.0) + down
        response, wait = metrics.get("mean_response"), metrics.get("mean_wait")
        if response is not None and wait is not None:
            restated["mean_wait"] = wait + (response - wait) * (1 - share)
        of_slowed_servers = "p_wait", "wait_p95"
        return {k: v for k, v in metrics.items() if k not in of_slowed_servers} | restated

    def notes(self) -> Iterator[str]:
        if self._shares:
            yield "replaces servers that break down by slower ones that do not."
        yield from super().notes()


def _slowed(station: Station, share: float) -> Station:
    service = [stream.derive(rate=share * np.array(stream.rate)) for stream in station.service]
    return station.derive(service=service, breakdowns=None)


def _idle_availability(station: Station) -> float:
    """Of servers that fail singly only when busy. Global failures still strike them."""
    idle = station.derive(breakdowns=station.breakdowns.derive(failure_rate=0.0))
    pmf = IdenticalServers(idle).when_saturated
    return float(pmf @ np.arange(len(pmf))) / station.server_count
