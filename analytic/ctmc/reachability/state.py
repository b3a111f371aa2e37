"""What a state holds. Every part is a tuple, so that equal states are found to be equal."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
#: A sequence in which equal neighbours stand once, with their number.
Runs = tuple[tuple[T, int], ...]

#: An interrupted job has lost its server, and goes ahead of those that have not started.
SERVING, INTERRUPTED, WAITING = range(3)
#: The family of a task whose job has gone on, or has ended.
ORPHAN = -1


class Job(NamedTuple):
    """All that the chain remembers of a job, or of a task."""

    job_class: str | None
    #: The class under which the system counts it.
    origin: str | None
    #: The regions in which it has a place.
    regions: tuple[str, ...] = ()
    #: For a task: the fork that made it, and its position in `State.families`.
    fork: str = ""
    family: int = 0
    #: If its class is not yet drawn, the probability of each. `job_class` is then any of them.
    mix: tuple[tuple[float, str | None], ...] = ()


class Entry(NamedTuple):
    """A job at a station. Its `server` is known only where listed servers keep their jobs."""

    job: Job
    status: int
    server: int = -1


class Line(NamedTuple):
    """One station, or one copy of it."""

    #: The number of its state of failures and repairs.
    servers: int
    #: The jobs, oldest first as far as that can matter.
    runs: Runs[Entry] = ()
    #: How many more have finished, and hold a server until there is room for them.
    held: int = 0
    #: With setup times: how many servers are on and, if they are listed, which are in setup.
    on: int = 0
    starting: tuple[int, ...] = ()


class Move(NamedTuple):
    """A job on its way to a station, a fork or a join. `queue` numbers the chosen copy."""

    job: Job
    target: str
    queue: int = -1
    retries: int = 0
    #: Whether it comes straight from a source, and so has spent no time in the network.
    fresh: bool = False


class Held(NamedTuple):
    """A job that blocking after service holds at the queue `origin`, and its class after that."""

    job: Job
    origin: int
    next_class: str | None


class Arriving(NamedTuple):
    """The members of a batch that are still to arrive, and what became of the earlier ones."""

    moves: tuple[Move, ...]
    #: The probability that another like it follows the last of them.
    ratio: float = 0.0
    #: How many have started, where later ones can pre-empt them or fill the station and stop it.
    started: int = 0
    #: Under "lose-batch": those that have fitted so far, and whether one has not.
    fitting: tuple[Move, ...] = ()
    refused: bool = False


class Family(NamedTuple):
    """A job that has split at a fork. It needs `missing` more tasks, and can lose `spare` more."""

    job: Job
    fork: str
    missing: int
    spare: int


class State(NamedTuple):
    lines: tuple[Line, ...]
    #: Phases, round-robin pointers, and the number of each class inside each region.
    counters: tuple[int, ...]
    #: The jobs in each orbit, outside each region, and held for each full station.
    pools: tuple[Runs[Any], ...]
    families: tuple[Family, ...] = ()
    agenda: tuple[Arriving, ...] = ()
    #: Whether more happens at the same instant.
    vanishing: bool = False


def merged(runs: Iterable[tuple[T, int]]) -> Runs[T]:
    """The same sequence, without empty runs or equal neighbours."""
    joined: list[tuple[T, int]] = []
    for item, count in runs:
        if joined and joined[-1][0] == item:
            joined[-1] = item, joined[-1][1] + count
        elif count:
            joined.append((item, count))
    return tuple(joined)


def replaced(items: tuple[T, ...], position: int, item: T) -> tuple[T, ...]:
    return (*items[:position], item, *items[position + 1 :])


def moves_of(agenda: Iterable[Arriving]) -> Iterator[Move]:
    for batch in agenda:
        yield from batch.moves
        yield from batch.fitting
