"""`spectraq repair-order`"""

from typing import Any

import typer

from spectraq import studies
from spectraq.cli import options
from spectraq.cli.options import Files, Option, takes
from spectraq.cli.output import NO_TRUSTWORTHY_ANSWER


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
    """Rank orders of repair for unlike servers by capacity.

    Example: spectraq repair-order unlike-fcfs
    """
    output = files.output()
    with files.opened() as model:
        ranking = studies.repair_order(model, **given)
    output.show(ranking)
    if not ranking.converged:
        raise typer.Exit(NO_TRUSTWORTHY_ANSWER)
