"""The main verbs. Each takes a model, or anything that `load` accepts."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import analytic.solve
import validation.check
import validation.compare
from analytic.solve import MethodLike
from scenarios.model.scenario import Scenario
from scenarios.reader import load
from scenarios.results import Result
from sim.settings import Options, Settings
from spectraq.progress import terminal_monitor
from validation.comparison import Comparison
from validation.simulation import simulate_steady_state

Model = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def solve(model: Model, method: MethodLike = "auto", **options: Any) -> Result:
    """Solve a model analytically.

    "auto" takes the fastest exact method that applies, else the most fitting approximation, and
    a note says which. Raises UnstableError if the model has no steady state, and
    NotApplicableError if the method does not handle it. `options` are the method's own, such as
    `percentiles` or `tolerance`.
    """
    return analytic.solve.solve(as_model(model), method, **options)


def simulate(model: Model, **options: Unpack[Options]) -> Result:
    """Simulate a model's steady state. Every metric comes with a confidence interval.

    The options are `engine` ("compiled" or "simpy"), `precision` (0.01: the relative half-width
    wanted for mean_jobs at every station), `confidence` (0.95), `seed`, `workers`, `max_time`
    (600 seconds), and `completions` for a run of fixed length. A run that is stopped by
    `max_time` or Ctrl-C returns what it has, with `converged` False.
    """
    with terminal_monitor() as monitor:
        return simulate_steady_state(as_model(model), Settings.of(options, monitor))


def compare(
    model: Model,
    methods: MethodLike | Sequence[MethodLike] = (),
    *,
    max_error: float | None = None,
    metrics: str | Sequence[str] = (),
    method_options: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Set every method that applies, or those named, against each other and a simulation.

    An exact method is the reference where one applies. The comparison fails (see `passed`) if an
    exact method is refuted, or if an approximation is off by more than `max_error` in a headline
    metric, or in one of `metrics` if those are given. The options are those of `simulate`.
    """
    with terminal_monitor() as monitor:
        settings = Settings.of(options, monitor)
        return validation.compare.compare(
            as_model(model), settings, as_list(methods), max_error, as_list(metrics), method_options
        )


def check(model: Model) -> Result:
    """Each station's `arrival_rate`, `service_capacity` and `load`, from mean rates alone.

    An overloaded model is reported in `run["stable"]` and the notes, and raises nothing.
    """
    return validation.check.check(as_model(model))


def as_model(model: Model) -> Scenario:
    return model if isinstance(model, Scenario) else load(model)


def as_list(one_or_many: Any) -> list[Any]:
    many = isinstance(one_or_many, Sequence) and not isinstance(one_or_many, str)
    return list(one_or_many) if many else [one_or_many]
