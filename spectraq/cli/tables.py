"""The pieces that terminal tables are made of."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from analytic.load.approximation import STABILITY_UNKNOWN
from scenarios.errors import printable
from scenarios.model.scenario import Scenario
from scenarios.results.formatting import duration, level, with_interval
from scenarios.results.table import Result
from validation.compare.headline import headline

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


def grouped(lines: Iterable[Sequence[str]]) -> list[list[str]]:
    """The lines with a first cell that repeats the one above left blank."""
    shown, previous = [], None
    for first, *rest in lines:
        shown.append(["" if first == previous else first, *rest])
        previous = first
    return shown


def result_table(result: Result, metrics: Sequence[str] = ()) -> list[Any]:
    """Every metric of a result, less those that the model's structure fixes."""
    model = result.model
    rows = [result.by_key[key] for key in headline(model, result.rows, metrics or ["all"])]
    title = result.method
    if confidence := result.run.get("confidence"):
        title = f"{title} ({level(confidence)} interval)"
    if result.run.get("stability_unknown"):
        title = f"{title} ({STABILITY_UNKNOWN})"
    headings = ["station", "metric", title]
    lines = grouped([row.key.where, row.metric, with_interval(row)] for row in rows)
    if errors := result.run.get("evidence", {}).get("estimated_error"):
        headings.append(
            "estimated error of the simpler model"
            if result.run["evidence"].get("simplified")
            else "estimated error"
        )
        for line, row in zip(lines, rows, strict=True):
            known = row.metric == "mean_jobs" and row.key.place in errors
            line.append(f"{errors[row.station]:.2%}" if known else "")
    parts = [*heading(model), table(headings, lines, numeric=[2, 3])]
    closing = [
        *(simulation_summary(model, result.run) if "jobs" in result.run else ()),
        *result.notes,
    ]
    return [*parts, "", *closing] if closing else parts


def simulation_summary(model: Scenario, run: Mapping[str, Any]) -> list[str]:
    jobs = list(run["jobs"].values())[-1]
    counts = [
        f"{n:,} {outcome}"
        for outcome, n in jobs.items()
        if n or outcome in ("served", "lost", "present")
    ]
    effort = (
        f"Simulated {run['events']:,} events in {duration(run['seconds'])} "
        f"({run['engine']} engine, seed {run['seed']})."
    )
    return (
        [effort, f"Jobs: {counts[0]} = {' + '.join(counts[1:])}."]
        if model.station_names
        else [effort]
    )


def rounds_summary(run: Mapping[str, Any]) -> str:
    return (
        f"The pdf-driven simulator took {len(run['rounds'])} rounds and {run['events']:,} events "
        f"in {duration(run['seconds'])} ({run['engine']} engine, seed {run['seed']})."
    )
