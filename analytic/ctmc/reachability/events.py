"""What can happen in a state, at what rate, and the state that it leads to."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from analytic.ctmc.batches import UNLIKELY
from analytic.ctmc.generator import rate_of
from analytic.ctmc.reachability import moves, regions
from analytic.ctmc.reachability.choices import Choices, outcomes
from analytic.ctmc.reachability.dispatch import destination
from analytic.ctmc.reachability.families import renumbered
from analytic.ctmc.reachability.layout import Layout, held_for, orbit_of
from analytic.ctmc.reachability.queue import Removal
from analytic.ctmc.reachability.state import Arriving, Held, Job, Move, State
from analytic.ctmc.reachability.step import Step, Tally
from analytic.ctmc.space import first_phase
from scenarios.model.batch import Batch
from scenarios.model.scenario import SYSTEM
from scenarios.model.values import in_phase
from scenarios.model.visits import Visit, VisitRoute

#: Its rate, what it does to a step, and the further arguments of that.
Event = tuple[float, Callable[..., None], tuple[Any, ...]]
Outcome = tuple[State, list[tuple[Tally, float]]]

_SINGLE = Batch(size=1)


class Dynamics:
    """The rules of a network whose open queues are truncated at these `levels`."""

    def __init__(self, layout: Layout, levels: Mapping[str, int]) -> None:
        self._layout, self._network = layout, layout.network
        whole = {name: queue.capacity for name, queue in layout.open_queues.items()}
        self._levels = {name: level for name, level in levels.items() if level != whole[name]}
        self._orbits = [name for name in layout.copies if orbit_of(name) in layout.pools]
        queues = enumerate(layout.queues)
        self._instant = [n for n, queue in queues if any(v.instant for v in queue.visits.values())]

    def start(self, initial_jobs: Mapping[Any, int]) -> Iterator[tuple[float, State]]:
        """The states at time 0, each after its probability."""
        nothing = State((), (0,) * len(self._layout.counters), ((),) * len(self._layout.pools))
        for probability, (state, _) in outcomes(self._run, nothing, _begin, (initial_jobs,)):
            yield probability, state

    def transitions(self, state: State) -> Iterator[tuple[str | None, float, Outcome]]:
        """Each with its rate. If it names a scheduled source, that is per unit of the source's.

        The rates out of a vanishing state are probabilities.
        """
        view = Step(Choices(), self._layout, self._levels, state)
        events: list[tuple[str | None, Event]] = []
        if state.vanishing:
            events = [(None, event)] if (event := self._at_once(view)) else []
        else:
            for name, source in self._network.sources.items():
                events += [(name if source.schedule else None, e) for e in _of_source(view, name)]
            events += [(None, event) for event in self._of_network(view)]
        for scheduled, (rate, action, arguments) in events:
            if rate > 0:
                for probability, outcome in outcomes(self._run, state, action, arguments):
                    yield scheduled, rate * probability, outcome

    def _run(
        self,
        choices: Choices,
        state: State,
        action: Callable[..., None],
        arguments: tuple[Any, ...],
    ) -> Outcome:
        step = Step(choices, self._layout, self._levels, state)
        action(step, *arguments)
        if let_in := moves.next_to_let_in(step):
            let_in()
        after = renumbered(self._layout, step.state) if step.families else step.state
        if self._at_once(step):
            after = after._replace(vanishing=True)
        return after, step.tallies

    def _at_once(self, step: Step) -> Event | None:
        """What happens next at this instant. A service that takes no time ends after all moves."""
        if step.agenda or moves.next_to_let_in(step):
            return 1.0, _go_on, ()
        for number in self._instant:
            queue = self._layout.queues[number]
            for position, job, _ in queue.activity(step.lines[number]).efforts:
                visit = queue.visits[job.job_class]
                if visit.instant and not step.is_stopped(number):
                    return 1.0, _complete, (number, position, visit, visit.service[0].batch)
        return None

    def _of_network(self, step: Step) -> Iterator[Event]:
        for name, environment in self._network.environments.items():
            key = "environment", name
            for phase, rate in enumerate(environment.rates[step.counter(*key)]):
                yield rate, Step.set_counter, (key, phase)
        for number in range(len(step.lines)):
            yield from _of_queue(step, number)
        for name in self._orbits:
            visits = self._layout.queues[self._layout.copies[name][0]].visits
            for position, (move, count) in enumerate(step.pool(orbit_of(name))):
                visit = visits[move.job.job_class]
                yield (
                    count * (visit.retry_rate or rate_of(visit.retry_time)),
                    _retry,
                    (name, position),
                )


def _of_source(step: Step, name: str) -> Iterator[Event]:
    source = step.layout.network.sources[name]
    if source.d0 and source.d1:
        now = step.counter("source", name)
        for phase, rate in enumerate(source.d0[now]):
            yield rate, Step.set_counter, (("source", name), phase)
            yield source.d1[now][phase], _fire, (name, phase)
    elif source.rate is not None:
        yield in_phase(source.rate, step.phase(source.environment)), _fire, (name, None)
    else:
        yield 1.0 if source.schedule else rate_of(source.interarrival), _fire, (name, None)


def _of_queue(step: Step, number: int) -> Iterator[Event]:
    queue, line = step.layout.queues[number], step.lines[number]
    activity, phase = queue.activity(line), step.phase(queue.station.environment, number)
    for position, job, effort in () if step.is_stopped(number) else activity.efforts:
        visit = queue.visits[job.job_class]
        for stream in visit.service:
            rate = in_phase(stream.rate, phase) if stream.rate is not None else rate_of(stream.time)
            yield effort * rate, _complete, (number, position, visit, stream.batch)
        if not visit.service:
            yield effort, _complete, (number, position, visit, _SINGLE)
    for position, job, count in activity.waiting:
        visit = queue.visits[job.job_class]
        yield count * (visit.patience_rate or rate_of(visit.patience)), _renege, (number, position)
    for server, count in activity.setups:
        yield count * queue.setup_rate, _switch_on, (number, server)
    for rate, removal in queue.failures_and_repairs(line):
        yield rate, _lose, (number, removal)


def _begin(step: Step, initial_jobs: Mapping[Any, int]) -> None:
    """The jobs of a station with copies are dealt round them."""
    layout = step.layout
    for name, environment in layout.network.environments.items():
        step.set_counter(("environment", name), environment.start)
    for name, source in layout.network.sources.items():
        if source.d0:
            step.set_counter(("source", name), first_phase(source))
    for number, queue in enumerate(layout.queues):
        copies, runs = layout.copies[queue.station_name], []
        for job_class, visit in queue.visits.items():
            count = len(range(copies.index(number), initial_jobs[visit.key], len(copies)))
            runs.append((Job(job_class, job_class, tuple(sorted(visit.regions))), count))
            for name in visit.regions:
                key = "inside", name, job_class
                step.set_counter(key, step.counter(*key) + count)
        step.lines += (queue.first_line(step.choices, tuple(runs)),)


def _go_on(step: Step) -> None:
    if step.agenda:
        batch, step.agenda = step.agenda[0], step.agenda[1:]
        moves.arrive(step, batch)


def _fire(step: Step, name: str, next_phase: int | None) -> None:
    layout = step.layout
    source, arrivals = layout.network.sources[name], layout.visits.sources[name]
    if next_phase is not None:
        step.set_counter(("source", name), next_phase)
    routes = [VisitRoute(p, key, arrivals.kills) for key, p in arrivals.routes.items()]
    route, queue = destination(step, routes, arrivals, (name, None))
    assert route.target
    batch, phase = source.batch, step.phase(source.environment)
    if route.kills:
        _kill(step, route, queue, _size(step, batch, phase, step.present(queue)))
        return
    job_class = route.target.job_class
    job = layout.undrawn.get(route.target) or Job(job_class, job_class)
    step.count(SYSTEM, job, "offered", batch.mean(phase))
    move = Move(job, route.target.station, queue, fresh=True)
    if batch.geometric is None:
        moves.arrive(step, Arriving((move,) * _size(step, batch, phase, None)))
    else:
        moves.arrive(step, Arriving((move,), in_phase(batch.geometric, phase)))


def _complete(step: Step, number: int, position: int, visit: Visit, batch: Batch) -> None:
    """The server takes its next job before the finished ones move on."""
    queue, before = step.layout.queues[number], step.lines[number]
    size = 1
    if batch.size != 1:
        waiting = sum(count for *_, count in queue.activity(before).waiting)
        size = _size(step, batch, step.phase(queue.station.environment, number), waiting + 1)
    line, jobs = step.choices.draw(queue.finish(before, position, size, False))
    step.set_line(number, line)
    route, onward = destination(step, visit.routes, visit, (number, visit.key.job_class))
    target = None if route.kills else route.target

    arrival = step.layout.visits.get(target) if target else None
    may_block = arrival and arrival.when_full == "block-after-service"
    balks = arrival and may_block and onward != number and moves.balks(step, arrival, onward)
    if arrival and may_block and not balks and step.is_full(onward):
        step.set_line(number, step.choices.draw(queue.finish(before, position, 1, True))[0])
        pool = held_for(step.layout.queues[onward].name)
        step.set_pool(pool, [*step.pool(pool), (Held(jobs[0], number, arrival.key.job_class), 1)])
        return

    for job in jobs:
        moves.count_service(step, number, job)
    if target is None:
        for job in jobs:
            moves.end(step, job, "served")
        if route.kills:
            _kill(step, route, onward, len(jobs))
    elif may_block:
        move = Move(regions.leave(step, jobs[0], target), target.station, onward)
        (moves.turn_away if balks else moves.enter)(step, move)
    else:
        moves.send(step, jobs, target, onward)


def _renege(step: Step, number: int, position: int) -> None:
    queue = step.layout.queues[number]
    line, (job,) = step.choices.draw(queue.renege(step.lines[number], position))
    step.set_line(number, line)
    step.count(queue.name, job, "abandoned")
    moves.reroute(step, job, queue.visits[job.job_class].abandon_routes, "abandoned")


def _retry(step: Step, station: str, position: int) -> None:
    move = step.take_from(orbit_of(station), position)
    queue = step.choices.any_of(step.layout.copies[station])
    moves.arrive(step, Arriving((move._replace(queue=queue),)))


def _switch_on(step: Step, number: int, server: int) -> None:
    options = step.layout.queues[number].switch_on(step.lines[number], server)
    step.set_line(number, step.choices.draw(options))


def _kill(step: Step, route: VisitRoute, number: int, size: int) -> None:
    assert route.target
    queue, line = step.layout.queues[number], step.lines[number]
    _lose(
        step, number, step.choices.draw(queue.kill(line, route.kills, route.target.job_class, size))
    )


def _lose(step: Step, number: int, removal: Removal) -> None:
    step.set_line(number, removal[0])
    for job in removal[1]:
        step.count(step.layout.queues[number].name, job, "killed")
        moves.end(step, job, "killed")


def _size(step: Step, batch: Batch, phase: int, most: int | None) -> int:
    """The size of a batch. All sizes from `most` on have the same effect."""
    if batch.geometric is None:
        return batch.size or step.choices.draw([(p, size) for size, p in batch.sizes.items()])
    ratio, size, options = in_phase(batch.geometric, phase), 1, []
    while size < (most or 1) and ratio**size > UNLIKELY:
        options.append(((1 - ratio) * ratio ** (size - 1), size))
        size += 1
    return step.choices.draw([*options, (ratio ** (size - 1), size)])
