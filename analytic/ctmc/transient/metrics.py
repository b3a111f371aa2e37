"""The metrics over a horizon, from a chain's totals: each is an array with one entry a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from analytic.ctmc.transitions import place_of, places_of_copies
from analytic.markov.dense import Array
from analytic.metrics import Place
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.strip import QUEUE, Strip
from scenarios.model.visits import VisitKey

#: A total by row and name: over the whole horizon, or one for each time.
Totals = Callable[[Any, str], Array]


def metrics_of(model: Network | Strip, total: Totals, time: Array) -> dict[Place, dict[str, Array]]:
    if isinstance(model, Network):
        return {place_of(key): _Row(model, total, time, key).metrics() for key in model.visits.rows}
    names = {"mean_jobs": "jobs", "p_empty": "empty", "p_full": "full", "throughput": "served"}
    return {QUEUE: {metric: _over(total(QUEUE, what), time) for metric, what in names.items()}}


class _Row:
    def __init__(self, network: Network, total: Totals, time: Array, key: VisitKey) -> None:
        self._network, self._total, self._time, self._key = network, total, time, key

    def __getitem__(self, what: str) -> Array:
        return self._total(place_of(self._key), what)

    def metrics(self) -> dict[str, Array]:
        network, (name, job_class) = self._network, self._key
        metrics = {
            "mean_jobs": _over(self["jobs"], self._time),
            "throughput": _over(self["served"] + self["cycles"], self._time),
        }
        if name in network.joins:
            return metrics
        if not (name == SYSTEM and network.forks):
            metrics["mean_waiting"] = _over(self["waiting"], self._time)
        visits = network.visits.values() if name == SYSTEM else network.visits.at(name)
        if any(visit.when_full == "retry" for visit in visits):
            metrics["mean_retrying"] = _over(self["retrying"], self._time)
        if name == SYSTEM:
            starting = (v for v in visits if job_class in (None, v.key.job_class) and not v.closed)
            return metrics | self._outcomes(self["offered"], sum(v.initial_jobs for v in starting))

        offered = self["admitted"] + self["lost"]
        delayed = self["delayed"] + self["initial waiting"]
        metrics["p_wait"] = np.minimum(_over(delayed, self["admitted"] + self["initial jobs"]), 1.0)
        if name in network.regions:
            metrics["loss_probability"] = _over(self["lost"], offered)
            return metrics if job_class else metrics | {"p_full": _over(self["full"], self._time)}
        return metrics | self._of_station(offered)

    def _of_station(self, offered: Array) -> dict[str, Array]:
        network, (name, job_class) = self._network, self._key
        group = network.station_of(name)
        station, copies = network.stations[group], places_of_copies(network, self._key)
        time = self._time * len(copies)
        metrics = self._outcomes(offered, self["initial jobs"]) | {
            "p_empty": _over(np.sum([self._total(each, "empty") for each in copies], 0), time),
            "utilization": _over(self["serving"], time * station.server_count),
        }
        if job_class:
            return metrics
        return metrics | {
            "p_full": _over(np.sum([self._total(each, "full") for each in copies], 0), time),
            "availability": _over(self["operative"], time * station.server_count),
        }

    def _outcomes(self, offered: Array, initial_jobs: Array | float) -> dict[str, Array]:
        admitted = offered - self["lost"] + initial_jobs
        return {
            "loss_probability": np.minimum(_over(self["lost"], offered), 1.0),
            "kill_probability": _over(self["killed"], admitted),
            "abandon_probability": _over(self["abandoned"], admitted),
        }


def _over(part: Array, whole: Array) -> Array:
    return np.asarray(part / np.where(whole > 0, whole, np.nan))
