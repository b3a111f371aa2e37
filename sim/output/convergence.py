"""The one test that a sample must pass, to end the warm-up and to end the run."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sim.output.doubt import HUGE, MAX_DOUBT, Doubt, Suspect
from sim.output.estimands import Estimands
from sim.output.generator_controls import FAULTY_IMBALANCE
from sim.output.intervals import relative_half_width
from sim.output.measured import Measured, intervals_of
from sim.output.samples import (
    Sample,
    check_inputs,
    controls_of,
    estimate,
    snapshot_sums,
    unexplained_imbalance,
    widened,
)
from sim.output.specs import RowSpec, Target, is_unvisited
from sim.replication import Array, Sum

MIN_SERVICES = 100
#: A station that no job has come to is waited for during so many services, over the precision².
JOBS_FOR_UNVISITED = 10
#: A run that falls short names an input as the cause at this tolerance: see `Assessment.suspect`.
TOLERANCE_TO_BLAME = 0.5
#: A metric that is only judged is given up if it needs this many times the longest run allowed it.
HOPELESS = 25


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
        self,
        estimands: Estimands,
        samples: Sequence[Sample],
        precision: float,
        confidence: float,
        window: float = 0.0,
    ) -> None:
        """`window` is a length of time over which the model forgets its past, if that is known."""
        self._estimands, self._samples, self._window = estimands, samples, window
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
        if self._window:
            needs += [self.further_need, self._need_to_judge()]
        if 1 < unexplained_imbalance(self._estimands, self._samples) <= FAULTY_IMBALANCE:
            # Chance fades in a longer run, and a fault stands out.
            needs.append(Need(3.0, "its states did not yet balance under the model's rates"))
        need = max(needs, key=lambda each: each.growth, default=Need())
        unaccounted = max(doubt.share for doubt in self._doubts) / MAX_DOUBT
        if unaccounted > max(need.growth, 1):
            return Need(min(unaccounted, 2.0), lacks(self._prime_suspect))
        if need.growth > 1 and (suspect := self.suspect(TOLERANCE_TO_BLAME)):
            return need._replace(reason=lacks(suspect))
        return need

    @cached_property
    def further_need(self) -> Need:
        """That of the metrics which have a precision of their own."""
        return max(self._needs_of(self._estimands.targets), default=Need())

    def _need_to_judge(self) -> Need:
        """The generator's control must not cut short what the other metrics have to show.

        So the run waits for them, but for no longer than it would have taken without that control.
        """
        if snapshot_sums(self._samples) is None:
            return Need()
        needs = [need for need in self._needs_of(self._estimands.judged) if need.growth > 1]
        served = self._sums[:, self._estimands.queue_rows, Sum.SERVED].sum()
        least = Need(self._estimands.min_services / max(served, 1.0), "its tails were seldom seen")
        if not needs and least.growth <= 1:
            return Need()
        noise = max((width.noise for width in self._widths_with(window=0.0)), default=0.0)
        longest = (min(noise, 1.0) / self._precision) ** 2
        need = max([least, *(each for each in needs if each.growth < HOPELESS * longest)])
        return need._replace(growth=float(min(need.growth, longest)))

    def _needs_of(self, targets: Sequence[Target]) -> list[Need]:
        needs, estimands, level = [], self._estimands, self._confidence
        for row, own in groupby(sorted(targets), key=lambda target: target.row):
            doubt = self._doubts[row]
            measured = Measured(estimands, row, self._samples, level, {}, self._window, doubt)
            precisions = {metric: precision for _, metric, precision in reversed([*own])}
            for metric, value in intervals_of(measured, precisions, level).items():
                precision = precisions[metric]
                if value is not None and value.high == 0:
                    continue  # Such as a percentile of the wait, where few jobs wait.
                width, label = relative_half_width(value), estimands.specs[row].label
                found = f"was known only to ±{width:.2%}" if value else "had been zero throughout"
                needs.append(
                    Need(min(width / precision, HUGE) ** 2, f"{metric} at {label} {found}")
                )
        return needs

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
        return self._widths_with(self._window)

    def _widths_with(self, window: float) -> list[_Width]:
        widths = []
        for row, (spec, doubt) in enumerate(zip(self._estimands.specs, self._doubts, strict=True)):
            description = f"{spec.target} at {spec.label}"
            if spec.active and spec.target and (ratio := spec.ratios.get(spec.target)):
                sums, controls = (
                    self._sums[:, row],
                    controls_of(self._estimands, row, self._samples, window),
                )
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
