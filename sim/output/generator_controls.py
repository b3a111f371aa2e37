"""From snapshots of a run to one control variate for each station, and to a check on the engine.

Were h the solution of Poisson's equation for the jobs n, then n + Qh would be constant. A mixture
of polynomials stands in for h. Its weights come from a regression over short blocks of time, in
the other replications alone, so that each replication's control still has a mean of exactly zero.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sim.output.generator import Generator
from sim.output.intervals import critical_value
from sim.replication import Array

#: A snapshot costs as much as several events.
MIN_SERVICES_PER_SNAPSHOT = 10
MAX_SNAPSHOTS_PER_BLOCK = 512
BLOCKS_PER_WINDOW = 2
#: Added to the correlations, since some polynomials are mixtures of others.
RIDGE = 1e-10
#: The nominal probability of finding an imbalance in an engine that is right. The averages are
#: skewed, so the real one is far higher: up to 1e-3 or so, where outages are few.
FALSE_ALARM = 1e-8
#: An imbalance of 1 rules the control out. One of this size is put down to a fault.
FAULTY_IMBALANCE = 2.0


@dataclass(frozen=True)
class GeneratorSampler:
    """A `Sampler`. A block's sums are of 1, the jobs and each Qf, and it adds up their products."""

    generator: Generator
    spacing: float
    per_block: int

    @classmethod
    def of(cls, generator: Generator, window: float, time_per_service: float) -> Self:
        """`window` is a length of time over which the model forgets its past."""
        block = window / BLOCKS_PER_WINDOW
        spacing = max(MIN_SERVICES_PER_SNAPSHOT * time_per_service, block / MAX_SNAPSHOTS_PER_BLOCK)
        spacing = min(spacing, block)
        return cls(generator, spacing, round(block / spacing))

    @property
    def chains(self) -> tuple[tuple[Hashable, ...], ...]:
        return self.generator.chains

    def __call__(self, snapshots: Any) -> Array:
        """Each product is divided by its block's length, so the first row holds the plain sums."""
        count = snapshots.shape[1]
        starts = np.arange(0, count, self.per_block)
        lengths = np.diff(starts, append=count)
        blocks = np.vstack([lengths, np.add.reduceat(self.generator(snapshots), starts, axis=1)])
        return np.asarray(blocks / lengths @ blocks.T)


def residual_jobs(products: Array, stations: int) -> Array:
    """The mean of n + Qh, as [sample, station], from what the sampler has added up in each."""
    others = products.sum(axis=0) - products
    centred = others - others[:, :, :1] * others[:, :1] / others[:, :1, :1]
    jobs, controls = slice(1, stations + 1), slice(stations + 1, None)
    # Rounding alone gives a constant a little variance, so the scale comes from its raw square.
    raw, variances = (
        np.einsum("sii->si", each[:, controls, controls]) for each in (others, centred)
    )
    scales = np.where(variances > 1e-9 * raw, np.sqrt(np.abs(variances)), np.inf)[..., None]
    correlations = centred[:, controls, controls] / scales / scales.transpose(0, 2, 1)
    correlations += RIDGE * np.eye(correlations.shape[1])
    weights = np.linalg.solve(correlations, centred[:, controls, jobs] / scales) / scales
    means = products[:, 0] / products[:, :1, 0]
    return np.asarray(means[:, jobs] - np.einsum("sf,sfj->sj", means[:, controls], weights))


def imbalance(products: Array, stations: int) -> float:
    """How far the mean of any Qf is from zero, over the most that its noise explains.

    That is by a t-test with Bonferroni's correction. A Qf that is the same in all samples belongs
    to something that has not happened yet, and is left out.
    """
    means = products[:, 0, stations + 1 :] / products[:, :1, 0]
    errors = means.std(axis=0, ddof=1) / np.sqrt(len(means))
    limit = critical_value(1 - FALSE_ALARM / means.shape[1], len(means))
    offsets = np.abs(means.mean(axis=0))
    varies = errors > 1e-9 * offsets
    return float((offsets[varies] / errors[varies]).max(initial=0.0) / limit)
