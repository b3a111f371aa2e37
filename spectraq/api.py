"""The main verbs. A model may be given as anything that `load` accepts."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import analytic.solve
import validation.check
import validation.compare.diagnose
import validation.compare.run
from analytic.decomposition.end_to_end import Journey, along
from analytic.solve import MethodLike
from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.reader import load
from scenarios.results.table import Result
from sim.settings import Options, Settings
from spectraq.progress import terminal_monitor
from validation.compare.result import Comparison
from validation.compare.transient import compare_over, solve_over
from validation.simulation import Request, Variant, simulate_as_asked

Model = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def solve(
    model: Model,
    method: MethodLike = "auto",
    *,
    horizon: float | None = None,
    steps: int | None = None,
    max_time: float | None = None,
    **options: Any,
) -> Result:
    """Solve a model analytically.

    "auto" takes the fastest exact method that applies, else the most fitting approximation, and
    a note says which. Raises UnstableError if the model has no steady state, and
    NotApplicableError if the method does not handle it. `options` are the method's own, such as
    `percentiles` or `tolerance`.

    A method that takes more than `max_time` seconds is stopped. "auto" then goes on to the next,
    bounds return what they have with `converged` False, and any other raises LimitError. By
    default a named method has no limit, and "auto" allows about a minute.

    With a `horizon`, ctmc gives the exact transient from the model's start, as a `Transient`.
    """
    Request(horizon=horizon, steps=steps)  # Refuses steps without a horizon.
    with terminal_monitor():
        if horizon is not None:
            return solve_over(as_model(model), method, horizon, steps, options, max_time)
        return analytic.solve.solve(as_model(model), method, max_time, **options)


def simulate(
    model: Model,
    *,
    variant: Variant = "job-driven",
    horizon: float | None = None,
    steps: int | None = None,
    replications: int | None = None,
    measures: bool = False,
    event_log: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Simulate a model's steady state. Every metric comes with a confidence interval.

    The options are `engine` ("compiled" or "simpy"), `precision` (0.01: the relative half-width
    wanted for mean_jobs at every station), `confidence` (0.95), `seed`, `workers`, `max_time`
    (600 seconds), and `completions` for a run of fixed length. A run that is stopped by
    `max_time` or Ctrl-C returns what it has, with `converged` False.

    With a `horizon` the result is a `Transient`: the model is run from its start many times, or
    `replications` times, and read after each of `steps` (50) equal steps. The "pdf-driven"
    `variant` simulates each station alone. `measures` adds the ages of jobs, and the arrivals
    given the queue length. `event_log` names a CSV file for all that happens to each job.
    """
    request = Request(variant, horizon, steps, replications, measures, event_log)
    with terminal_monitor() as monitor:
        settings = Settings.of(options, monitor, vars(request))
        return simulate_as_asked(as_model(model), settings, request)


def compare(
    model: Model,
    methods: MethodLike | Sequence[MethodLike] = (),
    *,
    max_error: float | None = None,
    metrics: str | Sequence[str] = (),
    method_options: Mapping[str, Any] | None = None,
    diagnose: bool = False,
    variant: Variant = "job-driven",
    horizon: float | None = None,
    steps: int | None = None,
    replications: int | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Set every method that applies, or those named, against each other and a simulation.

    An exact method is the reference where one applies. The comparison fails (see `passed`) if an
    exact method is refuted, or if an approximation is off by more than `max_error` in a headline
    metric, or in one of `metrics` if those are given. The options are those of `simulate`.
    `max_time` holds for each method too, and one that runs out is listed in `skipped`.

    The "pdf-driven" `variant` adds that simulator to the approximations. `diagnose` does too, and
    splits each station's error into its two causes: see the result's `findings`. With a `horizon`,
    the exact transient is set against a simulated one.
    """
    request = Request("pdf-driven" if diagnose else variant, horizon, steps, replications)
    choices = as_list(methods), max_error, as_list(metrics), method_options
    with terminal_monitor() as monitor:
        settings = Settings.of(options, monitor, ["diagnose", "variant", "horizon", "steps"])
        if horizon is not None:
            return compare_over(as_model(model), settings, request, *choices)
        if diagnose:
            return validation.compare.diagnose.diagnose(as_model(model), settings, *choices)
        if variant == "pdf-driven":
            return validation.compare.diagnose.compare_with_pdf_driven(
                as_model(model), settings, *choices
            )
        return validation.compare.run.compare(as_model(model), settings, *choices)


def check(model: Model) -> Result:
    """Each station's `arrival_rate`, `service_capacity` and `load`, from mean rates alone.

    An overloaded model is reported in `run["stable"]` and `run["problem"]`, and raises nothing.
    """
    with terminal_monitor():
        return validation.check.check(as_model(model))


def response_along(result: Result, path: Sequence[str]) -> Journey:
    """The distribution of the time that a job takes over these stations in turn.

    `result` is from any analytic method that gives each station's `response`. The stays are taken
    as independent, which is exact for a tandem of M/M/1 queues.
    """
    network = result.model
    if result.kind == "simulation" or not isinstance(network, Network):
        raise UsageError("A path needs a network that was solved analytically. Use `solve`.")
    if not all("response" in dir(result.details.get(name)) for name in network.stations):
        raise UsageError(
            f"This result of {result.method} holds no response-time distributions. Solve with "
            "product-form or a decomposition, such as weighted."
        )
    return along(network, result.details, path)


def as_model(model: Model) -> Scenario:
    return model if isinstance(model, Scenario) else load(model)


def as_list(one_or_many: Any) -> list[Any]:
    many = isinstance(one_or_many, Sequence) and not isinstance(one_or_many, str)
    return list(one_or_many) if many else [one_or_many]
