"""The studies: each runs the main verbs many times, on one model or on many."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import validation.atlas.run
import validation.plan.run
import validation.sweep.run
from analytic.solve import MethodLike
from scenarios.errors import UsageError
from scenarios.files import require_writable, write_whole
from sim.settings import Options
from spectraq.api import Model, as_list, as_model
from spectraq.simulation_options import names_simulation_options, settings_for
from validation.atlas.families import chosen
from validation.atlas.result import Atlas
from validation.atlas.run import MAX_EXPECTED_SECONDS, NETWORKS
from validation.plan.result import Plan
from validation.plan.variable import first_value
from validation.repair_order.result import Ranking
from validation.repair_order.run import rank_repairs
from validation.sweep.grid import first_values
from validation.sweep.result import Sweep
from validation.sweep.run import Destination

if TYPE_CHECKING:
    from validation.reproduce.result import Reproduction


@names_simulation_options
def sweep(
    model: Model,
    vary: Mapping[str, Any],
    methods: MethodLike | Sequence[MethodLike] = (),
    *,
    simulate: bool = False,
    metrics: str | Sequence[str] = (),
    each_copy: bool = False,
    out: str | os.PathLike[str] | None = None,
    method_options: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """Solve or simulate a model at every combination of some values.

        sweep("multiprocessor", {"arrival_rate": "1:6.5:12"}).to_frame()

    `workers` and `executor` share out the points, and every point is simulated with the same seed.

    Args:
        model: A model, or anything that `load` accepts.
        vary: The values of each parameter or dotted path, as a sequence or as a range
            "START:STOP:COUNT", which may end in ":log".
        methods: One or several, each as `solve` takes it; by default "auto". "all" is every one
            that applies and is quick.
        simulate: Whether to simulate each point too.
        metrics: Further percentiles to give rows for, such as "wait_p80" or "response_p99.9".
        each_copy: Give rows for each copy of a station, beside those for the group.
        out: A .csv, .json, .tex or .md file. Points are saved as they are finished, and the same
            call resumes.
        method_options: Options of `solve`, such as {"tolerance": 1e-8}, for the methods that
            have them.
        **options: Those of a simulation.

    Returns:
        A `Sweep`, whose rows are those of `compare` with the varied values. A point that has no
        answer raises nothing: its rows have a `status` other than "ok", and a `note`.

    Raises:
        UsageError: The model, a range or an option is not acceptable; or `out` cannot be
            written, or holds the points of a different sweep.
    """
    destination = None if out is None else _destination(Path(out), as_list(metrics))
    with settings_for(sweep, options) as settings:
        result = validation.sweep.run.sweep(
            as_model(model, each_copy, first_values(vary)),
            vary,
            settings,
            as_list(methods),
            method_options,
            simulate=simulate,
            metrics=as_list(metrics),
            seed_chosen=options.get("seed") is not None,
            out=destination,
        )
    if destination:
        destination.write(result)
    return result


@names_simulation_options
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
    """Find the least resource, or the most load, that meets some targets.

        plan("mmc", "response_p95 <= 5", least="servers").value

    A plan runs many simulations, so by default each has 60 seconds and not 600.

    Args:
        model: A model, or anything that `load` accepts.
        targets: One or several, such as "response_p95 <= 2" or "cpu.loss_probability < 1%". A
            target may be any percentile, and may name a class: "agents.gold.wait_p80 <= 20".
        least: What to minimise: "servers", "copies", "crews", "capacity", "population", "load", a
            parameter or a dotted path. It may end in a range, as in "servers=1:20".
        most: What to maximise, in the same form. Give either this or `least`.
        method: What to search with: "simulation", or a method as `solve` takes it.
        confirm: Whether an independent simulation checks the answer.
        method_options: Options of `solve`, such as {"tolerance": 1e-8}, for the methods that
            have them.
        **options: Those of a simulation.

    Returns:
        A `Plan`. Its `value` is the answer, or None if nothing meets the targets. `planned` is the
        model with that value, `verdict` is the confirming simulation's, and the rows hold every
        value that was tried.

    Raises:
        UsageError: The model, a target or an option is not acceptable.
        NotApplicableError: A named method does not handle the model, or lacks a target's metric.
        ConvergenceError: A named method could not reach its tolerance.
        LimitError: The model is too large for a named method, or that ran out of time.
    """
    with settings_for(plan, options) as settings:
        return validation.plan.run.plan(
            as_model(model, varied=first_value(least or most)),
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
    """Rank orders of repair for a station's heterogeneous servers by processing capacity.

    The strategies are Chakka's seven heuristics, first come first served, the scenario's own, and
    the optimum, or beyond 7 servers the result of a local search. Capacities are exact where the
    chain is small, and are otherwise simulated.

    Args:
        model: A model, or anything that `load` accepts.
        station: Its name, which is needed if several stations list their servers.
        preemptive: Whether an urgent repair interrupts another; by default yes, unless the
            scenario's policy is "non-preemptive".
        precision: The relative half-width wanted for a simulated capacity.
        confidence: The level of the intervals.
        seed: By default a fresh one.
        max_time: The seconds allowed in all; by default 600.

    Returns:
        A ranking, with a row for each strategy, best first. `best` is the first row, and
        `applied(strategy)` is the model under that order of repair.

    Raises:
        UsageError: The model has no such station, or an option is not acceptable.
        ConvergenceError: The time ran out before the simulation had warmed up.
    """
    options = Options(precision=precision, confidence=confidence, seed=seed, max_time=max_time)
    with settings_for(repair_order, options) as settings:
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
    """Measure the errors of methods on random networks, against an exact or simulated reference.

    Args:
        families: The names of families of networks, such as "chakka"; by default all, which is
            some minutes' work.
        methods: One or several, each as `solve` takes it; by default every approximation.
        networks: How many to draw from each family.
        parameters: New ranges for the families, as in {"load": (0.8, 0.9), "stations": 4}.
        method_options: Options of `solve`, such as {"tolerance": 1e-8}, for the methods that
            have them.
        precision: The relative half-width wanted of a simulated reference; usually 0.02.
        completions: The longest run for a simulated reference.
        patience: A method is left out of a network on which it expects to take more seconds.
        seed: For the networks and the simulations; by default a fresh one.
        workers: How many cores to use; by default all.
        executor: A `concurrent.futures` executor that does the work in place of this machine.

    Returns:
        An `Atlas`, with a row of error statistics for each family and method.
        `worst(family, method)` is the network on which that method did worst.

    Raises:
        UsageError: A name, a range or an option is not acceptable.
    """
    options = Options(seed=seed, workers=workers, completions=completions, executor=executor)
    with settings_for(atlas, options) as settings:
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
    """Regenerate the source papers' tables and figures, and check them against what is printed.

    Args:
        items: Papers ("lui"), chapters ("chakka:8") or single items ("chakka:table-5.1"); by
            default all.
        out: The folder for the index page, the rows and the figures.
        seed: For the simulations and the random systems.
        effort: A factor on the length of every simulation.
        workers: How many cores to use; by default all.
        executor: A `concurrent.futures` executor that does the work in place of this machine.

    Returns:
        A reproduction, with a row and a verdict for each printed value. `index` is the path of the
        page. An item that fails is named in `notes`, and the others are kept.

    Raises:
        UsageError: An item or an option is not acceptable, or `out` cannot be used.
    """
    from validation.reproduce import run
    from validation.reproduce.items import Effort

    with settings_for(reproduce, Options(workers=workers, executor=executor)) as settings:
        return run.reproduce(as_list(items), Path(out), Effort(seed, effort), settings)


def _destination(path: Path, metrics: Sequence[str]) -> Destination:
    writers: dict[str, Callable[[Sweep], str]] = {
        ".csv": Sweep.to_csv,
        ".json": Sweep.to_json,
        ".tex": lambda table: table.to_latex(metrics),
        ".md": lambda table: table.to_markdown(metrics),
    }
    if (text := writers.get(path.suffix.lower())) is None:
        raise UsageError(f"Cannot tell the format of {path}. End it in .csv, .json, .tex or .md.")
    require_writable(path)
    return Destination(path, lambda table: write_whole(path, text(table)))
