"""Running one method, within a time budget and with the checks that every method shares."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from analytic.load.approximation import approximated
from analytic.method import Method
from analytic.plugins import call
from analytic.runtime import budget
from scenarios.model.scenario import Scenario
from scenarios.results.table import Result

T = TypeVar("T")

#: However small `max_time` is, checking a model or choosing a method may take this long.
MIN_CHECK_SECONDS = 5.0


def run_method(method: Method, model: Scenario, max_time: float | None = None) -> Result:
    started = time.perf_counter()
    work = partial(call, method, model)
    if method.kind == "approximate":
        work = partial(approximated, method.name, model, work)
    result = budget.within(max_time, method.name, work)
    run = {**result.run, "seconds": time.perf_counter() - started}
    rows = tuple(
        r if r.method == method.name else replace(r, method=method.name) for r in result.rows
    )
    return replace(result, rows=rows, run=run, method=method.name, kind=method.kind)


def run_check(max_time: float | None, name: str, work: Callable[[], T]) -> T:
    """Work that comes before a method runs."""
    return budget.within(max_time and max(max_time, MIN_CHECK_SECONDS), name, work)
