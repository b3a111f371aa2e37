"""Which of a sweep's rows are plotted."""

from collections.abc import Sequence
from itertools import product

from scenarios.errors import UsageError, require_known, suggestion
from scenarios.model.scenario import SYSTEM
from scenarios.results.selection import EVERY_METRIC
from scenarios.results.table import RowKey, percentile_of
from sim.simulate import SIMULATION
from validation.plots.figure import is_narrow, require_result
from validation.plots.style import is_own
from validation.sweep.grid import Point
from validation.sweep.result import Sweep

MAX_PANELS, MAX_STACKED = 6, 4


def panels_for(sweep: Sweep, metrics: Sequence[str] = ()) -> list[tuple[RowKey, Point]]:
    """The named metrics; or else one that the methods give, for the system if they can.

    Where there is no room for every station, each named metric still gets a panel.
    """
    wheres = panels_of(sweep)
    if metrics:
        keys = sweep.headline(metrics)
        if len(metrics) > 1 and len(keys) > (MAX_STACKED if is_narrow() else MAX_PANELS):
            keys = [key for text in metrics for key in _overall(sweep.headline([text]))]
    else:
        has_room = len(wheres) == 1 and not is_narrow()
        overall = {key for key in sweep.headline() if key.station == SYSTEM}
        best = _most_given(sweep, sorted(_candidates(sweep), key=lambda key: key not in overall))
        alike = _like(best, sweep.headline([EVERY_METRIC])) if has_room else []
        givers = _givers(sweep)
        keys = covering(sweep, [k for k in alike if givers.get(k) == givers[best]] or [best])
    if not keys:
        raise UsageError(f"No method gave {', '.join(metrics)} to plot. Add --simulate.")
    return list(product(keys, wheres))


def _overall(keys: Sequence[RowKey]) -> Sequence[RowKey]:
    """The one of these that speaks for most: the system's, or else the first."""
    return [key for key in keys if key.place == SYSTEM] or keys[:1]


def panels_of(sweep: Sweep) -> list[Point]:
    """With several lines to a curve, each value of the other names gets a panel of its own."""
    others = list(sweep.varied)[1:]
    if len(sweep.methods.keys() - {SIMULATION}) <= 1:
        return [{}]
    values = product(*(sweep.varied[name] for name in others))
    return [dict(zip(others, each, strict=True)) for each in values]


def covering(sweep: Sweep, keys: Sequence[RowKey]) -> list[RowKey]:
    """These keys, after one more for each method that gives none of them."""
    givers, more = _givers(sweep), list[RowKey]()
    for method in sweep.methods:
        if not any(method in givers.get(key, ()) for key in (*keys, *more)):
            more += [key for key in _candidates(sweep) if method in givers[key]][:1]
    return [*more, *keys]


def key_named(
    sweep: Sweep, metric: str | None, station: str | None, job_class: str | None
) -> RowKey:
    """What is not named is chosen so that the most methods give it."""
    require_result(sweep, Sweep, "sweep")
    keys = _candidates(sweep, metric)
    if job_class is not None:
        require_known("class", job_class, sweep.model.class_names)
    keys = [key for key in keys if key.job_class == job_class] or ([] if job_class else keys)
    if station is not None:
        require_known("station", station, dict.fromkeys(key.station for key in keys))
        keys = [key for key in keys if key.station == station]
    if found := [key for key in keys if metric in (None, key.metric)]:
        return _most_given(sweep, found)
    hint = suggestion(str(metric), dict.fromkeys(key.metric for key in keys))
    if metric and percentile_of(metric):
        hint = f'Sweep with metrics=["{metric}"], by a method that gives the distribution.'
    raise UsageError(f"This sweep has no {metric or job_class}. {hint}")


def _givers(sweep: Sweep) -> dict[RowKey, set[str]]:
    givers: dict[RowKey, set[str]] = {}
    for row in sweep.rows:
        if row.value is not None:
            givers.setdefault(row.key, set()).add(row.method)
    return givers


def _candidates(sweep: Sweep, metric: str | None = None) -> list[RowKey]:
    """Every key that has a value, the most telling first."""
    if not (given := _givers(sweep)):
        raise UsageError("No point of this sweep has an answer, so there is nothing to plot.")
    first = sweep.headline([metric] if metric else ())
    ranked = dict.fromkeys([*first, *sweep.headline([EVERY_METRIC]), *given])
    return [key for key in ranked if key in given]


def _most_given(sweep: Sweep, keys: Sequence[RowKey]) -> RowKey:
    givers = _givers(sweep)
    return max(keys, key=lambda key: (sum(map(is_own, givers[key])), len(givers[key])))


def _like(best: RowKey, keys: Sequence[RowKey]) -> list[RowKey]:
    """The same metric for each class and, unless it is the system's, at each station."""
    kind = best.metric, best.station == SYSTEM
    return [key for key in keys if (key.metric, key.station == SYSTEM) == kind]
