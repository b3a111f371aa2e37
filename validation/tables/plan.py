"""A plan: its answer, and the values nearest to it."""

from collections.abc import Iterator

from scenarios.results.formatting import number, with_interval
from scenarios.results.layout import Grid, Hint, Part, View, grouped, layout
from validation.plan.result import Plan
from validation.report.text import seed_and_level
from validation.tables.common import title

NEIGHBOURS_SHOWN = 3


@layout.register
def plan_layout(plan: Plan, view: View) -> Iterator[Part]:
    """With no answer, the last values that were tried."""
    tried = list({row.tried: None for row in plan.rows})
    position = len(tried) - 1 if plan.value is None else tried.index(plan.value)
    near = tried if view.verbose else tried[max(position - NEIGHBOURS_SHOWN, 0) : position + 2]
    rows = sorted((r for r in plan.rows if r.tried in near), key=lambda r: near.index(r.tried))
    lines = grouped(
        [
            number(row.tried),
            row.method,
            f"{row.key.where}.{row.metric}" if row.method else "",
            with_interval(row) if row.method else "",
            row.outcome,
        ]
        for row in rows
    )
    yield from plan.notes
    yield from title(plan.model)
    yield Grid([plan.name, "method", "metric", "value", "outcome"], lines, [0, 3])
    yield f"{len(tried)} values were tried{seed_and_level(plan.run)}."
    if len(near) < len(tried):
        yield Hint("To see them all, pass --verbose.")
