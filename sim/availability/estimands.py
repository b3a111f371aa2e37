"""What to measure in an availability model.

In a reading, FULL is the time that the system was down. The "jobs" are repairs: ADMITTED counts
those that fell due, and SERVED those that were done.
"""

from collections.abc import Iterator

from scenarios.model.availability import Availability, Unit
from scenarios.model.scenario import SYSTEM
from sim.inputs.expected import InputModel, Inputs, counted
from sim.inputs.tallies import TallyLayout
from sim.output.bins import Bins
from sim.output.estimands import Estimands
from sim.output.specs import Ratio, RowSpec
from sim.replication import Array, Sum

MAX_EXCURSION = 100_000
#: A biased excursion has room for this many of the longest repair.
REPAIRS_PER_EXCURSION = 20


class AvailabilityInputs(InputModel):
    """Their rates are not known. A round is enough events to try the likely failure modes."""

    def __init__(self, model: Availability) -> None:
        self._model = model
        self.layout = TallyLayout(
            [(("outages",), 1), (("rounds",), 1), (("repairs",), len(model.units))]
        )

    def expected(self, sums: Array) -> Iterator[Inputs]:
        model = self._model
        if model.always is not None:
            return
        yield counted("outages", self.layout.first("outages"))
        yield counted("rounds of failures", self.layout.first("rounds"))
        for unit, tally in zip(model.units, self.layout["repairs",], strict=True):
            if _is_slow(model, unit, _failure_rate(model)):
                yield counted(f"repairs of {unit.name}", tally)


def availability_estimands(model: Availability) -> Estimands:
    in_doubt, event_rate = model.always is None, _failure_rate(model) or 1.0
    metrics = {"unavailability": Ratio(Sum.FULL, is_share=True)}
    spec = RowSpec(
        SYSTEM, metrics, levels=False, responses=False, active=in_doubt, target="unavailability"
    )
    return Estimands(
        [spec],
        AvailabilityInputs(model),
        Bins(0, (1 / event_rate,), max_jobs=4),
        first_horizon=128 / event_rate,
    )


def excursion_limit(model: Availability) -> int:
    """How many events of a spell of repairs the biased excursions answer for."""
    if model.always is not None:
        return 0
    events = _failure_rate(model) / min(unit.rate for unit in model.units) + len(model.units)
    return int(min(2 * REPAIRS_PER_EXCURSION * events, MAX_EXCURSION))


def _failure_rate(model: Availability) -> float:
    return sum(mode.rate for mode in model.failures)


def _is_slow(model: Availability, unit: Unit, event_rate: float) -> bool:
    """Whether it stays failed over many other events, and in a way that biasing does not cover."""
    own = sum(mode.rate for mode in model.failures if set(mode.components) & set(unit.components))
    lingers = own + unit.rate < event_rate / 20 and own > unit.rate / 100
    outlasts = 2 * REPAIRS_PER_EXCURSION * event_rate / unit.rate > MAX_EXCURSION
    return unit.threshold > 1 or lingers or outlasts
