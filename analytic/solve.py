"""`solve`: finding the method that is named, checking that it applies, and running it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

from analytic import plugins
from analytic.auto.choose import AUTO_TIME_BUDGET, solve_by_best, why_skip
from analytic.load.stability import require_steady_state
from analytic.method import Method
from analytic.registry import METHODS
from analytic.run import run_check, run_method
from analytic.runtime import budget
from scenarios.errors import NotApplicableError, UsageError, suggestion
from scenarios.model.scenario import Scenario
from scenarios.names import find
from scenarios.results.table import Result

#: A name, "file.py:function", a function of a model, or a Method.
MethodLike = str | plugins.MethodObject | Callable[[Any], Any]

MAX_METHODS_SUGGESTED = 5


def solve(
    model: Scenario, method: MethodLike = "auto", max_time: float | None = None, **options: Any
) -> Result:
    """Without a `max_time`, a method that is named takes as long as it needs."""
    budget.require_time_limit(max_time)
    is_auto = isinstance(method, str) and find(method, ["auto"])
    candidates = list(METHODS.values()) if is_auto else [method_for(method)]
    require_known_options(options, candidates)
    if options:
        candidates = [candidate.with_options(options) for candidate in candidates]
    check_steady_state(model, max_time or (AUTO_TIME_BUDGET if is_auto else None))
    if is_auto:
        return solve_by_best(model, candidates, bool(options.get("percentiles")), max_time)
    (chosen,) = candidates
    check_applicable(chosen, model, max_time)
    return run_method(chosen, model, max_time)


def check_steady_state(model: Scenario, max_time: float | None) -> None:
    run_check(max_time, "The check for overload", partial(require_steady_state, model))


def check_applicable(method: Method, model: Scenario, max_time: float | None) -> None:
    run_check(max_time, method.name, partial(_require_applicable, method, model))


def _require_applicable(method: Method, model: Scenario) -> None:
    if reason := method.why_not(model):
        useful = (name for name, other in every_method().items() if not why_skip(other, model))
        names = ", ".join(islice(useful, MAX_METHODS_SUGGESTED))
        remedy = f"Use {names}, or simulate." if names else "Use `spectraq simulate`."
        raise NotApplicableError(f"{method.name} does not apply: {reason}. {remedy}")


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


def options_of(methods: Iterable[Method]) -> set[str]:
    """Every method may be given `percentiles`, whether or not it has any."""
    return {"percentiles", *(name for m in methods for name in m.options)}


def require_known_options(options: Mapping[str, Any], methods: Sequence[Method]) -> None:
    if not options:
        return
    known = options_of(methods)
    for name in options.keys() - known:
        owner = f"{methods[0].name} has no" if len(methods) == 1 else "No method has the"
        raise UsageError(f"{owner} option {name}. {suggestion(name, sorted(known))}")
