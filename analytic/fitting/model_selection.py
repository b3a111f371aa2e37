"""Chooses a model for measured times, and gives it as the keys of a source."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from analytic.fitting import cycles
from analytic.fitting.erlangs import Mixture, fit_erlangs
from analytic.fitting.modulated import PARAMETERS, fit_modulated
from analytic.fitting.moments import match_moments
from analytic.markov.dense import Array
from analytic.markov.phase_type import PhaseType

Model = Literal["auto", "phase-type", "moments", "modulated", "batch", "schedule"]

MAX_PHASES = 100
MAX_LISTED_BATCH = 20
DIGITS = 7
#: Under a schedule, a smaller share of gaps of zero is put down to a coarse clock.
MIN_BATCHED = 0.05
MAX_PERIODS = 20_000


class Choice(NamedTuple):
    #: In words, such as "a modulated Poisson process of two phases".
    description: str
    keys: dict[str, Any]


def choose(times: Array, model: Model, arrivals: bool, max_phases: int | None) -> Choice:
    """Between arrivals, a gap of zero joins two jobs into a batch, unless one time is asked for."""
    ties = times == 0
    if model != "batch" and not (arrivals and ties.any() and model in ("auto", "modulated")):
        return _of_events(times, model, arrivals, max_phases)
    sizes = _batch_sizes(times)
    # The gaps are stretched a little, so that jobs come at exactly the measured rate.
    gaps = times[~ties] * (sizes.mean() * times.mean() / times[~ties].mean())
    events = _of_events(gaps, model, arrivals, max_phases)
    if not ties.any():
        return events
    return Choice(f"batches at {events.description}", {**events.keys, "batch": _batch(sizes)})


def cycle_in(gaps: Array, start: float, day: float) -> float | None:
    """The period, if the arrivals have a daily or a weekly one. The first is at time `start`."""
    if gaps.sum() > MAX_PERIODS * day:
        return None
    days = cycles.fold(start + np.append(0, gaps.cumsum()), day)
    return 7 * day if cycles.weekdays_differ(days) else day if cycles.repeats(days) else None


def choose_schedule(
    gaps: Array, start: float, period: float, bins: int
) -> tuple[Choice, cycles.Folded]:
    """With the batches that the schedule rests on, counted in so many bins to a period."""
    batched = (gaps == 0).mean() >= MIN_BATCHED
    moments = start % period + np.append(0, (gaps[gaps > 0] if batched else gaps).cumsum())
    folded = cycles.fold(moments, period, bins)
    starts, rates = cycles.schedule_of(folded)
    schedule = {
        "starts": [_rounded(time, 12) for time in starts],
        "rates": list(map(_rounded, rates)),
        "period": _rounded(period, 12),
    }
    keys = {"schedule": schedule} | ({"batch": _batch(_batch_sizes(gaps))} if batched else {})
    description = f"{'batches at ' if batched else ''}a Poisson rate that follows a schedule"
    return Choice(description, keys), folded


def _batch_sizes(gaps: Array) -> np.ndarray:
    return np.diff(np.flatnonzero(np.concatenate([[True], gaps > 0, [True]])))


def _of_events(times: Array, model: Model, arrivals: bool, max_phases: int | None) -> Choice:
    mean = float(times.mean())
    scaled = times / mean
    max_order = max_phases or int(np.clip(2 / max(scaled.var(), 1e-9), 10, MAX_PHASES))
    if model == "moments":
        time, matched = match_moments(1.0, (scaled**2).mean(), (scaled**3).mean(), max_order)
        kept = ("the mean", "two moments", "three moments")[matched - 1]
        description = f"a phase-type time of order {time.order} that matches {kept}"
        return Choice(description, {"interarrival": _table(time, mean)})

    # A time of zero was too short for the clock.
    scaled = np.maximum(scaled, max(min(scaled[scaled > 0].min() / 2, 0.1), 1e-12))
    scaled /= scaled.mean()
    mixture = fit_erlangs(scaled, max_order)
    if model == "modulated" or (model == "auto" and arrivals):
        process = fit_modulated(scaled)
        gain = process.log_likelihood(scaled) - mixture.log_likelihood(scaled)
        cost = (PARAMETERS - mixture.parameters) * math.log(len(times)) / 2
        if model == "modulated" or (gain > cost and gain > math.log(len(times)) / 2):
            return _modulated(process.rates / mean, process.switches / mean)
    return _renewal(mixture, mean, arrivals)


def _renewal(mixture: Mixture, mean: float, arrivals: bool) -> Choice:
    stages = int(mixture.stages.sum())
    if stages == 1 and arrivals:
        return Choice("a Poisson rate", {"rate": _rounded(1 / mean)})
    if len(mixture.stages) == 1 < stages:
        erlang = {"distribution": "erlang", "mean": _rounded(mean), "stages": stages}
        return Choice(f"an Erlang time of {stages} stages", {"interarrival": erlang})
    description = f"a phase-type time of order {stages}" if stages > 1 else "an exponential time"
    return Choice(description, {"interarrival": _table(mixture.phase_type(), mean)})


def _modulated(rates: Array, switches: Array) -> Choice:
    (first, second), (away, back) = map(_rounded, rates), map(_rounded, switches)
    d0 = [[_rounded(-first - away, 14), away], [back, _rounded(-second - back, 14)]]
    keys = {"d0": d0, "d1": [[first, 0], [0, second]]}
    return Choice("a modulated Poisson rate with two phases", keys)


def _batch(sizes: np.ndarray) -> dict[str, Any] | int:
    """Geometric, unless listing the probability of each size is worth its parameters."""
    if sizes.min() == sizes.max():
        return int(sizes[0])
    ratio, counts = 1 - 1 / sizes.mean(), np.bincount(sizes)[1:]
    seen = counts[counts > 0]
    geometric = len(sizes) * math.log(1 - ratio) + (sizes - 1).sum() * math.log(ratio)
    gain = seen @ np.log(seen / len(sizes)) - geometric
    if len(counts) <= MAX_LISTED_BATCH and gain > (len(seen) - 1) * math.log(len(sizes)) / 2:
        return {"pmf": _rounded_pmf(counts / len(sizes))}
    return {"geometric": _rounded(ratio)}


def _table(time: PhaseType, mean: float) -> dict[str, Any]:
    """The distribution, for phases that have a mean of 1 and at most one successor each."""
    if time.order == 1:
        return {"distribution": "exponential", "mean": _rounded(mean)}
    generator = [[_rounded(rate / mean) for rate in row] for row in time.generator]
    initial = _rounded_pmf(time.initial)
    return {"distribution": "phase-type", "initial": initial, "generator": generator}


def _rounded_pmf(probabilities: Array) -> list[float]:
    """Rounded so that they still sum to 1."""
    rounded = [_rounded(probability) for probability in probabilities]
    largest = int(probabilities.argmax())
    rounded[largest] = _rounded(rounded[largest] + 1 - math.fsum(rounded), 11)
    return rounded


def _rounded(value: float, digits: int = DIGITS) -> float:
    return float(f"{value:.{digits}g}") or 0
