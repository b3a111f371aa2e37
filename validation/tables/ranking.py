"""A ranking of orders of repair."""

from collections.abc import Iterator

from analytic.servers.repair_order import RULES
from scenarios.notes import Detail
from scenarios.results.formatting import percent, with_interval
from scenarios.results.layout import Grid, Hint, Part, Verbatim, View, layout
from validation.repair_order.result import RankedRow, Ranking
from validation.tables.common import title

#: A longer order is shortened in the table. The best is given whole above it.
MAX_SHOWN = 8


@layout.register
def ranking_layout(ranking: Ranking, view: View) -> Iterator[Part]:
    policy, best = ranking["heuristic-1"].policy, ranking.best
    lines = [
        [str(r.rank), r.method, with_interval(r), percent(r.gain or 0.0), _order(r, policy)]
        for r in ranking.rows
    ]
    priority = f", priority = {list(best.priority)}" if best.priority else ""
    rules = "; ".join(f"{i} {rule}" for i, rule in enumerate(RULES, start=1))
    yield (
        f"The best order of repair gives a capacity of {with_interval(best)}, a gain of "
        f"{best.gain or 0.0:.2%} over fcfs. To use it, give the breakdowns of {best.station}:"
    )
    yield Verbatim(f'policy = "{best.policy}"{priority}')
    yield from title(ranking.model)
    yield Grid(["rank", "strategy", "capacity", "over fcfs", "repair first"], lines, [0, 2, 3])
    yield from ranking.notes
    yield Detail(f"Heuristics ({policy}): {rules}.")
    yield Hint("For the rule of each heuristic, pass --verbose.")


def _order(row: RankedRow, usual_policy: str) -> str:
    """With its policy, unless that is the heuristics' or is the strategy's name."""
    words = list(map(str, row.priority or ()))
    if len(words) > MAX_SHOWN:
        words[MAX_SHOWN:] = ["..."]
    if row.policy not in (usual_policy, row.method):
        words.append(f"({row.policy})")
    return " ".join(words)
