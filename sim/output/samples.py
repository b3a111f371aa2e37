"""What a run has measured since its warm-up, and the estimates that follow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from scenarios.model.scenario import Scenario
from scenarios.results.table import RESPONSE_PERCENTILES, Estimate
from sim.output.doubt import MAX_DOUBT, NO_DOUBT, Doubt, InputCheck
from sim.output.estimands import Estimands, Ratio, RowSpec
from sim.output.histograms import JobsHistogram, TimeHistogram
from sim.output.intervals import ratio_estimate
from sim.parallel.workers import Segment
from sim.replication import Array, Histograms, Reading, Sum


@dataclass
class Sample:
    """Sums over one segment of one replication. Different samples are taken as independent."""

    sums: Array
    tallies: Array
    histograms: Histograms

    @property
    def time(self) -> float:
        return float(self.sums[0, Sum.TIME])

    @classmethod
    def between(cls, start: Reading | None, segment: Segment) -> Self:
        end = segment.readings[-1]
        sums, tallies = (start.sums, start.tallies) if start else (0, 0)
        return cls(end.sums - sums, end.tallies - tallies, segment.histograms)

    def extend(self, later: Self) -> None:
        self.sums, self.tallies = self.sums + later.sums, self.tallies + later.tallies
        for mine, theirs in zip(self.histograms, later.histograms, strict=True):
            mine += theirs


def check_inputs(estimands: Estimands, samples: Sequence[Sample]) -> InputCheck:
    sums, tallies = np.array([s.sums for s in samples]), np.array([s.tallies for s in samples])
    return InputCheck(estimands.inputs, sums, tallies)


def estimate(
    sums: Array, ratio: Ratio, confidence: float, controls: Array | None = None
) -> Estimate | None:
    """A metric from one row's sums, which have a line for each sample."""
    top, bottom = sums[:, ratio.top] * ratio.scale, sums[:, ratio.bottom].sum(axis=1)
    return ratio_estimate(
        top, bottom, confidence, ratio.is_share, controls if ratio.controlled else None
    )


def widened(value: Estimate, ratio: Ratio, sums: Array, doubt: Doubt) -> Estimate:
    """With the row's doubt in its interval. More jobs mean longer times, by Little's law."""
    totals = sums.sum(axis=0)
    grows = ratio.top in (Sum.JOBS, Sum.RESPONSE, Sum.WAIT)
    per_job = totals[Sum.TIME] / totals[list(ratio.bottom)].sum() if grows else 0.0
    return doubt.widened(value, ratio.is_share, float(per_job))


def control_values(spec: RowSpec, samples: Sequence[Sample]) -> Array | None:
    """By how much each sample exceeds what is due of each of a row's controls."""
    columns = [
        [sample.sums[row, column] - rate * sample.sums[row, Sum.TIME] for sample in samples]
        for row, column, rate in spec.controls
    ]
    return np.array(columns).T if columns else None


class Measured:
    """One row of a finished run. Its public attributes join that row's metrics in the result."""

    def __init__(
        self,
        estimands: Estimands,
        row: int,
        samples: Sequence[Sample],
        confidence: float,
        constants: Mapping[str, float],
        window: float,
        doubt: Doubt = NO_DOUBT,
    ) -> None:
        """`window` is a length of time over which the model forgets its past."""
        self._spec, self._constants, self._doubt = estimands.specs[row], constants, doubt
        self._sums = np.array([sample.sums[row] for sample in samples])
        self._windows = max(self._sums[:, Sum.TIME].sum() / window, 1.0) if window else 1.0
        self._controls = control_values(self._spec, samples) if window else None
        levels, responses = (np.array([s.histograms[k][row] for s in samples]) for k in (0, 1))
        #: The distribution of the number of jobs, and that of the response time; or None.
        self.jobs = JobsHistogram.trimmed(estimands.bins.level_edges, levels, confidence)
        self.response = TimeHistogram.trimmed(estimands.bins.time_edges(row), responses, confidence)

    def at_confidence(self, confidence: float) -> dict[str, Estimate | None]:
        """Every metric, with intervals at this level."""
        spec = self._spec
        metrics = {
            name: estimate(self._sums, r, confidence, self._controls)
            for name, r in spec.ratios.items()
        }
        if spec.active:
            self._allow_for_the_unseen(metrics, confidence)
        for name, ratio in spec.ratios.items():
            if (value := metrics[name]) is not None:
                metrics[name] = widened(value, ratio, self._sums, self._doubt)
        if spec.levels:
            metrics["jobs_p95"] = self.jobs and self._quantile(self.jobs, 0.95, confidence)
        if spec.responses:
            for name, probability in RESPONSE_PERCENTILES.items():
                metrics[name] = self.response and self._quantile(
                    self.response, probability, confidence
                )
        fixed = {name: Estimate(v, v, v) for name, v in self._constants.items() if name in metrics}
        return metrics | fixed

    def _quantile(
        self, histogram: JobsHistogram | TimeHistogram, probability: float, confidence: float
    ) -> Estimate | None:
        """What is unaccounted for may lie wholly below the quantile, or wholly above it."""
        value = histogram.quantile(probability, confidence)
        share = min(self._doubt.share, MAX_DOUBT)
        if value is None or value.low is None or not share:
            return value
        below, above = (histogram.quantile(probability + d, confidence) for d in (-share, share))
        if below is None or above is None:
            return Estimate(value)
        return Estimate(
            value, min(below.low or 0.0, value.low), max(above.high or 0.0, value.high or 0.0)
        )

    def _allow_for_the_unseen(self, metrics: dict[str, Estimate | None], confidence: float) -> None:
        """What never happened may yet be possible: bound it as by the rule of three."""
        unseen = min(-math.log((1 - confidence) / 2) / self._windows, 1.0)
        for name, ratio in self._spec.ratios.items():
            value = metrics[name]
            if value is None or value.low is None or value.low != value.high:
                continue
            if ratio.is_share:
                metrics[name] = Estimate(value, value * (1 - unseen), value + (1 - value) * unseen)
            elif name == "mean_wait":
                metrics[name] = Estimate(0.0, 0.0, unseen * (metrics["mean_response"] or 0.0))
            else:
                metrics[name] = Estimate(value)

        totals = self._sums.sum(axis=0)
        if totals[Sum.ADMITTED] and not totals[Sum.SERVED]:
            most = unseen * totals[Sum.ADMITTED] / totals[Sum.TIME]
            metrics["throughput"] = Estimate(0.0, 0.0, most)
            for name in ("kill_probability", "abandon_probability"):  # They share out the rest.
                if (share := metrics.get(name)) and share.low and share.high:
                    high = min(share.high + unseen, 1.0)
                    metrics[name] = Estimate(share, share.low * (1 - unseen), high)


def measured(
    model: Scenario, estimands: Estimands, samples: Sequence[Sample], level: float, window: float
) -> dict[str, Measured]:
    """Every row of a finished run in the steady state, by name."""
    doubts = check_inputs(estimands, samples).doubts()
    return {
        spec.name: Measured(
            estimands, row, samples, level, model.constants(spec.name), window, doubt
        )
        for row, (spec, doubt) in enumerate(zip(estimands.specs, doubts, strict=True))
    }
