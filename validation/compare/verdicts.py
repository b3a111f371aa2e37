"""Whether two answers differ by more than their noise."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from scenarios.results.formatting import percent
from scenarios.results.table import Estimate, Row, defined

Verdict = Literal["agrees", "differs", "too noisy to tell"]

#: The probability, over all the metrics of one comparison, of calling a right method wrong.
FALSE_ALARM = 0.004
#: Relative differences up to these are agreement, however well they are established.
EXACT_TOLERANCE = 1e-6
APPROXIMATE_TOLERANCE = 0.01
#: Probabilities closer than this are the same, to within a solver's rounding.
ABSOLUTE_TOLERANCE = 1e-12
#: With a wider relative interval than this, finding no difference says too little.
WIDEST_AGREEMENT = 0.10


@dataclass(frozen=True)
class ComparedRow(Row):
    """A row beside its reference value. `error` is (value - reference) / reference."""

    reference: float | None = None
    error: float | None = None
    verdict: Verdict | None = None
    #: The error's own interval, from that of the simulation or the bounds.
    error_low: float | None = None
    error_high: float | None = None
    reference_method: str | None = None

    @property
    def error_text(self) -> str:
        if self.reference_method == self.method or (
            self.reference is None and self.low is not None
        ):
            return "reference"
        if self.error is None:
            return ""
        if self.error_low is None or self.error_high is None:
            return percent(self.error)
        noise = (self.error_high - self.error_low) / 2
        lost_in_noise = abs(self.error) < 1e-4 < noise
        error = f"{self.error:+.2%}" if lost_in_noise else percent(self.error)
        return f"{error} ±{percent(noise, signed=False)}"


class Answer(NamedTuple):
    """A row, and the range that it holds against others: wider than its own interval, if noisy."""

    row: Row
    least: float
    most: float
    tolerance: float
    #: False for a simulation that has not converged, whose intervals prove nothing.
    trusted: bool = True


def judged(answer: Answer, reference: Answer) -> ComparedRow:
    row, base = answer.row, reference.row
    assert row.value is not None and base.value is not None
    error = low = high = None
    if base.value:
        error = defined(row.value / base.value - 1)
        (least, most), (base_least, base_most) = interval_of(row), interval_of(base)
        if (row.low is not None or base.low is not None) and base_least > 0:
            low, high = defined(least / base_most - 1), defined(most / base_least - 1)
    elif not row.value:
        error = 0.0
    return ComparedRow(
        **vars(row),
        reference=base.value,
        error=error,
        verdict=_verdict(answer, reference),
        error_low=low,
        error_high=high,
        reference_method=base.method,
    )


def worst(verdicts: list[Verdict | None]) -> Verdict | None:
    """One verdict for several. A single noisy metric does not outweigh those that agree."""
    order: tuple[Verdict, ...] = ("differs", "agrees", "too noisy to tell")
    return next((verdict for verdict in order if verdict in verdicts), None)


def _verdict(answer: Answer, reference: Answer) -> Verdict:
    if not (answer.trusted and reference.trusted):
        return "too noisy to tell"
    size = abs(reference.row.value or 0.0)
    is_probability = answer.row.metric.startswith("p_") or answer.row.metric.endswith("probability")
    rounding = ABSOLUTE_TOLERANCE if is_probability else 0.0
    allowed = max(answer.tolerance, reference.tolerance) * size + rounding
    if max(answer.least - reference.most, reference.least - answer.most) > allowed:
        return "differs"
    (low, high), (base_low, base_high) = interval_of(answer.row), interval_of(reference.row)
    # An approximation is expected to be off, so a gap that is only likely is no agreement either.
    likely_off = max(low - base_high, base_low - high) > allowed
    if likely_off and answer.tolerance >= APPROXIMATE_TOLERANCE:
        return "too noisy to tell"
    noise = (high - low + base_high - base_low) / 2
    return "agrees" if noise <= WIDEST_AGREEMENT * size else "too noisy to tell"


def interval_of(row: Row | Estimate) -> tuple[float, float]:
    """Its ends; or the value twice, if it has none."""
    value = row.value or 0.0
    return (value, value) if row.low is None or row.high is None else (row.low, row.high)
