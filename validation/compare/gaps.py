"""Metrics that were asked for and that a result lacks, and what would give them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from analytic.auto.choose import QUICK_SECONDS, if_quick
from analytic.registry import METHODS
from analytic.runtime import budget
from scenarios.errors import SpectraqError
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.terminals import Terminals
from scenarios.notes import Gap
from scenarios.results.selection import (
    Selector,
    is_only_of_stations,
    is_time_percentile,
    percentiles_in,
    selector_of,
)
from scenarios.results.table import Result, Table, percentile_of
from validation.compare.headline import headline
from validation.derived import with_derived

Noted = TypeVar("Noted", bound=Table)

_NOT_OF_NETWORKS = ("mean_working", "mean_thinking", "mean_busy", "unavailability")


def missing_from(result: Table, metrics: Sequence[str]) -> list[str]:
    return [text for text in metrics if not headline(result.model, result.rows, [text])]


def noting_gaps(result: Noted, metrics: Sequence[str]) -> Noted:
    """With a note on the metrics that have no row."""
    absent, notes = missing_from(result, metrics), []
    if isinstance(result, Result) and result.kind != "simulation":
        model = result.model
        if lacked := [text for text in absent if _is_simulated(model, selector_of(text, model))]:
            other = None if "horizon" in result.run else _method_that_gives(result, lacked)
            remedy = f"Use --method {other}, or simulate." if other else "Use `spectraq simulate`."
            notes.append(f"{result.method} gives no {' or '.join(lacked)}. {remedy}")
            absent = [text for text in absent if text not in lacked]
    if absent:
        over_time = " over a horizon" if "horizon" in result.run else ""
        notes.append(
            f"This model has no {' or '.join(absent)}{over_time}. `--metric all` shows what it has."
        )
    return replace(result, notes=(*result.notes, *map(Gap, notes))) if notes else result


def _is_simulated(model: Scenario, selector: Selector) -> bool:
    """Whether a simulation gives a metric that an exact method may lack."""
    metric, (of, _) = selector.metric, percentile_of(selector.metric) or (None, None)
    if not isinstance(model, Network):
        return isinstance(model, Terminals) and of == "response"
    if selector.station == SYSTEM and is_only_of_stations(metric):
        return False
    if metric == "mean_retrying":
        return Feature.RETRIES in features(model)
    return metric not in _NOT_OF_NETWORKS


def _method_that_gives(result: Result, metrics: Sequence[str]) -> str | None:
    """The first that is quick and is seen to give them all. Exact methods are tried first."""
    model = result.model
    options = {"percentiles": any(map(is_time_percentile, percentiles_in(metrics)))}

    def search() -> str | None:
        for method in sorted(METHODS.values(), key=lambda each: each.kind != "exact"):
            if method.name == result.method or method.why_not(model):
                continue
            with suppress(SpectraqError):
                other = if_quick(
                    method.with_options(options), model, QUICK_SECONDS / 2, QUICK_SECONDS
                )
                if other and not missing_from(with_derived(other, metrics), metrics):
                    return method.name
        return None

    with suppress(SpectraqError):
        return budget.within(QUICK_SECONDS, "The search for a method", search)
    return None
