"""Numbering the jobs that have split, so that states which differ only in those numbers are one."""

from collections.abc import Iterable
from typing import Any

from analytic.ctmc.reachability.layout import Layout
from analytic.ctmc.reachability.state import ORPHAN, Job, Runs, State, merged, moves_of


def renumbered(layout: Layout, state: State) -> State:
    """Families are sorted by where their tasks are. The tasks of a finished one become orphans."""
    families = state.families
    marks: list[list[Any]] = [[] for _ in families]

    def mark(job: Job, where: tuple[Any, ...]) -> None:
        if job.fork and job.family != ORPHAN:
            marks[job.family].append(where)

    for number, (queue, line) in enumerate(zip(layout.queues, state.lines, strict=True)):
        for position, (entry, count) in enumerate(line.runs):
            in_order = position if queue.keeps_order_of(entry) else -1
            mark(entry.job, (0, number, in_order, entry.status, entry.job.job_class, count))
    for number, pool in enumerate(state.pools):
        for position, (member, count) in enumerate(pool):
            mark(member.job, (1, number, -1 if number in layout.orbits else position, count))
    for position, move in enumerate(moves_of(state.agenda)):
        mark(move.job, (2, position))
    live = [number for number, family in enumerate(families) if family.missing]
    for number in reversed(live):  # A nested family comes after the one that it is a task of.
        marks[number].sort()
        mark(families[number].job, (3, marks[number]))

    def depth(job: Job) -> int:
        nested = job.fork and job.family != ORPHAN and families[job.family].missing
        return 1 + depth(families[job.family].job) if nested else 0

    live.sort(
        key=lambda n: (depth(families[n].job), marks[n], families[n].job[:4], families[n][1:])
    )
    if live == list(range(len(families))):
        return state
    return _with_numbers(layout, state, {old: new for new, old in enumerate(live)})


def _with_numbers(layout: Layout, state: State, numbers: dict[int, int]) -> State:
    def each(member: Any) -> Any:
        job = member.job
        if not job.fork:
            return member
        task = Job(
            job.job_class, job.origin, job.regions, job.fork, numbers.get(job.family, ORPHAN)
        )
        return type(member)(task, *member[1:])

    def runs(old: Runs[Any]) -> Iterable[tuple[Any, int]]:
        return [(each(member), count) for member, count in old]

    lines = [
        line._replace(runs=merged(sorted(runs(line.runs), key=queue.sort_key)))
        for queue, line in zip(layout.queues, state.lines, strict=True)
    ]
    pools = [
        merged(sorted(runs(pool)) if number in layout.orbits else runs(pool))
        for number, pool in enumerate(state.pools)
    ]
    agenda = [
        batch._replace(moves=tuple(map(each, batch.moves)), fitting=tuple(map(each, batch.fitting)))
        for batch in state.agenda
    ]
    families = tuple(each(state.families[old]) for old in numbers)
    return State(tuple(lines), state.counters, tuple(pools), families, tuple(agenda))
