"""The report on a comparison."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from scenarios.results.formatting import level, with_interval
from scenarios.results.layout import grouped
from sim.simulate import SIMULATION
from validation.compare.groups import Groups, every_row, rows_shown
from validation.compare.result import Comparison, Diagnosis, TransientComparison
from validation.plots.distributions import distributions_figure, distributions_shown
from validation.plots.errors import errors_figure
from validation.plots.evidence import (
    eigenvalues_of,
    plot_convergence,
    plot_eigenvalues,
    progress_of,
)
from validation.plots.figure import sized
from validation.plots.style import is_own
from validation.plots.transient import transient_figure
from validation.report import common
from validation.report.page import (
    Bullets,
    Gallery,
    Grid,
    Page,
    Picture,
    Section,
    Tone,
    drawn,
    picture,
)
from validation.report.text import (
    METHOD_HEADINGS,
    curve_verdicts,
    listed,
    method_lines,
    row_line,
)

MAX_KEY_ERRORS = 3
PAGE_WIDTH = 10.5


def comparison_page(
    comparison: Comparison, command: Sequence[str] | None, metrics: Sequence[str]
) -> Page:
    shown = rows_shown(comparison, metrics)
    errors = (
        "" if _alone(comparison) else "Errors are relative to the line marked as the reference. "
    )
    results: list[Any] = [
        _grid(comparison, shown),
        f"{errors}± is a {level(comparison.run['confidence'])} interval.",
        Section("Every metric", common.long_grid(_grid(comparison, every_row(comparison))), True),
    ]
    sections = [
        _errors(comparison, metrics),
        common.model_section(comparison.model),
        Section("Results", results),
        _over_time(comparison, metrics),
        _methods(comparison),
        _distributions(comparison, metrics),
        Section("Behind the solutions", [Gallery(_evidence(comparison))]),
        Section("Notes", [Bullets(comparison.notes)]),
        common.repeat_section(comparison, command, _rebuilt(comparison), comparison.methods),
    ]
    conclusion, tone = common.conclusion(comparison, metrics), _tone(comparison)
    key_points = [*comparison.failures[: common.MAX_FAILURES], *_key_points(comparison, shown)]
    return Page(comparison.model.title or "Comparison", conclusion, tone, key_points, sections)


def _rebuilt(comparison: Comparison) -> list[str]:
    run, words = comparison.run, ["compare", "model.toml"]
    if "horizon" in run:
        words += ["--horizon", str(run["horizon"]), "--steps", str(len(run["times"]) - 1)]
    if "pdf_driven" in run:
        words += ["--diagnose"] if "diagnosis" in run else ["--variant", "pdf-driven"]
    return words


def _tone(comparison: Comparison) -> Tone:
    """It is good if the simulation bears out the most trustworthy kind of method."""
    if not comparison.passed:
        return "bad"
    solvers = {name: about for name, about in comparison.methods.items() if name != SIMULATION}
    if comparison.reference != SIMULATION:
        solvers = {comparison.reference: solvers[comparison.reference]}
    sure = [about for about in solvers.values() if about["kind"] != "approximate"]
    agrees = any(about["verdict"] == "agrees" for about in sure or solvers.values())
    return "good" if agrees and comparison.converged else "caution"


def _key_points(comparison: Comparison, shown: Groups) -> Iterator[str]:
    if "horizon" in comparison.run:
        yield f"These figures are averages from time 0 to {comparison.run['horizon']:g}."
    alike = defaultdict(list)
    for row in common.worst_rows(chain(*shown.values()), comparison.methods):
        alike[f"{row.error_text}, in {row.key}"].append(row.method)
    for rank, (error, methods) in enumerate(alike.items()):
        if rank < MAX_KEY_ERRORS or any(map(is_own, methods)):
            yield f"The largest error of {listed(methods)} is {error}."
    if isinstance(comparison, Diagnosis):
        yield from (f.sentence for f in comparison.findings if f.sentence in comparison.notes)


def _alone(comparison: Comparison) -> bool:
    """Whether only the simulation answered, so that there is no error to show."""
    return len(comparison.methods) == 1


def _grid(comparison: Comparison, groups: Groups) -> Grid:
    if _alone(comparison):
        values = ([key.where, key.metric, with_interval(row)] for key, (row,) in groups.items())
        return Grid(["station", "metric", SIMULATION], grouped(values), [2])
    lines = []
    for key, rows in groups.items():
        lines += [[str(key)], *(row_line(row, comparison) for row in rows)]
    return Grid(["method", "value", "error", "verdict"], lines, [1, 2])


def _over_time(comparison: Comparison, metrics: Sequence[str]) -> Section:
    if not isinstance(comparison, TransientComparison):
        return Section("Over time", [])
    curves = picture(transient_figure(comparison, metrics), "Each station over time")
    return Section("Over time", [curves, *curve_verdicts(comparison)])


def _methods(comparison: Comparison) -> Section:
    legend = (
        "Distance is the largest gap between a method's queue-length distribution function and "
        "the reference's."
    )
    skipped = Bullets(f"{name}: {reason}" for name, reason in comparison.skipped.items())
    unused = Section("Methods that were not used", [skipped], folded=True)
    methods = Grid(METHOD_HEADINGS, method_lines(comparison), [2, 3])
    has_distances = any(about["distance"] for about in comparison.methods.values())
    return Section("Methods", [methods, *([legend] if has_distances else []), unused])


def _errors(comparison: Comparison, metrics: Sequence[str]) -> Section:
    if _alone(comparison) or not rows_shown(comparison, metrics):
        return Section("Errors", [])
    with sized(PAGE_WIDTH):
        figure = errors_figure(comparison, metrics)
    return Section("Errors", [picture(figure, "Each method's error at each station")])


def _distributions(comparison: Comparison, metrics: Sequence[str]) -> Section:
    if not distributions_shown(comparison, metrics):
        return Section("Distributions", [])
    with sized(PAGE_WIDTH):
        figure = distributions_figure(comparison, metrics)
    return Section("Distributions", [picture(figure, "Each distribution, its tail and its error")])


def _evidence(comparison: Comparison) -> Iterator[Picture]:
    results = [r for r in comparison.results.values() if len(progress_of(r).values) > 1]
    reference = comparison[comparison.reference]
    if any(len(eigenvalues_of(reference, station)) for station in reference.stations):
        yield drawn(lambda ax: plot_eigenvalues(reference, ax=ax), "Eigenvalues in the unit disc")
    if results:
        yield drawn(lambda ax: plot_convergence(*results, ax=ax), "Convergence")
