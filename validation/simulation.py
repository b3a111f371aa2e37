"""Simulation in all its forms, with the check that the simulators cannot make for themselves."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from analytic.load.stability import require_steady_state
from analytic.runtime import budget
from analytic.solve import solve
from scenarios.errors import SpectraqError, UsageError, require_known
from scenarios.model.scenario import Scenario
from scenarios.notes import NotConverged
from scenarios.results.table import Result
from scenarios.results.transient import time_grid
from sim.event_log import EventLog
from sim.settings import Settings
from sim.simulate import simulate

Variant = Literal["job-driven", "pdf-driven"]
#: How long it may take to find a solver to recommend.
ADVICE_SECONDS = 3.0


@dataclass(frozen=True)
class Request:
    """What to simulate and record, where `Settings` says how."""

    variant: Variant = "job-driven"
    horizon: float | None = None
    steps: int | None = None
    replications: int | None = None
    measures: bool = False
    event_log: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        require_known("variant", self.variant, get_args(Variant))
        timed = self.horizon is not None
        for name in ("steps", "replications"):
            if getattr(self, name) is not None and not timed:
                raise UsageError(f"{name} has no effect without a horizon. Give one, or remove it.")
        if self.measures and timed:
            raise UsageError("The measures are of a steady state. Leave out them or the horizon.")
        needs = {"a horizon": timed, "measures": self.measures, "an event log": self.event_log}
        for what in (what for what, given in needs.items() if given):
            if self.variant == "pdf-driven":
                raise UsageError(
                    f"The pdf-driven simulator cannot give {what}, as it takes the steady state of "
                    "each station alone. Use the job-driven one."
                )


def simulate_steady_state(
    model: Scenario, settings: Settings, when_compiled: Callable[[], None] = lambda: None
) -> Result:
    """Refuse a model that its mean rates show to be overloaded, and simulate any other."""
    doubt = _may_be_overloaded(model)
    run = simulate(model, settings, may_be_overloaded=doubt, when_compiled=when_compiled)
    return _with_advice(run)


def simulate_as_asked(model: Scenario, settings: Settings, request: Request) -> Result:
    if request.variant == "pdf-driven":
        from sim.pdf_driven.simulate import simulate_pdf_driven

        doubt = _may_be_overloaded(model)
        return _with_advice(simulate_pdf_driven(model, settings, may_be_overloaded=doubt))

    log = None if request.event_log is None else EventLog(Path(request.event_log), model)
    listeners = log.listener if log else None
    if log:  # One worker writes the lines, in an order that the seed decides.
        settings = replace(settings, workers=1, executor=None)
    with log or nullcontext():
        if request.horizon is not None:
            from sim.transient.simulate import simulate_transient

            times = time_grid(request.horizon, request.steps)
            return simulate_transient(model, settings, times, request.replications, listeners)
        run: Callable[..., Result] = simulate
        if request.measures:
            from sim.measures.simulate import simulate_with_measures as run
        doubt = _may_be_overloaded(model)
        return _with_advice(run(model, settings, may_be_overloaded=doubt, listeners=listeners))


def stop_if_interrupted(run: Mapping[str, Any]) -> None:
    """A simulation catches Ctrl-C to return what it has, but a study of many must not go on."""
    if run.get("stopped_by") == "interrupt":
        raise KeyboardInterrupt


def _with_advice(result: Result) -> Result:
    """Tell a run that is out of time which solver can answer in its place."""
    if result.converged or result.run["stopped_by"] != "max-time":
        return result
    advice = _advice(result.model)
    notes = (NotConverged(f"{n} {advice}") if type(n) is NotConverged else n for n in result.notes)
    return replace(result, notes=tuple(notes))


def _advice(model: Scenario) -> str:
    """A solver is named only once it has been seen to answer."""
    try:
        solved = budget.within(ADVICE_SECONDS, "auto", partial(solve, model))
    except budget.OutOfTimeError:
        return "Try `spectraq solve` too."
    except SpectraqError:
        return "No solver answers this model."
    verbs = {"exact": "solves it exactly", "bound": "bounds it", "approximate": "approximates it"}
    return f"`spectraq solve --method {solved.method}` {verbs[solved.kind]}."


def _may_be_overloaded(model: Scenario) -> bool:
    """Raises if it certainly is."""
    loads = require_steady_state(model)
    return not (loads and all(load.stable for load in loads))
