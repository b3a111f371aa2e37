"""Sources and servers reduced to two moments each, for the queueing network analyser."""

from typing import NamedTuple

import numpy as np

from analytic.load.mean_rates import with_exponential_delays
from analytic.load.traffic import visit_of
from analytic.markov.dense import Array, fundamental_matrix, generator, stationary
from analytic.qbd.process import require_within_limits
from analytic.servers.identical import IdenticalServers
from scenarios.model.batch import Batch
from scenarios.model.breakdowns import DELAYS
from scenarios.model.network import Network
from scenarios.model.streams import Source
from scenarios.model.values import in_phase


class Counts(NamedTuple):
    """A stream of jobs: over a long time t their number has mean `rate` t and `variance` t."""

    rate: float
    variance: float
    #: The `variance` of a compound Poisson stream of the same batches: their rate × E[size²].
    compound: float

    def thinned(self, share: float) -> "Counts":
        """What is left if each batch is kept whole with this probability."""
        variance = share**2 * self.variance + share * (1 - share) * self.compound
        return Counts(share * self.rate, variance, share * self.compound)


class Completions(NamedTuple):
    """One server that always has work, its breakdowns counted into the time that a job takes."""

    counts: Counts
    availability: float = 1.0
    #: The same if it never has work. That is higher if it fails only when busy.
    idle_availability: float = 1.0
    #: The mean time, from an arbitrary moment without work, until some server is operative.
    outage: float = 0.0


def arrivals(network: Network, source: Source) -> Counts:
    if source.interarrival:
        time = source.interarrival
        return _renewal(1 / time.expectation, time.variability, source.batch)
    if source.d1:
        rates, events = np.array(source.hidden_rates), np.array(source.d1)
    else:
        environment = network.environments.get(source.environment or "")
        rates = np.array(environment.rates if environment else [[0.0]])
        events = np.diag([in_phase(source.rate, phase) for phase in range(len(rates))])
    means, squares = np.transpose([_moments(source.batch, phase) for phase in range(len(rates))])
    weights = stationary(rates)
    compound = float(weights @ (squares * events.sum(axis=1)))
    jobs = means[:, None] * events
    rate = float(weights @ jobs.sum(axis=1))
    return Counts(rate, max(compound + _covariance(rates, weights, jobs), 0.0), compound)


def completions(network: Network, name: str) -> Completions:
    """Service with pre-emptive, resumed interruptions (Gaver 1962).

    One server with availability A, work of mean τ and down times of mean d has a completion time
    of mean τ / A and scv c² + (c²_up + c²_down) A (1 - A) d / τ. The last term is found from the
    chain of all the station's servers, so that crews, halts and global failures count too.
    """
    streams = [
        _renewal(1 / s.time.expectation, s.time.variability, s.batch)
        if s.time
        else _renewal(in_phase(s.rate, 0), 1.0, s.batch)
        for s in visit_of(network, name).service
    ]
    station, work = network.stations[name], Counts(*np.sum(streams, axis=0).tolist())
    if not station.can_fail:
        return Completions(work)

    count, rules = station.server_count, station.breakdowns
    up, down = (t.variability if (t := rules.time(delay)) else 1.0 for delay in DELAYS[:2])
    servers = IdenticalServers(with_exponential_delays(station))
    require_within_limits(len(servers.operative), 1)
    rates = servers.rates(count)
    weights = stationary(rates)
    share = float(weights @ servers.operative) / count
    from_outages = _covariance(rates, weights, np.diag(work.rate * servers.operative)) / count
    counts = Counts(
        share * work.rate,
        share * work.variance + from_outages * (up + down) / 2,
        share * work.compound,
    )
    out = servers.operative == 0
    recovery = rates[np.ix_(out, ~out)].sum(axis=1)
    waits = fundamental_matrix(rates[np.ix_(out, out)], recovery).sum(axis=1)
    idle = stationary(servers.rates(0))
    outage = float(idle[out] @ waits) * (1 + down) / 2
    return Completions(counts, share, float(idle @ servers.operative) / count, outage)


def _renewal(rate: float, scv: float, batch: Batch) -> Counts:
    mean, square = _moments(batch, 0)
    return Counts(rate * mean, rate * (square + (scv - 1) * mean**2), rate * square)


def _moments(batch: Batch, phase: int) -> tuple[float, float]:
    mean = batch.mean(phase)
    if batch.geometric is not None:
        return mean, mean * (2 * mean - 1)
    return mean, sum(size**2 * p for size, p in batch.sizes.items())


def _covariance(rates: Array, weights: Array, jobs: Array) -> float:
    """What the chain adds to the variance of the count: 2 π J (1π - Q)⁻¹ (J 1 - λ)."""
    by_phase = jobs.sum(axis=1)
    scale = float(rates.max()) or 1.0
    ahead = np.linalg.solve(scale * weights - generator(rates), by_phase - weights @ by_phase)
    return float(2 * weights @ jobs @ ahead)
