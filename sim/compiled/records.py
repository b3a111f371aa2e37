"""The flat arrays that hold a network and its state for the kernel.

A field that ends in `_at` is where a table starts in `numbers`, or in `links`.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sim.replication import Sum

#: One record of a structured array. Numba gives its fields as attributes.
Record = Any
Rng = np.random.Generator
#: A generator for each purpose: see `Start.seeds`.
Rngs = tuple[Rng, Rng, Rng]
NONE = -1


def record_type(*, ints: str = "", floats: str = "", flags: str = "") -> np.dtype[np.void]:
    kinds = [(ints, "i8"), (floats, "f8"), (flags, "?")]
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


class Clock(IntEnum):
    """What a clock times. Events at the same instant happen in this order."""

    SERVICE = 0
    UPKEEP = 1
    PATIENCE = 2
    ENVIRONMENT = 3
    SOURCE = 4


class Rule(IntEnum):
    """What a batch does at the station that it reaches."""

    JOIN = 0
    TAIL = 1
    TAIL_SAFE = 2
    HEAD = 3


class Sizes(IntEnum):
    FIXED = 0
    GEOMETRIC = 1
    TABULATED = 2


class Timing(IntEnum):
    POISSON = 0
    RENEWAL = 1
    MARKOVIAN = 2
    SCHEDULED = 3


class Choice(IntEnum):
    RANDOM = 0
    SHORTEST_QUEUE = 1
    LEAST_DELAY = 2


class Policy(IntEnum):
    FCFS = 0
    PREEMPTIVE = 1
    NON_PREEMPTIVE = 2
    SHARED = 3
    RANDOM = 4


class Interrupted(IntEnum):
    RESUME = 0
    RESAMPLE = 1
    RESTART = 2
    LOST = 3


class Family(IntEnum):
    EXPONENTIAL = 0
    DETERMINISTIC = 1
    GAMMA = 2
    HYPEREXPONENTIAL = 3
    LOGNORMAL = 4
    WEIBULL = 5
    PARETO = 6
    UNIFORM = 7
    PHASE_TYPE = 8
    EMPIRICAL = 9
    REPLAY = 10


class Stop(IntEnum):
    """Why the kernel returned."""

    GOAL = 0
    PAUSE = 1
    NEEDS_ROOM = 2


#: The sums of one row, in the order of `Sum`.
SUMS = record_type(floats=" ".join(column.name.lower() for column in Sum))

#: One tally, in the order of `Moment`. A record with a chain of its own has the first `tally` of
#: its states, the `state` that it is in, and when it `entered` that.
TALLY = record_type(floats="count sum squares")

# A station's jobs lie in a ring. The first `held` are on servers, and the first `serving` are
# being served: the same ones, unless the station is blocked.
STATION = record_type(
    ints="""count held serving operative head base mask capacity time_offset
        stream streams route routes routes_at blockers feeders_at feeders
        service_law patience_law patience_clock upkeep servers""",
    floats="since pace scheduled_rate patience_rate next_abandonment nominal_rate",
    flags="unsettled plain special ordered blocks was_full unlike only_when_busy",
)

# The breakdowns of one station. Its servers are only counted, unless they are `individual`.
# `broken` is the sum of the broken servers' strides: see `ServerStates`.
UPKEEP = record_type(
    ints="""station clock working crews server policy interrupted modulator
        tally state broken halt_stride
        reconfiguration_law reboot_law next_change next_server tickets planned_busy""",
    floats="""failure_rate repair_rate global_failure_rate global_repair_rate coverage
        since entered""",
    flags="individual halts halted",
)

# A station's servers are listed fastest first. `pace` of the k-th is the total service rate of
# the k + 1 fastest that are operative.
SERVER = record_type(
    ints="failure_law repair_law number stride priority ticket",
    floats="service_rate pace life repair repair_speed",
    flags="broken busy wearing",
)

# While a job waits, `waited` has the time at which it began subtracted, and `patience` is its
# deadline. While it is served, `work` is the time at which it will be done.
JOB = record_type(floats="born arrived waited waited_before")
JOB_DETAIL = record_type(ints="number server row", floats="ticket work length patience")

#: Rates and geometric parameters are read at `phase * stride`.
STREAM = record_type(ints="modulator rate_at rate_stride sizes size size_at size_stride tally")
SOURCE = record_type(
    ints="""stream clock timing choice rule route routes routes_at
        law row table_at phases phase tally state""",
    floats="period cycle_start entered",
    flags="first_at_zero",
)
ROUTE = record_type(ints="station rule tally taken")

#: An environment, or a station's number of operative servers, with the clocks that follow it.
MODULATOR = record_type(
    ints="phase phases rates_at clock followers_at followers tally state", floats="entered"
)
#: The columns of one replayed log share a `first_row`, from which a job's `row` counts. 0 is none.
LAW = record_type(ints="family table_at size cursor first_row tally", floats="form scale low")
CLOCK = record_type(ints="kind owner")
NODE = record_type(ints="clock", floats="due")

# `size` jobs, or negative customers, are on their way to `target`.
RUN = record_type(
    ints="""events completions unsettled target size rule row numbered logged
        stations leaves slots level_bins time_bins
        exact_levels level_shift level_offset time_shift system_time_offset""",
    floats="now",
    flags="started fresh logging detailed",
)


class World(NamedTuple):
    """Everything that the kernel reads and writes. `repeats._restart` resets what runs change."""

    run: Any
    stations: Any
    sums: Any
    upkeep: Any
    servers: Any
    streams: Any
    sources: Any
    routes: Any
    modulators: Any
    laws: Any
    clocks: Any
    #: A tournament over the clocks: node 1 holds the earliest, and the leaves are the second half.
    tree: Any
    numbers: Any
    links: Any
    #: The stations that the current event has touched.
    unsettled: Any
    tallies: Any
    #: All the rings, and after them the batch that is between two stations.
    jobs: Any
    details: Any
    levels: Any
    responses: Any
    log: Any
