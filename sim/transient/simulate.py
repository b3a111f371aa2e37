"""The simulation of a finite horizon, from settings to a result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from scenarios.errors import ConvergenceError, NotApplicableError, UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.strip import Strip
from scenarios.results.table import rows_from
from scenarios.results.transient import Transient, series_from
from sim.engines import estimands_of, maker_for
from sim.output.balance import balance
from sim.output.doubt import seldom_seen
from sim.output.estimands import Estimands
from sim.output.samples import Sample
from sim.output.stopping_rule import REPLICATIONS, Watcher
from sim.parallel.stopwatch import Stopwatch
from sim.parallel.workers import WorkerPool
from sim.replication import Array, Goal, Listener, Maker, Start, StreamTotals
from sim.settings import Settings, whole
from sim.simulate import (
    SIMULATION,
    how_it_ran,
    not_converged,
    with_usable_engine,
    worker_pool,
)
from sim.transient.estimates import OverHorizon, estimates, largest_batch
from sim.transient.streams import Repeats

MIN_RUNS = 256
#: Until so many runs, a failure or a change of phase that has seldom been seen is waited for.
RUNS_FOR_RARE_EVENTS = 4096
#: The precision is taken relative to this many jobs, at a station that holds fewer.
FEW_JOBS = 0.01

Streams = list[tuple[StreamTotals, Sample]]


def simulate_transient(
    model: Scenario,
    settings: Settings,
    times: Array,
    replications: int | None = None,
    listeners: Callable[[int], Listener] | None = None,
) -> Transient:
    """Run the model again and again from its start, `replications` times or to the precision."""
    if not isinstance(model, Network | Strip):
        raise NotApplicableError("Only networks and strips run over a horizon. Leave it out.")
    if settings.completions:
        raise UsageError("completions has no effect with a horizon. Give replications instead.")
    if settings.precision_of:
        raise UsageError("precision-of has no effect with a horizon. Give replications instead.")
    wanted = None if replications is None else whole("replications", replications, 1)
    settings, notes = with_usable_engine(model, settings)
    # Control variates rest on long-run rates, which a finite horizon does not have.
    estimands = estimands_of(model).without_controls()
    count, batch = min(wanted or REPLICATIONS, REPLICATIONS), largest_batch(model)
    maker = _maker(model, estimands, settings, times, listeners, count)
    maker.prepare(settings.announce_compiling)
    starts = [Start(seed) for seed in np.random.SeedSequence(settings.seed).spawn(count)]
    with Stopwatch(settings) as stopwatch, worker_pool(maker, starts, settings, stopwatch) as pool:
        streams, shortfall = _repeat(pool, estimands, settings, wanted, batch, stopwatch.watch)
    if not streams:
        raise ConvergenceError(
            "The simulation was stopped before any run reached the horizon. "
            + (stopwatch.failure or "Raise --max-time, or lower --horizon.")
        )

    if shortfall:
        notes.insert(0, not_converged(shortfall, stopwatch, settings))
        # The histograms may hold parts of unfinished runs.
        specs = [spec._replace(levels=False, responses=False) for spec in estimands.specs]
        estimands = replace(estimands, specs=specs)
    level = settings.confidence
    details = {
        spec.key: OverHorizon(model, estimands, row, streams, times, level, batch)
        for row, spec in enumerate(estimands.specs)
    }
    readings = [each for each, _ in streams]
    run = {
        **how_it_ran(settings, "job-driven", shortfall, stopwatch),
        "precision": None if wanted else settings.precision,
        "events": sum(each.events for each in readings),
        "completions": sum(each.completions for each in readings),
        "replications": sum(each.runs for each in readings),
        **balance(estimands, readings),
        "seconds": stopwatch.seconds,
        **series_from(SIMULATION, times, {name: d.curves(level) for name, d in details.items()}),
    }
    rows = rows_from(SIMULATION, {name: d.at_confidence(level) for name, d in details.items()})
    notes += _notes(model, estimands, readings, float(times[-1]))
    return Transient(model, rows, tuple(notes), run, SIMULATION, "simulation", details)


def _maker(
    model: Network | Strip,
    estimands: Estimands,
    settings: Settings,
    times: Array,
    listeners: Callable[[int], Listener] | None,
    streams: int,
) -> Maker:
    if settings.engine == "compiled" and not listeners:
        from sim.compiled.transient import CompiledRepeats

        return CompiledRepeats(model, estimands, times)
    engine = maker_for(model, settings.engine, estimands.bins)
    return Repeats(engine, estimands, times, listeners, streams)


def _repeat(
    pool: WorkerPool,
    estimands: Estimands,
    settings: Settings,
    wanted: int | None,
    batch: float,
    watch: Watcher,
) -> tuple[Streams, str | None]:
    """The streams that have finished a run, and why they fall short if they do."""
    total = wanted or MIN_RUNS
    while True:
        shares = [total // pool.size + (s < total % pool.size) for s in range(pool.size)]
        activity = f"Running {total:,} replications"
        segments, finished = pool.run(
            [[Goal(completions=share)] for share in shares],
            lambda done, activity=activity: watch(activity, None),  # type: ignore[misc]
        )
        streams = [(cast(StreamTotals, s.readings[-1]), Sample.between(None, s)) for s in segments]
        streams = [stream for stream in streams if stream[0].runs]
        if not finished:
            runs = sum(each.runs for each, _ in streams)
            return streams, f"it had finished only {runs:,} of {total:,} replications"
        need = 1.0 if wanted else _need([each for each, _ in streams], estimands, settings, batch)
        if need <= 1:
            return streams, None
        if not watch(activity, None):
            return streams, f"its {total:,} replications fall short of the precision"
        total = math.ceil(total * min(max(need * 1.1, 1.2), 8.0) / pool.size) * pool.size


def _need(
    readings: list[StreamTotals], estimands: Estimands, settings: Settings, batch: float
) -> float:
    """By what factor the number of runs must grow."""
    sums, runs = np.array([each.sums for each in readings]), sum(t.runs for t in readings)
    needs = [RUNS_FOR_RARE_EVENTS / runs if any(_seldom_seen(estimands, readings)) else 1.0]
    for row, spec in enumerate(estimands.specs):
        if spec.is_copy:
            continue
        ratio = spec.ratios["mean_jobs"]
        jobs: Any = next(estimates(sums[:, [row]], ratio, settings.confidence, runs, batch))
        width = (jobs.high - jobs.low) / 2 / max(jobs, FEW_JOBS)
        needs.append(min(width / settings.precision, 1e100) ** 2)
    return max(needs)


def _seldom_seen(estimands: Estimands, readings: list[StreamTotals]) -> Iterator[str]:
    sums, counts = sum(t.sums for t in readings), sum(t.tallies for t in readings)
    return seldom_seen(estimands.inputs, np.asarray(sums), np.asarray(counts))


def _notes(
    model: Scenario, estimands: Estimands, readings: list[StreamTotals], horizon: float
) -> Iterator[str]:
    yield f"The rows are averages from time 0 to {horizon:g}."
    if isinstance(model, Network):
        yield "Response times and waits are those of the jobs served by then."
    if seldom := next(_seldom_seen(estimands, readings), None):
        yield (
            f"All the replications together saw little of the {seldom}, so intervals that "
            "depend on that may mislead. Give more --replications."
        )
