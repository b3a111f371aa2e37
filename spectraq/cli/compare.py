"""`spectraq compare`"""

import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from scenarios.digits import duration, percent, with_interval
from scenarios.results import Estimate
from scenarios.text import require_writable
from spectraq import api
from spectraq.cli import options, tables
from spectraq.cli.options import option
from spectraq.cli.output import Output, say
from spectraq.cli.over_time import CurveFiles, curves_table
from spectraq.cli.simulate import exit_if_cut_short, rounds_summary
from validation.comparison import Comparison, headline
from validation.diagnose import PARTS, Diagnosis, Finding
from validation.plots.distributions import distributions_figure
from validation.plots.style import require_plot_path, save
from validation.verdicts import ComparedRow

FAILED = 1
MOST_FAILURES_SHOWN = 5


def compare(
    context: typer.Context,
    scenario: options.ScenarioPath,
    methods: Annotated[
        list[str] | None, option("--method", "By default, all that apply. Repeatable.", "NAME")
    ] = None,
    metrics: options.Metrics = None,
    max_error: Annotated[
        float | None,
        option(
            "--max-error", "Fail if an approximation's relative error in a shown metric is more."
        ),
    ] = None,
    diagnose: Annotated[
        bool, option("--diagnose", "Split each error into traffic shape and independence.")
    ] = False,
    plot: Annotated[
        Path | None,
        option(
            "--plot", "Draw the distributions, or the horizon, in a .png, .svg or .pdf.", "FILE"
        ),
    ] = None,
    report: Annotated[
        Path | None, option("--report", "Write a self-contained HTML report.", "FILE.html")
    ] = None,
    tolerance: options.Tolerance = None,
    percentiles: options.Percentiles = None,
    method_options: options.MethodOptions = None,
    engine: options.Engine = options.EngineName.COMPILED,
    variant: options.Variant = options.VariantName.JOB_DRIVEN,
    precision: options.Precision = 0.01,
    confidence: options.Confidence = 0.95,
    seed: options.Seed = None,
    workers: options.Workers = None,
    max_time: options.MaxTime = None,
    completions: options.Completions = None,
    horizon: options.Horizon = None,
    steps: options.Steps = None,
    replications: options.Replications = None,
    series: options.Series = None,
    scheduler: options.Scheduler = None,
    sets: options.Sets = None,
    format: options.FormatChoice = None,
    out: options.Out = None,
) -> None:
    """Set every method that applies beside a simulation."""
    output = Output(format, out, scenario)
    files = CurveFiles(horizon, None if horizon is None else plot, series)
    options.require_distinct(scenario, out=out, series=series, plot=plot, report=report)
    if plot:
        require_plot_path(plot)
    if report:
        require_writable(report)
    with options.opened(scenario, sets) as model, options.executor_at(scheduler) as executor:
        comparison = api.compare(
            model,
            methods or (),
            max_error=max_error,
            metrics=metrics or (),
            method_options=options.method_options(context),
            diagnose=diagnose,
            executor=executor,
            **options.request(context),
            **options.simulation_options(context),
        )
    output.show(comparison, lambda: comparison_table(comparison, metrics or ()))
    files.write(comparison, metrics or ())
    if plot and horizon is None:
        save(distributions_figure(comparison), plot)
        say(f"Wrote {plot}")
    if report:
        from validation.report import write_report

        write_report(comparison, report, sys.argv[1:], metrics=metrics or ())
        say(f"Wrote {report}")
    if not comparison.passed:
        for failure in comparison.failures[:MOST_FAILURES_SHOWN]:
            say(textwrap.fill(f"failed: {failure}", 80, break_on_hyphens=False))
        raise typer.Exit(FAILED)
    exit_if_cut_short(comparison)


def comparison_table(comparison: Comparison, metrics: Sequence[str]) -> list[Any]:
    rows: dict[tuple[str, str], list[ComparedRow]] = defaultdict(list)
    for row in comparison.rows:
        rows[row.station, row.metric].append(row)
    lines = []
    measured = [row for row in comparison.rows if row.metric not in PARTS]
    for station, metric in headline(comparison.model, measured, metrics):
        lines.append([f"{station} {metric}", "", "", ""])
        lines += [
            [f"  {row.method}", with_interval(row), row.error_text, row.verdict or ""]
            for row in rows[station, metric]
        ]
    summaries = [
        [
            name,
            about["kind"],
            duration(about["seconds"]),
            _distance(about),
            about["verdict"] or "",
        ]
        for name, about in comparison.methods.items()
    ]
    findings = comparison.findings if isinstance(comparison, Diagnosis) else []
    sentences = {finding.sentence for finding in findings}
    return [
        *tables.heading(comparison.model),
        tables.table(["", "value", "error", "verdict"], lines, numeric=[1, 2]),
        "",
        tables.table(["method", "kind", "time", "distance", "verdict"], summaries, numeric=[2, 3]),
        "",
        " ".join(_legend(comparison)),
        *(() if metrics else ["For more metrics, pass --metric NAME or --metric all."]),
        *tables.simulation_summary(comparison.model, comparison.run),
        *([rounds_summary(comparison.run["pdf_driven"])] if "pdf_driven" in comparison.run else ()),
        *_skipped(comparison),
        *(note for note in comparison.notes if note not in sentences),
        *curves_table(comparison),
        *_diagnosis(findings),
        *(note for note in comparison.notes if note in sentences),
    ]


def _legend(comparison: Comparison) -> Iterator[str]:
    methods = comparison.methods.values()
    yield f"Errors are relative to {comparison.reference}."
    yield f"A simulation's ± is a {comparison.run['confidence'] * 100:g}% interval."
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


def _distance(about: Any) -> str:
    return f"{max(about['distance'].values()):.2g}" if about["distance"] else ""


def _skipped(comparison: Comparison) -> Iterator[Any]:
    by_reason = defaultdict(list)
    for name, reason in comparison.skipped.items():
        by_reason[reason].append(name)
    if by_reason:
        yield "Not used:"
    for reason, names in by_reason.items():
        yield tables.hanging(f"{', '.join(names)}: {reason}")
