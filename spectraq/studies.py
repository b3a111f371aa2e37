"""The studies: each runs the main verbs many times, on one model or on many."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import validation.atlas.run
import validation.plan.run
import validation.sweep.run
from analytic.solve import MethodLike
from scenarios.errors import UsageError
from scenarios.files import require_writable, write_whole
from sim.settings import Options, Settings
from spectraq.api import Model, as_list, as_model
from spectraq.progress import terminal_monitor
from validation.atlas.families import chosen
from validation.atlas.result import Atlas
from validation.atlas.run import MAX_EXPECTED_SECONDS, NETWORKS
from validation.plan.result import Plan
from validation.repair_order.result import Ranking
from validation.sweep.result import Sweep
from validation.sweep.run import Destination

if TYPE_CHECKING:
    from validation.reproduce.result import Reproduction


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
        return validation.plan.run.plan(
            as_model(model),
            as_list(targets),
            least,
            most,
            settings,
            method,
            method_options,
            confirm,
        )


def repair_order(
    model: Model,
    station: str | None = None,
    *,
    preemptive: bool | None = None,
    precision: float = 0.002,
    confidence: float = 0.95,
    seed: int | None = None,
    max_time: float | None = None,
) -> Ranking:
    """Rank orders of repair for a station's unlike servers by processing capacity.

    The strategies are Chakka's seven heuristics, first come first served, the scenario's own, and
    the optimum, or beyond 7 servers the result of a local search. Priorities pre-empt unless
    `preemptive` is False or the scenario's policy is "non-preemptive". Capacities are exact where
    the chain is small. Otherwise they are simulated, to a relative half-width of `precision`.
    """
    from validation.repair_order.run import rank_repairs

    with terminal_monitor() as monitor:
        settings = Settings(
            precision=precision,
            confidence=confidence,
            seed=seed,
            max_time=max_time,
            monitor=monitor,
        )
        return rank_repairs(as_model(model), station, preemptive, settings)


def atlas(
    families: str | Sequence[str] = (),
    methods: MethodLike | Sequence[MethodLike] = (),
    *,
    networks: int = NETWORKS,
    parameters: Mapping[str, Any] | None = None,
    method_options: Mapping[str, Any] | None = None,
    precision: float | None = None,
    completions: int | None = None,
    patience: float = MAX_EXPECTED_SECONDS,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Atlas:
    """Measure methods against a reference on so many random `networks` from each family.

    By default it takes every family and every approximation, which is some minutes' work.
    `parameters` replaces the families' ranges, as in {"load": (0.8, 0.9), "stations": 4}. A
    simulated reference aims at `precision` in a run of at most so many `completions`. A method is
    left out of a network on which it expects to take more than `patience` seconds.
    """
    with terminal_monitor() as monitor:
        settings = Settings(
            seed=seed, workers=workers, completions=completions, executor=executor, monitor=monitor
        )
        return validation.atlas.run.atlas(
            chosen(as_list(families), parameters or {}),
            as_list(methods),
            settings,
            networks=networks,
            precision=precision,
            patience=patience,
            options=method_options,
        )


def reproduce(
    items: str | Sequence[str] = (),
    out: str | os.PathLike[str] = "reproduction",
    *,
    seed: int = 1,
    effort: float = 1.0,
    workers: int | None = None,
    executor: Executor | None = None,
) -> "Reproduction":
    """Regenerate the papers' tables and figures into the folder `out`, with an index page.

    `items` picks papers ("lui"), chapters ("chakka:8") or single items ("chakka:table-5.1"); by
    default all. `effort` multiplies the length of every simulation. An item that fails is named in
    the result's `notes`, and the others are kept.
    """
    from validation.reproduce import run
    from validation.reproduce.items import Effort

    with terminal_monitor() as monitor:
        choices = as_list(items)
        return run.reproduce(choices, Path(out), Effort(seed, effort), workers, executor, monitor)


def _destination(path: Path) -> Destination:
    writers = {".csv": Sweep.to_csv, ".json": Sweep.to_json}
    if (text := writers.get(path.suffix.lower())) is None:
        raise UsageError(f"Cannot tell the format of {path}. End it in .csv or .json.")
    require_writable(path)
    return Destination(path, lambda table: write_whole(path, text(table)))
