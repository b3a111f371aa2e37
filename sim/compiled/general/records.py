"""The arrays of the general kernel.

Each copy of a station is a station here. A visit is one class at one such station, or at a fork or
a join. A job is an index into the pool `jobs`. A field that ends in `_time` is an index into
`distributions`, or NONE, and a `row` is one of `sums`.
"""

from collections import namedtuple
from enum import IntEnum

from sim.compiled.records import RUN_FIELDS, SHARED_ARRAYS, record_type


class Kind(IntEnum):
    STATION = 0
    FORK = 1
    JOIN = 2


class Order(IntEnum):
    """What decides who is served first, before any tie is settled by arrival."""

    PRIORITY = 0
    LENGTH = 1
    REMAINING_WORK = 2
    RANDOM = 3


class Balking(IntEnum):
    UNDECIDED = 0
    JOINS = 1
    BALKS = 2


#: The lists that every network has: the jobs on their way; those that a region has let in, which
#: follow them; and the two parts of an arriving batch.
TRANSIT, LET_IN, ACCEPTED, REFUSED = LISTS = range(4)

# The jobs in service are in the heap with the station's number, keyed by the virtual time at which
# each will be done. That was `virtual_time` at `anchor`, and has since grown at `speed`. Each such
# job has a `share` of a server: `attained` is the integral of that, and `stopped` is the time for
# which the station has been blocked. `in_service` counts the busy servers, and `held` the finished
# jobs that wait for room elsewhere. `blocked` lists those that wait for room here. An operative
# server counts as `multiplicity` servers, which is vast for the one unit of an infinite station.
# The servers `at_hand` have `places` for so many jobs. The station's clock is set for `finisher`.
# A `staffed` station has a roster or setups. Where servers are `assigned`, each job keeps its own.
# `direction` is 1 where the older of two equal jobs comes first, and -1 where the newer does.
STATION = record_type(
    ints="count capacity multiplicity tickets at_hand places levels_at",
    floats="since virtual_time anchor speed share attained stopped operative_since",
    small_ints="""waiting in_service held operative servers on_duty unassigned blockers
        row visit visits order direction max_heap pool speeds speeds_at feeders feeders_at blocked
        setup_time setup_clock number copy_number finisher finisher_visit""",
    flags="""unsettled modulated special shares preemptive fifo staffed assigned heterogeneous
        only_when_busy by_length blocks was_full vacated""",
)

# `jobs` lists those that are present, in order of arrival. Of these, `waiting` are in the heap
# `line`, unless the station is `fifo`, and `first_waiting` is next. For its own sums, such as
# `admitted` and `busy_time`, see `accounting`. Its row of `levels` starts at `levels_at`.
# `route`, `overflow`, `abandon` and `retry` are the first routes of choices. A fork has a route for
# each of its `tasks`. The `links` from `gates_at` give its gate to each region, or NONE.
VISIT = record_type(
    ints="admitted delayed levels_at time_offset max_retries",
    floats="since job_time busy_time waiting_time service_rate mean_service priority patience_rate",
    small_ints="""count waiting in_service kind station row jobs line first_waiting route origin
        stream streams service_time patience_time job_class overflow abandon balking balking_at
        retry retry_time gates_at tasks needs join""",
    flags="fast_path plain closed reference impatient loses_batch holds_senders sheds",
)

# A choice is among so many `alternatives`, by the running totals at `totals_at`: see its first
# route. The route then picks one of its `targets`. `turn` is the next under round-robin, or for a
# fork, how many of the job's earlier tasks have gone to the same targets. A `certain` choice has
# one route, with one target or none.
ROUTE = record_type(
    ints="taken tally",
    small_ints="alternatives totals_at target targets choice turn rule job_class",
    flags="random_ties certain",
)
#: Where a dispatcher chooses among several routes, `offset` tells which one leads here.
TARGET = record_type(floats="nominal_rate", small_ints="visit station offset")

# While a job waits, `waited` has the time at which it began subtracted. `key` and `ticket` give its
# turn. `origin` is its system row. A task has a `family`, and its `waited_before` runs from the
# fork. In transit, `visit` is where a job is bound, and the first job of a `batch` has its size.
# A job that is held has chosen its `route`, and the visit that it is `bound_for`.
JOB = record_type(
    ints="ticket number",
    floats="born arrived waited waited_before work key length patience cycle_start",
    small_ints="""previous next visit origin family batch server log_row retries balking
        route bound_for""",
    flags="in_service started",
)

#: The tasks of one `job`, which is NONE once it has gone on or ended. It takes a slot of the pool.
FAMILY = record_type(floats="since waits", small_ints="job fork under_way arrived")

# A job can be in two heaps, one in each `lane`. Those of a `group` all have the same room. Below
# its own heap's `limit`, a station is not full, and its heaps have room for one more job.
HEAP = record_type(ints="at", small_ints="size room wanted lane group limit")
ENTRY = record_type(ints="tie job", floats="key")

#: For a row of the sums: the jobs that it holds outside any station's queue, and those that retry.
CENSUS = record_type(ints="jobs retrying time_offset", floats="since")

#: A region has a gate for each class, with a `line` of the jobs that wait outside.
REGION = record_type(ints="jobs capacity row gate gates tickets", floats="since", flags="loses")
GATE = record_type(ints="jobs capacity row region waiting line")
#: For each job and each region: the gate of its present class if it is inside, and otherwise NONE.
PLACE = record_type(ints="gate", floats="since")

#: Its table has the count on duty in each part, and then each one's end.
ROSTER = record_type(
    ints="station clock table_at parts tally state", floats="period cycle_start entered"
)

# The pool begins with the heads of the lists. It has `vacant` slots: a chain from `free`, and
# all from `unused` on. `arrived` jobs have just joined the visit `arrived_at`. `deadlines` and
# `orbit` are heaps of times, each with a clock. `vacancies` stations have room for a blocked job.
# The sources have the last clocks, from `source_clocks` on.
RUN = record_type(
    ints=f"""{RUN_FIELDS} job_class source_clocks vacant wanted free unused shed arrived arrived_at
        deadlines patience_clock orbit retry_clock retries regions vacancies""",
    floats="now",
    flags="started logging classes from_source",
)

GeneralArrays = namedtuple(  # type: ignore[misc]
    "GeneralArrays",
    f"""{SHARED_ARRAYS} visits targets heaps entries positions census families
    regions gates places rosters vacancies""",
)
