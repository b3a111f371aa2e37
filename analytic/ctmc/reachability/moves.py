"""How jobs move: through the gates of regions, into stations, and through forks and joins.

What could go on without end, such as a geometric batch, is put on the state's agenda, and goes on
from a vanishing state. Leaving out the time spent in those gives back the true chain exactly.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from analytic.ctmc.reachability import regions
from analytic.ctmc.reachability.dispatch import destination
from analytic.ctmc.reachability.kinds import origin_at
from analytic.ctmc.reachability.layout import held_for, orbit_of, outside
from analytic.ctmc.reachability.state import ORPHAN, Arriving, Family, Job, Move, replaced
from analytic.ctmc.reachability.step import Step
from analytic.ctmc.transitions import Reward
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import Visit, VisitKey, VisitRoute


def send(
    step: Step, jobs: Iterable[Job], target: VisitKey, queue: int, fresh: bool = False
) -> None:
    """Jobs that have left one place set out together for the next."""
    moves = [
        Move(regions.leave(step, job, target), target.station, queue, 0, fresh) for job in jobs
    ]
    arrive(step, Arriving(tuple(moves)))


def reroute(
    step: Step, job: Job, routes: Sequence[VisitRoute], outcome: Reward, fresh: bool = False
) -> None:
    """A job takes one of these routes, alone. If that leads nowhere, it ends with this outcome."""
    route, queue = destination(step, routes)
    if route.target:
        send(step, [job], route.target, queue, fresh)
    else:
        end(step, job, outcome, fresh)


def arrive(step: Step, batch: Arriving) -> None:
    """The next member of a batch arrives. Any others stay on the agenda."""
    move, rest = batch.moves[0], batch.moves[1:]
    if not rest and batch.ratio and step.choices.happens(batch.ratio):
        rest = (move,)
    if inside := _through_gates(step, move) if step.layout.network.regions else move:
        if inside.queue >= 0:
            batch = _seek_admission(step, inside, batch)
        elif inside.target in step.layout.network.forks:
            _fork(step, inside)
        else:
            _join(step, inside)
    if rest:
        step.agenda += (batch._replace(moves=rest),)
        return
    for each in batch.fitting:
        batch = _admit(step, each, batch)


def end(step: Step, job: Job, outcome: Reward, fresh: bool = False) -> None:
    """A job leaves the network, or a task fails to reach its join."""
    job = regions.leave(step, job, None)
    if not job.fork:
        step.count(SYSTEM, job, outcome)
        if outcome == "lost" and not fresh:
            step.count(SYSTEM, job, "dropped")
    elif (family := _family(step, job)) and family.spare:
        _update(step, job, family._replace(spare=family.spare - 1))
    elif family:
        fork = step.layout.visits.forks[VisitKey(family.fork, family.job.job_class)]
        step.count(fork.join.station, family.job, "killed", fork.needs - family.missing)
        _update(step, job, family._replace(missing=0))
        end(step, family.job, outcome)


def next_to_let_in(step: Step) -> Callable[[], None] | None:
    """The move of one job for which there is now room: a held one, or one outside a region."""
    if step.agenda or not any(step.pools):
        return None
    for number, queue in enumerate(step.layout.queues):
        if step.pool(held_for(queue.name)) and not step.is_full(number):
            return partial(_unblock, step, number)
    for name in step.layout.network.regions:
        if (position := regions.first_to_fit(step, name)) is not None:
            return partial(_open_gate, step, name, position)
    return None


def _unblock(step: Step, number: int) -> None:
    queue = step.layout.queues[number]
    job, origin, next_class = step.take_from(held_for(queue.name), 0)
    sender = step.layout.queues[origin]
    step.set_line(origin, step.choices.draw(sender.release(step.lines[origin])))
    step.count(sender.name, job, "released")
    count_service(step, origin, job)
    job = regions.leave(step, job, VisitKey(queue.station_name, next_class))
    enter(step, Move(job, queue.station_name, number))


def _open_gate(step: Step, name: str, position: int) -> None:
    move = step.take_from(outside(name), position)
    step.count(name, move.job, "delayed")
    step.count(name, move.job, "released")
    arrive(step, Arriving((move._replace(job=regions.enter(step, move.job, name)),)))


def count_service(step: Step, number: int, job: Job) -> None:
    queue = step.layout.queues[number]
    step.count(queue.name, job, "served")
    if queue.visits[job.job_class].reference:
        step.count(SYSTEM, job, "cycles")


def balks(step: Step, visit: Visit, queue: int, more: int = 0) -> bool:
    if not visit.balking:
        return False
    found = min(step.present(queue) + more, len(visit.balking) - 1)
    return step.choices.happens(visit.balking[found])


def enter(step: Step, move: Move) -> None:
    """A job that is past balking, and has room, joins its queue."""
    _admit(step, move, Arriving(()))


def turn_away(step: Step, move: Move) -> None:
    queue = step.layout.queues[move.queue]
    visit, orbit = queue.visits[move.job.job_class], orbit_of(move.target)
    if visit.max_retries is not None and move.retries >= visit.max_retries:
        step.count(queue.name, move.job, "lost")
        reroute(step, move.job, visit.overflow_routes, "lost", move.fresh)
    elif not _truncated(step, orbit, move.job):
        retries = 0 if visit.max_retries is None else move.retries + 1
        step.set_pool(
            orbit, sorted([*step.pool(orbit), (Move(move.job, move.target, -1, retries), 1)])
        )
        step.count(orbit, move.job, "admitted")


def _through_gates(step: Step, move: Move) -> Move | None:
    """The job with every place that it needs; None if it waits for one, or is lost."""
    for name in regions.still_needed(step, move.job, move.target):
        if (
            regions.has_room(step, name, move.job.job_class)
            and regions.first_to_fit(step, name) is None
        ):
            move = move._replace(job=regions.enter(step, move.job, name))
            continue
        if step.layout.network.regions[name].when_full == "lose":
            step.count(name, move.job, "lost")
            end(step, move.job, "lost", move.fresh)
        elif not _truncated(step, outside(name), move.job):
            regions.wait_outside(step, move, name)
        return None
    return move


def _seek_admission(step: Step, move: Move, batch: Arriving) -> Arriving:
    visit = step.layout.queues[move.queue].visits[move.job.job_class]
    earlier = len(batch.fitting)
    if batch.refused or balks(step, visit, move.queue, earlier):
        turn_away(step, move)
    elif step.is_full(move.queue, earlier):
        for each in (*batch.fitting, move):
            turn_away(step, each)
        return batch._replace(fitting=(), refused=visit.when_full == "lose-batch")
    elif visit.when_full == "lose-batch":
        return batch._replace(fitting=(*batch.fitting, move))
    else:
        return _admit(step, move, batch)
    return batch


def _admit(step: Step, move: Move, batch: Arriving) -> Arriving:
    queue, job = step.layout.queues[move.queue], move.job
    if _truncated(step, queue.name, job):
        return batch
    if (origin := origin_at(queue.visits[job.job_class], job.origin)) != job.origin:
        job = job._replace(origin=origin)
    line, served = step.choices.draw(queue.admit(step.lines[move.queue], job))
    step.set_line(move.queue, line)
    step.count(queue.name, job, "admitted")
    if step.is_stopped(move.queue):
        step.count(queue.name, job, "delayed", 1 + batch.started)
        return batch._replace(started=0)
    preempts = queue.preemptive and queue.newest_first
    if not served or (preempts and batch.started >= queue.activity(line).busy):
        step.count(queue.name, job, "delayed")
    elif preempts or move.queue in step.layout.blockers[move.queue]:
        return batch._replace(started=batch.started + 1)
    return batch


def _truncated(step: Step, place: str, job: Job) -> bool:
    if turned_away := step.is_truncated(place, job):
        regions.leave(step, job, None)
    return turned_away


def _fork(step: Step, move: Move) -> None:
    layout, job = step.layout, move.job
    if _truncated(step, move.target, job):
        return
    step.count(move.target, job, "admitted")
    fork = layout.visits.forks[VisitKey(move.target, job.job_class)]
    task = Job(job.job_class, job.origin, fork=move.target, family=len(step.families))
    step.families += (Family(job, move.target, fork.needs, len(fork.tasks) - fork.needs),)
    unused: dict[str, list[int]] = {}
    for target in fork.tasks:
        name, queue = target.station, -1
        if name in layout.copies:
            unused[name] = unused.get(name) or list(layout.copies[name])
            unused[name].remove(queue := step.choices.any_of(unused[name]))
        arrive(step, Arriving((Move(task, name, queue),)))


def _join(step: Step, move: Move) -> None:
    if not (family := _family(step, move.job)):
        return
    _update(step, move.job, family._replace(missing=family.missing - 1))
    if family.missing > 1:
        return
    job, visits = family.job, step.layout.visits
    fork = visits.forks[VisitKey(family.fork, job.job_class)]
    step.count(move.target, job, "served")
    step.count(move.target, job, "released", fork.needs)
    route, queue = destination(step, visits.joins[fork.join].routes)
    if route.target:
        job = regions.leave(step, job, route.target)
        step.agenda += (Arriving((Move(job, route.target.station, queue),)),)
    else:
        end(step, job, "served")


def _family(step: Step, task: Job) -> Family | None:
    """None once the task's job has gone on, or has ended."""
    family = None if task.family == ORPHAN else step.families[task.family]
    return family if family and family.missing else None


def _update(step: Step, task: Job, family: Family) -> None:
    step.families = replaced(step.families, task.family, family)
