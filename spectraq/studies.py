"""Studies of a model: sweeps, plans, plots and reports."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import validation.plan
import validation.sweep.run
from analytic.solve import MethodLike
from scenarios.errors import UsageError
from scenarios.text import require_writable, write_whole
from sim.settings import Options, Settings
from spectraq.api import Model, as_list, as_model
from spectraq.progress import terminal_monitor
from validation.plan import Plan
from validation.plots.distributions import plot_distribution_error
from validation.plots.evidence import plot_convergence, plot_eigenvalues
from validation.plots.network import plot_network
from validation.plots.sweep import plot_sweep, plot_sweep_error
from validation.report import write_report
from validation.sweep.run import Destination
from validation.sweep.table import Sweep

__all__ = [
    "Plan",
    "Sweep",
    "plan",
    "plot_convergence",
    "plot_distribution_error",
    "plot_eigenvalues",
    "plot_network",
    "plot_sweep",
    "plot_sweep_error",
    "sweep",
    "write_report",
]


def sweep(
    model: Model,
    vary: Mapping[str, Any],
    methods: MethodLike | Sequence[MethodLike] = (),
    *,
    simulate: bool = False,
    out: str | os.PathLike[str] | None = None,
    method_options: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """Answer a model at every combination of the values in `vary`.

    `vary` maps parameters or dotted paths to sequences, or to ranges such as "1:6.5:12". The
    methods are "auto" by default; "all" is every one that applies. With `out`, a .csv or .json
    file, points are saved as they are finished, and the same call resumes. The options are those
    of `simulate`; `workers` and `executor` share out the points.
    """
    destination = None if out is None else _destination(Path(out))
    with terminal_monitor() as monitor:
        result = validation.sweep.run.sweep(
            as_model(model),
            vary,
            Settings.of(options, monitor),
            as_list(methods),
            method_options,
            simulate=simulate,
            seed_chosen=options.get("seed") is not None,
            out=destination,
        )
    if destination:
        destination.write(result)
    return result


def plan(
    model: Model,
    targets: str | Sequence[str],
    *,
    least: str | None = None,
    most: str | None = None,
    method: MethodLike = "auto",
    confirm: bool = True,
    method_options: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Plan:
    """The `least` or the `most` of something that meets targets such as "response_p95 <= 2".

    It may be "servers", "crews", "capacity", "load", a parameter or a dotted path, and may end in
    a range, as in "servers=1:20". The plan's `value` is None if nothing meets the targets. Its
    `verdict` comes from an independent simulation, whose options are those of `simulate`.
    """
    with terminal_monitor() as monitor:
        settings = Settings.of(options, monitor)
        return validation.plan.plan(
            as_model(model),
            as_list(targets),
            least,
            most,
            settings,
            method,
            method_options,
            confirm,
        )


def _destination(path: Path) -> Destination:
    writers = {".csv": Sweep.to_csv, ".json": Sweep.to_json}
    if (text := writers.get(path.suffix.lower())) is None:
        raise UsageError(f"Cannot tell the format of {path}. End it in .csv or .json.")
    require_writable(path)
    return Destination(path, lambda table: write_whole(path, text(table)))
