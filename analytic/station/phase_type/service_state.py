"""The jobs whose service has begun: the phase of each, and the server that it holds."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from analytic.markov.phase_type import PhaseType, order_of
from analytic.qbd.process import phases_within_limits, require_within_limits
from analytic.servers.phase_type import ANY, Pool, ServerState, tells_servers_apart
from scenarios.model.network import Network

#: For a job's phase: none is drawn yet. For its server: it waits for one.
NONE = -1


class Job(NamedTuple):
    phase: int
    server: int


#: Oldest first. Any further jobs are newer than these, and have not begun.
Started = tuple[Job, ...]


def keeps_order(network: Network) -> bool:
    """Whether it matters which of the started jobs came first."""
    (station,) = network.stations.values()
    rules, time = station.breakdowns, station.service_time
    if time is None or station.server_count == 1:
        return False
    suspends = rules.coverage is not None or rules.interrupted in (None, "resume")
    kills_newest = any(source.kills == "tail" for source in network.sources.values())
    differ = order_of(time) != 1 or tells_servers_apart(station)
    return differ and (kills_newest or (station.can_fail and suspends))


class ServerAssignment:
    """Where the order of the jobs makes no difference they are sorted, so that states merge.

    With `mark_newest`, the newest job in the station stays last even then.
    """

    def __init__(self, network: Network, pool: Pool, mark_newest: bool) -> None:
        (station,) = network.stations.values()
        time = station.service_time
        self.time: PhaseType | None = phases_within_limits(time) if time else None
        self._starts = self.time.starts if self.time else [(0, 1.0)]
        self._memoryless = not self.time or self.time.order == 1
        self._resamples = station.breakdowns.interrupted == "resample"
        self._pool, self._ordered, self._mark_newest = pool, keeps_order(network), mark_newest

    def settled(
        self, started: Started, jobs: int, condition: ServerState
    ) -> Iterator[tuple[Started, float]]:
        """Each outcome and its probability, once the oldest waiting jobs have the free servers."""
        operative = self._pool.operative(condition)
        numbered = self._pool.numbered
        if self.time is None:  # The jobs move, so that the oldest have the first servers.
            busy = min(jobs, operative)
            if numbered:
                yield tuple(Job(0, number) for number, _ in condition.up[:busy]), 1.0
            else:
                yield (Job(0, ANY),) * busy, 1.0
            return

        line = [self._waiting(job) if condition.halt else job for job in started]
        occupied = [job.server for job in line if job.server != NONE]
        free = [n for n, _ in condition.up if n not in occupied] if numbered else [ANY] * operative
        line += [Job(NONE, NONE)] * min(jobs - len(line), operative)
        waiting = [position for position, job in enumerate(line) if job.server == NONE]
        for position, server in zip(waiting[: operative - len(occupied)], free, strict=False):
            line[position] = Job(line[position].phase, server)
        if not self._ordered:
            line = [job for job in line if job != (NONE, NONE)]
        while line and line[-1] == (NONE, NONE):
            line.pop()
        yield from self._drawn(tuple(line), jobs)

    def interrupted(self, started: Started, positions: list[int]) -> Started:
        """The jobs at these positions have lost their servers."""
        return tuple(
            (Job(NONE, NONE) if self._resamples else self._waiting(job)) if i in positions else job
            for i, job in enumerate(started)
        )

    def kinds(self, started: Started, jobs: int) -> Iterator[tuple[int, int]]:
        """The position of one job of each kind, and how many there are of that kind."""
        alike = 0 if self._ordered else len(started)
        if self._mark_newest and 0 < alike == jobs:
            alike -= 1
        for job, count in Counter(started[:alike]).items():
            yield started.index(job), count
        yield from ((position, 1) for position in range(alike, len(started)))

    def _waiting(self, job: Job) -> Job:
        return Job(NONE if self._memoryless else job.phase, NONE)

    def _drawn(self, started: Started, jobs: int) -> Iterator[tuple[Started, float]]:
        """Each job that has a server but no phase draws one."""
        outcomes = {self._sorted(started, jobs): 1.0}
        for job in [job for job in started if job.phase == NONE != job.server]:
            before, outcomes = outcomes, defaultdict(float)
            for line, probability in before.items():
                position = line.index(job)
                for phase, share in self._starts:
                    drawn = (*line[:position], Job(phase, job.server), *line[position + 1 :])
                    outcomes[self._sorted(drawn, jobs)] += probability * share
            require_within_limits(len(outcomes), 1)
        yield from outcomes.items()

    def _sorted(self, started: Started, jobs: int) -> Started:
        if self._ordered:
            return started
        if self._mark_newest and len(started) == jobs:
            return (*sorted(started[:-1]), *started[-1:])
        return tuple(sorted(started))
