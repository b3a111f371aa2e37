"""Which methods a study runs: those that were named, and an exact one to measure them by."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from analytic.auto.choose import QUICK_SECONDS, QUICK_TIME_BUDGET, if_quick, quick_exact, why_skip
from analytic.load.stability import OverloadError
from analytic.method import Family, Method
from analytic.plugins import is_built_in
from analytic.registry import METHODS
from analytic.runtime import budget
from analytic.solve import (
    MethodLike,
    check_applicable,
    check_steady_state,
    every_method,
    method_for,
    options_of,
    require_known_options,
    solve,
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
from scenarios.notes import Detail
from scenarios.results.table import Result
from sim.simulate import SIMULATION

AUTO, ALL = "auto", "all"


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


def check_request(
    model: Scenario,
    methods: Sequence[MethodLike],
    options: Mapping[str, Any],
    max_time: float | None,
) -> None:
    """Raise the errors of `solve_each` that can be found without solving."""
    chosen = _without_auto(methods)
    require_known_options(options, [*every_method().values(), *chosen])
    check_steady_state(model, max_time)
    for method in chosen:
        if method.name == SIMULATION or any(m.name == method.name and m != method for m in chosen):
            raise UsageError(f"Two methods are named {method.name}. Rename yours.")
    for method in filter(is_built_in, chosen):
        with suppress(budget.OutOfTimeError):
            check_applicable(method.with_options(options), model, max_time)


def solve_each(
    model: Scenario,
    methods: Sequence[MethodLike],
    options: Mapping[str, Any],
    max_time: float | None = None,
) -> tuple[list[Result], dict[str, str]]:
    """The results of the named methods, or of all that apply; and why any other gave none.

    If no named method is exact, an exact one that applies is added as the reference.
    """
    if not methods:
        results, left_out = try_each(model, options, max_time)
        return results, {name: _in_words(name, why) for name, why in left_out.items()}

    chosen = _without_auto(methods)
    tasks = {m.name: partial(solve, model, m.with_options(options), max_time) for m in chosen}
    if len(chosen) < len(methods):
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
        if exact := quick_exact(model, others, options, max_time=max_time):
            return [exact, *solved.values()], skipped
    return list(solved.values()), skipped


def try_each(
    model: Scenario, options: Mapping[str, Any], max_time: float | None
) -> tuple[list[Result], dict[str, str | SpectraqError]]:
    """The results of all that apply and are quick; for the rest, a reason or the error raised."""
    check_steady_state(model, max_time)
    limit, solved = max_time or QUICK_TIME_BUDGET, []
    skipped: dict[str, str | SpectraqError] = {}
    for method in (each.with_options(options) for each in every_method().values()):
        try:
            if reason := budget.within(limit, method.name, partial(why_skip, method, model)):
                skipped[method.name] = Detail(reason)
            elif result := if_quick(method, model, QUICK_SECONDS, limit):
                solved.append(result)
            else:
                skipped[method.name] = "it would be slow; ask for it with --method"
        except OverloadError:  # Then no approximation may give a number either.
            raise
        except (ConvergenceError, LimitError, UnstableError, NotApplicableError) as error:
            skipped[method.name] = error.with_traceback(None)  # Its arrays can be freed.
    return solved, skipped


def _without_auto(methods: Sequence[MethodLike]) -> list[Method]:
    return [method_for(m) for m in methods if not (isinstance(m, str) and find(m, [AUTO]))]


def _in_words(method: str, why: str | SpectraqError) -> str:
    """That a built-in method cannot take a model is a detail, unless more time would help."""
    if isinstance(why, budget.OutOfTimeError):
        return why.reason
    if isinstance(why, str):
        return why
    beyond_it = method in METHODS and isinstance(why, LimitError | NotApplicableError)
    return (Detail if beyond_it else str)(f"it gave no answer: {why}")
