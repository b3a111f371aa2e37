"""Everything that can happen next at one station whose times are phase-type.

As at an exponential station, a batch moves one job at a time, through vanishing states that take
no time. Free servers are given out only when it has passed.
"""

from collections.abc import Iterator
from typing import NamedTuple

from analytic.servers.phase_type import ANY, Change, Pool, ServerState
from analytic.station.batches import Event, Remainder, whole_batches
from analytic.station.phase_type.arrival_state import ArrivalProcess, Phases
from analytic.station.phase_type.service_state import NONE, Job, ServerAssignment, Started
from analytic.station.single import feedback_probability
from scenarios.model.batch import Batch
from scenarios.model.network import Network
from scenarios.model.values import highest, in_phase


class State(NamedTuple):
    """All but the number of jobs. With a `rest`, it is a vanishing state."""

    phases: Phases
    condition: ServerState
    started: Started = ()
    rest: Remainder | None = None


class Move(NamedTuple):
    target: State
    #: What it adds to the number of jobs.
    step: int
    rate: float
    event: Event = ""
    #: Whether the job that leaves is the newest.
    newest: bool = False
    #: What each further job in the queue would add to the rate.
    growth: float = 0.0
    #: The mean number of jobs that the event concerns.
    jobs: float = 1.0


class Dynamics:
    """With `tagged`, the newest job is kept apart, and with `arrivals` off no other follows it."""

    def __init__(self, network: Network, tagged: bool = False, arrivals: bool = True) -> None:
        (station,) = network.stations.values()
        self.network, self.station = network, station
        self.pool = Pool(station)
        self.arrival_process = ArrivalProcess(network, arrivals)
        self._assignment = ServerAssignment(network, self.pool, tagged)
        self._feedback = feedback_probability(network)
        patience = 1 / station.patience.expectation if station.patience else station.patience_rate
        self._patience = patience or 0.0
        fastest = sum(highest(source.rate) for source in network.sources.values())
        #: The rate of leaving a vanishing state. Any would do.
        self.vanishing_rate = station.nominal_rate + fastest

    @property
    def empty(self) -> State:
        return State(self.arrival_process.start, self.pool.fresh)

    def moves(self, state: State, jobs: int, full: bool) -> list[Move]:
        if state.rest:
            moves = [*self._one_of(state.rest, state, jobs, self.vanishing_rate, full)]
        else:
            moves = [
                *self._from_outside(state, jobs, full),
                *self._of_servers(state, jobs),
                *self._of_service(state, jobs),
                *self._of_patience(state, jobs),
            ]
        return [move for move in moves if move.rate > 0]

    def _from_outside(self, state: State, jobs: int, full: bool) -> Iterator[Move]:
        for phases, rate in self.arrival_process.hidden_transitions(state.phases):
            yield Move(state._replace(phases=phases), 0, rate)
        operative = self.pool.operative(state.condition)
        for source, phases, rate in self.arrival_process.arrivals(state.phases, operative):
            after = state._replace(phases=phases)
            event: Event = source.kills or "arrival"
            for batch, probability in self._batches(event, source.batch, source.environment, state):
                if event == "head":
                    yield from self._head_kill(batch, after, jobs, rate * probability)
                else:
                    yield from self._one_of(batch, after, jobs, rate * probability, full)

    def _head_kill(self, batch: Remainder, state: State, jobs: int, rate: float) -> Iterator[Move]:
        missed = servers = self.station.server_count
        for position, alike in self._in_service(state, jobs):
            yield from self._removal(batch, state, jobs, rate * alike / servers, position)
            missed -= alike
        yield Move(state, 0, rate * missed / servers)

    def _of_servers(self, state: State, jobs: int) -> Iterator[Move]:
        for change in self.pool.changes(state.condition):
            after = state._replace(condition=change.target)
            for positions, probability in self._jobs_hit(change, state, jobs):
                rate = change.rate * probability
                if not (change.breaks and positions):
                    yield from self._settled(Move(after, 0, rate), jobs)
                elif self.station.loses_interrupted:
                    kept = tuple(job for i, job in enumerate(state.started) if i not in positions)
                    rest = Remainder("failure", len(positions) - 1) if len(positions) > 1 else None
                    after_loss = after._replace(started=kept, rest=rest)
                    move = Move(after_loss, -1, rate, "failure", jobs - 1 in positions)
                    yield from self._settled(move, jobs)
                else:
                    started = self._assignment.interrupted(state.started, positions)
                    yield from self._settled(Move(after._replace(started=started), 0, rate), jobs)

    def _jobs_hit(self, change: Change, state: State, jobs: int) -> list[tuple[list[int], float]]:
        """The positions of the jobs on the servers that change, with each outcome's probability."""
        if change.server is None:
            return [([i for i, job in enumerate(state.started) if job.server != NONE], 1.0)]
        among = len(state.condition.up) if change.server == ANY else 1
        hit = [
            (position, alike)
            for position, alike in self._in_service(state, jobs)
            if state.started[position].server == change.server
        ]
        idle = 0 if self.station.breakdowns.only_when_busy else among - sum(n for _, n in hit)
        return [*(([position], alike / among) for position, alike in hit), ([], idle / among)]

    def _of_service(self, state: State, jobs: int) -> Iterator[Move]:
        station, time, started = self.station, self._assignment.time, state.started
        for position, alike in self._in_service(state, jobs):
            phase, server = started[position]
            for onward, rate in time.onward[phase] if time else ():
                line = (*started[:position], Job(onward, server), *started[position + 1 :])
                yield from self._settled(Move(state._replace(started=line), 0, alike * rate), jobs)
            for stream in station.service:
                at = self._phase(state, station.environment)
                rate = alike * (time.ends[phase] if time else in_phase(stream.rate, at))
                back = Move(_without(state, position), 0, rate * self._feedback, "feedback")
                yield from self._settled(back, jobs)
                batches = self._batches("service", stream.batch, station.environment, state)
                for batch, probability in batches:
                    leaving = rate * probability * (1 - self._feedback)
                    yield from self._removal(batch, state, jobs, leaving, position)

    def _of_patience(self, state: State, jobs: int) -> Iterator[Move]:
        if not (rate := self._patience):
            return
        one = Remainder("abandon", 1)
        for position, job in enumerate(state.started):
            if job.server == NONE:
                yield from self._removal(one, state, jobs, rate, position)
        if unstarted := jobs - len(state.started):
            yield from self._removal(one, state, jobs, rate, jobs - 1)
            older = Move(state, -1, rate * (unstarted - 1), "abandon", growth=rate)
            yield from self._settled(older, jobs)

    def _one_of(
        self, batch: Remainder, state: State, jobs: int, rate: float, full: bool
    ) -> Iterator[Move]:
        """The next job of a batch arrives or leaves, if it can."""
        over = state._replace(rest=None)
        if batch.event == "arrival" and full:
            yield Move(over, 0, rate, "loss", jobs=batch.mean_jobs)
        elif batch.event in ("arrival", "failure"):
            step = 1 if batch.event == "arrival" else -1
            for rest, probability in batch.after_one():
                move = Move(state._replace(rest=rest), step, rate * probability, batch.event)
                yield from self._settled(move, jobs)
        elif (position := _next_to_go(batch.event, state.started, jobs)) is None:
            yield from self._settled(Move(over, 0, rate), jobs)
        else:
            yield from self._removal(batch, state, jobs, rate, position)

    def _removal(
        self, batch: Remainder, state: State, jobs: int, rate: float, position: int
    ) -> Iterator[Move]:
        for rest, probability in batch.after_one():
            after = _without(state, position)._replace(rest=rest)
            move = Move(after, -1, rate * probability, batch.event, position == jobs - 1)
            yield from self._settled(move, jobs)

    def _settled(self, move: Move, jobs: int) -> Iterator[Move]:
        """The move, followed by the giving out of free servers unless jobs are still leaving."""
        state = move.target
        if not move.rate or (state.rest and move.step < 0):
            yield move
            return
        outcomes = self._assignment.settled(state.started, jobs + move.step, state.condition)
        for started, probability in outcomes:
            target = state._replace(started=started)
            yield move._replace(target=target, rate=move.rate * probability)

    def _in_service(self, state: State, jobs: int) -> list[tuple[int, int]]:
        kinds = self._assignment.kinds(state.started, jobs)
        return [(i, alike) for i, alike in kinds if state.started[i].server != NONE]

    def _batches(
        self, event: Event, batch: Batch, environment: str | None, state: State
    ) -> list[tuple[Remainder, float]]:
        if batch.geometric is None:
            return whole_batches(event, batch.sizes)
        return whole_batches(event, in_phase(batch.geometric, self._phase(state, environment)))

    def _phase(self, state: State, environment: str | None) -> int:
        operative = self.pool.operative(state.condition)
        return self.arrival_process.phase(state.phases, environment, operative)


def _next_to_go(event: Event, started: Started, jobs: int) -> int | None:
    """The position, by order of arrival, of the job that the rest of a batch removes next."""
    if event == "tail":
        return jobs - 1 if jobs else None
    waiting = [position for position, job in enumerate(started) if job.server == NONE]
    if jobs > len(started):
        waiting += [len(started), jobs - 1]
    return waiting[-1 if event == "tail-safe" else 0] if waiting else None


def _without(state: State, position: int) -> State:
    return state._replace(started=state.started[:position] + state.started[position + 1 :])
