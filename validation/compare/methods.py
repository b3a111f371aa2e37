"""Which methods a study runs: those that were named, and an exact one to measure them by."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from analytic.load.stability import OverloadError
from analytic.method import Method
from analytic.plugins import is_built_in
from analytic.registry import METHODS, Family, configured
from analytic.runtime import budget
from analytic.solve import (
    MethodLike,
    check_steady_state,
    every_method,
    expected_seconds,
    method_for,
    options_of,
    require_known_options,
    run_method,
    solve,
    why_skip,
)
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
from scenarios.results.table import Result
from sim.simulate import SIMULATION

AUTO, ALL = "auto", "all"
#: A method that expects to take longer than this is run only when it is named.
MAX_EXPECTED_SECONDS = 2.0
#: Estimates can be far off. Without a `max_time`, a method that was not named is stopped here.
TIME_BUDGET = 10.0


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


def solve_auto(
    model: Scenario, options: Mapping[str, Any], max_time: float | None = None
) -> Result:
    """`auto`, with those of the options that are not only for a user's own method."""
    known = options_of(METHODS.values())
    return solve(model, AUTO, max_time, **{k: v for k, v in options.items() if k in known})


def quick_exact(
    model: Scenario,
    options: Mapping[str, Any],
    seconds: float = MAX_EXPECTED_SECONDS,
    among: Iterable[Method] = METHODS.values(),
    max_time: float | None = None,
) -> Result | None:
    """The answer of the first exact method that gives one, and expects to take no longer."""
    limit = max_time or TIME_BUDGET * seconds / MAX_EXPECTED_SECONDS
    for method in (configured(each, options) for each in among if each.kind == "exact"):
        try:
            if not method.why_not(model) and (result := _if_quick(method, model, seconds, limit)):
                return result
        except OverloadError:
            raise
        except SpectraqError:
            continue
    return None


def solve_each(
    model: Scenario,
    methods: Sequence[MethodLike],
    options: Mapping[str, Any],
    max_time: float | None = None,
) -> tuple[list[Result], dict[str, str]]:
    """The results of the named methods, or of all that apply; and why any other gave none.

    If no named method is exact, an exact one that applies is added as the reference.
    """
    named = [method_for(m) for m in methods if not (isinstance(m, str) and find(m, [AUTO]))]
    require_known_options(options, [*every_method().values(), *named])
    check_steady_state(model, max_time)
    if not methods:
        every = [configured(each, options) for each in every_method().values()]
        return _try_each(model, every, max_time or TIME_BUDGET)

    for method in named:
        if method.name == SIMULATION or any(m.name == method.name and m != method for m in named):
            raise UsageError(f"Two methods are named {method.name}. Rename yours.")
    tasks = {m.name: partial(solve, model, configured(m, options), max_time) for m in named}
    if len(named) < len(methods):
        tasks[AUTO] = partial(solve_auto, model, options, max_time)
    results, skipped = [], {}
    for name, task in tasks.items():
        try:
            results.append(task())
        except budget.OutOfTimeError as error:
            skipped[name] = error.reason
    solved = {result.method: result for result in results}
    if not any(result.kind == "exact" for result in solved.values()):
        others = [m for name, m in every_method().items() if name not in {*solved, *skipped}]
        if exact := quick_exact(model, options, among=others, max_time=max_time):
            return [exact, *solved.values()], skipped
    return list(solved.values()), skipped


def _try_each(
    model: Scenario, methods: list[Method], max_time: float
) -> tuple[list[Result], dict[str, str]]:
    solved, skipped = [], {}
    for method in methods:
        try:
            if reason := budget.within(max_time, method.name, partial(why_skip, method, model)):
                skipped[method.name] = reason
            elif result := _if_quick(method, model, MAX_EXPECTED_SECONDS, max_time):
                solved.append(result)
            else:
                skipped[method.name] = "it would be slow; ask for it with --method"
        except budget.OutOfTimeError as error:
            skipped[method.name] = error.reason
        except OverloadError:  # Then no approximation may give a number either.
            raise
        except (ConvergenceError, LimitError, UnstableError, NotApplicableError) as error:
            skipped[method.name] = f"it gave no answer: {error}"
    return solved, skipped


def _if_quick(method: Method, model: Scenario, patience: float, max_time: float) -> Result | None:
    """None if it expects to take longer than `patience`. The estimate is charged to its budget.

    A built-in one with no finite estimate is past a limit of size, and says which at once.
    """

    def attempt() -> Result | None:
        estimate = expected_seconds(method, model)
        refuses = math.isinf(estimate) and is_built_in(method)
        return run_method(method, model) if estimate <= patience or refuses else None

    return budget.within(max_time, method.name, attempt)
