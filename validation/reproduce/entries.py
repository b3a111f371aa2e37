"""A printed value beside ours, and the rules that say whether the two agree."""

import math
import tomllib
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from scenarios.results.formatting import number, with_interval
from scenarios.results.table import Estimate, Row
from sim.output.intervals import critical_value

Verdict = Literal["agrees", "misprint", "differs", "undecided"]

#: Digits past the tenth are the rounding of the author's machine, or of ours.
MACHINE_ROUNDING = 1e-10
#: The level of every interval that decides a verdict.
CONFIDENCE = 0.99


@dataclass(frozen=True)
class Entry:
    """`ours` is the text to show, and `value`, `low` and `high` are the numbers behind it."""

    quantity: str
    printed: str
    ours: str
    verdict: Verdict
    value: float | None = None
    low: float | None = None
    high: float | None = None
    remark: str = ""

    def misprint(self, remark: str) -> "Entry":
        """Lay a disagreement at the paper's door. An entry that agrees is left alone."""
        differs = self.verdict == "differs"
        return replace(self, verdict="misprint", remark=remark) if differs else self

    def explained(self, remark: str) -> "Entry":
        return replace(self, remark=remark) if self.verdict == "differs" else self


def printed_in(paper: str, key: str) -> Any:
    """Some of a paper's numbers, from its file in `printed`."""
    file = Path(__file__).with_name("printed") / f"{paper}.toml"
    return tomllib.loads(file.read_text("utf-8"))[key]


def printed_table(paper: str, key: str) -> list[list[str]]:
    return [line.split() for line in printed_in(paper, key).splitlines()]


def to_the_digit(quantity: str, printed: str, value: float) -> Entry:
    """They agree if `value`, rounded or truncated after the last digit, is what is printed."""
    target, unit = float(printed), _last_place(printed)
    slack = MACHINE_ROUNDING * abs(target)
    excess = (value - target) * math.copysign(1, target)
    agrees = -unit / 2 - slack <= excess < max(unit, slack)
    digits = min(len(Decimal(printed).as_tuple().digits) + 1, 13)
    return Entry(quantity, printed, f"{value:#.{digits}g}".rstrip("."), _verdict(agrees), value)


def corrected(quantity: str, printed: str, value: float, meant: str, remark: str) -> Entry:
    """A known slip. It counts as one only if `value` is what was `meant`."""
    entry = to_the_digit(quantity, printed, value)
    confirmed = to_the_digit(quantity, meant, value).verdict == "agrees"
    return entry.misprint(remark) if confirmed else entry


def between(quantity: str, lower: str, upper: str, bounds: Estimate) -> Entry:
    """Printed bounds agree if they contain our own, and differ if they miss ours altogether.

    Either end may have been rounded or truncated.
    """
    assert bounds.low is not None and bounds.high is not None
    least, most = float(lower) - _last_place(lower) / 2, float(upper) + _last_place(upper)
    verdict: Verdict = "undecided"
    if least <= bounds.low and bounds.high <= most:
        verdict = "agrees"
    elif bounds.high < least or most < bounds.low:
        verdict = "differs"
    return _with_interval(quantity, f"{lower} to {upper}", bounds, verdict)


def simulated(
    quantity: str, printed: str, estimate: Estimate, allowance: float, converged: bool
) -> Entry:
    """They agree if our interval comes within the share `allowance` of the printed value."""
    if not converged or estimate.low is None or estimate.high is None:
        entry = _with_interval(quantity, printed, estimate, "undecided")
        return replace(entry, remark="Our simulation is too short to judge by. Raise the effort.")
    margin = allowance * float(printed) + _last_place(printed) / 2
    agrees = estimate.low - margin <= float(printed) <= estimate.high + margin
    return _with_interval(quantity, printed, estimate, _verdict(agrees))


def sampled(quantity: str, printed: str, sample: ArrayLike) -> Entry:
    """The mean of the author's random sample, against that of ours of the same size.

    The interval is for the mean of a second sample, and so is √2 times as wide as that of ours.
    """
    values = np.asarray(sample, dtype=float)
    error = values.std(ddof=1) * math.sqrt(2 / len(values))
    mean, half = values.mean(), error * critical_value(CONFIDENCE, len(values))
    return simulated(quantity, printed, Estimate(mean, mean - half, mean + half), 0.0, True)


def stated(quantity: str, printed: str, ours: str, value: float | None = None) -> Entry:
    """A claim that is made in words."""
    shown = ours if value is None else f"{ours} ({number(value, 4)})"
    return Entry(quantity, printed, shown, _verdict(printed == ours), value)


def _with_interval(quantity: str, printed: str, ours: Estimate, verdict: Verdict) -> Entry:
    ends = ours.value, ours.low, ours.high
    return Entry(quantity, printed, with_interval(Row("", "", "", *ends)), verdict, *ends)


def _last_place(printed: str) -> float:
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)


def _verdict(agrees: bool) -> Verdict:
    return "agrees" if agrees else "differs"
