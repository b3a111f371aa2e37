"""Every choice of a method for a model. Each function is given the candidates, in their order."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from analytic.auto import atlas_ranks
from analytic.load.stability import OverloadError
from analytic.method import Method, applying, estimated_error
from analytic.plugins import is_built_in
from analytic.run import run_check, run_method
from analytic.runtime import budget
from scenarios.errors import ConvergenceError, LimitError, NotApplicableError, SpectraqError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.notes import MethodChoice
from scenarios.results.table import Result

#: `auto` puts off a method that expects to take longer than this, until the quick ones have failed.
AUTO_MAX_EXPECTED_SECONDS = 60.0
#: Without a `max_time`, `auto` gives a method this long, or so many times its estimate if more.
#: Bounds get less, as what they have by then is still guaranteed.
AUTO_TIME_BUDGET, AUTO_TIME_BUDGET_FOR_BOUNDS, ESTIMATE_MARGIN = 60.0, 30.0, 3.0
#: A study runs a method that expects to take longer than this only when it is named.
QUICK_SECONDS = 2.0
#: Estimates can be far off. Without a `max_time`, a method that was not named is stopped here.
QUICK_TIME_BUDGET = 10.0
#: On a model with simplified times, a method that expects to take longer is tried last.
SIMPLIFIED_MAX_EXPECTED_SECONDS = 8.0
#: Beyond this estimate of its own relative error, a method is no better than a decomposition.
MAX_ESTIMATED_ERROR = 0.5


class _Choice(NamedTuple):
    method: Method
    #: For an approximation, how far off it has been on such models.
    notes: tuple[str, ...] = ()
    estimate: float = 0.0


class _Answer(NamedTuple):
    method: Method
    result: Result
    #: On its typical error, and on the methods that were tried before it.
    notes: tuple[str, ...]


def solve_by_best(
    model: Scenario, candidates: Sequence[Method], percentiles: bool, max_time: float | None
) -> Result:
    """`auto`: the answer of the best candidate that gives one."""
    choices = _quick_ones_first(model, _best_first(model, candidates, percentiles), max_time)
    method, result, notes = _first_answer(model, choices, max_time)
    what = {"exact": "which is exact", "bound": "which are guaranteed"}
    chosen = f"auto chose {method.name}, {what.get(method.kind, 'an approximation')}."
    return replace(result, notes=(MethodChoice(chosen), *notes, *result.notes))


def exact_solvers(model: Scenario, candidates: Iterable[Method]) -> Iterator[Method]:
    """The exact methods that apply."""
    return filter(None, (applying(each, model) for each in candidates if each.kind == "exact"))


def solvers_for_simplified(model: Scenario, candidates: Iterable[Method]) -> list[Method]:
    """The methods that apply, slow ones last. The atlas measures this choice, so has no say."""
    usable = filter(None, (applying(each, model) for each in candidates))
    return sorted(usable, key=lambda each: each.seconds(model) > SIMPLIFIED_MAX_EXPECTED_SECONDS)


def quick_exact(
    model: Scenario,
    candidates: Iterable[Method],
    options: Mapping[str, Any],
    seconds: float = QUICK_SECONDS,
    max_time: float | None = None,
) -> Result | None:
    """The answer of the first exact method that gives one, and expects to take no longer."""
    limit = max_time or QUICK_TIME_BUDGET * seconds / QUICK_SECONDS
    for method in (each.with_options(options) for each in candidates if each.kind == "exact"):
        try:
            if not method.why_not(model) and (result := if_quick(method, model, seconds, limit)):
                return result
        except OverloadError:
            raise
        except SpectraqError:
            continue
    return None


def if_quick(method: Method, model: Scenario, seconds: float, max_time: float) -> Result | None:
    """None if it expects to take longer than `seconds`. The estimate is charged to its budget.

    A built-in one with no finite estimate is past a limit of size, and says which at once.
    """

    def attempt() -> Result | None:
        estimate = method.seconds(model)
        refuses = math.isinf(estimate) and is_built_in(method)
        return run_method(method, model) if estimate <= seconds or refuses else None

    return budget.within(max_time, method.name, attempt)


def why_skip(method: Method, model: Scenario) -> str | None:
    """Why the method does not apply, or else why it would only repeat another's answer."""
    if (member := applying(method, model)) is None:
        return method.why_not(model)
    twin = member.twin(model)
    return twin and f"it is the same as {twin} here"


def twin_of(method: Method, model: Scenario, methods: Mapping[str, Method]) -> Method:
    """The one of `methods` whose answer an applicable method would repeat; else the method."""
    twin = methods.get(method.twin(model) or "", method)
    return method if twin is method or twin.why_not(model) else twin_of(twin, model, methods)


def _first_answer(model: Scenario, choices: Iterable[_Choice], max_time: float | None) -> _Answer:
    """One that its own method doubts is returned only if no other approximation answers."""
    failures: list[tuple[Method, ConvergenceError | LimitError]] = []
    notes: list[str] = []
    doubted: _Answer | None = None
    for method, typical, estimate in choices:
        rounding = any(m.kind == "exact" and isinstance(e, ConvergenceError) for m, e in failures)
        if (rounding and method.hides_rounding) or (doubted and method.kind != "approximate"):
            continue
        overruns = sum(isinstance(error, budget.OutOfTimeError) for _, error in failures)
        try:
            result = run_method(method, model, _time_budget(method, estimate, max_time, overruns))
        except (ConvergenceError, LimitError) as error:
            failures.append((method, error.with_traceback(None)))  # Its arrays can be freed.
            notes.append(_no_answer(method, error))
            continue
        answer = _Answer(method, result, (*typical, *notes))
        if not (reason := _why_doubt(result)):
            return answer
        doubted = doubted or answer
        notes.append(f"{method.name} was passed over: {reason}.")
    if doubted:
        return doubted
    if failures:
        raise _all_failed(failures)
    raise NotApplicableError(
        "No analytic method applies. Use `spectraq simulate`; `check -v` gives each one's reason."
    )


def _why_doubt(result: Result) -> str | None:
    if not (errors := estimated_error(result)):
        return None
    estimate = f"it estimates its error at up to {max(errors.values()):.1%}"
    if not result.converged:
        return f"it ran out of time, and {estimate}"
    return estimate if max(errors.values()) > MAX_ESTIMATED_ERROR else None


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
    while choice := run_check(limit, "The choice of a method", partial(next, choices, None)):
        estimating = partial(choice.method.seconds, model)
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
    """Exact methods and bounds, then approximations by their errors on such models in the atlas.

    In a network, one that estimates its own error leads them, as it needs no atlas to vouch for it.
    """
    for method in candidates:
        if method.kind != "approximate" and (member := applying(method, model)):
            yield _Choice(member)
    approximations = (applying(m, model) for m in candidates if m.kind == "approximate")
    usable = {method.name: method for method in approximations if method}
    if not (usable and isinstance(model, Network)):
        yield from map(_Choice, usable.values())
        return
    distinct = {name for name, method in usable.items() if not method.twin(model)}
    region = atlas_ranks.region_of(model, distinct)

    def merit(name: str) -> tuple[bool, bool, float]:
        leads = usable[name].estimates_error and len(model.stations) > 1
        means_only = "percentiles" not in usable[name].options
        return not leads, percentiles and means_only, region.rank(name)

    for name in sorted(usable, key=merit):
        method = twin_of(usable[name], model, usable)
        if method.name in distinct:
            distinct.remove(method.name)
            measured = min(method.name, name, key=region.rank)
            if method.estimates_error:
                yield _Choice(method)
            else:
                typical = atlas_ranks.typical_error(model, region, method.name, measured)
                yield _Choice(method, (typical,))
