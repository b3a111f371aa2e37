"""Long-run rates at which a network's streams move jobs, each as a pair [lower, upper].

The two are equal where the rate is known exactly. Otherwise they are safe bounds.
"""

import math
from functools import cache

import numpy as np

from analytic.load.completion_time import (
    completions_afresh,
    completions_on_restart,
    restarts_for_ever,
)
from analytic.load.traffic import blockers
from analytic.markov.dense import Array, stationary
from analytic.markov.quadrature import support
from analytic.servers.identical import IdenticalServers
from analytic.servers.saturated import mean_halt, saturated
from scenarios.model.breakdowns import DELAYS
from scenarios.model.distribution import exponential
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.streams import Source, Stream
from scenarios.model.values import in_phase
from scenarios.model.visits import Visit, VisitKey

#: In place of infinity, so that multiplying by zero gives zero.
UNLIMITED = 1e200
UNKNOWN = (0.0, UNLIMITED)


class MeanRates:
    """`busy` names a station that is taken never to run out of work.

    Unless it `counts_kills`, a service is taken to run its course whatever negative customers come.
    """

    def __init__(self, network: Network, *, counts_kills: bool = True) -> None:
        self._network, self._counts_kills = network, counts_kills
        self._operative = cache(lambda name: operative_distribution(network.stations[name]))
        self._phases = cache(lambda name: stationary(np.array(network.environments[name].rates)))

    def offered(self, source: Source, busy: str | None = None) -> Array:
        """Jobs, or negative customers, per unit time."""
        return self._averaged(self._by_phase(source, source.environment), source.environment, busy)

    def head_kills(self, source: Source, busy: str) -> Array:
        per_server = self._at_servers(source, source.environment, busy)
        return per_server / self._network.stations[busy].server_count

    def service(self, busy: str, job_class: str | None = None) -> Array:
        """Jobs that one copy of the station can serve per unit time, if all are of this class."""
        station = self._network.stations[busy]
        if station.unlike:
            return saturated(station).capacity.copy()
        visit = self._network.visits[VisitKey(busy, job_class)]
        if visit.service_time:
            return self._timed_service(visit)
        streams = visit.service
        return sum((self._at_servers(s, station.environment, busy) for s in streams), np.zeros(2))

    def service_in_any_phase(self, visit: Visit) -> Array:
        """The same if the class may be served in its slowest phase alone, or in its fastest."""
        name = visit.key.station
        environment = self._network.stations[name].environment
        rates = np.sum([self._by_phase(stream, environment) for stream in visit.service], axis=0)
        if visit.service_time or np.isnan(rates).any():
            return np.array(UNKNOWN)
        return np.asarray(self.operative(name) * [rates.min(), rates.max()])

    def operative(self, busy: str) -> Array:
        """The mean number of operative servers."""
        station = self._network.stations[busy]
        if station.unlike:
            return saturated(station).operative
        weights = self._operative(busy)
        if weights is None:
            return _operative_bounds(station)
        return np.full(2, weights @ np.arange(len(weights)))

    def lost_to_failures(self, busy: str) -> Array:
        """The rate at which jobs are interrupted, if there is always work."""
        station = self._network.stations[busy]
        rules = station.breakdowns
        failure, together = rules.time("failure"), rules.global_failure_rate
        globally = self.operative(busy) * (together or 0.0)
        if station.unlike:
            return saturated(station).failures + globally
        if not failure:
            return globally
        # A global failure renews a server's life, and so changes its rate unless it is constant.
        if math.isnan(failure.expectation) or (together and failure.distribution != "exponential"):
            return np.array(UNKNOWN)
        return self.operative(busy) / failure.expectation + globally

    def _timed_service(self, visit: Visit) -> Array:
        """Where each job has a length of its own, a failure or a kill changes the mean rate."""
        busy = visit.key.station
        station = self._network.stations[busy]
        completions = np.array(self._completions(visit))
        if not completions[1] < UNLIMITED:
            return np.array(UNKNOWN)
        phases = range(self._network.phases(station.environment))
        sizes = np.array([visit.service[0].batch.mean(i) for i in phases])
        if station.environment == busy:
            batch = np.array([sizes.min(), sizes.max()])
        else:
            batch = self._averaged(sizes, station.environment, busy)
        return np.asarray(completions * batch * self.operative(busy))

    def _completions(self, visit: Visit) -> tuple[float, float]:
        """Completions per unit time at one operative server."""
        network, (busy, job_class) = self._network, visit.key
        station = network.stations[busy].for_class(job_class)
        rules, time = station.breakdowns, station.service_time
        assert time is not None
        rule = (rules.interrupted or "resume") if station.can_fail else "resume"
        if time.distribution == "exponential" and rule != "restart":
            return 1 / time.expectation, 1 / time.expectation

        heads = [s for s in network.sources.values() if s.kills == "head" and busy in s.routes]
        routes = [route for each in network.visits.values() for route in each.routes]
        if not self._counts_kills:
            heads, routes = [], []
        kills = sum(s.routes[busy] * _poisson_rate(s) for s in heads) / station.server_count
        signalled = any(r.kills == "head" and r.target == VisitKey(busy) for r in routes)
        # A batch can take an interrupted job from the head of the queue, with the work done on it.
        in_batches = visit.serves_batches or not all(s.batch.single for s in heads)
        wasted = in_batches and station.can_fail and station.server_count > 1
        failure = rules.time("failure")
        failures = (rules.global_failure_rate or 0.0) + (1 / failure.expectation if failure else 0)
        if failure and failure.distribution != "exponential":
            failures = math.nan

        if signalled or (wasted and rule in ("resume", "restart")) or (kills and rule == "restart"):
            return UNKNOWN
        if _never_finishes(station):
            return 0.0, 0.0
        if rule == "restart":
            rate = math.nan if math.isnan(failures) else completions_on_restart(time, failures)
            if math.isnan(rate) and not math.isnan(time.expectation):
                return 0.0, 1 / time.expectation
        else:
            aborts = kills + (0.0 if rule == "resume" else failures)
            if math.isnan(aborts) or (aborts and blockers(network, busy)):
                return UNKNOWN
            rate = completions_afresh(time, aborts)
        return UNKNOWN if math.isnan(rate) else (rate, rate)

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
            return np.array(UNKNOWN)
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


def _never_finishes(station: Station) -> bool:
    """Whether failures make the mean time to finish a job infinite."""
    rules, time = station.breakdowns, station.service_time
    assert time is not None
    uptimes = [uptime for uptime in [rules.time("failure")] if uptime]
    if rules.global_failure_rate:
        uptimes.append(exponential(rules.global_failure_rate))
    if rules.interrupted == "restart":
        return any(restarts_for_ever(time, uptime) for uptime in uptimes)
    outlasts = any(support(time)[0] > support(uptime)[1] for uptime in uptimes)
    return rules.interrupted == "resample" and outlasts


def _event_rate(stream: Stream) -> float:
    """The rate of a stream that has something else in place of `rate`; else zero."""
    if time := getattr(stream, "time", None) or getattr(stream, "interarrival", None):
        return float(1 / time.expectation)
    if isinstance(stream, Source) and stream.schedule:
        return stream.schedule.long_run_rate
    if isinstance(stream, Source) and stream.d1:
        return float(stationary(np.array(stream.hidden_rates)) @ np.sum(stream.d1, axis=1))
    return 0.0


def _poisson_rate(source: Source) -> float:
    """NaN unless the source is a plain Poisson stream."""
    return source.rate if isinstance(source.rate, float) else math.nan


def operative_distribution(station: Station) -> Array | None:
    """P(i servers are operative) at a saturated station, where that is known."""
    rules, count = station.breakdowns, station.server_count
    if not station.can_fail:
        return np.eye(1, count + 1, count).ravel()
    if station.unlike:
        return saturated(station).distribution
    means = (time.expectation for delay in DELAYS if (time := rules.time(delay)))
    if rules.timed and (any(map(math.isnan, means)) or not _means_suffice(station)):
        return None
    return IdenticalServers(with_exponential_delays(station)).when_saturated


def with_exponential_delays(station: Station) -> Station:
    """The station with each failure, repair and halt time replaced by the rate of its mean."""
    if not station.breakdowns.timed:
        return station
    rules = station.breakdowns.to_dict()
    for delay in DELAYS:
        if rules.pop(f"{delay}_time", None) and (time := station.breakdowns.time(delay)):
            rules[f"{delay}_rate"] = 1 / time.expectation
    return station.derive(breakdowns=rules)


def _means_suffice(station: Station) -> bool:
    """Whether the shares of time depend on the delays through their means alone.

    Halts freeze everything, so their lengths never matter. Nor do the other delays' shapes while
    the servers' cycles are independent, unless they all run in step.
    """
    rules, count = station.breakdowns, station.server_count
    failure, repair = rules.time("failure"), rules.time("repair")
    general_up, general_down = (
        time and time.distribution != "exponential" for time in (failure, repair)
    )
    if not (general_up or general_down):
        return True
    if count == 1:
        renewed = general_up and rules.global_failure_rate
        return not (renewed or (general_down and rules.global_repair_rate))
    in_step = failure and repair and failure.variability == repair.variability == 0
    coupled = (
        rules.global_failure_rate or rules.global_repair_rate or (rules.crews or count) < count
    )
    return not (coupled or in_step)


def _operative_bounds(station: Station) -> Array:
    """Bounds on the mean number of operative servers where the delays are general.

    Repairs balance failures. They run at most at one a crew and one a broken server, and at
    least as fast as if each broken server had the share crews / servers of a crew.
    """
    rules, count = station.breakdowns, station.server_count
    failure, repair = rules.time("failure"), rules.time("repair")
    if not (failure and repair) or rules.global_repair_rate:
        return np.array([0.0, count])
    up, down, crews = failure.expectation, repair.expectation, min(rules.crews or count, count)
    most = np.fmin(count * up / (up + down), crews * up / down)
    least = count * crews * up / (count * down + crews * up) / (1 + mean_halt(station) * most / up)
    return np.array([0.0 if rules.global_failure_rate else np.fmax(least, 0), np.fmin(most, count)])
