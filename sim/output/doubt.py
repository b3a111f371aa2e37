"""Whether a sample looks like the model, and how far what it lacks could move the answer.

Replications show their own noise, but not what all of them lack: a state that none has reached,
or the far tail of a time. So each input is set beside what a long run must show of it. The share
that is missing, times what rests on that input, is the doubt. It widens the intervals, and so a
run goes on until it is small.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenarios.results.table import Estimate
from sim.inputs.expected import Influence, InputModel, Inputs
from sim.inputs.tallies import Moment
from sim.output.intervals import critical_value, ratio_and_error
from sim.replication import Array, Sum

#: An input that is known less well than this is too scarce for its noise to be trusted. At three
#: times this, it is not trusted at all.
MAX_RELATIVE_ERROR = 0.1
#: That takes so many occurrences of exponential length.
ENOUGH_OCCURRENCES = 2 / MAX_RELATIVE_ERROR**2
#: The probability, for one kind of input, of taking noise for a shortfall.
FALSE_ALARM = 1e-3
#: The most of a row's time that may be unaccounted for: half of what lies beyond a 99th percentile.
MAX_DOUBT = 0.005
#: So many storms may be due in a sample that has none: the rule of three, at 97.5%.
UNSEEN_STORMS = 3.7
TOO_FEW = "too few to judge by"
#: What stands for an effect without bound.
HUGE = 1e100


class Doubt(NamedTuple):
    """For one row: a share of its time or traffic that is unaccounted for, and jobs beyond that.

    What is missing is a bias, and adds to an interval. What is unsure adds as noise does.
    """

    missing_share: float = 0.0
    missing_jobs: float = 0.0
    unsure_share: float = 0.0
    unsure_jobs: float = 0.0

    @property
    def share(self) -> float:
        return min(self.missing_share + self.unsure_share, 1.0)

    def widened(self, estimate: Estimate, is_share: bool = False, per_job: float = 0.0) -> Estimate:
        """`per_job` is by how much one more job, on average, raises the metric."""
        if estimate.low is None or estimate.high is None or not any(self):
            return estimate
        value = float(estimate)
        room = 1 - value if is_share else value
        down = math.hypot(value - estimate.low, value * self.unsure_share)
        unsure = room * self.unsure_share + per_job * self.unsure_jobs
        up = math.hypot(estimate.high - value, unsure)
        down += value * self.missing_share
        up += room * self.missing_share + per_job * self.missing_jobs
        return Estimate(value, max(value - down, 0.0), min(value + up, 1.0 if is_share else HUGE))


NO_DOUBT = Doubt()


class Suspect(NamedTuple):
    """An input that is in doubt."""

    description: str
    #: The most that it could move a row's mean, relatively.
    impact: float
    #: What the sample has of it, in words.
    seen: str
    #: About how much simulated time, over all replications, would settle it; 0 if not known.
    time_needed: float


class Storm(NamedTuple):
    """A spell of congestion that keeps itself going, as a congested start has shown it."""

    #: For each row, the time that it adds to all the jobs together.
    job_time: Array
    duration: float


class _Shortfall(NamedTuple):
    """Of each input of a group, as a share of its long-run value."""

    seen: Array
    #: What is missing beyond noise. It adds up over the inputs.
    missing: Array
    #: What may be missing, as the noise itself is in doubt. It adds up in squares.
    unsure: Array


class InputCheck:
    """`sums` and `tallies` have a line for each sample."""

    def __init__(
        self, model: InputModel, sums: Array, tallies: Array, storm: Storm | None = None
    ) -> None:
        self._times, self._tallies, self._storm = sums[:, 0, Sum.TIME], tallies, storm
        self._totals = totals = sums.sum(axis=0)
        self._lacking = [
            (inputs, shortfall, _effects(inputs))
            for inputs in (model.expected(totals) if self._times.any() else ())
            if ((shortfall := self._shortfall(inputs)).missing + shortfall.unsure).any()
        ]
        self._influence: Influence | None = model.influence(totals) if self._lacking else None

    def doubts(self) -> list[Doubt]:
        """One for each row. Storms may come as often as would just have gone unseen."""
        doubts = self._doubts_of_inputs()
        if self._storm is None:
            return doubts
        rate = UNSEEN_STORMS / self._times.sum()
        share = rate * self._storm.duration
        return [
            Doubt(each.missing_share + share, each.missing_jobs + rate * job_time, *each[2:])
            for each, job_time in zip(doubts, self._storm.job_time.tolist(), strict=True)
        ]

    def _doubts_of_inputs(self) -> list[Doubt]:
        """A row inherits the doubts of all that act on it."""
        if self._influence is None:
            return [NO_DOUBT] * len(self._totals)
        missing, unsure = np.zeros((2, len(self._influence.share), 3))
        for _, shortfall, effects in self._lacking:
            for row, effect in effects:
                missing[row] += effect @ shortfall.missing
                unsure[row] += effect**2 @ shortfall.unsure**2
        parts = [*_spread(missing, self._influence), *_spread(np.sqrt(unsure), self._influence)]
        return [Doubt(*row) for row in np.transpose(parts).tolist()]

    def suspects(self, precision: float) -> Iterator[Suspect]:
        """Of each group of inputs, the one that casts most doubt."""
        means = self._totals[:, Sum.JOBS] / self._times.sum()
        per_job = np.divide(1, means, out=np.zeros_like(means), where=means > 0)
        if storm := self._storm:
            span = UNSEEN_STORMS * max((storm.job_time * per_job).max(), storm.duration)
            description = "storms, in which congestion keeps itself going"
            yield Suspect(description, span / self._times.sum(), TOO_FEW, span / precision)
        if self._influence is None:
            return
        gains = np.transpose([(part * per_job).max(axis=1) for part in self._influence[1:]])
        for inputs, shortfall, effects in self._lacking:
            weights = np.zeros(len(inputs.tallies))
            for row, effect in effects:
                weights = np.maximum(weights, [1.0, *gains[row]] @ effect)
            impacts = weights * (shortfall.missing + shortfall.unsure)
            worst = int(impacts.argmax())
            occurrences = min(2 * min(weights[worst] / precision, HUGE) ** 2, ENOUGH_OCCURRENCES)
            yield self._suspect(inputs, worst, impacts[worst], shortfall.seen[worst], occurrences)

    def _suspect(
        self, inputs: Inputs, position: int, impact: float, seen: float, occurrences: float
    ) -> Suspect:
        count = self._tallies[:, inputs.tallies[position], Moment.COUNT].sum()
        mean = np.broadcast_to(inputs.means, len(inputs.tallies))[position]
        rate = np.broadcast_to(inputs.rates, len(inputs.tallies))[position]
        if math.isnan(rate):
            rate = count / self._times.sum()
        elif inputs.per_draw:
            rate *= count / self._times.sum()
        time = occurrences / rate if rate > 0 else 0.0
        words = f"{seen:.0%} of what is due" if seen < 0.9 else TOO_FEW
        if math.isinf(mean):
            words, time = "they have no finite moment to settle on", math.inf
        elif math.isnan(mean):
            words = f"only {count:.0f}"
        elif not seen:
            words = "none at all"
        return Suspect(inputs.describe(position), float(impact), words, float(time))

    def _shortfall(self, inputs: Inputs) -> _Shortfall:
        tallies = self._tallies[:, inputs.tallies]
        counts = tallies[..., Moment.COUNT]
        base = counts if inputs.per_draw else np.broadcast_to(self._times[:, None], counts.shape)
        means, rates = np.asarray(inputs.means), np.asarray(inputs.rates)
        with np.errstate(all="ignore"):  # Whatever was never seen gives 0 / 0.
            relative = tallies[..., inputs.moment] / np.where(np.isnan(means), 1.0, means)
            values, errors = ratio_and_error(relative, base)
            seen = np.nan_to_num(np.where(np.isnan(means), values > 0, values), posinf=HUGE)
            occurrences = np.where(np.isnan(rates), counts.sum(axis=0), rates * base.sum(axis=0))
            # The relative error that the samples show, or that so few occurrences must have.
            error = np.fmin(errors / values, 1.0)
            noise = np.fmax(error, np.sqrt(2 / occurrences))
        scarce = noise > MAX_RELATIVE_ERROR
        if not inputs.exact and not scarce.all():
            seen = _corrected(seen, np.broadcast_to(means, seen.shape), scarce)

        # A t-test with Bonferroni's correction. A rough mean need not be met, once it is well seen.
        lacking = np.maximum(1 - seen, 0.0)
        t = critical_value(1 - FALSE_ALARM / len(seen), max(len(tallies), 2))
        missing = np.where(scarce | inputs.exact, np.maximum(lacking - t * error * seen, 0.0), 0.0)

        distrust = np.clip((noise / MAX_RELATIVE_ERROR - 1) / 2, 0.0, 1.0)
        unsure = distrust * np.minimum(lacking + noise, 1.0)
        skewed = inputs.exact & (counts.sum(axis=0) < inputs.draws_to_normality)
        unsure = np.where(skewed, np.maximum(unsure, lacking), unsure)
        return _Shortfall(seen, missing, np.maximum(unsure - missing, 0.0))


def seldom_seen(model: InputModel, sums: Array, tallies: Array) -> Iterator[str]:
    """For runs from time 0, which have no long-run values: the inputs that they seldom met."""
    for inputs in model.expected(sums):
        counts = tallies[inputs.tallies, Moment.COUNT]
        few = counts < ENOUGH_OCCURRENCES / 2
        for position in np.flatnonzero(np.logical_and(inputs.at_once, few)):
            yield f"{inputs.describe(int(position))} ({counts[position]:.0f} times)"


def _spread(effects: Array, influence: Influence) -> tuple[Array, Array]:
    """From the fields of an Effect on each row, to the share and the jobs that each row doubts."""
    share, jobs, variance = effects.T
    shares = (share[:, None] * influence.share).max(axis=0)
    more_jobs = jobs @ influence.jobs + variance @ influence.variance
    return shares.clip(max=1.0), more_jobs.clip(max=HUGE)


def _corrected(seen: Array, means: Array, scarce: Array) -> Array:
    """Where rough means overstate the rarest input that is well seen, they overstate rarer ones."""
    frontier = np.where(scarce, np.inf, means).argmin()
    return np.where(means < means[frontier], seen / np.clip(seen[frontier], 1e-300, 1.0), seen)


def _effects(inputs: Inputs) -> list[tuple[int, Array]]:
    """For each row that rests on these inputs, an array of [field of Effect, input].

    An effect that cannot be worked out counts as huge.
    """
    shape = len(inputs.tallies)
    return [
        (row, np.fmin([np.broadcast_to(part, shape) for part in parts], HUGE))
        for row, *parts in inputs.effects()
    ]
