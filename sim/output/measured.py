"""The rows of a finished run: every metric, with its interval."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from scenarios.model.scenario import Scenario
from scenarios.model.visits import VisitKey
from scenarios.results.table import RESPONSE_PERCENTILES, Estimate, RowKey, percentile_of
from sim.output.doubt import MAX_DOUBT, NO_DOUBT, Doubt
from sim.output.estimands import Estimands
from sim.output.histograms import JobsHistogram, TimeHistogram, WaitHistogram
from sim.output.samples import Sample, check_inputs, controls_of, estimate, snapshot_sums, widened
from sim.output.specs import is_unvisited
from sim.replication import Sum

#: Metrics that are zero if no job has waited, each with the metric that gives its scale.
_SCALES = {"mean_wait": "mean_response", "mean_waiting": "mean_jobs", "mean_retrying": "mean_jobs"}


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
        self._controls = controls_of(estimands, row, samples, window) if window else None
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


def intervals_of(measured: Any, metrics: Collection[str], confidence: float) -> dict[str, Any]:
    """Of any of a simulated row's metrics, or any percentiles of its distributions."""
    found = {}
    for metric in metrics:
        if percentile := percentile_of(metric):
            histogram = getattr(measured, percentile[0], None)
            found[metric] = histogram and histogram.quantile(percentile[1], confidence)
    standard = measured.at_confidence(confidence) if len(found) < len(metrics) else {}
    return {metric: standard.get(metric) for metric in metrics} | found


def plain_estimates(
    estimands: Estimands, samples: Sequence[Sample], confidence: float
) -> dict[str, dict[str, dict[str, float | None]]]:
    """For each row that has control variates, what the means that they correct are without them."""
    found, sampled = {}, snapshot_sums(samples) is not None
    sums, doubts = np.array([s.sums for s in samples]), check_inputs(estimands, samples).doubts()
    for row, spec in enumerate(estimands.specs):
        if spec.active and (spec.controls or sampled):
            values = {
                name: widened(value, ratio, sums[:, row], doubts[row])
                for name, ratio in spec.ratios.items()
                if ratio.controlled and (value := estimate(sums[:, row], ratio, confidence))
            }
            found[RowKey(spec.name, "", spec.job_class).where] = {
                name: {"value": float(value), "low": value.low, "high": value.high}
                for name, value in values.items()
            }
    return found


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
