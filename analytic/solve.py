"""Choosing a method, and running it with the checks that every method shares."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from analytic import plugins
from analytic.auto import atlas_ranks
from analytic.load.approximation import approximated
from analytic.load.stability import require_steady_state
from analytic.method import Method
from analytic.registry import METHODS, Family, applying, configured
from analytic.runtime import budget
from scenarios.errors import (
    ConvergenceError,
    LimitError,
    NotApplicableError,
    UsageError,
    suggestion,
)
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.names import find
from scenarios.results.table import Result

T = TypeVar("T")

#: A name, "file.py:function", a function of a model, or a Method.
MethodLike = str | Method | Callable[[Any], Any]

#: `auto` puts off a method that expects to take longer than this, until the quick ones have failed.
AUTO_MAX_EXPECTED_SECONDS = 60.0
#: Without a `max_time`, `auto` gives a method this long, or so many times its estimate if more.
#: Bounds get less, as what they have by then is still guaranteed.
AUTO_TIME_BUDGET, AUTO_TIME_BUDGET_FOR_BOUNDS, ESTIMATE_MARGIN = 60.0, 30.0, 3.0
#: However small `max_time` is, checking a model or choosing a method may take this long.
MIN_CHECK_SECONDS = 5.0
MAX_METHODS_SUGGESTED = 5


def solve(
    model: Scenario, method: MethodLike = "auto", max_time: float | None = None, **options: Any
) -> Result:
    """Without a `max_time`, a method that is named takes as long as it needs."""
    budget.require_time_limit(max_time)
    is_auto = isinstance(method, str) and find(method, ["auto"])
    candidates = list(METHODS.values()) if is_auto else [method_for(method)]
    require_known_options(options, candidates)
    candidates = [configured(candidate, options) for candidate in candidates]
    check_steady_state(model, max_time or (AUTO_TIME_BUDGET if is_auto else None))
    if is_auto:
        return _auto(model, candidates, bool(options.get("percentiles")), max_time)
    (chosen,) = candidates
    _preliminary(max_time, chosen.name, partial(_require_applicable, chosen, model))
    return run_method(chosen, model, max_time)


def check_steady_state(model: Scenario, max_time: float | None) -> None:
    _preliminary(max_time, "The check for overload", partial(require_steady_state, model))


def _require_applicable(method: Method, model: Scenario) -> None:
    if reason := method.why_not(model):
        useful = (name for name, other in every_method().items() if not why_skip(other, model))
        names = ", ".join(islice(useful, MAX_METHODS_SUGGESTED))
        remedy = f"Use {names}, or simulate." if names else "Use `spectraq simulate`."
        raise NotApplicableError(f"{method.name} does not apply: {reason}. {remedy}")


def _preliminary(max_time: float | None, name: str, work: Callable[[], T]) -> T:
    return budget.within(max_time and max(max_time, MIN_CHECK_SECONDS), name, work)


def method_for(method: MethodLike) -> Method:
    if not isinstance(method, str):
        return plugins.as_method(method)
    if name := find(method, METHODS):
        return METHODS[name]
    if ":" in method:
        return plugins.from_file(method)
    if name := find(method, plugins.installed()):
        return plugins.installed()[name]
    hint = suggestion(method, ["auto", *every_method()])
    if method.endswith(".py"):
        hint = f"Name the function too: {method}:my_method."
    raise UsageError(f"There is no method {method}. {hint}")


def every_method() -> dict[str, Method]:
    """The built-in methods, and then those that other packages register."""
    return METHODS | {k: v for k, v in plugins.installed().items() if k not in METHODS}


def applicable(model: Scenario) -> Iterator[Method]:
    return (method for method in every_method().values() if method.why_not(model) is None)


def why_skip(method: Method, model: Scenario) -> str | None:
    """Why the method does not apply, or else why it would only repeat another's answer."""
    if (member := applying(method, model)) is None:
        return method.why_not(model)
    twin = _twin_name(member, model)
    return twin and f"it is the same as {twin} here"


def twin_of(method: Method, model: Scenario, methods: Mapping[str, Method]) -> Method:
    """The one of `methods` whose answer an applicable method would repeat; else the method."""
    twin = methods.get(_twin_name(applying(method, model), model) or "", method)
    return method if twin is method or twin.why_not(model) else twin_of(twin, model, methods)


def _twin_name(member: Method | None, model: Scenario) -> str | None:
    return member.twin(model) if member and hasattr(member, "twin") else None


def expected_seconds(method: Method, model: Scenario) -> float:
    member = applying(method, model) if isinstance(method, Family) else method
    return member.seconds(model) if member and hasattr(member, "seconds") else 0.0


def options_of(methods: Iterable[Method]) -> set[str]:
    """Every method may be given `percentiles`, whether or not it has any."""
    return {"percentiles", *(name for m in methods for name in getattr(m, "options", ()))}


def require_known_options(options: Mapping[str, Any], methods: Sequence[Method]) -> None:
    if not options:
        return
    known = options_of(methods)
    for name in options.keys() - known:
        owner = f"{methods[0].name} has no" if len(methods) == 1 else "No method has the"
        raise UsageError(f"{owner} option {name}. {suggestion(name, sorted(known))}")


def run_method(method: Method, model: Scenario, max_time: float | None = None) -> Result:
    started = time.perf_counter()
    work = partial(plugins.call, method, model)
    if method.kind == "approximate":
        work = partial(approximated, method.name, model, work)
    result = budget.within(max_time, method.name, work)
    run = {**result.run, "seconds": time.perf_counter() - started}
    rows = tuple(
        r if r.method == method.name else replace(r, method=method.name) for r in result.rows
    )
    return replace(result, rows=rows, run=run, method=method.name, kind=method.kind)


def first_choice(model: Scenario) -> Method | None:
    """The method that `auto` would try first, unless that expects to be slow."""
    choices = _quick_ones_first(model, _best_first(model, list(METHODS.values()), False), None)
    first = next(choices, None)
    return first.method if first and first.estimate <= AUTO_MAX_EXPECTED_SECONDS else None


class _Choice(NamedTuple):
    method: Method
    #: For an approximation, how far off it has been on such models.
    notes: tuple[str, ...] = ()
    estimate: float = 0.0


def _auto(
    model: Scenario, candidates: Sequence[Method], percentiles: bool, max_time: float | None
) -> Result:
    failures: list[tuple[Method, ConvergenceError | LimitError]] = []
    choices = _quick_ones_first(model, _best_first(model, candidates, percentiles), max_time)
    for method, typical, estimate in choices:
        # What defeats an exact method numerically would defeat an approximation unnoticed.
        rounding = any(m.kind == "exact" and isinstance(e, ConvergenceError) for m, e in failures)
        if rounding and method.name.startswith("geometric"):
            continue
        overruns = sum(isinstance(error, budget.OutOfTimeError) for _, error in failures)
        try:
            result = run_method(method, model, _time_budget(method, estimate, max_time, overruns))
        except (ConvergenceError, LimitError) as error:
            failures.append((method, error.with_traceback(None)))  # Its arrays can be freed.
            continue
        what = {"exact": "which is exact", "bound": "which are guaranteed"}
        notes = [
            f"auto chose {method.name}, {what.get(method.kind, 'an approximation')}.",
            *typical,
        ]
        notes += [_no_answer(failed, error) for failed, error in failures]
        return replace(result, notes=(*notes, *result.notes))
    if failures:
        raise _all_failed(failures)
    raise NotApplicableError(
        "No analytic method applies. Use `spectraq simulate`; `compare` gives each one's reason."
    )


def _time_budget(method: Method, estimate: float, max_time: float | None, overruns: int) -> float:
    """It halves, down to a second, whenever a method runs out, so that the waits do not pile up."""
    usual = AUTO_TIME_BUDGET_FOR_BOUNDS if method.kind == "bound" else AUTO_TIME_BUDGET
    whole = max_time or usual
    share = max(whole / 2.0**overruns, min(whole, 1.0))
    return (
        share if max_time or math.isinf(estimate) else max(share, round(ESTIMATE_MARGIN * estimate))
    )


def _no_answer(method: Method, error: Exception) -> str:
    if isinstance(error, budget.OutOfTimeError):
        return f"{method.name} gave no answer: {error.reason}."
    return f"{method.name} gave no answer: {error}"


def _all_failed(failures: Sequence[tuple[Method, Exception]]) -> Exception:
    """The first that more time could mend, or else the first. No remedy is left to mislead."""
    _, chosen = min(failures, key=lambda each: not isinstance(each[1], budget.OutOfTimeError))
    others = ", ".join(method.name for method, error in failures if error is not chosen)
    if others:
        chosen.args = (f"{chosen} auto also tried {others}, without an answer.",)
    return chosen


def _quick_ones_first(
    model: Scenario, choices: Iterator[_Choice], max_time: float | None
) -> Iterator[_Choice]:
    slow, limit = [], max_time or AUTO_TIME_BUDGET
    while choice := _preliminary(limit, "The choice of a method", partial(next, choices, None)):
        estimating = partial(expected_seconds, choice.method, model)
        try:
            estimate = budget.within(limit, choice.method.name, estimating)
        except LimitError:
            estimate = math.inf
        if estimate <= max(AUTO_MAX_EXPECTED_SECONDS, max_time or 0.0):
            yield choice._replace(estimate=estimate)
        else:
            slow.append(choice._replace(estimate=estimate))
    yield from slow


def _best_first(
    model: Scenario, candidates: Sequence[Method], percentiles: bool
) -> Iterator[_Choice]:
    """Exact methods and bounds, then approximations by their errors on such models in the atlas."""
    for method in candidates:
        if method.kind != "approximate" and (member := applying(method, model)):
            yield _Choice(member)
    usable = {m.name: m for m in candidates if m.kind == "approximate" and not m.why_not(model)}
    if not (usable and isinstance(model, Network)):
        yield from map(_Choice, usable.values())
        return
    distinct = {name for name, method in usable.items() if why_skip(method, model) is None}
    region = atlas_ranks.region_of(model, distinct)

    def merit(name: str) -> tuple[bool, float]:
        means_only = "percentiles" not in getattr(usable[name], "options", ())
        return percentiles and means_only, region.rank(name)

    for name in sorted(usable, key=merit):
        method = twin_of(usable[name], model, usable)
        if method.name in distinct:
            distinct.remove(method.name)
            measured = min(method.name, name, key=region.rank)
            yield _Choice(
                method, (atlas_ranks.typical_error(model, region, method.name, measured),)
            )
