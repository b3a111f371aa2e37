"""A mixture of Erlang distributions by maximum likelihood (Thümmler, Buchholz and Telek 2006).

Every promising choice of stages is fitted by expectation-maximization, on data grouped into
narrow bins, and the Bayesian information criterion picks among them.
"""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.markov.dense import Array
from analytic.markov.phase_type import PhaseType

STAGES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50)
BINS = 150
#: How many times go into a likelihood at once, to bound its memory.
BLOCK = 50_000
#: All choices get a few steps, and the best of them many.
FIRST_STEPS, FINALISTS, MAX_STEPS = 25, 6, 600


class Mixture(NamedTuple):
    """One value a branch. During a search, each array has a row for each candidate."""

    stages: NDArray[np.int64]
    probabilities: Array
    rates: Array

    @property
    def parameters(self) -> int:
        return 2 * len(self.stages) - 1 + int((self.stages > 1).sum())

    def at(self, index: Any) -> "Mixture":
        return Mixture(self.stages[index], self.probabilities[index], self.rates[index])

    def log_likelihood(self, times: Array) -> float:
        blocks = np.array_split(times, len(times) // BLOCK + 1)
        densities = (_log_densities(self, block, np.log(block)) for block in blocks)
        return float(sum(np.logaddexp.reduce(each).sum() for each in densities))

    def phase_type(self) -> PhaseType:
        firsts = self.stages.cumsum() - self.stages
        entries = dict(zip(firsts.tolist(), self.probabilities.tolist(), strict=True))
        time = PhaseType.series(np.repeat(self.rates, self.stages).tolist(), entries)
        time.generator[firsts[1:] - 1, firsts[1:]] = 0.0
        return time


class Bins(NamedTuple):
    counts: Array
    means: Array
    mean_logs: Array


def fit_erlangs(times: Array, max_phases: int) -> Mixture:
    """The times are above zero. The mixture has their mean."""
    bins = _binned(times)
    choices: list[list[tuple[int, ...]]] = [[(stages,) for stages in range(1, max_phases + 1)]]
    for branches, ladder in (2, STAGES), (3, STAGES[:10]), (4, STAGES[:3]), (5, STAGES[:2]):
        choices.append([c for c in product(ladder, repeat=branches) if sum(c) <= max_phases])
    finalists = [each for group in choices if group for each in _finalists(np.array(group), bins)]

    def criterion(finalist: tuple[Mixture, float]) -> float:
        mixture, likelihood = finalist
        return mixture.parameters * math.log(len(times)) - 2 * likelihood

    return min(finalists, key=criterion)[0]


def _binned(times: Array) -> Bins:
    """Bins that are narrow both in their share of the data and in their ratio of ends."""
    shares = np.quantile(times, np.linspace(0, 1, BINS))
    edges = np.union1d(shares, np.geomspace(times.min(), times.max(), BINS))
    _, position, counts = np.unique(np.searchsorted(edges, times), False, True, True)
    sums = np.bincount(position, times), np.bincount(position, np.log(times))
    return Bins(counts.astype(float), sums[0] / counts, sums[1] / counts)


def _finalists(stages: NDArray[np.int64], bins: Bins) -> list[tuple[Mixture, float]]:
    branches = stages.shape[1]
    # Each branch starts on its own part of the data: parts equal in count, and then in total time.
    starts = []
    for weights in bins.counts, bins.counts * bins.means:
        middles = (np.arange(branches) + 0.5) / branches * weights.sum()
        starts.append(stages / bins.means[np.searchsorted(weights.cumsum(), middles)])
    rates = np.vstack(starts)
    mixtures = Mixture(np.vstack([stages, stages]), np.full(rates.shape, 1 / branches), rates)

    mixtures, likelihoods = _improved(mixtures, bins, FIRST_STEPS)
    penalties = (mixtures.stages > 1).sum(axis=1) * math.log(bins.counts.sum()) / 2
    best = np.union1d(*(np.argsort(-s)[:FINALISTS] for s in (likelihoods, likelihoods - penalties)))
    mixtures, likelihoods = _improved(mixtures.at(best), bins, MAX_STEPS)
    return [(mixtures.at(i), x) for i, x in enumerate(likelihoods)]


def _improved(mixtures: Mixture, bins: Bins, steps: int) -> tuple[Mixture, Array]:
    likelihoods = np.full(len(mixtures.stages), -np.inf)
    for _ in range(steps):
        logs = _log_densities(mixtures, bins.means, bins.mean_logs)
        largest = logs.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(logs - largest, -200))
        totals = shares.sum(axis=1, keepdims=True)
        before, likelihoods = likelihoods, (largest + np.log(totals))[:, 0] @ bins.counts
        shares *= bins.counts / totals
        members = shares.sum(axis=2)
        rates = mixtures.stages * members / (shares @ bins.means)
        mixtures = Mixture(mixtures.stages, members / bins.counts.sum(), rates)
        if (likelihoods - before).max() < 1e-4:
            break
    return mixtures, likelihoods


def _log_densities(mixture: Mixture, times: Array, logs: Array) -> Array:
    """Of each branch, times its probability, at each time."""
    stages, probabilities, rates = mixture.at((..., None))
    log_factorials = np.append(0.0, np.log(np.arange(1, stages.max() + 1)).cumsum())
    constant = np.log(probabilities) + stages * np.log(rates) - log_factorials[stages - 1]
    return np.asarray(constant + (stages - 1) * logs - rates * times)
