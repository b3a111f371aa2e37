"""Response times over several stations."""

from collections.abc import Sequence

from analytic.decomposition.journey import Journey, along
from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.results import Result

__all__ = ["response_along"]


def response_along(result: Result, path: Sequence[str]) -> Journey:
    """The distribution of the time that a job takes over these stations in turn.

    `result` is from any analytic method that gives each station's `response`. The stays are taken
    as independent, which is exact for a tandem of M/M/1 queues.
    """
    network = result.model
    if result.kind == "simulation" or not isinstance(network, Network):
        raise UsageError("A path needs a network that was solved analytically. Use `solve`.")
    if not all("response" in dir(result.details.get(name)) for name in network.stations):
        raise UsageError(
            f"This result of {result.method} holds no response-time distributions. Solve with "
            "product-form or a decomposition, such as weighted."
        )
    return along(network, result.details, path)
