"""Estimates from streams of short runs. Each stream is one independent sample."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.strip import Strip
from scenarios.model.values import highest
from scenarios.model.visits import VisitKey
from scenarios.results.table import Estimate
from scenarios.results.transient import AT_AN_INSTANT, SO_FAR
from sim.output.bands import Band
from sim.output.estimands import Estimands
from sim.output.measured import Measured
from sim.output.samples import Sample
from sim.output.specs import Ratio
from sim.replication import Array, StreamTotals, Sum
from sim.rows import Rows
from sim.transient.rows import is_one_count, relative_staffing, roster_of

#: A mean time has no interval with fewer jobs than this behind it.
MIN_JOBS = 10

_LOSS = "loss_probability"
_TIMES_OF_JOBS = (Sum.RESPONSE, Sum.WAIT)


class OverHorizon(Measured):
    """One row's averages over the horizon, and its curves."""

    def __init__(
        self,
        model: Network | Strip,
        estimands: Estimands,
        row: int,
        streams: Sequence[tuple[StreamTotals, Sample]],
        times: Array,
        confidence: float,
        batch: float,
    ) -> None:
        readings, samples = zip(*streams, strict=True)
        runs, spec = np.array([each.runs for each in readings]), estimands.specs[row]
        constants = model.constants_from_start(spec.name, spec.job_class)
        super().__init__(estimands, row, samples, confidence, constants, float(times[-1]))
        self._steps = np.array([each.steps[:, row] for each in readings])
        self._instants = np.array([each.instants[:, row] for each in readings])
        self._runs, self._initial = int(runs.sum()), spec.initial_jobs * runs
        self._batch, self._ratios = batch, dict(spec.ratios)
        self._at_an_instant: Sequence[str] = AT_AN_INSTANT
        self._on_duty = np.ones(len(times))
        if isinstance(model, Network):
            self._adapt(model, readings, times)

    def _adapt(self, network: Network, readings: Sequence[StreamTotals], times: Array) -> None:
        """Some of a network's metrics do not follow from a row's own sums, as they do at length."""
        key = VisitKey(self._spec.name, self._spec.job_class)
        if roster := roster_of(network, key.station):
            self._on_duty = relative_staffing(roster, times)
        if not is_one_count(network, key.station):
            self._at_an_instant = ("mean_jobs",)
        if key.station != SYSTEM:
            return
        if (rows := Rows(network).waiting.get(network.visits.rows[key])) is None:
            self._ratios.pop("mean_waiting", None)
        else:
            waiting = [each.steps[:, rows][..., [Sum.WAITING, Sum.RETRYING]] for each in readings]
            self._steps[..., Sum.WAITING] = np.sum(waiting, axis=(2, 3))

    def at_confidence(self, confidence: float) -> dict[str, Estimate | None]:
        averages = {
            name: self._estimates(name, self._steps_for(name).sum(1, keepdims=True), confidence)[0]
            for name in self._ratios
        }
        metrics = super().at_confidence(confidence)
        return {name: metrics[name] for name in metrics if name not in self._spec.ratios} | averages

    def curves(self, confidence: float) -> dict[str, list[Estimate | None]]:
        return {name: self.curve(name, confidence) for name in self._ratios}

    def curve(self, metric: str, confidence: float) -> list[Estimate | None]:
        """The metric at each time. Each interval holds for its own time alone."""
        sums = self._instants if metric in self._at_an_instant else self._steps_for(metric)
        if metric in SO_FAR or (metric == _LOSS and self._spec.name == SYSTEM):
            sums = sums.cumsum(axis=1)
        first, *later = self._estimates(metric, sums, confidence)
        top, bottom = _terms(sums[:, 0], self._spec.ratios[metric])
        if first is not None and np.allclose(top, first * bottom, rtol=1e-12, atol=0.0):
            first = Estimate(first, first, first)  # The start is known.
        return [first, *later]

    def _steps_for(self, metric: str) -> Array:
        steps = self._steps.copy()
        if metric == _LOSS:  # The initial jobs count as admitted, but were never offered.
            steps[:, 0, Sum.ADMITTED] -= self._initial
        elif metric == "utilization":
            steps[..., Sum.TIME] *= self._on_duty
        return steps

    def _estimates(self, metric: str, sums: Array, confidence: float) -> list[Estimate | None]:
        if (fixed := self._constants.get(metric)) is not None:
            return [Estimate(fixed, fixed, fixed)] * sums.shape[1]
        ratio = self._spec.ratios[metric]
        return list(estimates(sums, ratio, confidence, self._runs, self._batch))


def estimates(
    sums: Array, ratio: Ratio, confidence: float, runs: int, batch: float
) -> Iterator[Estimate | None]:
    """A metric at each point, from sums over [stream, point, Sum] of so many runs in all."""
    totals = sums.sum(axis=0)
    unit = _unseen_event(totals, ratio, runs, batch)
    band = Band.of(*_terms(sums, ratio), unit, is_share=ratio.is_share)
    has_interval = np.full(len(totals), len(sums) > 1)
    if ratio.top in _TIMES_OF_JOBS:
        has_interval &= (totals[:, ratio.bottom].sum(axis=1) >= MIN_JOBS) & (band.samples > 1)
    for value, *ends, bounded in zip(
        band.values, *band.ends(confidence), has_interval, strict=True
    ):
        yield None if np.isnan(value) else Estimate(value, *map(float, ends if bounded else ()))


def _terms(sums: Array, ratio: Ratio) -> tuple[Array, Array]:
    return sums[..., ratio.top] * ratio.scale, sums[..., ratio.bottom].sum(axis=-1)


def _unseen_event(totals: Array, ratio: Ratio, runs: int, batch: float) -> Array | float:
    """What an event may add to a ratio's numerator: a batch of jobs, or all of one run's share."""
    if ratio.top in _TIMES_OF_JOBS:
        return np.asarray(totals[:, Sum.RESPONSE] / np.maximum(totals[:, Sum.SERVED], 1))
    one_run = np.asarray(_terms(totals, ratio)[1] / runs)
    if ratio.is_share:
        return one_run if Sum.TIME in ratio.bottom else np.maximum(one_run, batch)
    return batch * one_run if ratio.top <= Sum.RETRYING else batch


def largest_batch(model: Network | Strip) -> float:
    """The most jobs that one event moves; for a geometric batch, the most on average."""
    if isinstance(model, Strip):
        return max(model.longest_up, model.longest_down, 1)
    services = [stream for visit in model.visits.values() for stream in visit.service]
    return max(
        (
            max(batch.sizes) if batch.geometric is None else 1 / (1 - highest(batch.geometric))
            for batch in (stream.batch for stream in (*model.sources.values(), *services))
        ),
        default=1,
    )
