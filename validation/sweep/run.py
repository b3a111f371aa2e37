"""Runs a sweep: in parallel, with one seed for all points, saving them as they are finished."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from analytic.method import Family, Method
from analytic.solve import MethodLike, every_method, require_known_options
from scenarios.errors import ScenarioError, UsageError
from scenarios.model.scenario import Scenario
from scenarios.results.selection import EVERY_METRIC, is_time_percentile, percentiles_in
from scenarios.results.table import METRICS
from scenarios.version import __version__
from sim.engines import estimands_of
from sim.parallel.cores import available_cores
from sim.settings import Settings
from sim.simulate import SIMULATION, prepared_maker, with_usable_engine
from validation.compare.methods import ALL, AUTO, named
from validation.compare.run import require_known_metrics
from validation.parallel.map import completed, started_pool
from validation.sweep.assembly import assembled
from validation.sweep.fingerprint import fingerprint
from validation.sweep.grid import axes_of, key_of, models_at, points_of
from validation.sweep.journal import Journal
from validation.sweep.point import Gap, PointEvaluator, PointResult
from validation.sweep.result import Sweep

#: A longer sweep gives response percentiles only if they are asked for.
MAX_POINTS_WITH_PERCENTILES = 100
#: Points near overload take far the longest. With a few threads each, they use the idle cores.
THREADS_PER_POINT = 4
#: With this many points for each, the workers start while the points' models are being built.
POINTS_WORTH_A_WORKER = 200
SAVE_EVERY_SECONDS = 1.0

#: The settings that mean something only with a simulation, and that its numbers depend on.
SIMULATION_OPTIONS = ("engine", "precision", "confidence", "max_time", "completions")


class Destination(NamedTuple):
    """A file for the result, and how to write the table there, as far as it has got."""

    path: Path
    write: Callable[[Sweep], None]


def sweep(
    model: Scenario,
    vary: Mapping[str, Any],
    settings: Settings,
    methods: Sequence[MethodLike] = (),
    options: Mapping[str, Any] | None = None,
    *,
    simulate: bool = False,
    metrics: Sequence[str] = (),
    seed_chosen: bool = True,
    out: Destination | None = None,
) -> Sweep:
    """Without `simulate`, the settings give only the workers, the executor and the monitor.

    `out` is written while the sweep runs, and if it is stopped; the caller writes it at the end.
    """
    started, axes = time.perf_counter(), axes_of(vary)
    points = points_of(axes)
    keys, options, notes = list(map(key_of, points)), dict(options or {}), []
    chosen = tuple(named(methods or [AUTO]).values())
    if SIMULATION in chosen:
        raise UsageError("simulation is not a --method. Pass --simulate.")
    require_known_options(options, [*every_method().values(), *_own(chosen)])
    percentiles = percentiles_in(metrics)
    if EVERY_METRIC in metrics or any(map(is_time_percentile, percentiles)):
        options.setdefault("percentiles", True)
    further = sorted(set(percentiles) - set(METRICS))
    if len(points) > MAX_POINTS_WITH_PERCENTILES and "percentiles" not in options:
        options["percentiles"] = False
        notes.append("A sweep this long solves for response percentiles only with --percentiles.")
    how = {name: getattr(settings, name) for name in SIMULATION_OPTIONS} if simulate else {}
    how |= {"precision": None} if how.get("completions") else {}
    how |= settings.unusual if simulate else {}
    settings = settings.judging(metrics)
    seed = settings.seed if simulate else None
    found: dict[str, PointResult] = {}

    with ExitStack() as stack:
        executor, workers = settings.executor, settings.workers or available_cores()
        if executor is None and 1 < workers < len(points) / POINTS_WORTH_A_WORKER:
            executor = stack.enter_context(closing(started_pool(workers, PointEvaluator)))
        models = models_at(model, points)
        sound = [each for each in models if not isinstance(each, ScenarioError)]
        ends = sound[:1] + sound[-1:]
        require_known_metrics(metrics, max(ends, key=lambda m: len(m.row_names), default=model))
        journal = None
        if out and (out.path.is_file() or not out.path.exists()):
            journal = stack.enter_context(closing(Journal(out.path)))
            identity = _identity(model, chosen, options, how) | {"max-time": settings.max_time}
            identity["the choice of percentiles"] = further or None
            seed, found = journal.resume(identity, keys, seed, seed_chosen), dict(journal.found)
        resumed = len(found)
        left: dict[str, Scenario] = {}
        for key, built in zip(keys, models, strict=True):
            if isinstance(built, ScenarioError):
                found[key] = PointResult(gaps=(Gap(None, "invalid", str(built)),))
            elif key not in found:
                left[key] = built

        def table() -> Sweep:
            done = [(p, found[key]) for p, key in zip(points, keys, strict=True) if key in found]
            run = {
                "points": len(points),
                "complete": len(done) == len(points),
                "resumed": resumed,
                "options": options,
                **({**how, "seed": seed} if simulate else {}),
                "seconds": time.perf_counter() - started,
            }
            unfinished = f"Unfinished: {len(done):,} of {len(points):,} points are done."
            told = notes if run["complete"] else [unfinished, *notes]
            return assembled(model, axes, done, run, told)

        each = _for_one_point(model, replace(settings, seed=seed)) if simulate and left else None
        answers = completed(
            PointEvaluator(chosen, options, each, len(points), settings.max_time, further),
            list(left.values()),
            workers=settings.workers,
            executor=executor,
            note=notes.append,
            max_wait=settings.max_time,
        )
        order, next_save = list(left), 0.0
        try:
            for index, answer in stack.enter_context(closing(answers)):
                found[order[index]] = answer
                if journal and out:
                    journal.add(order[index], answer)
                    if (now := time.perf_counter()) > next_save:
                        journal.sync()
                        out.write(table())
                        next_save = now + max(SAVE_EVERY_SECONDS, 20 * (time.perf_counter() - now))
                if settings.monitor:
                    activity = f"{len(found):,} of {len(points):,} points"
                    settings.monitor.update(activity, len(found) / len(points))
        except BaseException:
            if journal and out and next_save:
                out.write(table())
            raise
        return table()


def _own(methods: Sequence[Method | str]) -> list[Method]:
    return [method for method in methods if not isinstance(method, str | Family)]


def _identity(
    model: Scenario,
    methods: Sequence[Method | str],
    options: Mapping[str, Any],
    how: Mapping[str, Any],
) -> dict[str, Any]:
    own = _own([*methods, *(every_method().values() if ALL in methods else ())])
    return {
        "the version of spectraq": __version__,
        "the scenario": fingerprint(model),
        "the choice of methods": sorted(m if isinstance(m, str) else m.name for m in methods),
        **{f"the method {method.name}": fingerprint(method) for method in own},
        "an option of the methods": fingerprint(sorted(options.items())),
        "an option of the simulation": fingerprint(how),
    }


def _for_one_point(model: Scenario, settings: Settings) -> Settings:
    """Settings that can be sent to a worker. Compiling here spares each worker doing so."""
    usable, _ = with_usable_engine(model, settings)
    if usable.engine == "compiled" and not settings.executor:
        prepared_maker(model, estimands_of(model), usable)
    alone = settings.executor or usable.engine == "simpy"
    threads = 1 if alone else min(settings.workers or available_cores(), THREADS_PER_POINT)
    return replace(settings, workers=threads, monitor=None, executor=None)
