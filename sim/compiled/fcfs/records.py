"""The arrays of the first-come-first-served kernel. A station's number is its row of the sums."""

from collections import namedtuple

from sim.compiled.records import RUN_FIELDS, SHARED_ARRAYS, record_type

# A station's jobs lie in a ring. The first `in_service` are on servers, and the first `serving`
# are being served: the same ones, unless it is blocked. `service_rate` is that of one server.
# A field that ends in `_time` is an index into `distributions`, or NONE. `room` is how many jobs
# fit in both the ring and the capacity. What the fast path reads lies together, in the middle.
STATION = record_type(
    ints="""stream streams blockers feeders_at feeders patience_time patience_clock pool
        count in_service serving operative head base mask room capacity levels_at time_offset
        route routes service_time servers""",
    floats="""since service_rate scheduled_rate shortest longest
        operative_since patience_rate next_abandonment nominal_rate""",
    flags="""unsettled modulated fast_path special ordered blocks blocks_itself was_full
        heterogeneous only_when_busy""",
)
#: A route is also a cell of its origin's `alias_table`.
ROUTE = record_type(ints="station rule tally taken share alias")

# While a job waits, `waited` has the time at which it began subtracted, and `patience` is its
# deadline. While it is served, `work` is the time at which it will be done.
JOB = record_type(floats="born arrived waited waited_before")
JOB_DETAIL = record_type(ints="number server row", floats="ticket work length patience")

#: What a job's time at a station, or in the system, has yet to add to the histograms.
STAY = record_type(ints="response_bin wait_bin", floats="waited")
MAX_STAYS = 128

# `system` is a row of `sums`. Jobs that are on their way are new, unless they are `in_transit`.
RUN = record_type(
    ints=f"{RUN_FIELDS} system time_offset slots stays snapshots snapshot_width",
    floats="shortest longest now next_snapshot spacing",
    flags="started in_transit logging detailed",
)

#: `jobs` and `details` hold all the rings, then the batch in transit, and then a spare slot.
FcfsArrays = namedtuple("FcfsArrays", f"{SHARED_ARRAYS} details stays snapshots")  # type: ignore[misc]
