"""The pieces that terminal tables are made of."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from scenarios.errors import printable
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results import Result, Row
from validation.comparison import repeats_its_station

_STYLES = {"agrees": "green", "differs": "red", "too noisy to tell": "yellow"}


def table(
    headings: Sequence[str], lines: Iterable[Sequence[str]], numeric: Sequence[int] = ()
) -> Any:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for i, heading in enumerate(headings):
        justify: Any = "right" if i in numeric else "left"
        grid.add_column(
            Text(printable(heading)), justify=justify, overflow="fold", no_wrap=i in numeric
        )
    for line in lines:
        grid.add_row(*(Text(printable(cell), _STYLES.get(cell, "")) for cell in line))
    return grid


def heading(model: Scenario) -> list[Any]:
    from rich.text import Text

    return [Text(printable(model.title), "bold"), ""] if model.title else []


def number(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "undefined"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def with_interval(row: Row) -> str:
    """The value to the digits that its interval supports, then the interval."""
    if row.value is None or row.low is None or row.high is None or row.low == row.high:
        return number(row.value)
    half = (row.high - row.low) / 2
    if half > 0.2 * abs(row.value) or row.value in (row.low, row.high):
        digits = 2 if half > 0.2 * abs(row.value) else 6
        ends = f"{number(row.low, digits)}, {number(row.high, digits)}"
        return f"{number(row.value, digits + 1)} [{ends}]"
    digits = min(math.floor(math.log10(abs(row.value))) - math.floor(math.log10(half)) + 2, 10)
    return f"{number(row.value, digits)} ±{number(half, 2)}"


def percent(share: float, signed: bool = True) -> str:
    if abs(share) < 5e-5:
        return f"{share:{'+' * signed}.0e}" if share else "0"
    if abs(share) >= 100:
        return f"x{share + 1:.2g}"
    return f"{share:{'+' * signed}.{2 if abs(share) < 0.1 else 1}%}"


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.1f} s"


def grouped(lines: Iterable[Sequence[str]]) -> list[list[str]]:
    """The lines with a first cell that repeats the one above left blank."""
    shown, previous = [], None
    for first, *rest in lines:
        shown.append(["" if first == previous else first, *rest])
        previous = first
    return shown


def result_table(result: Result) -> list[Any]:
    """Every metric of a result, less those that the model's structure fixes."""
    model = result.model
    rows = [
        row
        for row in result.rows
        if row.metric not in model.constants(row.station)
        and not (row.station == SYSTEM and repeats_its_station(model))
    ]
    title = result.method
    if confidence := result.run.get("confidence"):
        title = f"{title} ({confidence * 100:g}% interval)"
    lines = grouped([row.station, row.metric, with_interval(row)] for row in rows)
    parts = [*heading(model), table(["station", "metric", title], lines, numeric=[2])]
    closing = [*(simulation_summary(result.run) if "jobs" in result.run else ()), *result.notes]
    return [*parts, "", *closing] if closing else parts


def simulation_summary(run: Mapping[str, Any]) -> list[str]:
    jobs = list(run["jobs"].values())[-1]
    fates = [
        f"{n:,} {fate}" for fate, n in jobs.items() if n or fate in ("served", "lost", "present")
    ]
    return [
        f"Simulated {run['events']:,} events in {duration(run['seconds'])} "
        f"({run['engine']} engine, seed {run['seed']}).",
        f"Jobs: {fates[0]} = {' + '.join(fates[1:])}.",
    ]
