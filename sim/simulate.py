"""The job-driven simulation of a steady state, from settings to a result."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scenarios.errors import UsageError
from scenarios.model.scenario import Scenario
from scenarios.results.table import Result, rows_from
from sim.engines import SIMULATORS, python_samplers
from sim.output.estimands import Plan
from sim.output.samples import measured
from sim.output.stopping_rule import REPLICATIONS, Experiment, Outcome, streams_for
from sim.parallel.delegated import ReplayedWorker, TravellingWorker, as_executor, width
from sim.parallel.stopwatch import Stopwatch
from sim.parallel.workers import Team, available_cores
from sim.replication import CLOCK_STEPS, Listener, Maker, Start, Sum
from sim.settings import Settings

SIMULATION = "simulation"


def simulate(
    model: Scenario,
    settings: Settings,
    *,
    may_be_overloaded: bool = True,
    listeners: Callable[[int], Listener] | None = None,
) -> Result:
    """Simulate a model that is not known to be overloaded.

    Unless `may_be_overloaded` is False, a queue that keeps growing raises UnstableError.
    `listeners` gives each replication, by its number, a listener to its event log.
    """
    settings, notes = with_usable_engine(model, settings)
    plan = SIMULATORS[model.kind].plan(model)
    if settings.completions and not any(gauge.active for gauge in plan.gauges):
        raise UsageError("No jobs flow in this model, so no run has so many completions. Add some.")
    maker = prepared_maker(model, plan, settings)
    outcome, stopwatch = run_experiment(maker, plan, settings, may_be_overloaded, listeners)
    return result_of(model, plan, settings, outcome, stopwatch, notes)


def run_experiment(
    maker: Maker,
    plan: Plan,
    settings: Settings,
    may_be_overloaded: bool,
    listeners: Callable[[int], Listener] | None,
) -> tuple[Outcome, Stopwatch]:
    count = streams_for(settings.completions) if settings.completions else REPLICATIONS
    seeds = np.random.SeedSequence(settings.seed).spawn(count)
    starts = [Start(seed, listener=listeners and listeners(i)) for i, seed in enumerate(seeds)]
    with (
        Stopwatch(settings) as watch,
        team_for(maker, starts, settings) as team,
    ):
        experiment = Experiment(team, plan, settings.precision, settings.confidence, watch)
        if settings.completions:
            return experiment.for_completions(settings.completions), watch
        return experiment.to_precision(may_be_overloaded), watch


def team_for(maker: Maker, starts: Sequence[Start], settings: Settings) -> Team:
    """On the settings' executor, or else on local cores. Listeners stay in this process."""
    is_simpy = settings.engine == "simpy"
    listened_to = any(start.listener for start in starts)
    if settings.executor is None or listened_to:
        workers = 1 if is_simpy and listened_to else settings.workers or available_cores()
        return Team(maker, starts, workers, remote=is_simpy)
    executor = as_executor(settings.executor)
    hire = (
        partial(ReplayedWorker, executor, settings.time_limit)
        if is_simpy
        else partial(TravellingWorker, executor)
    )
    workers = settings.workers or width(executor) or len(starts)
    return Team(maker, starts, workers, remote=False, hire=hire)


def with_usable_engine(model: Scenario, settings: Settings) -> tuple[Settings, list[str]]:
    """Settings that can run the model, and a note if that meant changing them."""
    paths = python_samplers(model)
    if not paths:
        return settings, []
    note = f"The SimPy engine ran this, on one core, because {paths[0]} is a Python object."
    return replace(settings, engine="simpy", workers=1, executor=None), [note]


def prepared_maker(model: Scenario, plan: Plan, settings: Settings) -> Maker:
    maker: Maker = getattr(SIMULATORS[model.kind], settings.engine)(model, plan.bins)
    maker.prepare(settings.monitor.compiling if settings.monitor else lambda: None)
    return maker


def result_of(
    model: Scenario,
    plan: Plan,
    settings: Settings,
    outcome: Outcome,
    stopwatch: Stopwatch,
    notes: list[str],
) -> Result:
    samples = [s for s in outcome.samples if s.sums[0, Sum.TIME] > 0] or outcome.samples[:1]
    details = measured(model, plan, samples, settings.confidence, outcome.window)
    metrics = {name: row.at_confidence(settings.confidence) for name, row in details.items()}
    shortfall = outcome.shortfall or _coarse_clock(plan, outcome)
    stopped_by = stopwatch.stopped_by if shortfall else None
    if shortfall:
        notes.insert(0, not_converged(shortfall, stopped_by, settings, outcome.seconds_needed))
    run = {
        **how_it_ran(settings, "job-driven", shortfall, stopped_by),
        "events": sum(reading.events for reading in outcome.latest),
        "completions": sum(reading.completions for reading in outcome.latest),
        "replications": len(outcome.latest),
        "warm_up": outcome.warm_up,
        "measured_time": float(sum(sample.sums[0, Sum.TIME] for sample in samples)),
        "jobs": dict(job_counts(plan, outcome)),
        "seconds": stopwatch.seconds,
    }
    rows = rows_from(SIMULATION, metrics)
    return Result(model, rows, (*notes, *plan.notes), run, SIMULATION, "simulation", details)


def how_it_ran(
    settings: Settings, variant: str, shortfall: str | None, stopped_by: str | None
) -> dict[str, Any]:
    """The part of a result's `run` that both steady-state simulators give."""
    return {
        "engine": settings.engine,
        "variant": variant,
        "seed": settings.seed,
        "precision": None if settings.completions else settings.precision,
        "confidence": settings.confidence,
        "converged": not shortfall,
        "stopped_by": stopped_by,
    }


def job_counts(plan: Plan, outcome: Outcome) -> Iterator[tuple[str, dict[str, Any]]]:
    """Over the whole run, warm-up included. The rest add up to those that arrived."""
    sums = np.sum([reading.sums for reading in outcome.latest], axis=0)
    present = np.sum([reading.present for reading in outcome.latest], axis=0)
    for row, gauge in enumerate(plan.gauges):
        fates = (Sum.SERVED, Sum.LOST, Sum.KILLED, Sum.ABANDONED)
        counts = {
            "arrived": int(sums[row, Sum.ADMITTED] + sums[row, Sum.LOST]),
            **{fate.name.lower(): int(sums[row, fate]) for fate in fates},
            "present": int(present[row]),
        }
        yield gauge.name, counts


def _coarse_clock(plan: Plan, outcome: Outcome) -> str | None:
    latest = max(reading.time for reading in outcome.latest)
    scales = [
        t for t, gauge in zip(plan.bins.time_scales, plan.gauges, strict=True) if gauge.active
    ]
    if np.spacing(latest) * CLOCK_STEPS > min(scales, default=np.inf):
        return "its rates are too far apart for the clock to time the shortest services"
    return None


def not_converged(
    shortfall: str, stopped_by: str | None, settings: Settings, seconds_needed: float = 0.0
) -> str:
    limit = f"{settings.time_limit:g} s"
    cause, remedy = {
        "interrupt": ("was interrupted", "Let it run on."),
        "max-time": (
            f"cannot finish within its limit of {limit}",
            "Raise --max-time, or --precision.",
        ),
        None: ("ended too soon", "Run it for longer." if settings.completions else ""),
    }[stopped_by]
    if math.isinf(seconds_needed):
        remedy = "No run would be long enough."
    elif seconds_needed:
        remedy = f"It would need roughly {_duration(seconds_needed)}, or more. {remedy}"
    note = f"Not converged: the simulation {cause}: {shortfall}. Its intervals may mislead."
    return f"{note} {remedy}".strip()


def _duration(seconds: float) -> str:
    units = ("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{float(f'{max(seconds / size, 2):.1g}'):g} {name}"
