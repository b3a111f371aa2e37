"""A plan: its answer, and the values nearest to it."""

from collections.abc import Iterator

from scenarios.results.formatting import number, with_interval
from scenarios.results.layout import Grid, Hint, Part, View, grouped, layout
from validation.plan.result import Plan, PlanRow
from validation.report.text import seed_and_level
from validation.tables.common import title

NEIGHBOURS_SHOWN = 3


@layout.register
def plan_layout(plan: Plan, view: View) -> Iterator[Part]:
    """With no answer, the last values that were tried."""
    tried = list({row.tried: None for row in plan.rows})
    position = len(tried) - 1 if plan.value is None else tried.index(plan.value)
    near = tried if view.verbose else tried[max(position - NEIGHBOURS_SHOWN, 0) : position + 2]
    targets = list(dict.fromkeys(row.key for row in plan.rows))
    trials: dict[tuple[float | None, str], list[PlanRow]] = {}
    for row in sorted((r for r in plan.rows if r.tried in near), key=lambda r: near.index(r.tried)):
        trials.setdefault((row.tried, row.role), []).append(row)
    lines = []
    for rows in trials.values():
        values = {row.key: with_interval(row) for row in rows if row.method}
        first = [number(rows[0].tried), rows[0].method, rows[0].outcome]
        lines.append([*first, *(values.get(key, "") for key in targets)])
    headings = [plan.name, "method", "outcome", *(f"{key.where}.{key.metric}" for key in targets)]
    yield from plan.notes
    yield from title(plan.model)
    yield Grid(headings, grouped(lines), [0, *range(3, len(headings))], labels=3)
    values_were = f"{len(tried):,} values were" if tried[1:] else "One value was"
    yield f"{values_were} tried{seed_and_level(plan.run)}."
    if len(near) < len(tried):
        yield Hint("To see them all, pass --verbose.")
