"""The simulation of a finite horizon, from settings to a result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from scenarios.errors import ConvergenceError, NotApplicableError, UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.strip import Strip
from scenarios.results.table import rows_from
from scenarios.results.transient import Transient, series_from
from sim.engines import SIMULATORS
from sim.output.doubt import seldom_seen
from sim.output.estimands import Plan
from sim.output.samples import Sample
from sim.output.stopping_rule import REPLICATIONS, Outcome, Watcher
from sim.parallel.stopwatch import Stopwatch
from sim.parallel.workers import Team
from sim.replication import Array, Goal, Listener, Maker, Start
from sim.settings import Settings, whole
from sim.simulate import (
    SIMULATION,
    how_it_ran,
    job_counts,
    not_converged,
    team_for,
    with_usable_engine,
)
from sim.transient.estimates import OverHorizon, estimates, largest_batch
from sim.transient.streams import Repeats, Tally

MIN_RUNS = 256
#: Until so many runs, a failure or a change of phase that has seldom been seen is waited for.
RUNS_FOR_RARE_EVENTS = 4096
#: The precision is taken relative to this many jobs, at a station that holds fewer.
FEW_JOBS = 0.01

Streams = list[tuple[Tally, Sample]]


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
    wanted = None if replications is None else whole("replications", replications, 1)
    settings, notes = with_usable_engine(model, settings)
    plan = SIMULATORS[model.kind].plan(model)
    # Control variates rest on long-run rates, which a finite horizon does not have.
    plan = replace(plan, gauges=[gauge._replace(controls=()) for gauge in plan.gauges])
    count, batch = min(wanted or REPLICATIONS, REPLICATIONS), largest_batch(model)
    maker = _maker(model, plan, settings, times, listeners, count)
    maker.prepare(settings.monitor.compiling if settings.monitor else lambda: None)
    starts = [Start(seed) for seed in np.random.SeedSequence(settings.seed).spawn(count)]
    with (
        Stopwatch(settings) as stopwatch,
        team_for(maker, starts, settings) as team,
    ):
        streams, shortfall = _repeat(team, plan, settings, wanted, batch, stopwatch.watch)
    if not streams:
        raise ConvergenceError(
            "The simulation was stopped before any run reached the horizon. "
            "Raise --max-time, or lower --horizon."
        )

    stopped_by = stopwatch.stopped_by if shortfall else None
    if shortfall:
        notes.insert(0, not_converged(shortfall, stopped_by, settings))
        # The histograms may hold parts of unfinished runs.
        gauges = [gauge._replace(levels=False, responses=False) for gauge in plan.gauges]
        plan = replace(plan, gauges=gauges)
    level = settings.confidence
    details = {
        name: OverHorizon(plan, row, streams, level, model.constants_from_start(name), jobs, batch)
        for row, (name, jobs) in enumerate(_initial_jobs(model).items())
    }
    tallies = [tally for tally, _ in streams]
    run = {
        **how_it_ran(settings, "job-driven", shortfall, stopped_by),
        "precision": None if wanted else settings.precision,
        "events": sum(tally.events for tally in tallies),
        "completions": sum(tally.completions for tally in tallies),
        "replications": sum(tally.runs for tally in tallies),
        "jobs": dict(job_counts(plan, Outcome(latest=list(tallies)))),
        "seconds": stopwatch.seconds,
        **series_from(SIMULATION, times, {name: d.curves(level) for name, d in details.items()}),
    }
    rows = rows_from(SIMULATION, {name: d.at_confidence(level) for name, d in details.items()})
    notes += _notes(model, plan, tallies, float(times[-1]))
    return Transient(model, rows, tuple(notes), run, SIMULATION, "simulation", details)


def _maker(
    model: Network | Strip,
    plan: Plan,
    settings: Settings,
    times: Array,
    listeners: Callable[[int], Listener] | None,
    streams: int,
) -> Maker:
    if settings.engine == "compiled" and not listeners:
        from sim.compiled.transient import CompiledRepeats

        return CompiledRepeats(model, plan.bins, times)
    engine = getattr(SIMULATORS[model.kind], settings.engine)(model, plan.bins)
    return Repeats(engine, model, plan, times, listeners, streams)


def _repeat(
    team: Team, plan: Plan, settings: Settings, wanted: int | None, batch: float, watch: Watcher
) -> tuple[Streams, str | None]:
    """The streams that have finished a run, and why they fall short if they do."""
    total = wanted or MIN_RUNS
    while True:
        shares = [total // team.size + (s < total % team.size) for s in range(team.size)]
        activity = f"Running {total:,} replications"
        stretches, finished = team.run(
            [[Goal(completions=share)] for share in shares],
            lambda done, activity=activity: watch(activity, None),  # type: ignore[misc]
        )
        streams = [(cast(Tally, s.readings[-1]), Sample.between(None, s)) for s in stretches]
        streams = [stream for stream in streams if stream[0].runs]
        if not finished:
            runs = sum(tally.runs for tally, _ in streams)
            return streams, f"it had finished only {runs:,} of {total:,} replications"
        need = 1.0 if wanted else _need([tally for tally, _ in streams], plan, settings, batch)
        if need <= 1:
            return streams, None
        if not watch(activity, None):
            return streams, f"its {total:,} replications fall short of the precision"
        total = math.ceil(total * min(max(need * 1.1, 1.2), 8.0) / team.size) * team.size


def _need(tallies: list[Tally], plan: Plan, settings: Settings, batch: float) -> float:
    """By what factor the number of runs must grow."""
    sums, runs = np.array([tally.sums for tally in tallies]), sum(t.runs for t in tallies)
    needs = [RUNS_FOR_RARE_EVENTS / runs if any(_seldom_seen(plan, tallies)) else 1.0]
    for row, gauge in enumerate(plan.gauges):
        ratio = gauge.ratios["mean_jobs"]
        jobs: Any = next(estimates(sums[:, [row]], ratio, settings.confidence, runs, batch))
        width = (jobs.high - jobs.low) / 2 / max(jobs, FEW_JOBS)
        needs.append(min(width / settings.precision, 1e100) ** 2)
    return max(needs)


def _seldom_seen(plan: Plan, tallies: list[Tally]) -> Iterator[str]:
    sums, counts = sum(t.sums for t in tallies), sum(t.tallies for t in tallies)
    return seldom_seen(plan.inputs, np.asarray(sums), np.asarray(counts))


def _initial_jobs(model: Network | Strip) -> dict[str, int]:
    """For each row of the results."""
    if isinstance(model, Strip):
        return dict.fromkeys(model.station_names, 0)
    initial = {name: station.initial_jobs for name, station in model.stations.items()}
    return initial | {SYSTEM: sum(initial.values())}


def _notes(model: Scenario, plan: Plan, tallies: list[Tally], horizon: float) -> Iterator[str]:
    yield f"The rows are averages from time 0 to {horizon:g}."
    if isinstance(model, Network):
        yield "Response times and waits are those of the jobs served by then."
    if seldom := next(_seldom_seen(plan, tallies), None):
        yield (
            f"All the replications together saw little of the {seldom}, so intervals that "
            "depend on that may mislead. Give more --replications."
        )
