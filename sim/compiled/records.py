"""The flat arrays that hold a network and its state: those that both kernels have.

A field that ends in `_at` is where a table starts in `numbers`, or in `links`.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from sim.compiled.generators import Rng as Rng
from sim.output.bins import Bins
from sim.replication import Sum

#: One record of a structured array. Numba gives its fields as attributes.
Record = Any
#: A kernel's arrays, by reference: those of `SHARED_ARRAYS`, and its own.
World = Any
#: A generator for each purpose: see `Start.seeds`.
Rngs = tuple[Rng, Rng, Rng]
NONE = -1


def record_type(
    *, ints: str = "", floats: str = "", small_ints: str = "", flags: str = ""
) -> np.dtype[np.void]:
    kinds = [(ints, "i8"), (floats, "f8"), (small_ints, "i4"), (flags, "?")]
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
    ROSTER = 2
    SETUP = 3
    PATIENCE = 4
    RETRY = 5
    ENVIRONMENT = 6
    SOURCE = 7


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
    ROUND_ROBIN = 3
    SHORTEST_OF_TWO = 4
    #: A fork's: at random among the copies that the job's earlier tasks did not go to.
    DISTINCT = 5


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

# The breakdowns of one station. Its servers are only counted, unless they are `individual`.
# If they are `assigned`, each knows whether it is busy. Otherwise the first operative ones are.
# `broken` is the sum of the broken servers' strides: see `ServerStates`.
POOL = record_type(
    ints="""station row clock working crews server policy interrupted modulator
        tally state broken halt_stride
        reconfiguration_time reboot_time next_change next_server tickets planned_busy""",
    floats="""failure_rate repair_rate global_failure_rate global_repair_rate coverage
        since entered""",
    flags="individual assigned halts halted",
)

# A station's servers are listed fastest first. `total_rate` of the k-th is the service rate of
# the k + 1 fastest that are operative. A setup began at `switched_on`, and ends at `ready`.
SERVER = record_type(
    ints="failure_time repair_time number stride priority ticket",
    floats="service_rate total_rate life repair repair_speed switched_on ready",
    flags="broken busy wearing off in_setup",
)

#: Rates and geometric parameters are read at `phase * stride`.
STREAM = record_type(ints="modulator rate_at rate_stride sizes size size_at size_stride tally")
SOURCE = record_type(
    ints="""stream clock timing choice rule route routes
        interarrival row table_at phases phase tally state""",
    floats="mean_gap period cycle_start entered",
    flags="first_at_zero",
)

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
SEMIFINALISTS = 4
#: The address of each `handler`, or 0 if the model does not need it.
HANDLERS = record_type(ints="draw complete kill abandon settle_special")

# The integer fields of `run`, a table of one record. `size` jobs, or negative customers, are on
# their way to `target`. `row` is their row in a replayed log.
RUN_FIELDS = f"""events completions unsettled target size rule row numbered logged
    stations leaves level_bins time_bins {BIN_FIELDS}"""

# `tree` is a tournament over the clocks: nodes 4 to 7 hold the semifinalists, and the leaves are
# the second half.
# `unsettled` lists the stations that the current event has touched. The kernels' records for
# `run`, `stations`, `routes` and `jobs` differ, but share the fields that the common code reads.
SHARED_ARRAYS = """run stations routes jobs pools servers streams sources modulators distributions
    clocks tree unsettled numbers links sums tallies levels responses waits log handlers"""
