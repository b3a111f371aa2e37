"""Long-run rates at which a network's streams move jobs, each as a pair [least, most].

The two are equal where the rate is known exactly. Otherwise they are safe bounds.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from analytic.linalg import Array, stationary
from analytic.station.servers import Servers
from scenarios.model.breakdowns import DELAYS
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Source, Stream
from scenarios.model.values import in_phase

#: In place of infinity, so that multiplying by zero gives zero.
UNLIMITED = 1e200


class MeanRates:
    """`busy` names a station that is taken never to run out of work."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._operative = cache(lambda name: _operative(network.stations[name]))
        self._phases = cache(lambda name: stationary(np.array(network.environments[name].rates)))

    def offered(self, source: Source, busy: str | None = None) -> Array:
        """Jobs, or negative customers, per unit time."""
        return self._averaged(self._by_phase(source, source.environment), source.environment, busy)

    def head_kills(self, source: Source, busy: str) -> Array:
        per_server = self._at_servers(source, source.environment, busy)
        return per_server / self._network.stations[busy].server_count

    def service(self, busy: str) -> Array:
        """Jobs that the station can serve per unit time."""
        station = self._network.stations[busy]
        if station.unlike:
            return _unlike_capacity(station)
        keeps_work = station.breakdowns.interrupted in (None, "resume")
        if station.service_time and station.can_fail and not keeps_work:
            return np.array([0.0, UNLIMITED])
        return sum(
            (self._at_servers(s, station.environment, busy) for s in station.service), np.zeros(2)
        )

    def operative(self, busy: str) -> Array:
        """The mean number of operative servers."""
        weights = self._operative(busy)
        if weights is None:
            return _operative_bounds(self._network.stations[busy])
        return np.full(2, weights @ np.arange(len(weights)))

    def _at_servers(self, stream: Stream, environment: str | None, busy: str) -> Array:
        """For a stream that acts on each operative server."""
        jobs = self._by_phase(stream, environment)
        if environment == busy:
            return self._averaged(jobs * np.arange(len(jobs)), environment, busy)
        return np.asarray(self._averaged(jobs, environment, busy) * self.operative(busy))

    def _by_phase(self, stream: Stream, environment: str | None) -> Array:
        phases = range(self._network.phases(environment))
        steady = _event_rate(stream)
        return np.array(
            [(steady or in_phase(stream.rate, i)) * stream.batch.mean(i) for i in phases]
        )

    def _averaged(self, values: Array, environment: str | None, busy: str | None) -> Array:
        if np.isnan(values).any():  # A sampler that does not tell its mean.
            return np.array([0.0, UNLIMITED])
        if environment is None:
            return np.repeat(values, 2)
        if environment in self._network.environments:
            return np.full(2, self._phases(environment) @ values)
        weights = self._operative(environment)
        idles = (
            environment != busy and self._network.stations[environment].breakdowns.only_when_busy
        )
        if weights is None or idles:
            return np.array([values.min(), values.max()])
        return np.full(2, weights @ values)


def _event_rate(stream: Stream) -> float:
    """The rate of a stream that has something else in place of `rate`; else zero."""
    if time := getattr(stream, "time", None) or getattr(stream, "interarrival", None):
        return float(1 / time.expectation)
    if isinstance(stream, Source) and stream.schedule:
        return stream.schedule.long_run_rate
    if isinstance(stream, Source) and stream.d1:
        return float(stationary(np.array(stream.hidden_rates)) @ np.sum(stream.d1, axis=1))
    return 0.0


def _operative(station: Station) -> Array | None:
    """P(i servers are operative) at a saturated station, where that is known."""
    rules, count = station.breakdowns, station.server_count
    if not station.can_fail:
        return np.eye(1, count + 1, count).ravel()
    if station.unlike:
        return None
    if not rules.timed:
        return Servers(station).when_saturated

    # With a crew each and nothing global, the servers' cycles are independent, halts aside. The
    # shares of time then depend on the delays through their means alone.
    if rules.global_failure_rate or rules.global_repair_rate or (rules.crews or count) < count:
        return None
    times = {delay: rules.time(delay) for delay in DELAYS}
    rates = {f"{delay}_rate": 1 / time.expectation for delay, time in times.items() if time}
    if any(map(math.isnan, rates.values())):
        return None
    by_means = {**rates, "coverage": rules.coverage}
    table: dict[str, Any] = {"servers": count, "service": {"rate": 1}, "breakdowns": by_means}
    return Servers(Station(**table)).when_saturated


def _operative_bounds(station: Station) -> Array:
    """Bounds on the mean number of operative servers where the delays are general."""
    rules, count = station.breakdowns, station.server_count
    failure, repair = rules.time("failure"), rules.time("repair")
    if not (failure and repair) or rules.global_repair_rate:
        return np.array([0.0, count])
    up, down = failure.expectation, repair.expectation
    most = np.fmin(count * up / (up + down), (rules.crews or count) * up / down)
    return np.array([0.0, np.fmin(most, count)])


def _unlike_capacity(station: Station) -> Array:
    if not station.can_fail:
        return np.full(2, station.nominal_rate)
    return np.array([0.0, station.nominal_rate])
