"""What a run has measured since its warm-up, and the estimates that follow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from scenarios.model.scenario import Scenario
from scenarios.model.visits import VisitKey
from scenarios.results.table import RESPONSE_PERCENTILES, Estimate
from sim.output.doubt import MAX_DOUBT, NO_DOUBT, Doubt, InputCheck, Storm
from sim.output.estimands import Estimands
from sim.output.histograms import JobsHistogram, TimeHistogram, WaitHistogram
from sim.output.intervals import ratio_estimate
from sim.output.specs import Ratio, RowSpec, is_unvisited
from sim.parallel.workers import Segment
from sim.replication import Array, Histograms, Reading, Sum

#: The sums that grow with the jobs present.
_CONGESTION = Sum.JOBS, Sum.WAITING, Sum.RETRYING, Sum.RESPONSE, Sum.WAIT
#: Metrics that are zero if no job has waited, each with the metric that gives its scale.
_SCALES = {"mean_wait": "mean_response", "mean_waiting": "mean_jobs", "mean_retrying": "mean_jobs"}


@dataclass
class Sample:
    """Sums over one segment of one replication. Different samples are taken as independent."""

    sums: Array
    tallies: Array
    histograms: Histograms
    #: On the first sample of a run, what its warm-up has shown of a second regime.
    storm: Storm | None = None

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
    return InputCheck(estimands.inputs, sums, tallies, samples[0].storm)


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
    grows = ratio.top in _CONGESTION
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
        levels, responses, waits = (
            np.array([sample.histograms[k][row] for sample in samples]) for k in range(3)
        )
        share, times = min(doubt.share, MAX_DOUBT), estimands.bins.time_edges(row)
        #: The distributions of the number of jobs, of the response time and of the wait; or None.
        self.jobs = JobsHistogram.trimmed(estimands.bins.level_edges, levels, confidence, share)
        self.response = TimeHistogram.trimmed(times, responses, confidence, share)
        self.wait: Any = None
        if self._spec.waits and self.response:
            self.wait = WaitHistogram.beside(self.response, times, waits, self._windows)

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
            metrics["jobs_p95"] = self.jobs and self.jobs.quantile(0.95, confidence)
        if spec.responses:
            for name, probability in RESPONSE_PERCENTILES.items():
                metrics[name] = self.response and self.response.quantile(probability, confidence)
        if spec.responses and spec.waits:
            metrics["wait_p95"] = self.wait and self.wait.quantile(0.95, confidence)
        fixed = {name: Estimate(v, v, v) for name, v in self._constants.items() if name in metrics}
        return metrics | fixed

    def _allow_for_the_unseen(self, metrics: dict[str, Estimate | None], confidence: float) -> None:
        """What never happened may yet be possible: bound it as by the rule of three."""
        unseen = min(-math.log((1 - confidence) / 2) / self._windows, 1.0)
        for name, ratio in self._spec.ratios.items():
            value = metrics[name]
            if value is None or value.low is None or value.low != value.high:
                continue
            if ratio.is_share:
                metrics[name] = Estimate(value, value * (1 - unseen), value + (1 - value) * unseen)
            elif name in _SCALES and not value:
                metrics[name] = Estimate(0.0, 0.0, unseen * (metrics[_SCALES[name]] or 0.0))
            else:
                metrics[name] = Estimate(value)

        totals = self._sums.sum(axis=0)
        if is_unvisited(self._spec, totals) and totals[Sum.TIME]:
            jobs = Estimate(0.0, 0.0, unseen * self._spec.servers)
            metrics |= dict.fromkeys(("mean_jobs", "mean_waiting"), jobs)
            metrics["throughput"] = Estimate(0.0, 0.0, unseen * self._windows / totals[Sum.TIME])
        if totals[Sum.ADMITTED] and not totals[Sum.SERVED]:
            most = unseen * totals[Sum.ADMITTED] / totals[Sum.TIME]
            metrics["throughput"] = Estimate(0.0, 0.0, most)
            for name in ("kill_probability", "abandon_probability"):  # They share out the rest.
                if (share := metrics.get(name)) and share.low and share.high:
                    high = min(share.high + unseen, 1.0)
                    metrics[name] = Estimate(share, share.low * (1 - unseen), high)


def measured(
    model: Scenario, estimands: Estimands, samples: Sequence[Sample], level: float, window: float
) -> dict[str | VisitKey, Measured]:
    """Every row of a finished run in the steady state, by its key."""
    doubts = check_inputs(estimands, samples).doubts()
    return {
        spec.key: Measured(
            estimands,
            row,
            samples,
            level,
            model.constants(spec.name, spec.job_class),
            window,
            doubt,
        )
        for row, (spec, doubt) in enumerate(zip(estimands.specs, doubts, strict=True))
    }
