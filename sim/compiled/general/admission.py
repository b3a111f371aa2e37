"""How a batch arrives: the regions' gates, then balking, then capacity; and who is turned away."""

from sim.compiled.draws import duration
from sim.compiled.general import heaps
from sim.compiled.general.accounting import add_wait, census_of, count_jobs, log, touch
from sim.compiled.general.disciplines import join_line
from sim.compiled.general.forks import split_or_join
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.origins import create, discard, move_on
from sim.compiled.general.pool import append, first, is_empty, last, unlink
from sim.compiled.general.records import ACCEPTED, REFUSED, TRANSIT, Balking, Kind
from sim.compiled.general.regions import enter_regions, leave_regions, wait_outside
from sim.compiled.general.routing import choose, send
from sim.compiled.general.service import begin_stay, follow_heap, run_patience
from sim.compiled.records import NONE, Record, Rng, World
from sim.replication import EventKind


@hot
def create_batch(world: World, now: float) -> bool:
    """Make the jobs that `run` says are on their way. False if the pool is too small for them.

    A batch may be vast, so where jobs that do not fit are simply lost, only one of those is made.
    """
    run = world.run[0]
    visit = world.visits[run.target]
    size = numbered = run.size
    if visit.sheds:
        station = world.stations[visit.station]
        room = station.capacity - station.count
        size, numbered = min(size, room + 1), min(size, room)
    if size > run.vacant:
        run.wanted = size
        return False
    for nth in range(size - 1, -1, -1):
        slot = create(world, run.target, run.numbered + nth, now)
        if not run.from_source:  # Initial jobs never balk.
            world.jobs[slot].balking = Balking.JOINS.value
        send(world, slot, run.target, size - nth)
    run.numbered += numbered
    if size < run.size:
        run.shed = run.size - size
        world.sums[visit.origin].lost += run.shed
    return True


@hot
def deliver(world: World, now: float, rng: Rng) -> bool:
    """The first batch in transit arrives. False if the arrays are too small, and it has not."""
    run, slot = world.run[0], first(world, TRANSIT)
    index, size = world.jobs[slot].visit, world.jobs[slot].batch
    visit = world.visits[index]
    if visit.kind != Kind.STATION:
        return _pass_through(world, slot, now, rng)
    station, running = world.stations[visit.station], world.heaps[visit.station]
    present = station.count
    if min(present + size, station.max_heap) > running.room:
        running.wanted = min(present + size, station.max_heap)
        return False

    taken, screened = size, not visit.plain or present + size > station.capacity
    if screened:
        taken = _screen(world, visit, size, now, rng)
    if taken:
        touch(world, visit.station, now)
        count_jobs(world, station, visit, taken, now)
        visit.admitted += taken
        run.arrived, run.arrived_at = taken, index
    for nth in range(taken):
        slot = unlink(world, first(world, ACCEPTED if screened else TRANSIT))
        begin_stay(world, station, visit, slot, now, rng)
        join_line(world, station, visit, slot)
        if run.logging:
            log(world, visit, EventKind.ARRIVAL.value, slot, taken, nth, present)
    if taken < size:
        _send_on(world, visit, present, now)
    return True


@hot
def count_delayed(world: World, now: float, rng: Rng) -> None:
    """Once a batch's station is settled, those of its jobs that have no server begin to wait."""
    run = world.run[0]
    visit = world.visits[run.arrived_at]
    slot, blocked = visit.jobs, world.stations[visit.station].blockers > 0
    for _ in range(run.arrived):
        slot = last(world, slot)
        waits = not world.jobs[slot].in_service
        visit.delayed += waits | blocked
        if visit.impatient and waits:
            run_patience(world, visit, slot, now, rng)
    run.arrived = 0


@hot
def _pass_through(world: World, slot: int, now: float, rng: Rng) -> bool:
    """The first job in transit comes to a fork or a join. The rest of its batch follow singly."""
    run, visit = world.run[0], world.visits[world.jobs[slot].visit]
    if visit.tasks >= run.vacant:
        run.wanted = visit.tasks + 1
        return False
    unlink(world, slot)
    if not run.regions or _pass_gates(world, slot, now):
        split_or_join(world, slot, now, rng)
    return True


@cold
def _pass_gates(world: World, slot: int, now: float) -> bool:
    """True if the job now has every place that it needs. Otherwise it waits, or is lost."""
    index = enter_regions(world, slot, now)
    if index == NONE:
        return True
    gate = world.gates[index]
    if world.regions[gate.region].loses:
        world.sums[gate.row].lost += 1
        discard(world, slot, EventKind.LOSS.value, now)
    else:
        wait_outside(world, slot, gate, now)
    return False


@cold
def decide_balking(world: World, visit: Record, job: Record, present: int, rng: Rng) -> None:
    if visit.balking and job.balking == Balking.UNDECIDED:
        balks = rng.random() < world.numbers[visit.balking_at + min(present, visit.balking - 1)]
        job.balking = Balking.BALKS.value if balks else Balking.JOINS.value


@cold
def _screen(world: World, visit: Record, size: int, now: float, rng: Rng) -> int:
    """List the jobs of a batch that join as ACCEPTED, and count them."""
    station, taken = world.stations[visit.station], 0
    room = station.capacity - station.count
    for _ in range(size):
        slot = unlink(world, first(world, TRANSIT))
        if world.run[0].regions and not _pass_gates(world, slot, now):
            continue
        job = world.jobs[slot]
        decide_balking(world, visit, job, station.count + taken, rng)
        if job.balking != Balking.BALKS and (taken < room or visit.loses_batch):
            append(world, ACCEPTED, slot)
            taken += 1
        else:
            _turn_away(world, visit, slot, now, rng)
    if taken <= room:
        return taken
    for _ in range(taken):
        _turn_away(world, visit, unlink(world, first(world, ACCEPTED)), now, rng)
    return 0


@cold
def _turn_away(world: World, visit: Record, slot: int, now: float, rng: Rng) -> None:
    """Send a job into the orbit. Or else list it as REFUSED, with the visit it is bound for."""
    job = world.jobs[slot]
    job.balking = Balking.UNDECIDED.value
    if job.retries < visit.max_retries:
        _join_orbit(world, visit, slot, now, rng)
        return
    _, target = choose(world, visit.overflow, rng)
    job.retries, job.visit = 0, NONE if target == NONE else world.targets[target].visit
    leave_regions(world, slot, job.visit, now)
    append(world, REFUSED, slot)


@cold
def _send_on(world: World, visit: Record, present: int, now: float) -> None:
    """The last of the REFUSED is dealt with first, as each that moves on goes ahead of the rest."""
    run = world.run[0]
    lost, run.shed = run.shed, 0
    while not is_empty(world, REFUSED):
        slot = unlink(world, last(world, REFUSED))
        lost += 1
        if world.jobs[slot].visit == NONE:
            discard(world, slot, EventKind.LOSS.value, now)
        else:
            send(world, slot, world.jobs[slot].visit, 1)
    world.sums[visit.row].lost += lost
    if lost and run.logging:
        log(world, visit, EventKind.LOSS.value, NONE, lost, 0, present)


@hot
def _join_orbit(world: World, visit: Record, slot: int, now: float, rng: Rng) -> None:
    run, job = world.run[0], world.jobs[slot]
    job.retries += 1
    job.arrived = now
    _count_retrying(world, visit.row, 1, now)
    due = now + duration(world, visit.retry_time, rng)
    run.retries += 1
    heaps.push(world, world.heaps[run.orbit], slot, due, run.retries)
    follow_heap(world, run.orbit, run.retry_clock)
    if run.logging:
        log(world, visit, EventKind.RETRY.value, slot, 1, 0, world.stations[visit.station].count)


@cold
def retry(world: World, now: float, rng: Rng) -> None:
    """The job that is due leaves the orbit, for a random copy of its station."""
    run = world.run[0]
    slot = heaps.entry_at(world, world.heaps[run.orbit], 0).job
    heaps.remove(world, world.heaps[run.orbit], slot)
    follow_heap(world, run.orbit, run.retry_clock)
    job = world.jobs[slot]
    visit = world.visits[job.visit]
    _count_retrying(world, visit.row, -1, now)
    add_wait(world, job, now - job.arrived)
    move_on(world, slot, visit.retry, EventKind.LOSS.value, now, rng)


@hot
def _count_retrying(world: World, row: int, change: int, now: float) -> None:
    census_of(world, row, now).retrying += change
    world.sums[row].deferred += change
