"""`spectraq sweep`"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.digits import duration
from scenarios.errors import SpectraqError, UsageError, printable
from scenarios.results import RESPONSE_PERCENTILES
from scenarios.text import require_writable, write_whole
from sim.settings import Settings
from spectraq.cli import options
from spectraq.cli.options import Format, option
from spectraq.cli.output import Output, say
from spectraq.cli.simulate import exit_if_cut_short
from spectraq.progress import terminal_monitor
from validation.compare import require_known_metrics
from validation.plots.style import require_plot_path, save

if TYPE_CHECKING:
    from validation.sweep.table import Sweep

FAILED, INTERRUPTED = 1, 130
WIDEST_TABLE = 100
MOST_FAILURES_SHOWN = 5
_NEED_A_SIMULATION = ("engine", "precision", "confidence", "max_time", "completions")


def sweep(
    context: typer.Context,
    scenario: options.ScenarioPath,
    vary: Annotated[
        list[str] | None,
        option("--vary", "4,5,6 or START:STOP:COUNT[:log]. Repeatable.", "NAME=VALUES"),
    ] = None,
    methods: Annotated[
        list[str] | None,
        option("--method", "By default auto. Or all, or FILE.py:FUNCTION. Repeatable.", "NAME"),
    ] = None,
    simulate: Annotated[bool, option("--simulate", "Simulate each point too.")] = False,
    metrics: options.Metrics = None,
    plot: Annotated[
        Path | None, option("--plot", "Draw the curves in a .png, .svg or .pdf.", "FILE")
    ] = None,
    report: Annotated[
        Path | None, option("--report", "Write a self-contained HTML report.", "FILE.html")
    ] = None,
    tolerance: options.Tolerance = None,
    percentiles: options.Percentiles = None,
    method_options: options.MethodOptions = None,
    engine: options.Engine = options.EngineName.COMPILED,
    precision: options.Precision = 0.01,
    confidence: options.Confidence = 0.95,
    seed: options.Seed = None,
    workers: options.Workers = None,
    max_time: options.MaxTime = None,
    completions: options.Completions = None,
    scheduler: options.Scheduler = None,
    sets: options.Sets = None,
    format: options.FormatChoice = None,
    out: Annotated[
        Path | None, option("--out", "Save points here as they come, and resume from it.", "PATH")
    ] = None,
) -> None:
    """Solve or simulate a model over ranges of its parameters."""
    from validation.sweep import grid, run

    output, metrics = Output(format, out, scenario), metrics or []
    varied, own = grid.parse_vary(vary or ()), options.method_options(context)
    require_known_metrics(metrics)
    if set(metrics) & {"all", *RESPONSE_PERCENTILES}:
        own.setdefault("percentiles", True)
    for name in () if simulate else _NEED_A_SIMULATION:
        if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE":
            raise UsageError(f"--{name.replace('_', '-')} has no effect here. Add --simulate.")
    if plot:
        require_plot_path(plot)
    if report:
        require_writable(report)

    def text(table: "Sweep") -> str:
        if output.format == Format.TABLE:
            return "".join(f"{printable(line)}\n" for line in _lines(table, metrics))
        return table.to_json() if output.format == Format.JSON else table.to_csv()

    try:
        with (
            options.opened(scenario, sets) as model,
            options.executor_at(scheduler) as executor,
            terminal_monitor() as monitor,
        ):
            given = options.simulation_options(context) | {"executor": executor}
            result = run.sweep(
                model,
                varied,
                Settings.of(given, monitor),
                methods or (),
                own,
                simulate=simulate,
                seed_chosen=seed is not None,
                out=run.Destination(out, lambda t: write_whole(out, text(t))) if out else None,
            )
    except KeyboardInterrupt:
        say("Stopped. " + ("The same command resumes." if out else "With --out, a sweep resumes."))
        raise typer.Exit(INTERRUPTED) from None

    if resumed := result.run["resumed"]:
        say(f"Resumed: {resumed:,} of {result.run['points']:,} points were already done.")
    output.write(text(result))
    for note in result.notes if output.format == Format.CSV else ():
        say(f"note: {note}")
    if result.methods:
        _illustrate(result, metrics, plot, report)
    _exit_unless_sound(result)


def _illustrate(
    result: "Sweep", metrics: list[str], plot: Path | None, report: Path | None
) -> None:
    from validation.plots.sweep import panels_of, sweep_figure
    from validation.report import write_report

    if plot:
        pairs = result.shown(metrics)
        if not pairs:
            raise UsageError(f"No method gave {', '.join(metrics)} to plot. Add --simulate.")
        whole = [pair for pair in pairs if pair[0] == "system"]
        panels = [
            (p, where)
            for p in (pairs if metrics else (whole or pairs)[:1])
            for where in panels_of(result)
        ]
        save(sweep_figure(result, panels, result.model.title), plot)
        say(f"Wrote {plot}")
    if report:
        write_report(result, report, sys.argv[1:], metrics=metrics)
        say(f"Wrote {report}")


def _exit_unless_sound(result: "Sweep") -> None:
    """Some points may lack an answer, but a method that answered at none is an error."""
    for row in result.rows:
        if row.method not in result.methods and row.status not in ("overloaded", "invalid"):
            kind = SpectraqError if row.status == "no answer" else UsageError
            raise kind(f"{row.method} answered at no point: {row.note}")
    if not result.methods:
        raise SpectraqError(f"No point has an answer: {result.rows[0].note}")
    for failure in result.failures[:MOST_FAILURES_SHOWN]:
        say(f"failed: {failure}")
    if result.failures:
        raise typer.Exit(FAILED)
    if not result.converged:
        say("note: The simulation has not converged at every point. Those rows are marked.")
    exit_if_cut_short(result)


def _lines(result: "Sweep", metrics: Sequence[str]) -> Iterator[str]:
    """Plain text, as rich would take seconds over a thousand points."""
    from validation.sweep.summary import wide_table

    if result.model.title:
        yield from (result.model.title, "")
    pairs = result.shown(metrics)
    if not pairs:
        yield from (f"No method gave {', '.join(metrics)}.", "")
    while pairs:
        for count in range(min(len(pairs), 5), 0, -1):
            table = wide_table(result, pairs[:count])
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            if sum(widths[:-1]) + 2 * len(widths) <= WIDEST_TABLE:
                break
        table.insert(1, ["─" * width for width in widths[:-1]] + [""])
        words = (len(result.varied), len(widths) - 1)
        for line in table:
            cells = enumerate(zip(line, widths, strict=True))
            yield "  ".join(
                c.ljust(w) if i in words else c.rjust(w) for i, (c, w) in cells
            ).rstrip()
        yield ""
        pairs = pairs[count:]
    run = result.run
    simulated = (
        f"; ± is a {run['confidence'] * 100:g}% interval; seed {run['seed']}"
        if "seed" in run
        else ""
    )
    yield f"{run['points']:,} points in {duration(run['seconds'])}{simulated}."
    yield from result.notes
