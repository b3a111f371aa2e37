"""What an approximation may claim about stability.

An approximation solves a simpler model in place of the user's, and either may have a steady state
where the other has none. So only the loads of the user's own model count.
"""

from collections.abc import Callable
from dataclasses import replace

from analytic.load.stability import station_loads
from scenarios.errors import ConvergenceError, UnstableError
from scenarios.model.scenario import Scenario
from scenarios.results.table import Result

#: What tables show beside such a number.
STABILITY_UNKNOWN = "stability not known"


class SaturatedApproximationError(ConvergenceError):
    """The simpler model has no steady state."""


def approximated(name: str, model: Scenario, solve: Callable[[], Result]) -> Result:
    """The answer for a model that is not known to be overloaded.

    `run["stable"]` is True, or else None, and `run["stability_unknown"]` then lists the stations.
    """
    unknown = [load.station for load in station_loads(model) if not load.stable]
    try:
        result = solve()
    except UnstableError as error:
        yours = f"Whether yours has one at {', '.join(unknown)} is not known."
        raise SaturatedApproximationError(
            f"{name} solves a simpler model in place of yours, and that one has no steady "
            f"state. {yours if unknown else 'The loads of your own model are stable.'} "
            "Use another method, or `spectraq simulate`."
        ) from error
    if not unknown:
        return replace(result, run={**result.run, "stable": True})
    warning = (
        f"Stability is not known at {', '.join(unknown)}: the queue may grow without end, and "
        "these approximate numbers would then mean nothing. `spectraq simulate` can tell."
    )
    run = {**result.run, "stable": None, "stability_unknown": unknown}
    return replace(result, notes=(warning, *result.notes), run=run)
