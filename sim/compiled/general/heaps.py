"""Binary heaps of jobs, with the least (key, tie) on top. Any job can be taken out."""

import math

from sim.compiled.general.jit import cold, hot
from sim.compiled.records import Record, World

LANES = 2


@hot
def entry_at(world: World, heap: Record, position: int) -> Record:
    return world.entries[heap.at + position]


@hot
def least_key(world: World, heap: Record) -> float:
    return entry_at(world, heap, 0).key if heap.size else math.inf


@hot
def position_of(world: World, heap: Record, job: int) -> int:
    return world.positions[LANES * job + heap.lane]  # type: ignore[no-any-return]


@hot
def precedes(key: float, tie: int, other_key: float, other_tie: int) -> bool:
    return (key < other_key) | ((key == other_key) & (tie < other_tie))


@hot
def push(world: World, heap: Record, job: int, key: float, tie: int) -> None:
    heap.size += 1
    if heap.size == 1:
        _put(world, heap, 0, job, key, tie)
    else:
        _sift_up(world, heap, heap.size - 1, job, key, tie)


@hot
def remove(world: World, heap: Record, job: int) -> None:
    heap.size -= 1
    if heap.size:
        _close_gap(world, heap, position_of(world, heap, job))


@cold
def reorder(world: World, heap: Record) -> None:
    """Call this after changing keys in place."""
    for position in range(heap.size):
        entry = entry_at(world, heap, position)
        _sift_up(world, heap, position, entry.job, entry.key, entry.tie)


@cold
def _close_gap(world: World, heap: Record, gap: int) -> None:
    """Move the gap down to a leaf, and fill it with the entry that no longer fits (Floyd 1964)."""
    spare = entry_at(world, heap, heap.size)
    if gap == heap.size:
        return
    while 2 * gap + 1 < heap.size:
        child = 2 * gap + 1
        left, right = entry_at(world, heap, child), entry_at(world, heap, child + 1)
        child += (child + 1 < heap.size) & precedes(right.key, right.tie, left.key, left.tie)
        lesser = entry_at(world, heap, child)
        _put(world, heap, gap, lesser.job, lesser.key, lesser.tie)
        gap = child
    _sift_up(world, heap, gap, spare.job, spare.key, spare.tie)


@cold
def _sift_up(world: World, heap: Record, position: int, job: int, key: float, tie: int) -> None:
    while position:
        above = (position - 1) >> 1
        parent = entry_at(world, heap, above)
        if not precedes(key, tie, parent.key, parent.tie):
            break
        _put(world, heap, position, parent.job, parent.key, parent.tie)
        position = above
    _put(world, heap, position, job, key, tie)


@hot
def _put(world: World, heap: Record, position: int, job: int, key: float, tie: int) -> None:
    entry = entry_at(world, heap, position)
    entry.job, entry.key, entry.tie = job, key, tie
    world.positions[LANES * job + heap.lane] = position
