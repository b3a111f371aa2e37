"""The main verbs: solve, simulate, compare and check."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import analytic.solve
import validation.check
import validation.compare.diagnose
import validation.compare.run
from analytic.response.end_to_end import Journey, along
from analytic.solve import MethodLike
from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.reader import load_to_vary
from scenarios.results.selection import is_time_percentile, percentiles_in
from scenarios.results.table import Result
from sim.settings import Options
from spectraq.progress import terminal_monitor
from spectraq.simulation_options import names_simulation_options, settings_for
from validation.compare.diagnose import compare_with_pdf_driven
from validation.compare.gaps import noting_gaps
from validation.compare.result import Comparison
from validation.compare.run import Choices, require_known_metrics
from validation.compare.saved_measures import with_saved_measures
from validation.compare.transient import compare_over, solve_over
from validation.derived import with_derived
from validation.simulation import Request, Variant, simulate_as_asked

Model = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def solve(
    model: Model,
    method: MethodLike = "auto",
    *,
    metrics: str | Sequence[str] = (),
    each_copy: bool = False,
    horizon: float | None = None,
    steps: int | None = None,
    max_time: float | None = None,
    percentiles: bool | None = None,
    tolerance: float | None = None,
    depth: int | None = None,
    max_states: int | None = None,
    max_sweeps: int | None = None,
    streams: str | None = None,
    strategy: str | None = None,
    lump: bool | None = None,
    **options: Any,
) -> Result:
    """Solve a model analytically.

        solve("multiprocessor")["cpu"].mean_jobs

    The options from `percentiles` on belong to particular methods. None leaves their default.

    Args:
        model: A model, or anything that `load` accepts.
        method: A name, "file.py:function", a function of a model, or a `Method`. "auto" takes the
            fastest exact method that applies, or else the most fitting approximation, and a note
            says which. `check` lists the names that apply.
        metrics: Further percentiles to give rows for, such as "wait_p80" or "response_p99.9".
        each_copy: Give rows for each copy of a station, beside those for the group.
        horizon: Give ctmc's exact transient from the model's start until this time.
        steps: The number of equal steps in the horizon; by default 50.
        max_time: The seconds allowed for a method. After them "auto" goes on to the next, and
            bounds return what they have, with `converged` False. By default a named method has no
            limit, and "auto" allows about a minute.
        percentiles: Whether to give response-time percentiles; by default yes, unless slow.
        tolerance: The relative error wanted of ctmc, bounds or galerkin.
        depth: How many links upstream a modulated decomposition looks, or how many repairs deep
            the first step of the bounds on availability goes.
        max_states: The most states that bounds may generate.
        max_sweeps: The most sweeps that a decomposition may make over a loop.
        streams: Whether a decomposition keeps a station's inputs "superposed" or "aggregated".
        strategy: How bounds on availability are refined: "adaptive", "multi-step" or "one-step".
        lump: Whether bounds on dispatching lump equal stations.
        **options: The options of a method of your own.

    Returns:
        A `Result`, or with a horizon a `Transient`. `result[station]` has each metric as an
        attribute, and the distributions `jobs` and `response` where the method gives them.
        `to_frame()` has every row, and `notes` says what to know about them.

    Raises:
        UsageError: The model, the method's name or an option is not acceptable.
        NotApplicableError: The method does not handle this model.
        UnstableError: The model has no steady state, or its mean queue is infinite.
        ConvergenceError: The method could not reach its tolerance.
        LimitError: The model is too large for the method, or `max_time` ran out.
    """
    built_in = {
        "percentiles": percentiles,
        "tolerance": tolerance,
        "depth": depth,
        "max_states": max_states,
        "max_sweeps": max_sweeps,
        "streams": streams,
        "strategy": strategy,
        "lump": lump,
    }
    options |= {name: value for name, value in built_in.items() if value is not None}
    Request(horizon=horizon, steps=steps)  # Refuses steps without a horizon.
    with terminal_monitor():
        model, metrics = as_model(model, each_copy), as_list(metrics)
        require_known_metrics(metrics, model)
        if horizon is not None:
            result: Result = solve_over(model, method, horizon, steps, options, max_time)
        else:
            if any(map(is_time_percentile, percentiles_in(metrics))):
                options.setdefault("percentiles", True)
            result = analytic.solve.solve(model, method, max_time, **options)
        return noting_gaps(with_derived(result, metrics, max_time), metrics)


@names_simulation_options
def simulate(
    model: Model,
    *,
    metrics: str | Sequence[str] = (),
    each_copy: bool = False,
    variant: Variant = "job-driven",
    horizon: float | None = None,
    steps: int | None = None,
    replications: int | None = None,
    measures: bool = False,
    event_log: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Simulate a model. Every metric comes with a confidence interval.

        simulate("multiprocessor", seed=1)["cpu"].mean_jobs

    Args:
        model: A model, or anything that `load` accepts.
        metrics: Further percentiles to give rows for, such as "wait_p80" or "response_p99.9".
        each_copy: Give rows for each copy of a station, beside those for the group.
        variant: "job-driven" follows jobs through the whole model. "pdf-driven" simulates each
            station alone, and is an approximation.
        horizon: Run many times from the model's start until this time, in place of estimating
            the steady state.
        steps: The number of equal steps in the horizon; by default 50.
        replications: Run the horizon this many times, and not to a precision.
        measures: Add the ages of jobs, and the arrivals given the queue length, to `run`.
        event_log: A CSV file for all that happens to each job.
        **options: Those of a simulation.

    Returns:
        A `Result`, or with a horizon a `Transient`. `result[station]` has each metric as an
        `Estimate`, which is a float with `low` and `high`, and the distributions `jobs` and
        `response`. A run that `max_time` or Ctrl-C stops returns what it has. Its `converged` is
        then False, and its intervals may mislead.

    Raises:
        UsageError: The model or an option is not acceptable.
        NotApplicableError: The variant, or a horizon, does not apply to this model.
        UnstableError: The model has no steady state, and there is no horizon.
        ConvergenceError: The run was stopped before it had anything to report.
    """
    request = Request(variant, horizon, steps, replications, measures, event_log)
    with settings_for(simulate, options) as settings:
        model, metrics = as_model(model, each_copy), as_list(metrics)
        require_known_metrics(metrics, model)
        result = simulate_as_asked(model, settings, request)
        return noting_gaps(with_derived(result, metrics), metrics)


@names_simulation_options
def compare(
    model: Model,
    methods: MethodLike | Sequence[MethodLike] = (),
    *,
    max_error: float | None = None,
    metrics: str | Sequence[str] = (),
    each_copy: bool = False,
    method_options: Mapping[str, Any] | None = None,
    diagnose: bool = False,
    variant: Variant = "job-driven",
    horizon: float | None = None,
    steps: int | None = None,
    replications: int | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Set analytic methods against each other and against a simulation.

    Errors are relative to an exact method where one applies, and otherwise to the simulation.

    Args:
        model: A model, or anything that `load` accepts.
        methods: One or several, each as `solve` takes it; by default all that apply and are quick.
        max_error: Fail if an approximation's relative error in a headline metric is above this.
        metrics: The metrics to judge approximations by, in place of the headline ones; or "all".
            Each may be any percentile, and may name a station or a class: "cpu.batch.wait_p80".
        each_copy: Give rows for each copy of a station, beside those for the group.
        method_options: Options of `solve`, such as {"tolerance": 1e-8}, for the methods that
            have them.
        diagnose: Run the pdf-driven simulator too, and split each station's error into its two
            causes. The result's `findings` hold the parts.
        variant: "pdf-driven" adds that simulator to the approximations.
        horizon: Compare the exact and the simulated transient from the start until this time.
        steps: The number of equal steps in the horizon; by default 50.
        replications: Simulate the horizon this many times, and not to a precision.
        **options: Those of a simulation.

    Returns:
        A `Comparison`. Each row has its `error` and `verdict`, and `comparison[method]` is that
        method's `Result`. `passed` is False if an exact method is refuted or `max_error` is
        exceeded, and `failures` says how. `skipped` gives the reason for each method that was left
        out or ran out of time.

    Raises:
        UsageError: The model, a name or an option is not acceptable.
        NotApplicableError: A named method, the variant or `diagnose` does not apply.
        UnstableError: The model has no steady state, and there is no horizon.
        ConvergenceError: A named method could not reach its tolerance.
        LimitError: The model is too large for a named method.
    """
    request = Request("pdf-driven" if diagnose else variant, horizon, steps, replications)
    choices = Choices(as_list(methods), method_options or {}, max_error, as_list(metrics))
    with settings_for(compare, options) as settings:
        model = as_model(model, each_copy)
        require_known_metrics(choices.metrics, model)
        if horizon is not None:
            return noting_gaps(compare_over(model, settings, request, choices), choices.metrics)
        settings = settings.judging(choices.metrics)
        run = compare_with_pdf_driven if variant == "pdf-driven" else validation.compare.run.compare
        if diagnose:
            run = validation.compare.diagnose.diagnose
        return noting_gaps(with_saved_measures(run(model, settings, choices)), choices.metrics)


def check(model: Model) -> Result:
    """Validate a model, and work out each station's load from mean rates alone.

    Args:
        model: A model, or anything that `load` accepts.

    Returns:
        A `Result` with each station's `arrival_rate`, `service_capacity` and `load`.
        `run["stable"]` is True, False or None for not known, `run["problem"]` explains an
        overload, and `run["applicable"]` names the methods that apply.

    Raises:
        ScenarioError: The model is malformed. An overloaded one raises nothing.
    """
    with terminal_monitor():
        return validation.check.check(as_model(model))


def response_along(result: Result, path: Sequence[str]) -> Journey:
    """The distribution of the time that a job takes over some stations in turn.

    The sojourn times are taken as independent, which is exact for a tandem of M/M/1 queues.

    Args:
        result: From any analytic method that gives each station's `response`.
        path: The names of the stations, in the order in which the job visits them.

    Returns:
        A distribution, with `mean`, `variance`, `moment`, `cdf`, `sf`, `pdf` and `quantile`.

    Raises:
        UsageError: The result has no response-time distributions, or no job takes this path.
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


def as_model(
    model: Model, each_copy: bool = False, varied: Mapping[str, Any] | None = None
) -> Scenario:
    """`varied` has a first value for each name that a study goes on to change."""
    loaded = model if isinstance(model, Scenario) else load_to_vary(model, {}, varied or {})
    if not each_copy:
        return loaded
    stations = loaded.stations if isinstance(loaded, Network) else {}
    paths = [f"stations.{name}.each_copy" for name, station in stations.items() if station.copies]
    if not paths:
        raise UsageError("each-copy has no effect, as no station has copies. Leave it out.")
    return loaded.set(dict.fromkeys(paths, True))


def as_list(one_or_many: Any) -> list[Any]:
    many = isinstance(one_or_many, Sequence) and not isinstance(one_or_many, str)
    return list(one_or_many) if many else [one_or_many]
