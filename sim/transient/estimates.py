"""Estimates from streams of short runs. Each stream is one independent sample."""

from collections.abc import Mapping, Sequence

import numpy as np

from scenarios.model.scenario import SYSTEM
from scenarios.results import Estimate
from scenarios.transient import AT_AN_INSTANT, SO_FAR
from sim.output.intervals import relative_half_width
from sim.output.samples import Measured, Sample, estimate
from sim.plan import Plan
from sim.replication import Array, Sum
from sim.transient.repeats import Tally

_LOSS = "loss_probability"


class OverHorizon(Measured):
    """One row's averages over the horizon, and its curves."""

    def __init__(
        self,
        plan: Plan,
        row: int,
        streams: Sequence[tuple[Tally, Sample]],
        confidence: float,
        constants: Mapping[str, float],
        initial_jobs: int,
    ) -> None:
        tallies, samples = zip(*streams, strict=True)
        self._runs = np.array([tally.runs for tally in tallies])
        horizon = samples[0].sums[0, Sum.TIME] / self._runs[0]
        super().__init__(plan, row, samples, confidence, constants, horizon)
        self._steps = np.array([tally.steps[:, row] for tally in tallies])
        self._instants = np.array([tally.instants[:, row] for tally in tallies])
        self._initial = initial_jobs * self._runs

    def at_confidence(self, confidence: float) -> dict[str, Estimate | None]:
        metrics = super().at_confidence(confidence)
        if _LOSS in metrics and _LOSS not in self._constants and self._initial.any():
            metrics[_LOSS] = self._estimate(_LOSS, self._offered(self._sums), confidence)
        return metrics

    def curves(self, confidence: float) -> dict[str, list[Estimate | None]]:
        return {name: self.curve(name, confidence) for name in self._gauge.ratios}

    def curve(self, metric: str, confidence: float) -> list[Estimate | None]:
        """The metric at each time. Each interval holds for its own time alone."""
        times = self._steps.shape[1]
        if (fixed := self._constants.get(metric)) is not None:
            return [Estimate(fixed, fixed, fixed)] * times
        sums = self._instants if metric in AT_AN_INSTANT else self._steps
        so_far = metric in SO_FAR or (metric == _LOSS and self._gauge.name == SYSTEM)
        if so_far:
            sums = sums.cumsum(axis=1)
        points = [
            self._offered(sums[:, at]) if metric == _LOSS and (so_far or not at) else sums[:, at]
            for at in range(times)
        ]
        first = estimate(points[0], self._gauge.ratios[metric], confidence)
        if first is not None and relative_half_width(first) < 1e-9:  # The start is known.
            first = Estimate(first, first, first)
        return [first, *(self._estimate(metric, point, confidence) for point in points[1:])]

    def _offered(self, sums: Array) -> Array:
        """The initial jobs count as admitted, but were never offered."""
        sums = sums.copy()
        sums[:, Sum.ADMITTED] -= self._initial
        return sums

    def _estimate(self, metric: str, sums: Array, confidence: float) -> Estimate | None:
        """A share that never varied is bounded as by the rule of three."""
        ratio = self._gauge.ratios[metric]
        value = estimate(sums, ratio, confidence)
        if value is None or not ratio.is_share or value.low is None or value.low != value.high:
            return value
        chance = min(-np.log((1 - confidence) / 2) / self._runs.sum(), 1.0)
        return Estimate(value, value * (1 - chance), value + (1 - value) * chance)
