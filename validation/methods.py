"""Which methods a study runs: those that were named, and an exact one to measure them by."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from analytic.method import Method
from analytic.registry import METHODS, Family, configured
from analytic.solve import (
    MethodLike,
    every_method,
    expected_seconds,
    method_for,
    options_of,
    require_known_options,
    run_method,
    solve,
    why_skip,
)
from analytic.stability import require_steady_state
from scenarios.errors import (
    ConvergenceError,
    LimitError,
    NotApplicableError,
    SpectraqError,
    UnstableError,
    UsageError,
)
from scenarios.model.scenario import Scenario
from scenarios.names import find
from scenarios.results import Result
from sim.simulate import SIMULATION

AUTO, ALL = "auto", "all"
#: A method that expects to take longer than this is run only when it is named.
PATIENCE_SECONDS = 2.0


def named(methods: Sequence[MethodLike]) -> dict[str, Method | str]:
    """Each once, under its name. The words "auto", "all" and "simulation" stand for themselves."""
    words = AUTO, ALL, SIMULATION
    chosen: dict[str, Method | str] = {}
    for given in methods:
        if word := isinstance(given, str) and find(given, words):
            chosen[word] = word
            continue
        method = method_for(given)
        taken = not isinstance(method, Family) and every_method().get(method.name, method) != method
        if taken or method.name in words or chosen.setdefault(method.name, method) != method:
            raise UsageError(f"Two methods are named {method.name}. Rename yours.")
    return chosen


def solve_auto(model: Scenario, options: Mapping[str, Any]) -> Result:
    """`auto`, with those of the options that are not only for a user's own method."""
    known = options_of(METHODS.values())
    return solve(model, **{name: value for name, value in options.items() if name in known})


def quick_exact(
    model: Scenario,
    options: Mapping[str, Any],
    seconds: float = PATIENCE_SECONDS,
    among: Iterable[Method] = METHODS.values(),
) -> Result | None:
    """The answer of the first exact method that gives one, and expects to take no longer."""
    for method in (configured(each, options) for each in among if each.kind == "exact"):
        try:
            if method.why_not(model) is None and expected_seconds(method, model) <= seconds:
                return run_method(method, model)
        except SpectraqError:
            continue
    return None


def solve_each(
    model: Scenario, methods: Sequence[MethodLike], options: Mapping[str, Any]
) -> tuple[list[Result], dict[str, str]]:
    """The results of the named methods, or of all that apply; and why any other gave none.

    If no named method is exact, an exact one that applies is added as the reference.
    """
    named = [method_for(m) for m in methods if not (isinstance(m, str) and find(m, [AUTO]))]
    require_known_options(options, [*every_method().values(), *named])
    require_steady_state(model)
    if not methods:
        return _try_each(model, [configured(each, options) for each in every_method().values()])

    for method in named:
        if method.name == SIMULATION or any(m.name == method.name and m != method for m in named):
            raise UsageError(f"Two methods are named {method.name}. Rename yours.")
    results = [solve(model, configured(method, options)) for method in named]
    results += [solve_auto(model, options)] if len(named) < len(methods) else []
    solved = {result.method: result for result in results}
    if not any(result.kind == "exact" for result in solved.values()):
        others = [method for name, method in every_method().items() if name not in solved]
        if exact := quick_exact(model, options, among=others):
            return [exact, *solved.values()], {}
    return list(solved.values()), {}


def _try_each(model: Scenario, methods: list[Method]) -> tuple[list[Result], dict[str, str]]:
    solved, skipped = [], {}
    for method in methods:
        try:
            if reason := why_skip(method, model):
                skipped[method.name] = reason
            elif expected_seconds(method, model) > PATIENCE_SECONDS:
                skipped[method.name] = "it would be slow; ask for it with --method"
            else:
                solved.append(run_method(method, model))
        except (ConvergenceError, LimitError, UnstableError, NotApplicableError) as error:
            skipped[method.name] = f"it gave no answer: {error}"
    return solved, skipped
