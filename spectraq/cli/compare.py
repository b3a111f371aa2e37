"""`spectraq compare`"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from scenarios.results.formatting import level, percent
from scenarios.results.table import Estimate
from spectraq import api
from spectraq.cli import options, tables
from spectraq.cli.options import Files, Option, as_keywords, takes
from spectraq.cli.output import exit_if_cut_short, exit_if_failed, wrapped
from spectraq.cli.over_time import curves_table, write_curves
from validation.compare.result import Comparison, Diagnosis, Finding
from validation.plots.distributions import distributions_figure
from validation.report.text import METHOD_HEADINGS, method_lines, row_line, rows_shown


@takes(
    methods=Option(list[str], "By default, all that apply. Repeatable.", "NAME"),
    **options.ROWS,
    max_error=Option(float, "Fail if an approximation's relative error in a shown metric is more."),
    diagnose=Option(bool, "Split each error into traffic shape and independence.", default=False),
    plot=Option(Path, "Draw the distributions, or the horizon, in a .png, .svg or .pdf.", "FILE"),
    report=options.REPORT,
    **options.SOLVING,
    **options.SIMULATING,
    variant=options.VARIANT,
    **options.TRANSIENT,
    replications=options.REPLICATIONS,
    **options.FILES,
)
def compare(files: Files, metrics: list[str], series: Path | None, **given: Any) -> None:
    """Set every method that applies beside a simulation."""
    options.require_horizon(given["horizon"], series=series)
    output = files.output(series=series, plot=given.pop("plot"), report=given.pop("report"))
    with files.opened() as model, as_keywords(given) as keywords:
        comparison = api.compare(model, metrics=metrics, **keywords)
    output.show(comparison, lambda: comparison_table(comparison, metrics))
    output.report(comparison, metrics)
    write_curves(output, comparison, metrics)
    if given["horizon"] is None:
        output.plot(lambda: distributions_figure(comparison))
    exit_if_failed(comparison.failures)
    exit_if_cut_short(comparison)


def comparison_table(comparison: Comparison, metrics: Sequence[str]) -> list[Any]:
    lines = []
    for key, rows in rows_shown(comparison, metrics).items():
        lines.append([f"{key.where} {key.metric}", "", "", ""])
        for row in rows:
            method, *rest = row_line(row, comparison)
            lines.append([f"  {method}", *rest])
    run = comparison.run
    findings = comparison.findings if isinstance(comparison, Diagnosis) else []
    sentences = {finding.sentence for finding in findings}
    return [
        *tables.heading(comparison.model),
        tables.table(["", "value", "error", "verdict"], lines, numeric=[1, 2]),
        "",
        tables.table(METHOD_HEADINGS, method_lines(comparison), numeric=[2, 3]),
        "",
        " ".join(_legend(comparison)),
        *(() if metrics else ["For more metrics, pass --metric NAME or --metric all."]),
        *tables.simulation_summary(comparison.model, run),
        *([tables.rounds_summary(run["pdf_driven"])] if "pdf_driven" in run else ()),
        *_skipped(comparison),
        *(note for note in comparison.notes if note not in sentences),
        *curves_table(comparison),
        *_diagnosis(findings),
        *(note for note in comparison.notes if note in sentences),
    ]


def _legend(comparison: Comparison) -> Iterator[str]:
    methods = comparison.methods.values()
    yield f"Errors are relative to {comparison.reference}."
    yield f"A simulation's ± is a {level(comparison.run['confidence'])} interval."
    if any(about["kind"] == "bound" for about in methods):
        yield "That of bounds is guaranteed."
    if any(about["distance"] for about in methods):
        yield "Distance is the largest gap between the queue-length distribution functions."


def _diagnosis(findings: Sequence[Finding]) -> list[Any]:
    lines = []
    for station, own in groupby(findings, key=lambda finding: finding.station):
        lines.append([f"{station} mean_jobs", "", "", "", ""])
        lines += [
            [
                f"  {f.method}",
                percent(f.error),
                *map(_part, (f.shape, f.independence)),
                f.dominant or "",
            ]
            for f in own
        ]
    headings = ["", "error", "shape", "independence", "larger"]
    return ["", tables.table(headings, lines, numeric=[1, 2, 3]), ""] if lines else []


def _part(part: Estimate) -> str:
    return f"{part:+.1%} ±{(part.high or 0.0) - part:.1%}"


def _skipped(comparison: Comparison) -> Iterator[Any]:
    by_reason = defaultdict(list)
    for name, reason in comparison.skipped.items():
        by_reason[reason].append(name)
    if by_reason:
        yield "Not used:"
    for reason, names in by_reason.items():
        yield wrapped(f"  {', '.join(names)}: {reason}", indent="    ")
