"""How jobs take places in regions, wait for them and give them up."""

from analytic.ctmc.reachability.layout import outside
from analytic.ctmc.reachability.state import Job, Move
from analytic.ctmc.reachability.step import Step
from scenarios.model.visits import VisitKey


def has_room(step: Step, name: str, job_class: str | None) -> bool:
    network = step.layout.network
    region = network.regions[name]
    if region.total_capacity is not None:
        inside = sum(step.counter("inside", name, each) for each in network.classes or [None])
        return inside < region.total_capacity
    limit = region.class_capacities.get(job_class or "")
    return limit is None or step.counter("inside", name, job_class) < limit


def first_to_fit(step: Step, name: str) -> int | None:
    """The position of the first run outside the region for which there is room."""
    waiting = enumerate(step.pool(outside(name)))
    return next((i for i, (move, _) in waiting if has_room(step, name, move.job.job_class)), None)


def still_needed(step: Step, job: Job, target: str) -> list[str]:
    """The regions to enter on the way to the target. A task needs none that its fork is in."""
    network = step.layout.network
    around = step.layout.visits.nodes[VisitKey(target, job.job_class)].regions
    return [
        name
        for name in around
        if name not in job.regions and job.fork not in network.regions[name].stations
    ]


def enter(step: Step, job: Job, name: str) -> Job:
    _add(step, name, job.job_class, 1)
    step.count(name, job, "admitted")
    return job._replace(regions=tuple(sorted((*job.regions, name))))


def wait_outside(step: Step, move: Move, name: str) -> None:
    pool, network = outside(name), step.layout.network
    runs = [*step.pool(pool), (move._replace(fresh=False), 1)]
    # Under limits by class, only a kill of several classes can make room for two of them at once.
    if network.regions[name].class_capacities and not network.attacked:
        runs.sort(key=lambda run: run[0].job.job_class or "")
    step.set_pool(pool, runs)
    step.count(pool, move.job, "admitted")


def leave(step: Step, job: Job, target: VisitKey | None) -> Job:
    """The job as it sets out for the target, in that one's class; or as it leaves the network."""
    job_class = target.job_class if target else job.job_class
    if not job.regions:
        return job if job.mix or job_class == job.job_class else job._replace(job_class=job_class)
    around = step.layout.visits.nodes[target].regions if target else ()
    for name in job.regions:
        _add(step, name, job.job_class, -1)
        if name not in around:
            step.count(name, job, "served")
            continue
        _add(step, name, job_class, 1)
        if job_class != job.job_class:
            step.count(name, job, "switched")
            step.count(name, job._replace(job_class=job_class), "switched")
    return job._replace(job_class=job_class, regions=tuple(n for n in job.regions if n in around))


def _add(step: Step, name: str, job_class: str | None, jobs: int) -> None:
    key = "inside", name, job_class
    step.set_counter(key, step.counter(*key) + jobs)
