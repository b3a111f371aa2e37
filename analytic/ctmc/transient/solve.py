"""`ctmc` over a horizon: p(t) = p(0) exp(Qt), by uniformisation (Jensen 1953)."""

import time
from collections.abc import Callable, Iterator
from numbers import Real

import numpy as np

from analytic.ctmc.methods import why_not_markovian
from analytic.ctmc.transient.timetable import timetable
from analytic.ctmc.transient.trajectory import Trajectory, follow
from analytic.load.traffic import visit_of
from analytic.markov.dense import Array
from scenarios.errors import NotApplicableError, UsageError
from scenarios.model.features import Feature
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.strip import Strip
from scenarios.results.table import defined, rows_from
from scenarios.results.transient import AT_AN_INSTANT, SO_FAR, Transient, series_from

NAME = "ctmc"
#: The probability allowed that a queue passes its truncation level before the horizon.
TOLERANCE = 1e-9
MAX_SECONDS = 300.0

#: A total by station and name: over the whole horizon, or one for each time.
Totals = Callable[[str, str], Array]


def solve_transient(
    model: Scenario, times: Array, tolerance: float = TOLERANCE, max_seconds: float = MAX_SECONDS
) -> Transient:
    if not isinstance(model, Strip) and (reason := why_not_markovian(model, Feature.SCHEDULE)):
        raise NotApplicableError(f"{NAME} does not apply: {reason}. Use `spectraq simulate`.")
    if not (isinstance(tolerance, Real) and 1e-13 <= float(tolerance) <= 0.1):
        raise UsageError(f"{NAME} needs a tolerance from 1e-13 to 0.1, not {tolerance!r}.")
    assert isinstance(model, Network | Strip)
    started = time.perf_counter()
    trajectory = follow(model, timetable(model, times), tolerance, max_seconds)

    spans = np.diff(times, prepend=0.0)
    by_step = _metrics(model, lambda *key: trajectory.over[key], spans)
    so_far = _metrics(model, lambda *key: trajectory.over[key].cumsum(), times)
    now = _metrics(model, lambda *key: trajectory.at[key], np.ones(len(times)))

    def curve(station: str, metric: str) -> list[float | None]:
        in_all = metric in SO_FAR or (station, metric) == (SYSTEM, "loss_probability")
        if (fixed := model.constants_from_start(station).get(metric)) is not None:
            return [fixed] * len(times)
        chosen = now if metric in AT_AN_INSTANT else so_far if in_all else by_step
        return list(chosen[station][metric])

    curves = {name: {metric: curve(name, metric) for metric in own} for name, own in now.items()}
    averages = {
        name: {metric: defined(values[-1]) for metric, values in own.items()}
        | model.constants_from_start(name)
        for name, own in so_far.items()
    }
    for name, spent in trajectory.occupancy.items():
        averages[name]["jobs_p95"] = float(np.searchsorted(spent.cumsum(), 0.95 * spent.sum()))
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


def _metrics(model: Network | Strip, total: Totals, time: Array) -> dict[str, dict[str, Array]]:
    names = model.station_names
    metrics = {
        name: {
            metric: _over(total(name, what), time)
            for metric, what in (
                ("mean_jobs", "jobs"),
                ("p_empty", "empty"),
                ("p_full", "full"),
                ("throughput", "served"),
            )
        }
        for name in names
    }
    if isinstance(model, Strip):
        return metrics

    def outcomes(stations: list[str], offered: Array) -> dict[str, Array]:
        lost, killed, abandoned = (
            np.sum([total(name, what) for name in stations], axis=0)
            for what in ("lost", "killed", "abandoned")
        )
        admitted = offered - lost + sum(visit_of(model, name).initial_jobs for name in stations)
        return {
            "loss_probability": np.minimum(_over(lost, offered), 1.0),
            "kill_probability": _over(killed, admitted),
            "abandon_probability": _over(abandoned, admitted),
        }

    for name, station in model.stations.items():
        metrics[name] |= {
            "utilization": _over(total(name, "serving"), time * station.server_count),
            "availability": _over(total(name, "operative"), time * station.server_count),
            **outcomes([name], total(name, "admitted") + total(name, "lost")),
        }
    metrics[SYSTEM] = {
        "mean_jobs": np.sum([metrics[name]["mean_jobs"] for name in names], axis=0),
        "throughput": _over(total(SYSTEM, "served"), time),
        **outcomes(names, total(SYSTEM, "offered")),
    }
    return metrics


def _over(part: Array, whole: Array) -> Array:
    return np.asarray(part / np.where(whole > 0, whole, np.nan))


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
