"""How far apart two distributions are: the largest gap between their distribution functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.results.table import Result, RowKey

MAX_POINTS = {"jobs": 2000, "response": 60}


def distribution(result: Result, station: str, of: str) -> Any:
    """A result's distribution `of` "jobs" or "response" at a station; None if it has none ready.

    A response distribution counts as ready if the result has its percentiles.
    """
    percentile = result.by_key.get(RowKey(station, "response_p95"))
    if of == "response" and not (percentile and percentile.value):
        return None
    return getattr(result.details.get(station), of, None)


def points(simulated: Any, of: str) -> NDArray[np.float64]:
    """Where to compare: at edges of the simulation's bins, where it needs no interpolation."""
    edges = simulated.edges[np.isfinite(simulated.edges)] - (1 if of == "jobs" else 0)
    count = MAX_POINTS[of] if of == "response" or np.ptp(edges) < 50_000 else 100
    if len(edges) <= count:
        return np.asarray(edges)
    even = np.searchsorted(simulated.cdf(edges), np.linspace(0, 0.9999, count))
    return np.asarray(edges[np.unique(even.clip(max=len(edges) - 1))])


def distances(
    results: list[Result], reference: Result, simulation: Result, of: str
) -> dict[str, dict[str, float]]:
    """Kolmogorov's distance from the reference, by method and station."""
    found: dict[str, dict[str, float]] = {result.method: {} for result in results}
    for station in simulation.model.station_names:
        if (simulated := distribution(simulation, station, of)) is None:
            continue
        at = points(simulated, of)
        base = distribution(reference, station, of) or simulated
        expected = base.cdf(at)
        for result in results:
            own = distribution(result, station, of)
            if own is not None and own is not base:
                found[result.method][station] = float(np.abs(own.cdf(at) - expected).max())
    return found
