"""What to measure in an availability model.

In a reading, FULL is the time that the system was down. The "jobs" are repairs: ADMITTED counts
those that fell due, and SERVED those that were done.
"""

from enum import IntEnum

from scenarios.model.availability import Availability, Unit
from scenarios.model.scenario import SYSTEM
from sim.bins import Bins
from sim.plan import Gauge, Plan, Ratio, Turn
from sim.replication import Sum

LONGEST_EXCURSION = 100_000
#: A biased excursion has room for this many of the longest repair.
REPAIRS_PER_EXCURSION = 20


class Seen(IntEnum):
    """The turns of a reading. The repairs of each unit follow, from REPAIRS on."""

    OUTAGES = 0
    #: Enough events for the engine to have tried the likely ways of failing; see each engine.
    ROUNDS = 1
    REPAIRS = 2


def availability_plan(model: Availability) -> Plan:
    in_doubt, pace = model.always is None, _failure_rate(model) or 1.0
    metrics = {"unavailability": Ratio(Sum.FULL, is_share=True)}
    gauge = Gauge(
        SYSTEM, metrics, levels=False, responses=False, active=in_doubt, target="unavailability"
    )
    turns = [
        Turn("outages", in_doubt),
        Turn("rounds of failures", in_doubt),
        *(Turn(f"repairs of {u.name}", in_doubt and _is_slow(model, u, pace)) for u in model.units),
    ]
    return Plan([gauge], turns, Bins(0, (1 / pace,), most_jobs=4), first_horizon=128 / pace)


def excursion_limit(model: Availability) -> int:
    """How many events of a spell of repairs the biased excursions answer for."""
    if model.always is not None:
        return 0
    events = _failure_rate(model) / min(unit.rate for unit in model.units) + len(model.units)
    return int(min(2 * REPAIRS_PER_EXCURSION * events, LONGEST_EXCURSION))


def _failure_rate(model: Availability) -> float:
    return sum(way.rate for way in model.failures)


def _is_slow(model: Availability, unit: Unit, pace: float) -> bool:
    """Whether it stays failed over many other events, and in a way that biasing does not cover."""
    own = sum(way.rate for way in model.failures if set(way.components) & set(unit.components))
    lingers = own + unit.rate < pace / 20 and own > unit.rate / 100
    outlasts = 2 * REPAIRS_PER_EXCURSION * pace / unit.rate > LONGEST_EXCURSION
    return unit.threshold > 1 or lingers or outlasts
