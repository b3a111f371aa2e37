"""The one test that a sample must pass, to end the warm-up and to end the run."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim.output.doubt import HUGE, MAX_DOUBT, Doubt, Suspect
from sim.output.estimands import Estimands
from sim.output.intervals import relative_half_width
from sim.output.samples import Sample, check_inputs, control_values, estimate, widened
from sim.output.specs import RowSpec, is_unvisited
from sim.replication import Array, Sum

MIN_SERVICES = 100
#: A station that no job has come to is waited for during so many services, over the precision².
JOBS_FOR_UNVISITED = 10
#: A run that falls short names an input as the cause at this tolerance: see `Assessment.suspect`.
TOLERANCE_TO_BLAME = 0.5


class Need(NamedTuple):
    """By what factor a sample must grow, and why. It is long enough if that is 1 at most."""

    growth: float = 0.0
    reason: str = ""


class _Width(NamedTuple):
    """The relative half-width of one row's interval: from noise alone, and with its doubt."""

    description: str
    noise: float
    total: float


class Assessment:
    """What a sample still needs, to give every row's target metric to `precision`."""

    def __init__(
        self, estimands: Estimands, samples: Sequence[Sample], precision: float, confidence: float
    ) -> None:
        self._estimands, self._samples = estimands, samples
        self._precision, self._confidence = precision, confidence
        self._sums = np.array([sample.sums for sample in samples])
        self._check = check_inputs(estimands, samples)

    @property
    def time(self) -> float:
        """The simulated time in all the samples."""
        return float(self._sums[:, 0, Sum.TIME].sum())

    @cached_property
    def need(self) -> Need:
        totals = self._sums.sum(axis=0)
        needs = [
            self._unvisited(spec)
            if is_unvisited(spec, totals[row])
            else _turnover(spec, totals[row])
            for row, spec in enumerate(self._estimands.specs)
            if spec.active and spec.responses and not spec.is_copy
        ]
        for description, noise, total in self._widths:
            width, reason = total, f"{description} had been zero throughout"
            if not math.isinf(noise):
                # Doubt lies on one side, and must be within the precision by itself too.
                width = max(total, 2 * (total - noise))
                reason = f"{description} was known only to ±{total:.2%}"
            needs.append(Need(min(width / self._precision, HUGE) ** 2, reason))
        need = max(needs, key=lambda each: each.growth, default=Need())
        unaccounted = max(doubt.share for doubt in self._doubts) / MAX_DOUBT
        if unaccounted > max(need.growth, 1):
            return Need(min(unaccounted, 2.0), lacks(self._prime_suspect))
        if need.growth > 1 and (suspect := self.suspect(TOLERANCE_TO_BLAME)):
            return need._replace(reason=lacks(suspect))
        return need

    def _unvisited(self, spec: RowSpec) -> Need:
        """If jobs are due there at a known rate, the doubt keeps the run going. But a dispatcher
        or an overflow may never send any, so that the wait for one must have an end.
        """
        ended = self._sums[:, self._estimands.queue_rows][..., [Sum.SERVED, Sum.LOST]].sum()
        growth = JOBS_FOR_UNVISITED / self._precision**2 / max(ended, 1.0)
        return Need(float(growth), f"no job had come to {spec.label}")

    @property
    def noise(self) -> float:
        """The widest relative half-width, without its doubt."""
        return max((w.noise for w in self._widths if math.isfinite(w.noise)), default=0.0)

    def suspect(self, tolerance: float = 1.0) -> Suspect | None:
        """The input most in doubt, if a row's doubt exceeds its noise and the precision.

        `tolerance` scales those two.
        """
        precision, allowed = self._precision, max(self._precision, self.noise)
        sure = all(doubt.share <= allowed for doubt in self._doubts)
        narrow = all(w.total <= w.noise + tolerance * max(w.noise, precision) for w in self._widths)
        return None if sure and narrow else self._prime_suspect

    @property
    def _prime_suspect(self) -> Suspect:
        return max(self.suspects, key=lambda suspect: suspect.impact)

    @cached_property
    def _doubts(self) -> list[Doubt]:
        return self._check.doubts()

    @cached_property
    def suspects(self) -> list[Suspect]:
        return list(self._check.suspects(self._precision))

    @cached_property
    def _widths(self) -> list[_Width]:
        widths = []
        for row, (spec, doubt) in enumerate(zip(self._estimands.specs, self._doubts, strict=True)):
            description = f"{spec.target} at {spec.label}"
            if spec.active and spec.target and (ratio := spec.ratios.get(spec.target)):
                sums, controls = self._sums[:, row], control_values(spec, self._samples)
                if spec.waits and not sums[:, Sum.JOBS].any():
                    continue  # A station has had no jobs, or its services take no time.
                value = estimate(sums, ratio, self._confidence, controls)
                whole = value and widened(value, ratio, sums, doubt)
                noise, total = map(relative_half_width, (value, whole))
                widths.append(_Width(description, noise, total))
        return widths


def lacks(suspect: Suspect) -> str:
    return f"it had not seen enough of the {suspect.description} ({suspect.seen})"


def _turnover(spec: RowSpec, totals: Array) -> Need:
    """A queue that is all but stuck looks precise, and a few services would give all its times.

    If jobs leave but none is served, there may never be one, and no time is reported.
    """
    count, what = totals[Sum.SERVED], "services"
    if not count:
        count, what = totals[Sum.KILLED] + totals[Sum.ABANDONED], "departures"
        count += 0 if spec.levels else totals[Sum.LOST]
    growth = MIN_SERVICES / count if count else math.inf
    if spec.job_class and totals[Sum.JOBS] and not count:
        return Need(
            growth, f"class {spec.job_class} was never served at {spec.name}, and may starve"
        )
    return Need(float(growth), f"only {count:.0f} {what} at {spec.label} were seen")
