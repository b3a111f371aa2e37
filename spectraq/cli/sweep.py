"""`spectraq sweep`"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from analytic.solve import every_method
from scenarios.errors import SpectraqError, UsageError
from scenarios.files import write_whole
from scenarios.names import find
from sim.settings import Settings
from sim.simulate import SIMULATION
from spectraq.api import as_model
from spectraq.cli import options
from spectraq.cli.options import Files, Option, as_keywords, takes
from spectraq.cli.output import INTERRUPTED, exit_if_cut_short, exit_if_failed, say
from spectraq.progress import terminal_monitor
from validation.compare.methods import ALL, AUTO
from validation.plots.sweep import sweep_figure
from validation.plots.sweep_panels import panels_for
from validation.sweep import grid, run
from validation.sweep.point import MODEL_STATUSES
from validation.sweep.result import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@takes(
    vary=Option(list[str], "4,5,6 or START:STOP:COUNT[:log]. Repeatable.", "NAME=VALUES"),
    methods=Option(list[str], "By default auto. Or all, or FILE.py:FUNCTION. Repeatable.", "NAME"),
    simulate=Option(bool, "Simulate each point too.", default=False),
    **options.ROWS,
    plot=Option(Path, "Draw the curves in a .png, .svg or .pdf.", "FILE"),
    plot_width=options.PLOT_WIDTH,
    report=options.REPORT,
    **options.SOLVING,
    **options.SIMULATING,
    **options.FILES,
)
def sweep(
    files: Files,
    vary: list[str],
    methods: list[str],
    simulate: bool,
    metrics: list[str],
    each_copy: bool,
    **given: Any,
) -> None:
    """Solve or simulate a model over ranges of its parameters.

    With --out, points are saved as they come, and the same command resumes.

    Example: spectraq sweep demo --vary arrival_rate=1:3:5 --method qna --out errors.tex
    """
    output = files.output(**{key: given.pop(key) for key in ("plot", "plot_width", "report")})
    out = files.out
    varied, own = grid.parse_vary(vary), options.take_method_options(given)
    for name in () if simulate else (*run.SIMULATION_OPTIONS, "precision_of", "control_variates"):
        if given[name] not in (options.SIMULATING[name].default, []):
            flag = f"--{'no-' * (given[name] is False)}{name.replace('_', '-')}"
            raise UsageError(f"{flag} has no effect here. Add --simulate.")

    def save(table: Sweep) -> None:
        assert out
        write_whole(out, output.text(files.named_in(table), metrics))

    try:
        with (
            files.opened(grid.first_values(varied)) as model,
            as_keywords(given) as keywords,
            terminal_monitor() as monitor,
        ):
            result = run.sweep(
                as_model(model, each_copy),
                varied,
                Settings.of(keywords, monitor),
                methods,
                own,
                simulate=simulate,
                metrics=metrics,
                seed_chosen=given["seed"] is not None,
                out=run.Destination(out, save) if out else None,
            )
    except KeyboardInterrupt:
        say("Stopped. " + ("The same command resumes." if out else "With --out, a sweep resumes."))
        raise typer.Exit(INTERRUPTED) from None

    if resumed := result.run["resumed"]:
        say(f"Resumed: {resumed:,} of {result.run['points']:,} points were already done.")
    output.show(files.named_in(result), metrics)
    if result.methods:
        output.report(result, metrics)
        output.plot(lambda: _figure(result, metrics))
    _exit_unless_sound(result, methods)


def _figure(result: Sweep, metrics: list[str]) -> "Figure":
    panels = panels_for(result, metrics)
    keys = [key for key, _ in panels]
    drawn = {row.method for row in result.rows if row.key in keys and row.value is not None}
    for method in (name for name in result.methods if name not in drawn):
        say(f"note: {method} is not in the plot, as it gives no {keys[0]}.")
    return sweep_figure(result, panels)


def _exit_unless_sound(result: Sweep, named: Sequence[str]) -> None:
    """Some points may lack an answer. If what was asked for answered at none, that is an error."""
    excused = set(result.methods)
    # "auto" and "all" answer under other names. With no method named, the simulation is enough.
    if excused - {SIMULATION} or (excused and not named):
        excused.add(AUTO)
        if find(ALL, named):
            excused.update(name for name in every_method() if not find(name, named))
    for row in result.rows:
        if row.method not in excused and row.status not in MODEL_STATUSES:
            kind = SpectraqError if row.status == "no answer" else UsageError
            raise kind(f"{row.method} answered at no point: {row.note}")
    if not result.methods:
        raise SpectraqError(f"No point has an answer: {result.rows[0].note}")
    exit_if_failed(result.failures)
    if not result.converged:
        say("note: The simulation has not converged at every point. Those rows are marked.")
    exit_if_cut_short(result)
