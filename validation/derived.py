"""The rows that are worked out from a method's answer, in the same way for every method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from analytic.runtime import budget
from scenarios.errors import LimitError
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.visits import stations_of
from scenarios.results.selection import percentiles_in
from scenarios.results.table import Estimate, Metrics, Result, percentile_of
from sim.output.measured import intervals_of


def with_derived(
    result: Result, metrics: Sequence[str] = (), max_time: float | None = None
) -> Result:
    """With the percentiles that `metrics` names, and with the cycle of a closed network."""
    if wanted := percentiles_in(metrics):
        limit = None if result.kind == "simulation" else max_time
        try:
            result = budget.within(limit, result.method, partial(result.with_metrics, wanted))
        except LimitError as error:
            result = replace(result, notes=(*result.notes, f"Percentiles are left out: {error}"))
    if not (reference := reference_station(result.model)):
        return result
    if "horizon" in result.run:  # Little's law does not hold over it.
        note = f"No job leaves the system. The throughput of cycles is that of {reference}."
        return replace(result, notes=(*result.notes, note))
    return _with_cycle(result, reference)


def intervals_at(measured: Any, metrics: Iterable[str], confidence: float) -> dict[str, Any]:
    """A simulated row's metrics at another level, with any further percentiles among `metrics`."""
    found = dict(measured.at_confidence(confidence))
    further = [metric for metric in metrics if metric not in found and percentile_of(metric)]
    return found | intervals_of(measured, further, confidence)


def reference_station(model: Scenario) -> str | None:
    """Where the cycles of a closed network without classes begin, if all its jobs pass there.

    That is a station with a server for every job, or else the one where most jobs start.
    """
    if not isinstance(model, Network) or model.classes or not model.closed or model.draining:
        return None
    visits = model.visits
    reached = visits.downstream(key for key, visit in visits.items() if visit.initial_jobs)

    def merit(key: Any) -> tuple[bool, int]:
        station = model.stations[key.station]
        return station.infinite or station.server_count >= visits.population, visits[
            key
        ].initial_jobs

    best = max(reached, key=merit)
    passed_by_all = stations_of(reached) <= stations_of(visits.upstream([best]))
    return best.station if passed_by_all and len(reached) > 1 and not model.forks else None


def _with_cycle(result: Result, reference: str) -> Result:
    """No job leaves, so `system` takes the meaning that it has for a closed class."""
    if not {reference, SYSTEM} <= set(result.stations):
        return result
    cycle = _cycle(result[SYSTEM].metrics, result[reference].metrics)
    if not cycle:
        return result
    rows = []
    for row in result.rows:
        if row.station == SYSTEM and row.metric in cycle:
            value = cycle[row.metric]
            low, high = getattr(value, "low", None), getattr(value, "high", None)
            row = replace(row, value=value, low=low, high=high)
        rows.append(row)
    details = dict(result.details)
    if result.kind == "simulation" and SYSTEM in details:
        details[SYSTEM] = _MeasuredCycle(details[SYSTEM], details[reference])
    note = (
        f"Under {SYSTEM}, throughput counts services at {reference}, and mean_response runs from "
        f"leaving {reference} to coming back."
    )
    notes = tuple(dict.fromkeys([*result.notes, note]))
    return replace(result, rows=tuple(rows), notes=notes, details=details)


def _cycle(system: Metrics, reference: Metrics) -> dict[str, float | None]:
    """Little's law for the jobs that are away from the reference station."""
    if not (throughput := reference.get("throughput")):
        return {}
    cycle: dict[str, float | None] = {"throughput": throughput}
    for time, jobs in ("mean_response", "mean_jobs"), ("mean_wait", "mean_waiting"):
        everywhere, there = system.get(jobs), reference.get(jobs)
        if everywhere is not None and there is not None:
            cycle[time] = _time_away(everywhere, there, throughput)
    return cycle


def _time_away(everywhere: float, there: float, throughput: float) -> float:
    """Each end of an interval takes the worst ends of the parts, so any correlation is allowed."""
    value = max(everywhere - there, 0.0) / throughput
    parts: list[Any] = [everywhere, there, throughput]
    if getattr(throughput, "low", None) in (None, 0.0):
        return Estimate(value) if isinstance(throughput, Estimate) else value
    low = [part if part.low is None else part.low for part in parts]
    high = [part if part.high is None else part.high for part in parts]
    return Estimate(value, max(low[0] - high[1], 0.0) / high[2], (high[0] - low[1]) / low[2])


class _MeasuredCycle:
    """The simulated `system` row of such a network."""

    def __init__(self, system: Any, reference: Any) -> None:
        self._system, self._reference = system, reference

    def at_confidence(self, confidence: float) -> Mapping[str, float | None]:
        own = self._system.at_confidence(confidence)
        return {**own, **_cycle(own, self._reference.at_confidence(confidence))}
