"""A figure has room for only a few of a large network's stations."""

from collections.abc import Mapping

from scenarios.results.table import Table

MAX_STATIONS = 6


def fullest(mean_jobs: Mapping[str, float]) -> list[str]:
    """The stations with the most jobs, in the order given."""
    kept = sorted(mean_jobs, key=lambda name: -mean_jobs[name])[:MAX_STATIONS]
    return [name for name in mean_jobs if name in kept]


def title_of(result: Table) -> str:
    """The model's, with what the figure leaves out and whether it can be trusted."""
    title = result.model.title or ""
    if len(result.model.station_names) > MAX_STATIONS:
        title += f" (the {MAX_STATIONS} stations with most jobs)"
    if not result.converged:
        title += " (simulation not converged)"
    return title
