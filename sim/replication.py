"""What an engine gives the output analysis: replications that advance and can be read.

A reading has a row for each key of `Visits.rows`. An engine counts a job in the row of its class,
and `Rows` adds the classes up. For all classes together, the engine keeps only what is no such
sum: EMPTY, FULL, OPERATIVE, OUTAGE and the histogram of levels. Every row has the TIME.

A station counts tasks as jobs. Its LOST and ABANDONED include those that go on elsewhere. Every
copy adds to the rows of its group, all but the TIME, and also to its own rows if it has any.

A system row counts a job once, under its origin. ADMITTED and LOST add up to the open jobs that
were offered, so one that is lost inside moves from the first to the second. LOST, KILLED and
ABANDONED count only jobs that end so. WAITING may be added late, as each wait or each job ends.
For closed jobs, SERVED counts services at the reference station, and CYCLES, RESPONSE and WAIT
grow as a cycle ends. Where `Rows.derives_system`, the engine need only count the jobs offered, and
SERVED, RESPONSE and WAIT.

A join has the JOBS (tasks) that wait, those ADMITTED and those dropped (KILLED), the jobs that go
on (SERVED), and the waits of the tasks that they needed (RESPONSE).

A region has the JOBS inside, those WAITING outside, FULL, LOST and DEFERRED. ADMITTED, DELAYED and
WAIT grow as a job takes its place, and SERVED and RESPONSE as it gives it up, for whatever reason.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import LimitError

Array = NDArray[np.float64]

#: The most jobs that one replication may hold at one station.
MAX_JOBS = 2**21
NO_LIMIT = 2**62
#: A time must span this many steps of the clock's last bit for its measurement to be trusted.
CLOCK_STEPS = 1e3


class Sum(IntEnum):
    """The columns of a reading. Those up to RETRYING are integrals over time."""

    TIME = 0
    JOBS = 1
    EMPTY = 2
    FULL = 3
    #: Busy servers. Classes that share them have parts in proportion to their jobs.
    SERVING = 4
    #: Working servers, on duty or not.
    OPERATIVE = 5
    #: Jobs that are not being served.
    WAITING = 6
    RETRYING = 7
    ADMITTED = 8
    #: Admitted jobs that were not being served just after they arrived.
    DELAYED = 9
    #: Jobs that were turned away for good.
    LOST = 10
    SERVED = 11
    KILLED = 12
    ABANDONED = 13
    RESPONSE = 14
    WAIT = 15
    #: Over the spells between changes of a station's servers: those out of action × length² / 2.
    OUTAGE = 16
    #: Jobs that began to retry, or to wait outside a region, less those that have ceased to.
    DEFERRED = 17
    #: In a system row, how many times make up RESPONSE. An engine counts only closed jobs' cycles.
    CYCLES = 18


class Sampler(Protocol):
    """Wants snapshots of a network's state at regular times, and adds them up."""

    @property
    def spacing(self) -> float: ...

    @property
    def chains(self) -> tuple[tuple[Hashable, ...], ...]:
        """The tallies' keys for the chains whose states it needs."""

    def __call__(self, snapshots: NDArray[np.int64], /) -> Array:
        """Each column has the jobs at every station, and then the state of each of `chains`."""


class Goal(NamedTuple):
    """Run until this time, or until so many service completions, whichever comes first."""

    time: float = np.inf
    completions: int = NO_LIMIT
    #: Once a goal has had one, all that follow have the same.
    sampler: Sampler | None = None


@dataclass(frozen=True)
class Reading:
    """Everything counted since time 0. It has a row for each of the estimands: see `Rows`."""

    sums: Array
    #: Jobs in each row now, counted apart from the sums, so that the two can be checked.
    present: NDArray[np.int64]
    #: What has been generated of each input, as [tally, Moment].
    tallies: Array
    events: int
    completions: int
    #: The total of what the goals' `sampler` has returned.
    sampled: Array | float = field(default=0.0, kw_only=True)

    @property
    def time(self) -> float:
        return float(self.sums[0, Sum.TIME])


@dataclass(frozen=True)
class StreamTotals(Reading):
    """Totals over a stream of runs to a horizon. The arrays run over [time, row, Sum]."""

    runs: int
    #: The sums over the step that ends at each time. The first has what happens at time 0.
    steps: Array
    #: The sums of one unit of time spent in the state at each time.
    instants: Array


class Histograms(NamedTuple):
    """For each row: the time spent in each bin of jobs, and the jobs served in each bin of time.

    Only stations have levels and waits. Joins and regions have no histograms.
    """

    levels: Array
    responses: Array
    #: Only waits above zero. The rest of the responses make up the atom at zero.
    waits: Array


class EventKind(IntEnum):
    ARRIVAL = 0
    LOSS = 1
    SERVICE = 2
    KILL = 3
    ABANDONMENT = 4
    #: A job is turned away, and will try again.
    RETRY = 5


#: One record for each job that something happens to; for a loss, one for all that are turned away.
LOG_RECORD = np.dtype(
    [
        ("time", "f8"),
        ("job", "i8"),  # Numbered from 0 in order of entering the network; -1 for a loss.
        ("station", "i4"),  # Its position in the network's `stations`.
        ("kind", "i4"),
        ("batch", "i8"),  # How many jobs it happens to at once,
        ("position", "i8"),  # and which of them this is, from 0.
        ("present", "i8"),  # Jobs at the station just before.
        ("age", "f8"),  # Since entering the network.
        ("stay", "f8"),  # Since arriving at this station.
        ("route", "i8"),  # For a service, an index into the visit's `routes`; else -1.
        ("job_class", "i4"),  # Its position in the network's `classes`; 0 if there are none.
        ("copy", "i4"),  # Of the station, from 0.
    ]
)


class Listener(Protocol):
    def __call__(self, records: NDArray[Any], /) -> None:
        """Take the next records of the log. The array is reused afterwards."""


class Start(NamedTuple):
    """How a replication begins."""

    seed: np.random.SeedSequence
    #: For a steady state, a replayed trace starts at a random point, so that replications differ.
    steady: bool = True
    listener: Listener | None = None
    #: For `TwoStarts`, which picks the model. An engine need not read it.
    congested: bool = False

    def seeds(self) -> list[np.random.SeedSequence]:
        """One each for arrivals, for services, and for breakdowns and environments.

        Two runs with one seed then meet the same breakdowns even if their traffic differs.
        """
        entropy, key = self.seed.entropy, self.seed.spawn_key
        return [np.random.SeedSequence(entropy, spawn_key=(*key, purpose)) for purpose in range(3)]


class Replication(Protocol):
    """One independent run of a model, which can be paused and resumed at no cost to its results."""

    def advance(self, goal: Goal) -> bool:
        """Run for a few milliseconds at most. True once the goal is reached."""
        ...

    def read(self) -> Reading: ...

    def take_histograms(self) -> Histograms:
        """What has been binned since they were last taken. Call `read` first."""
        ...


class Maker(Protocol):
    """An engine's way of running one model."""

    def prepare(self, announce: Callable[[], None]) -> None:
        """Get ready, calling `announce` first if that means compiling."""
        ...

    def __call__(self, start: Start, /) -> Replication: ...


def too_many_jobs(station: str, limit: int) -> LimitError:
    return LimitError(
        f"{station} came to hold over {limit:,} jobs, the most that this engine follows. It is "
        "probably overloaded: add servers or set a smaller capacity. If not, solve it analytically."
    )
