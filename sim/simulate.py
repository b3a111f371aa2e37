"""The job-driven simulation of a steady state, from settings to a result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.notes import NotConverged
from scenarios.results.table import Result, rows_from
from sim.engines import estimands_of, maker_for, python_samplers
from sim.output.balance import balance
from sim.output.estimands import Estimands
from sim.output.generator_controls import FAULTY_IMBALANCE
from sim.output.measured import measured, plain_estimates
from sim.output.regimes import TwoStarts, is_congested, started
from sim.output.samples import Sample, unexplained_imbalance
from sim.output.specs import is_unvisited
from sim.output.stopping_rule import REPLICATIONS, Outcome, RunLengthControl, streams_for
from sim.parallel.cores import available_cores
from sim.parallel.delegated import ReplayedWorker, Tasks, TravellingWorker
from sim.parallel.executors import as_executor, width
from sim.parallel.stopwatch import Stopwatch
from sim.parallel.workers import WorkerPool
from sim.replication import CLOCK_STEPS, Listener, Maker, Start
from sim.settings import Settings

SIMULATION = "simulation"
_CONTRADICTION = (
    "Not converged: the states that the simulation went through do not balance under the model's "
    "own rates. Try another --seed. If this comes back, it is a fault in spectraq: please report "
    "it, and do not use these numbers."
)


def simulate(
    model: Scenario,
    settings: Settings,
    *,
    may_be_overloaded: bool = True,
    listeners: Callable[[int], Listener] | None = None,
    when_compiled: Callable[[], None] = lambda: None,
) -> Result:
    """Simulate a model that is not known to be overloaded.

    Unless `may_be_overloaded` is False, a queue that keeps growing raises UnstableError.
    `listeners` gives each replication, by its number, a listener to its event log.
    `when_compiled` is called before the run and its clock start.
    """
    settings, notes = with_usable_engine(model, settings)
    estimands = estimands_of(model).as_asked(model, settings)
    if settings.completions and not any(spec.active for spec in estimands.specs):
        raise UsageError("No jobs flow in this model, so no run has so many completions. Add some.")
    maker = prepared_maker(model, estimands, settings)
    when_compiled()
    outcome, stopwatch = run_replications(maker, estimands, settings, may_be_overloaded, listeners)
    return result_of(model, estimands, settings, outcome, stopwatch, notes)


def run_replications(
    maker: Maker,
    estimands: Estimands,
    settings: Settings,
    may_be_overloaded: bool,
    listeners: Callable[[int], Listener] | None,
) -> tuple[Outcome, Stopwatch]:
    count = REPLICATIONS
    if settings.completions:
        count = streams_for(settings.completions, starts=2 if estimands.has_feedback else 1)
    seeds = np.random.SeedSequence(settings.seed).spawn(count)
    starts = [
        Start(seed, listener=listeners and listeners(i), congested=is_congested(i, count))
        for i, seed in enumerate(seeds)
    ]
    with Stopwatch(settings) as watch, worker_pool(maker, starts, settings, watch) as pool:
        control = RunLengthControl(pool, estimands, settings, watch)
        if settings.completions:
            return control.for_completions(settings.completions), watch
        return control.to_precision(may_be_overloaded), watch


def worker_pool(
    maker: Maker, starts: Sequence[Start], settings: Settings, stopwatch: Stopwatch
) -> WorkerPool:
    """On the settings' executor, or else on local cores. Listeners stay in this process."""
    is_simpy = settings.engine == "simpy"
    listened_to = any(start.listener for start in starts)
    if settings.executor is None or listened_to:
        workers = 1 if is_simpy and listened_to else settings.workers or available_cores()
        return WorkerPool(maker, starts, workers, remote=is_simpy)
    executor = as_executor(settings.executor)
    kind = ReplayedWorker if is_simpy else TravellingWorker
    make_worker = partial(kind, Tasks(executor, stopwatch))
    workers = settings.workers or width(executor) or len(starts)
    return WorkerPool(maker, starts, workers, remote=False, make_worker=make_worker)


def with_usable_engine(model: Scenario, settings: Settings) -> tuple[Settings, list[str]]:
    """Settings that can run the model, and a note if that meant changing them."""
    paths = python_samplers(model)
    if not paths:
        return settings, []
    note = f"The SimPy engine ran this, on one core, because {paths[0]} is a Python object."
    return replace(settings, engine="simpy", workers=1, executor=None), [note]


def prepared_maker(model: Scenario, estimands: Estimands, settings: Settings) -> Maker:
    make = partial(maker_for, engine=settings.engine, bins=estimands.bins)
    if estimands.has_feedback and isinstance(model, Network):
        maker: Maker = TwoStarts(*(make(started(model, congested)) for congested in (False, True)))
    else:
        maker = make(model)
    maker.prepare(settings.announce_compiling)
    return maker


def result_of(
    model: Scenario,
    estimands: Estimands,
    settings: Settings,
    outcome: Outcome,
    stopwatch: Stopwatch,
    notes: list[str],
) -> Result:
    samples = [s for s in outcome.samples if s.time] or outcome.samples[:1]
    details = measured(model, estimands, samples, settings.confidence, outcome.window)
    metrics = {name: row.at_confidence(settings.confidence) for name, row in details.items()}
    shortfall = outcome.shortfall or _coarse_clock(estimands, outcome)
    if shortfall:
        notes.insert(0, not_converged(shortfall, stopwatch, settings, outcome.seconds_needed))
    elif unexplained_imbalance(estimands, samples) > FAULTY_IMBALANCE:
        shortfall = _CONTRADICTION
        notes.insert(0, NotConverged(shortfall))
    elif unvisited := _unvisited(estimands, samples):
        notes.append(
            f"No job got into {unvisited} in this run, so only upper bounds are known there."
        )
    run = {
        **how_it_ran(settings, "job-driven", shortfall, stopwatch),
        "events": sum(reading.events for reading in outcome.latest),
        "completions": sum(reading.completions for reading in outcome.latest),
        "replications": len(outcome.latest),
        "warm_up": outcome.warm_up,
        "measured_time": sum(sample.time for sample in samples),
        **balance(estimands, outcome.latest),
        "seconds": stopwatch.seconds,
    }
    if outcome.window and (plain := plain_estimates(estimands, samples, settings.confidence)):
        run["without_control_variates"] = plain
    rows = rows_from(SIMULATION, metrics)
    return Result(model, rows, (*notes, *estimands.notes), run, SIMULATION, "simulation", details)


def how_it_ran(
    settings: Settings, variant: str, shortfall: str | None, stopwatch: Stopwatch
) -> dict[str, Any]:
    """The part of a result's `run` that every simulator gives."""
    return {
        "engine": settings.engine,
        "variant": variant,
        "seed": settings.seed,
        "precision": None if settings.completions else settings.precision,
        "confidence": settings.confidence,
        **settings.unusual,
        "converged": not shortfall,
        "stopped_by": stopwatch.stopped_by if shortfall else None,
    }


def _unvisited(estimands: Estimands, samples: Sequence[Sample]) -> str:
    rows = zip(estimands.specs, np.sum([each.sums for each in samples], axis=0), strict=True)
    labels = [spec.label for spec, totals in rows if is_unvisited(spec, totals)]
    return ", ".join(labels[:3]) + (f" or {len(labels) - 3} more" if len(labels) > 3 else "")


def _coarse_clock(estimands: Estimands, outcome: Outcome) -> str | None:
    latest = max(reading.time for reading in outcome.latest)
    scales = [
        t
        for t, spec in zip(estimands.bins.time_scales, estimands.specs, strict=True)
        if spec.active
    ]
    if np.spacing(latest) * CLOCK_STEPS > min(scales, default=np.inf):
        return "its rates are too far apart for the clock to time the shortest services"
    return None


def not_converged(
    shortfall: str, stopwatch: Stopwatch, settings: Settings, seconds_needed: float = 0.0
) -> str:
    limit = f"{settings.time_limit:g} s"
    cause, remedy = {
        "interrupt": ("was interrupted", "Let it run on."),
        "executor": ("lost its executor", stopwatch.failure),
        "max-time": (
            f"cannot finish within its limit of {limit}",
            "Raise --max-time, or --precision.",
        ),
        None: ("ended too soon", "Run it for longer." if settings.completions else ""),
    }[stopwatch.stopped_by]
    if math.isinf(seconds_needed):
        remedy = "No run would be long enough."
    elif seconds_needed:
        remedy = f"It would need roughly {_duration(seconds_needed)}, or more. {remedy}"
    note = f"Not converged: the simulation {cause}: {shortfall}. Its intervals may mislead."
    return NotConverged(f"{note} {remedy}".strip())


def _duration(seconds: float) -> str:
    units = ("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{float(f'{max(seconds / size, 2):.1g}'):g} {name}"
