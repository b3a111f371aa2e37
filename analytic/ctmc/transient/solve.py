"""`ctmc` over a horizon: p(t) = p(0) exp(Qt), by uniformisation (Jensen 1953)."""

import time
from collections.abc import Iterator
from functools import reduce
from numbers import Real

import numpy as np
from numpy.polynomial.polynomial import polyadd

from analytic.ctmc.methods import SEARCHED, why_not_markovian
from analytic.ctmc.transient.metrics import metrics_of
from analytic.ctmc.transient.timetable import timetable
from analytic.ctmc.transient.trajectory import Trajectory, follow
from analytic.ctmc.transitions import places_of_copies
from analytic.markov.dense import Array
from analytic.metrics import Place
from scenarios.errors import NotApplicableError, UsageError
from scenarios.model.features import Feature
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.strip import Strip
from scenarios.model.visits import VisitKey
from scenarios.results.table import defined, rows_from
from scenarios.results.transient import AT_AN_INSTANT, SO_FAR, Transient, series_from

NAME = "ctmc"
#: The probability allowed that a queue passes its truncation level before the horizon.
TOLERANCE = 1e-9
MAX_SECONDS = 300.0


def solve_transient(
    model: Scenario, times: Array, tolerance: float = TOLERANCE, max_seconds: float = MAX_SECONDS
) -> Transient:
    if not isinstance(model, Strip) and (
        reason := why_not_markovian(model, Feature.SCHEDULE, *SEARCHED)
    ):
        raise NotApplicableError(f"{NAME} does not apply: {reason}. Use `spectraq simulate`.")
    if not (isinstance(tolerance, Real) and 1e-13 <= float(tolerance) <= 0.1):
        raise UsageError(f"{NAME} needs a tolerance from 1e-13 to 0.1, not {tolerance!r}.")
    assert isinstance(model, Network | Strip)
    started = time.perf_counter()
    trajectory = follow(model, timetable(model, times), tolerance, max_seconds)

    spans = np.diff(times, prepend=0.0)
    by_step = metrics_of(model, lambda *key: trajectory.over[key], spans)
    so_far = metrics_of(model, lambda *key: trajectory.over[key].cumsum(), times)
    now = metrics_of(model, lambda *key: trajectory.at[key], np.ones(len(times)))

    def constants(place: Place) -> dict[str, float]:
        fixed = model.constants_from_start(*(place,) if isinstance(place, str) else place)
        return {metric: value for metric, value in fixed.items() if metric in now[place]}

    def curve(place: Place, metric: str) -> list[float | None]:
        name = place if isinstance(place, str) else place.station
        in_all = metric in SO_FAR or (name, metric) == (SYSTEM, "loss_probability")
        if (fixed := constants(place).get(metric)) is not None:
            return [fixed] * len(times)
        chosen = now if metric in AT_AN_INSTANT else so_far if in_all else by_step
        return list(chosen[place][metric])

    curves = {name: {metric: curve(name, metric) for metric in own} for name, own in now.items()}
    averages = {
        name: {metric: defined(values[-1]) for metric, values in own.items()} | constants(name)
        for name, own in so_far.items()
    }
    for place in (place for place, own in averages.items() if "p_empty" in own):
        key = VisitKey(place) if isinstance(place, str) else place
        copies = places_of_copies(model, key) if isinstance(model, Network) else [place]
        spent = reduce(polyadd, (trajectory.occupancy[each] for each in copies))
        averages[place]["jobs_p95"] = float(np.searchsorted(spent.cumsum(), 0.95 * spent.sum()))
    beyond = sum(trajectory.overflow.values())
    run = {
        "evidence": {
            "states": trajectory.states,
            "cuts": trajectory.truncation,
            "chance_beyond_cuts": beyond,
            "mass_lost": trajectory.mass_lost,
        },
        "accuracy": beyond * max(trajectory.truncation.values(), default=0),
        "seconds": time.perf_counter() - started,
        **series_from(NAME, times, curves),
    }
    notes = tuple(_notes(model, trajectory, float(times[-1])))
    return Transient(model, rows_from(NAME, averages), notes, run, NAME, "exact")


def _notes(model: Scenario, trajectory: Trajectory, horizon: float) -> Iterator[str]:
    yield f"The rows are averages from time 0 to {horizon:g}."
    if trajectory.truncation:
        where = ", ".join(f"{name} at {level:,}" for name, level in trajectory.truncation.items())
        yield (
            f"{NAME} cut off {where} jobs ({trajectory.states:,} states). The chance of "
            f"passing a cut by then is at most {sum(trajectory.overflow.values()):.1g}."
        )
    if isinstance(model, Network):
        yield f"Over a horizon, {NAME} gives no response times or waits."
