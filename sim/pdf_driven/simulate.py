"""The pdf-driven simulation of a steady state, from settings to a result."""

from dataclasses import replace

import numpy as np

from scenarios.errors import ConvergenceError, UsageError
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.table import Result, rows_from
from sim.inputs.network import NetworkInputs
from sim.output.estimands import network_estimands
from sim.output.measured import measured
from sim.parallel.stopwatch import Stopwatch
from sim.pdf_driven.decomposition import Decomposition, require_separable
from sim.pdf_driven.iteration import Iterations
from sim.pdf_driven.rounds import COPIES, Rounds
from sim.replication import Start
from sim.settings import Settings
from sim.simulate import SIMULATION, how_it_ran, not_converged, with_usable_engine, worker_pool

#: Keeps its random numbers apart from those of a job-driven run with the same seed.
_STREAM = 2**31

_NOTE = (
    "The pdf-driven simulator is an approximation: each station is simulated alone, fed by "
    "independent draws from its feeders' departures. Its intervals are for that model. It "
    "follows no job through the network, so system has no percentiles."
)


def simulate_pdf_driven(
    model: Scenario, settings: Settings, *, may_be_overloaded: bool = True
) -> Result:
    network = require_separable(model)
    settings, notes = with_usable_engine(network, settings)
    estimands = network_estimands(network)
    specs = [spec._replace(responses=spec.name != SYSTEM) for spec in estimands.specs]
    estimands = replace(estimands, specs=specs, inputs=NetworkInputs(network, routed=False))
    estimands = estimands.as_asked(network, settings)
    if not network.fed:
        raise UsageError("No jobs flow in this model, so it has no traffic to pass on. Add some.")

    maker = Iterations(Decomposition(network), estimands, settings.engine)
    maker.prepare(settings.announce_compiling)
    seeds = np.random.SeedSequence(settings.seed, spawn_key=(_STREAM,)).spawn(COPIES)
    with (
        Stopwatch(settings) as stopwatch,
        worker_pool(maker, [Start(seed) for seed in seeds], settings, stopwatch) as pool,
    ):
        rounds = Rounds(pool, estimands, settings, stopwatch.watch)
        rounds.run(may_be_overloaded)
    if not rounds.history:
        raise ConvergenceError(
            "The simulation was stopped before its first round had ended. "
            + (stopwatch.failure or "Check that the executor has workers, or raise --max-time.")
        )

    level, shortfall = settings.confidence, rounds.shortfall
    details = measured(model, estimands, rounds.samples, level, rounds.window)
    if shortfall:
        notes.insert(0, not_converged(shortfall, stopwatch, settings))
    run = {
        **how_it_ran(settings, "pdf-driven", shortfall, stopwatch),
        "events": rounds.events,
        "completions": rounds.completions,
        "replications": COPIES,
        "rounds": rounds.history,
        "measured_time": sum(sample.time for sample in rounds.samples),
        "seconds": stopwatch.seconds,
    }
    rows = rows_from(SIMULATION, {name: row.at_confidence(level) for name, row in details.items()})
    return Result(
        model, rows, (*notes, *estimands.notes, _NOTE), run, SIMULATION, "simulation", details
    )
