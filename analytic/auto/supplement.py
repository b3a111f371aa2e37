"""Adding to the best answer what only a less accurate method gives, such as percentiles."""

from dataclasses import replace
from typing import Any

from scenarios.results.table import Result, rows_from


class _Merged:
    """The attributes of two objects. Where both have one, it is that of the first."""

    def __init__(self, *parts: object) -> None:
        self._parts = parts

    def __getattr__(self, name: str) -> Any:
        for part in () if name.startswith("_") else self._parts:
            if name in dir(part):
                return getattr(part, name)
        raise AttributeError(name)

    def __dir__(self) -> set[str]:
        return {name for part in self._parts for name in dir(part) if not name.startswith("_")}


def supplemented(result: Result, other: Result) -> Result:
    """The result, with the metrics and distributions that only `other` has.

    `run["supplement"]` names the other method and, by station, the metrics that came from it.
    """
    own = {station: result[station].metrics for station in result}
    added = {
        station: {k: v for k, v in other[station].metrics.items() if k not in own[station]}
        for station in own
    }
    names = list(dict.fromkeys(metric for metrics in added.values() for metric in metrics))
    if any("response" in dir(detail) for detail in other.details.values()):
        names.append("the response-time distributions")
    if not names:
        return result

    pairs = [(other[s].mean_jobs, result[s].mean_jobs) for s in result.model.station_names]
    gap = max((abs(theirs / ours - 1) for theirs, ours in pairs if ours), default=0.0)
    note = (
        f"auto took from {other.method} what {result.method} leaves out: {', '.join(names)}. The "
        f"estimated error does not apply to those, and the two methods' mean_jobs differ by up "
        f"to {gap:.1%}."
    )
    taken = {station: list(metrics) for station, metrics in added.items() if metrics}
    return replace(
        result,
        rows=rows_from(result.method, {s: own[s] | added[s] for s in own}),
        notes=tuple(dict.fromkeys([*result.notes, note, *other.notes])),
        run={**result.run, "supplement": {"method": other.method, "metrics": taken}},
        details={s: _Merged(result.details.get(s), other.details.get(s)) for s in own},
    )
