"""How fast a station, with all its copies, can clear jobs of one class.

Each rate is a pair [lower, upper], as in `analytic.load.mean_rates`.
"""

import math

import numpy as np

from analytic.load.bcmp import is_exponential, mean_service
from analytic.load.mean_rates import UNKNOWN, UNLIMITED, MeanRates
from analytic.markov.dense import Array
from scenarios.model.network import Network
from scenarios.model.station import Station
from scenarios.model.visits import Visit


def saturated_rate(network: Network, means: MeanRates, visit: Visit) -> Array:
    """While its backlog is long, and no other station blocks it. Jobs lost to failures count."""
    station = network.stations[visit.key.station]
    if visit.regions or _orbit_at_balking(visit):  # The backlog is then outside the station.
        rate = _rate(network, means, visit, *speed_range(station))
        return rate * [not _orbit_at_balking(visit), 1]
    speed = station.speed_with(station.capacity or len(station.speed))
    return _rate(network, means, visit, speed, speed)


def highest_rate(network: Network, means: MeanRates, visit: Visit) -> float:
    """The most over a long time, however many jobs are present."""
    station = network.stations[visit.key.station]
    return float(_rate(network, means, visit, *speed_range(station))[1])


def speed_range(station: Station) -> tuple[float, float]:
    return min(station.speed, default=1.0), max(station.speed, default=1.0)


def service_times(network: Network, visit: Visit) -> Array:
    """Bounds on the mean time for which a job that is served keeps a server to itself."""
    station = network.stations[visit.key.station]
    if station.can_fail or station.environment or station.unlike or visit.serves_batches:
        return np.array(UNKNOWN)
    slowest, fastest = speed_range(station)
    times = mean_service(station, visit) / np.array([fastest, slowest])
    if np.isnan(times).any():
        return np.array(UNKNOWN)
    return np.array([times[0], UNLIMITED]) if station.roster or station.setup else times


def _orbit_at_balking(visit: Visit) -> bool:
    return visit.max_retries is None and 1 in visit.balking


def _rate(network: Network, means: MeanRates, visit: Visit, *speeds: float) -> Array:
    name = visit.key.station
    station, here = network.stations[name], network.visits.at(name)
    if visit.instant or (station.infinite and not station.capacity):
        return np.full(2, UNLIMITED)
    if station.environment and any(other.service != visit.service for other in here):
        rate = means.service_in_any_phase(visit)
    else:
        rate = means.service(*visit.key)
    rule = station.breakdowns.interrupted if station.can_fail else None
    repeats = rule == "restart" or (rule in ("resample", "lost") and not is_exponential(visit))
    if repeats and speeds != (1, 1):
        return np.array(UNKNOWN)
    rate = rate * speeds + (means.lost_to_failures(name) if station.loses_interrupted else 0.0)

    if visit.serves_batches and (len(here) > 1 or station.capacity or visit.regions):
        phases = range(network.phases(station.environment))  # Its batches need not be full.
        rate[0] /= max(stream.batch.mean(i) for stream in visit.service for i in phases)
    if station.setup and (
        station.can_fail or (station.capacity or math.inf) <= station.server_count
    ):
        rate[0] = 0.0
    rate *= _share_at_work(network, means, visit) * station.copy_count
    return np.asarray(np.minimum(rate, UNLIMITED))


def _share_at_work(network: Network, means: MeanRates, visit: Visit) -> Array:
    """The share of the operative servers that are on duty, and have room for a job."""
    name = visit.key.station
    station = network.stations[name]
    count, rules = station.server_count, station.breakdowns
    if station.infinite:
        return np.full(2, float(station.capacity or 0))
    room = min(station.capacity or count, count)
    least = min(station.roster.long_run_count, room) if station.roster else room
    most = min(_most_on_duty(network, name), room)
    if station.roster and room < count:
        least *= room / count
    if not (station.can_fail or station.unlike) or least == count:
        return np.array([least / count, most / count])
    if rules.only_when_busy:  # Servers that are idle for some of the time then fail less.
        return np.array([0.0, count / max(means.operative(name)[0], 1 / UNLIMITED**0.25)])
    if station.unlike or station.environment:
        return np.array([0.0, 1.0])
    fewest = max(means.operative(name)[0], 1 / UNLIMITED**0.25)
    return np.array([max(1 - (count - least) / fewest, 0.0), min(most / fewest, 1.0)])


def _most_on_duty(network: Network, name: str) -> float:
    """The mean number at work. One that goes off duty first finishes its job (Lorden 1970)."""
    station, here = network.stations[name], network.visits.at(name)
    roster = station.roster
    if roster is None:
        return station.server_count
    if station.shares or roster.period is None:
        return roster.long_run_count
    overtime = 0.0
    for visit in here:
        time = visit.service_time
        spread = 1.0 if time is None or is_exponential(visit) else 1 + time.variability
        overtime = np.maximum(overtime, spread * mean_service(station, visit))
    repeats = station.can_fail and any(visit.service_time for visit in here)
    if station.environment or station.by_length or repeats or not math.isfinite(overtime):
        return station.server_count
    leaving = np.maximum(np.subtract(roster.counts, np.roll(roster.counts, -1)), 0).sum()
    extra = leaving * overtime / speed_range(station)[0] / roster.period
    return float(roster.long_run_count + extra)
