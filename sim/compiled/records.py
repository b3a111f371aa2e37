"""The flat arrays that hold a network and its state for the kernel.

A field that ends in `_at` is where a table starts in `numbers`, or in `links`.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sim.output.bins import Bins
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


def table(rows: list[dict[str, Any]], dtype: np.dtype[np.void]) -> Any:
    """An array of records. A field that a row leaves out is 0."""
    assert all(row.keys() <= set(dtype.names or ()) for row in rows)
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


def as_matrix(records: Any) -> Any:
    """A view of records whose fields are all floats, as [record, field]."""
    return records.view(float).reshape(len(records), -1)


#: What a kernel needs of `Bins`, to find the bin of a count or a time.
BIN_FIELDS = "exact_levels level_shift level_offset time_shift"


def bin_fields(bins: Bins) -> dict[str, int]:
    return {name: getattr(bins, name) for name in BIN_FIELDS.split()}


class Clock(IntEnum):
    """What a clock times. Events at the same instant happen in this order."""

    SERVICE = 0
    BREAKDOWNS = 1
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
    TRIANGULAR = 11
    NORMAL = 12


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

# A station's jobs lie in a ring. The first `in_service` are on servers, and the first `serving`
# are being served: the same ones, unless it is blocked. `service_rate` is that of one server.
# A field that ends in `_time` is an index into `distributions`, or NONE.
STATION = record_type(
    ints="""count in_service serving operative head base mask capacity time_offset
        stream streams route routes routes_at blockers feeders_at feeders
        service_time patience_time patience_clock pool servers discipline""",
    floats="since service_rate speed scheduled_rate patience_rate next_abandonment nominal_rate",
    flags="""unsettled fast_path special ordered blocks blocks_itself was_full heterogeneous
        only_when_busy""",
)

# The breakdowns of one station. Its servers are only counted, unless they are `individual`.
# `broken` is the sum of the broken servers' strides: see `ServerStates`.
POOL = record_type(
    ints="""station clock working crews server policy interrupted modulator
        tally state broken halt_stride
        reconfiguration_time reboot_time next_change next_server tickets planned_busy""",
    floats="""failure_rate repair_rate global_failure_rate global_repair_rate coverage
        since entered""",
    flags="individual halts halted",
)

# A station's servers are listed fastest first. `total_rate` of the k-th is the service rate of
# the k + 1 fastest that are operative.
SERVER = record_type(
    ints="failure_time repair_time number stride priority ticket",
    floats="service_rate total_rate life repair repair_speed",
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
        interarrival row table_at phases phase tally state""",
    floats="period cycle_start entered",
    flags="first_at_zero",
)
ROUTE = record_type(ints="station rule tally taken")

#: An environment, or a station's number of operative servers, with the clocks that follow it.
MODULATOR = record_type(
    ints="phase phases rates_at clock followers_at followers tally state", floats="entered"
)
#: The columns of one replayed log share a `first_row`, from which a job's `row` counts. 0 is none.
DISTRIBUTION = record_type(
    ints="family table_at size cursor first_row tally", floats="form scale low"
)
CLOCK = record_type(ints="kind owner")
NODE = record_type(ints="clock", floats="due")

# `size` jobs, or negative customers, are on their way to `target`. `system` is a row of `sums`.
RUN = record_type(
    ints=f"""events completions unsettled target size rule row numbered logged
        stations system leaves slots level_bins time_bins
        system_time_offset {BIN_FIELDS}""",
    floats="now",
    flags="started fresh logging detailed",
)


class World(NamedTuple):
    """Everything that the kernel reads and writes. `transient._restart` resets what runs change."""

    run: Any
    stations: Any
    sums: Any
    pools: Any
    servers: Any
    streams: Any
    sources: Any
    routes: Any
    modulators: Any
    distributions: Any
    clocks: Any
    #: A tournament over the clocks: node 1 holds the earliest, and the leaves are the second half.
    tree: Any
    numbers: Any
    links: Any
    #: The stations that the current event has touched.
    unsettled: Any
    tallies: Any
    #: All the rings, then the batch that is between two stations, and then a spare slot.
    jobs: Any
    details: Any
    levels: Any
    responses: Any
    waits: Any
    log: Any
