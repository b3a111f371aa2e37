"""A daily or weekly cycle in arrivals, as a Poisson rate that is constant by parts.

The arrivals are counted in bins and folded over the period. The parts are those of greatest
penalised likelihood, found by dynamic programming (Scargle, Norris, Jackson and Chiang 2013).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.dense import Array
from scenarios.model.batch import Batch
from scenarios.model.streams import Schedule

BINS_A_DAY = 96
#: The probability of finding a cycle where there are only bursts at random times.
FALSE_ALARM = 1e-3
SHIFTS = 1999
SAMPLE_SIZE = 200_000


class Folded(NamedTuple):
    """Arrivals, and the time for which the record watched, by period and bin."""

    counts: Array
    exposure: Array
    period: float

    @property
    def edges(self) -> Array:
        return np.linspace(0, self.period, self.counts.shape[1] + 1)

    @property
    def whole(self) -> Array:
        """The counts of the periods that the record covers in full."""
        return np.compress(np.isclose(self.exposure.sum(axis=1), self.period), self.counts, axis=0)


def fold(moments: Array, period: float, bins: int = BINS_A_DAY) -> Folded:
    """The first moment only starts the record, as it is no random arrival."""
    periods = int(moments[-1] // period) + 1
    edges = np.linspace(0, periods * period, periods * bins + 1)
    counts = np.histogram(moments[1:], edges)[0].astype(float)
    exposure = np.diff(edges.clip(moments[0], moments[-1]))
    return Folded(counts.reshape(periods, bins), exposure.reshape(periods, bins), period)


def repeats(folded: Folded) -> bool:
    """Whether the periods line up better than when each is turned by a random amount.

    Turning keeps the bursts within a period, so those alone are not taken for a cycle.
    """
    whole = np.sqrt(folded.whole[-200:])
    if len(whole) < 3:
        return False
    spectra, rng = np.fft.rfft(whole)[:, 1:25], np.random.default_rng(0)
    harmonics = np.arange(1, spectra.shape[1] + 1)

    def power(turns: Array) -> float:
        turned = spectra * np.exp(2j * np.pi * np.outer(turns, harmonics))
        return float((np.abs(turned.sum(axis=0)) ** 2).sum())

    found = power(np.zeros(len(whole)))
    as_high = sum(power(rng.random(len(whole))) >= found for _ in range(SHIFTS))
    return (as_high + 1) / (SHIFTS + 1) <= FALSE_ALARM


def weekdays_differ(days: Folded) -> bool:
    """By an analysis of variance of the whole days' totals, where each weekday comes twice."""
    from scipy.stats import f

    totals = np.sqrt(days.whole.sum(axis=1))
    if len(totals) < 14:
        return False
    weekday = np.arange(len(totals)) % 7
    means = (np.bincount(weekday, totals) / np.bincount(weekday))[weekday]
    between = ((means - totals.mean()) ** 2).sum() / 6
    # The root of a Poisson count has variance 1/4, and steadier days are no evidence of more.
    within = max(((totals - means) ** 2).sum() / (len(totals) - 7), 0.25)
    return bool(f.sf(between / within, 6, len(totals) - 7) < FALSE_ALARM)


def dispersion(folded: Folded, bins: int = 4) -> float:
    """How many times more the counts in so many bins vary between periods than Poisson's would."""
    counts = folded.whole
    counts = counts.reshape(len(counts), counts.shape[1] // bins, bins).sum(axis=2)
    if len(counts) < 2 or not counts.any():
        return 1.0
    return float(counts.var(axis=0, ddof=1).sum() / counts.mean(axis=0).sum())


def schedule_of(folded: Folded) -> tuple[list[float], list[float]]:
    """When each part starts, and its rate."""
    counts, exposure = (np.append(0, each.sum(axis=0).cumsum()) for each in folded[:2])
    bins = len(counts) - 1
    penalty = max(dispersion(folded), 1) * (3 + math.log(bins))
    best, last_start = np.zeros(bins + 1), np.zeros(bins + 1, int)
    for end in range(1, bins + 1):
        totals = best[:end] + _fitness(counts[end] - counts[:end], exposure[end] - exposure[:end])
        last_start[end] = totals.argmax()
        best[end] = totals.max() - penalty
    cuts = [bins]
    while cuts[0]:
        cuts.insert(0, last_start[cuts[0]])

    jobs, times = np.diff(counts[cuts]), np.diff(exposure[cuts])
    ends = [0, -1]
    apart = _fitness(jobs[ends], times[ends]).sum() - _fitness(jobs[ends].sum(), times[ends].sum())
    if len(jobs) > 2 and apart < penalty:  # One part runs on across the end of the period.
        jobs[ends], times[ends] = jobs[ends].sum(), times[ends].sum()
    return folded.edges[cuts[:-1]].tolist(), (jobs / times).tolist()


def _fitness(jobs: Array, time: Array) -> Array:
    """The log-likelihood of a Poisson count at its own rate, less what all partitions share."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(time > 0, np.where(jobs > 0, jobs * np.log(jobs / time), 0.0), -np.inf)


class ScheduledGaps:
    """The gaps between a schedule's jobs have no simple law, so a seeded sample stands for it."""

    def __init__(self, schedule: Schedule, batch: Batch) -> None:
        rng, period = np.random.default_rng(0), schedule.period or math.inf
        edges = np.array([*schedule.starts, period])
        expected = np.append(0, (np.diff(edges) * schedule.rates).cumsum())
        periods = math.ceil(SAMPLE_SIZE / expected[-1])
        events = np.sort(rng.uniform(0, periods, max(round(periods * expected[-1]), 2)))
        moments = period * (events // 1) + np.interp(events % 1 * expected[-1], expected, edges)
        if batch.pmf:
            moments = moments.repeat(1 + rng.choice(len(batch.pmf), len(moments), p=batch.pmf))
        else:
            moments = moments.repeat(batch.size or rng.geometric(1 / batch.mean(), len(moments)))
        gaps = np.diff(moments)
        self.times = gaps / (gaps.mean() * schedule.long_run_rate * batch.mean())
        self._ascending = np.sort(self.times)

    def moment(self, order: int) -> float:
        return float(np.mean(self.times**order))

    def sf(self, times: ArrayLike) -> Array:
        return 1 - np.searchsorted(self._ascending, np.ravel(times), "right") / len(self.times)

    def quantile(self, probability: float) -> float:
        return float(np.quantile(self._ascending, probability))

    def autocorrelation(self, lags: int) -> Array:
        return sample_autocorrelation(self.times, lags)


def sample_autocorrelation(times: Array, lags: int) -> Array:
    """At lags 1 to `lags`. Equal times have none."""
    centred = times / times.mean() - 1
    spread = centred @ centred if np.ptp(times) else math.inf
    return np.array([centred[:-lag] @ centred[lag:] / spread for lag in range(1, lags + 1)])
