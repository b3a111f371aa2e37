"""What a run has measured since its warm-up, and the estimates that follow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from scenarios.results.table import Estimate
from sim.output.doubt import Doubt, InputCheck, Storm
from sim.output.estimands import Estimands
from sim.output.generator_controls import imbalance, residual_jobs
from sim.output.intervals import MAX_GAIN, Controls, ratio_estimate
from sim.output.specs import Ratio
from sim.parallel.workers import Segment
from sim.replication import Array, Histograms, Reading, Sum

#: The sums that grow with the jobs present.
_CONGESTION = Sum.JOBS, Sum.WAITING, Sum.RETRYING, Sum.RESPONSE, Sum.WAIT


@dataclass
class Sample:
    """Sums over one segment of one replication. Different samples are taken as independent."""

    sums: Array
    tallies: Array
    histograms: Histograms
    #: What a sampler has made of the snapshots, if any were taken.
    sampled: Array | float = 0.0
    #: On the first sample of a run, what its warm-up has shown of a second regime.
    storm: Storm | None = None

    @property
    def time(self) -> float:
        return float(self.sums[0, Sum.TIME])

    @classmethod
    def between(cls, start: Reading | None, segment: Segment) -> Self:
        end = segment.readings[-1]
        sums, tallies, sampled = (start.sums, start.tallies, start.sampled) if start else (0, 0, 0)
        return cls(
            end.sums - sums, end.tallies - tallies, segment.histograms, end.sampled - sampled
        )

    def extend(self, later: Self) -> None:
        self.sums, self.tallies = self.sums + later.sums, self.tallies + later.tallies
        self.sampled = self.sampled + later.sampled
        for mine, theirs in zip(self.histograms, later.histograms, strict=True):
            mine += theirs


def check_inputs(estimands: Estimands, samples: Sequence[Sample]) -> InputCheck:
    sums, tallies = np.array([s.sums for s in samples]), np.array([s.tallies for s in samples])
    return InputCheck(estimands.inputs, sums, tallies, samples[0].storm)


def estimate(
    sums: Array, ratio: Ratio, confidence: float, controls: Controls | None = None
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


def snapshot_sums(samples: Sequence[Sample]) -> Array | None:
    """What the sampler has added up, if it has done so in every one of enough samples."""
    sums = [sample.sampled for sample in samples]
    return np.array(sums) if len(sums) > 2 and all(np.any(each) for each in sums) else None


def unexplained_imbalance(estimands: Estimands, samples: Sequence[Sample]) -> float:
    """The `imbalance` under the model's generator; or 0 if a rare input may be the cause."""
    if not estimands.generator or (sums := snapshot_sums(samples)) is None:
        return 0.0
    found = imbalance(sums, estimands.generator.stations)
    in_doubt = found > 1 and any(map(any, check_inputs(estimands, samples).doubts()))
    return 0.0 if in_doubt else found


def controls_of(
    estimands: Estimands, row: int, samples: Sequence[Sample], window: float = 0.0
) -> Controls | None:
    """By how much each sample exceeds what is due of each of a row's controls.

    The generator's control needs a `window`, over which the model forgets its past. It may leave
    no noise at all. But something may be due in a few of W windows that none of them has shown,
    so by the rule of three an error keeps 2 / √W of its plain size.
    """
    times = np.array([sample.time for sample in samples])
    columns = [
        np.array([sample.sums[at, column] for sample in samples]) - rate * times
        for at, column, rate in estimands.specs[row].controls
    ]
    generator, sums = estimands.generator, snapshot_sums(samples)
    if not (generator and window) or sums is None or imbalance(sums, generator.stations) > 1:
        return Controls(np.transpose(columns)) if columns else None
    residuals = residual_jobs(sums, generator.stations)
    residual = residuals[:, row] if row < generator.stations else residuals.sum(axis=1)
    columns.append(np.array([sample.sums[row, Sum.JOBS] for sample in samples]) - residual * times)
    gain = max(math.sqrt(times.sum() / window) / 2, MAX_GAIN)
    return Controls(np.transpose(columns), gain, linear=True)
