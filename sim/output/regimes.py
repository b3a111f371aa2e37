"""Models in which congestion feeds on itself, and which may so have two regimes.

Half of the replications start congested and half empty, and they must come to agree (Gelman and
Rubin 1992).
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scenarios.graphs import reachable
from scenarios.model.network import Network
from scenarios.model.visits import Visit, VisitKey, Visits, targets_of
from sim.inputs.traffic import service_rate
from sim.output.doubt import Storm
from sim.output.intervals import critical_value
from sim.replication import Array, Maker, Replication, Start

#: A congested station starts with so many times the jobs at which its feedback sets in,
DEPTH = 4
#: and these besides.
MIN_JOBS = 20
#: All its copies together start with no more than this.
MAX_JOBS = 200_000
FALSE_ALARM = 0.05
#: A backlog that drains takes much the same time in each replication, while the time to escape from
#: a regime is exponential. This coefficient of variation tells them apart.
MIN_VARIATION_OF_ESCAPE = 0.6


def congestible(network: Network) -> list[Visit]:
    """The visits at which more jobs can bring yet more, or slow their own service.

    Jobs that a station diverts count if they can come back to it, or can crowd others onto it.
    """
    visits = network.visits
    onward, diverted = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    for (name, _), node in visits.nodes.items():
        onward[name] += [key.station for key in node.onward]
    for (name, _), visit in visits.items():
        routes = visit.overflow_routes + visit.abandon_routes
        diverted[name] += [key.station for key in targets_of(routes)]

    def feeds_back(visit: Visit) -> bool:
        name = visit.key.station
        return (
            visit.when_full == "retry"
            or name in reachable(diverted[name], onward.__getitem__)
            or _falls(network.stations[visit.key.station].speed)
            or _falls(visit.balking)
        )

    return [visit for visit in visits.values() if feeds_back(visit)]


def _falls(values: Sequence[float]) -> bool:
    return any(later < earlier for earlier, later in pairwise(values))


@dataclass(frozen=True)
class TwoStarts:
    """Makes each replication from the model that its `Start` asks for."""

    empty: Maker
    congested: Maker

    def prepare(self, announce: Callable[[], None]) -> None:
        self.empty.prepare(announce)
        self.congested.prepare(announce)

    def __call__(self, start: Start) -> Replication:
        return (self.congested if start.congested else self.empty)(start)


def started(network: Network, congested: bool) -> Network:
    """The same model with other jobs at time 0. Those that circulate are moved, not made."""
    visits, prone = network.visits, {visit.key for visit in congestible(network)}
    jobs = {key: 0 if key in visits.fed else visit.initial_jobs for key, visit in visits.items()}
    in_forks = set(_in_forks(visits))
    places = [key for key in visits if (key in prone) == congested and key not in in_forks]
    # The slowest class comes first, as its jobs keep a station congested for longest.
    places.sort(key=lambda key: service_rate(network.stations[key.station], visits[key]))
    for home in [key for key in visits if jobs[key] and key not in {*places, *visits.fed}]:
        loop = set(visits.downstream([home])).intersection(visits.upstream([home]))
        for key in filter(loop.__contains__, places):
            moved = min(jobs[home], _room(network, key, jobs))
            jobs[home], jobs[key] = jobs[home] - moved, jobs[key] + moved
    for key in places:
        if key in visits.fed and congested:
            jobs[key] = min(depth(network, visits[key]), _room(network, key, jobs))

    nodes = {**visits.nodes, **{k: v._replace(initial_jobs=jobs[k]) for k, v in visits.items()}}
    timed = filter(visits.timed, network.stations)
    table = Visits(
        nodes.values(), visits.sources, visits.chains, visits.origins, visits.rows, timed
    )
    derived = network.model_copy()
    vars(derived)["visits"] = table
    return derived


def _in_forks(visits: Visits) -> Iterator[VisitKey]:
    """Where there are only tasks, which cannot be there without their jobs."""
    for fork in visits.forks.values():

        def onward(key: VisitKey, join: str = fork.join.station) -> list[VisitKey]:
            return [] if key.station == join else visits.nodes[key].onward

        yield from reachable(fork.tasks, onward)


def depth(network: Network, visit: Visit) -> int:
    """Enough jobs to fill the lists and the servers, and to keep those busy by coming back."""
    station = network.stations[visit.key.station]
    delays = [time.expectation for time in (visit.patience, visit.retry) if time]
    delays += [1 / visit.patience_rate] if visit.patience_rate else []
    away = min(sum(delays) * service_rate(station, visit), MAX_JOBS) if delays else 0.0
    onset = max(len(station.speed), len(visit.balking)) + station.server_count * (1 + away)
    each = (station.capacity or 0) + DEPTH * onset + MIN_JOBS
    return int(min(each * station.copy_count, MAX_JOBS / len(network.visits.at(visit.key.station))))


def _room(network: Network, key: VisitKey, jobs: Mapping[VisitKey, int]) -> int:
    """How many more jobs can start there. Those that will retry need no room at the station,
    unless that could cost a closed loop one of its jobs.
    """
    visits, station = network.visits, network.stations[key.station]
    visit, rooms = visits[key], [MAX_JOBS]
    circulating = (each for each in visits.at(key.station) if each.key not in visits.fed)
    none_lost = all(each.max_retries is None for each in circulating)
    if station.capacity and not (visit.when_full == "retry" and none_lost):
        # Stations that all start full might be in a deadlock that they could not have reached.
        places = station.capacity - (visit.when_full in ("block", "block-after-service"))
        rooms.append(places * station.copy_count - sum(jobs[v.key] for v in visits.at(key.station)))
    for name in visit.regions:
        region = network.regions[name]
        limit = region.total_capacity or region.class_capacities.get(key.job_class or "", MAX_JOBS)
        rooms.append(limit - sum(n for k, n in jobs.items() if k.station in region.stations))
    return max(min(rooms), 0)


def is_congested(replication: int, count: int) -> bool:
    return replication >= count / 2


def gaps(means: Array) -> Array:
    """For each row, how far apart the two halves are, in units of what noise explains.

    `means` runs over [row, replication, window].
    """
    empty, congested = np.array_split(means.mean(axis=2), 2, axis=1)
    count = empty.shape[1]
    error = np.sqrt((empty.var(axis=1, ddof=1) + congested.var(axis=1, ddof=1)) / count)
    noise = critical_value(1 - FALSE_ALARM / len(means), count) * error
    gap = np.abs(congested.mean(axis=1) - empty.mean(axis=1))
    return np.asarray(gap / np.maximum(noise, 1e-3 * means.mean(axis=(1, 2)) + 1e-300))


def storm_of(job_time: Array, watched: Sequence[int], duration: float) -> Storm | None:
    """What a congested start cost, if it was slow to end in the way of a second regime.

    `job_time` has the jobs' time in the warm-up beyond what is usual, as [replication, row].
    """
    empty, congested = np.array_split(job_time, 2)
    excess = np.maximum(congested.mean(axis=0) - empty.mean(axis=0), 0.0)
    lingers = congested.std(axis=0) > np.maximum(
        MIN_VARIATION_OF_ESCAPE * excess, DEPTH * empty.std(axis=0)
    )
    return Storm(excess, duration) if lingers[watched].any() else None
