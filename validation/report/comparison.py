"""The report on a comparison."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from scenarios.digits import duration, with_interval
from scenarios.model.scenario import SYSTEM
from sim.simulate import SIMULATION
from validation.comparison import Comparison, headline
from validation.plots.distributions import (
    distributions_shown,
    plot_distribution,
    plot_distribution_error,
)
from validation.plots.evidence import (
    eigenvalues_of,
    plot_convergence,
    plot_eigenvalues,
    progress_of,
)
from validation.report import common
from validation.report.page import Bullets, Gallery, Grid, Page, Picture, Section, Tone, drawn
from validation.verdicts import ComparedRow

MOST_KEY_FIGURES = 4
_BY_TRUST = ("exact", "bound", "simulation")


def comparison_page(
    comparison: Comparison, command: Sequence[str] | None, metrics: Sequence[str]
) -> Page:
    pairs = headline(comparison.model, comparison.rows, metrics)
    shown = _rows_of(comparison, pairs)
    every_pair = list(dict.fromkeys((row.station, row.metric) for row in comparison.rows))
    results: list[Any] = [
        _grid(shown),
        "Errors are relative to the line marked as the reference. "
        f"± is a {comparison.run['confidence'] * 100:g}% interval.",
        Section("Every metric", common.long_grid(_grid(_rows_of(comparison, every_pair))), True),
    ]
    evidence = list(_evidence(comparison))
    sections = [
        common.model_section(comparison.model),
        Section("Results", results),
        _methods(comparison),
        Section("Distributions", list(_distributions(comparison))),
        Section("Behind the solutions", [Gallery(evidence)] if evidence else []),
        common.notes_section(comparison.notes),
        common.repeat_section(comparison, command, ["compare", "model.toml"], comparison.methods),
    ]
    conclusion, tone = _conclusion(comparison)
    findings = [*comparison.failures[: common.MOST_FAILURES], *_findings(comparison, shown)]
    return Page(comparison.model.title or "Comparison", conclusion, tone, findings, sections)


def _conclusion(comparison: Comparison) -> tuple[str, Tone]:
    if not comparison.passed:
        return "The comparison failed.", "bad"
    if not comparison.converged:
        return "The simulation did not converge, so it confirms nothing.", "caution"
    solvers = {name: about for name, about in comparison.methods.items() if name != SIMULATION}
    if not solvers:
        return "No analytic method applies, so these figures rest on the simulation.", "caution"
    sure = [name for name, about in solvers.items() if about["kind"] != "approximate"]
    agreeing = [name for name in sure or solvers if solvers[name]["verdict"] == "agrees"]
    if sure and comparison.reference != SIMULATION and comparison.reference not in agreeing:
        agreeing = []  # They may agree with the reference, and yet not with the simulation.
    if agreeing:
        return f"The simulation bears out {common.listed(agreeing)}.", "good"
    if all(about["verdict"] == "differs" for about in solvers.values()):
        return "Every approximation differs measurably from the simulation.", "caution"
    return "The simulation is too noisy to judge the methods by.", "caution"


def _findings(comparison: Comparison, shown: list[ComparedRow]) -> Iterator[str]:
    best = []
    for _, rows in groupby(shown, lambda row: (row.station, row.metric)):
        sure = [r for r in rows if r.value is not None and comparison[r.method].kind in _BY_TRUST]
        best += sorted(sure, key=lambda row: _BY_TRUST.index(comparison[row.method].kind))[:1]
    if len(best) > MOST_KEY_FIGURES:
        best = [row for row in best if row.station == SYSTEM] or best
    for row in best[:MOST_KEY_FIGURES]:
        yield f"{row.metric} at {row.station} is {with_interval(row)}, by {row.method}."
    alike = defaultdict(list)
    for row in common.worst_rows(shown, comparison.methods):
        alike[f"{row.error_text}, in {row.metric} at {row.station}"].append(row.method)
    for error, methods in alike.items():
        yield f"The largest error of {common.listed(methods)} is {error}."


def _rows_of(comparison: Comparison, pairs: list[tuple[str, str]]) -> list[ComparedRow]:
    order = {pair: place for place, pair in enumerate(pairs)}
    rows = [row for row in comparison.rows if (row.station, row.metric) in order]
    return sorted(rows, key=lambda row: order[row.station, row.metric])


def _grid(rows: list[ComparedRow]) -> Grid:
    lines = []
    for name, group in groupby(rows, lambda row: f"{row.metric} at {row.station}"):
        lines.append([name])
        lines += [[r.method, with_interval(r), r.error_text, r.verdict or ""] for r in group]
    return Grid(["method", "value", "error", "verdict"], lines, [1, 2])


def _methods(comparison: Comparison) -> Section:
    lines = [
        [
            name,
            about["kind"],
            duration(about["seconds"] or 0.0),
            f"{max(about['distance'].values()):.2g}" if about["distance"] else "",
            about["verdict"] or "",
        ]
        for name, about in comparison.methods.items()
    ]
    blocks: list[Any] = [
        Grid(["method", "kind", "time", "distance", "verdict"], lines, [2, 3]),
        "Distance is the largest gap between a method's queue-length distribution function and "
        "the reference's.",
    ]
    if skipped := [f"{name}: {reason}" for name, reason in comparison.skipped.items()]:
        blocks.append(Section("Methods that were not used", [Bullets(skipped)], folded=True))
    return Section("Methods", blocks)


def _distributions(comparison: Comparison) -> Iterator[Section]:
    for station, of in distributions_shown(comparison):
        what = f"{'Jobs' if of == 'jobs' else 'Response time'} at {station}"
        body = partial(plot_distribution, comparison, station, of=of)
        error = partial(plot_distribution_error, comparison, station, of=of)
        plots = {"distribution": body, "tail": partial(body, tail=True), "error": error}
        pictures = [
            drawn(partial(_one_of_three, plot, name), f"{what}: {name}", (4.2, 3.2))
            for name, plot in plots.items()
        ]
        yield Section(what, [Gallery(pictures)])


def _one_of_three(plot: Any, name: str, ax: Any) -> None:
    """The first one's legend serves all three."""
    plot(ax=ax)
    if name != "error":
        ax.set_title(name)
    if name != "distribution":
        ax.legend().remove()


def _evidence(comparison: Comparison) -> Iterator[Picture]:
    results = [r for r in comparison.results.values() if len(progress_of(r).values) > 1]
    reference = comparison[comparison.reference]
    if any(len(eigenvalues_of(reference, station)) for station in reference.stations):
        yield drawn(lambda ax: plot_eigenvalues(reference, ax=ax), "Eigenvalues in the unit disc")
    if results:
        yield drawn(lambda ax: plot_convergence(*results, ax=ax), "Convergence")
