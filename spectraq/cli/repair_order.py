"""`spectraq repair-order`"""

from typing import Any

import typer

from analytic.servers.repair_order import RULES
from scenarios.results.formatting import percent, with_interval
from spectraq import studies
from spectraq.cli import options, tables
from spectraq.cli.options import Files, Option, takes
from spectraq.cli.output import NO_TRUSTWORTHY_ANSWER, Verbatim
from validation.repair_order.result import RankedRow, Ranking

#: A longer order is shortened in the table, and the best is then given whole below it.
MAX_SHOWN = 8


@takes(
    station=Option(str, "Needed if several have unlike servers.", "NAME"),
    preemptive=Option(
        bool,
        "Whether an urgent repair interrupts another; by default yes, unless the scenario's "
        "policy is non-preemptive.",
        flag="--preemptive/--non-preemptive",
    ),
    precision=Option(float, "Relative half-width wanted for simulated capacities.", default=0.002),
    **options.shared("confidence", "seed", "max_time"),
    **options.FILES,
)
def repair_order(files: Files, **given: Any) -> None:
    """Rank orders of repair for unlike servers by capacity."""
    output = files.output()
    with files.opened() as model:
        ranking = studies.repair_order(model, **given)
    output.show(ranking, lambda: _ranking_table(ranking))
    if not ranking.converged:
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)


def _ranking_table(ranking: Ranking) -> list[Any]:
    policy = ranking["heuristic-1"].policy
    lines = [
        [str(r.rank), r.method, with_interval(r), percent(r.gain or 0.0), _order(r, policy)]
        for r in ranking.rows
    ]
    best = ranking.best
    priority = f", priority = {list(best.priority)}" if best.priority else ""
    headings = ["rank", "strategy", "capacity", "over fcfs", "repair first"]
    rules = "; ".join(f"{i} {rule}" for i, rule in enumerate(RULES, start=1))
    return [
        *tables.heading(ranking.model),
        tables.table(headings, lines, numeric=[0, 2, 3]),
        "",
        f"For the first, give the breakdowns of {best.station}:",
        Verbatim(f'policy = "{best.policy}"{priority}'),
        "",
        f"Heuristics ({policy}): {rules}.",
        *ranking.notes,
    ]


def _order(row: RankedRow, usual_policy: str) -> str:
    """With its policy, unless that is the heuristics' or is the strategy's name."""
    words = list(map(str, row.priority or ()))
    if len(words) > MAX_SHOWN:
        words[MAX_SHOWN:] = ["..."]
    if row.policy not in (usual_policy, row.method):
        words.append(f"({row.policy})")
    return " ".join(words)
