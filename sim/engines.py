"""For each kind of model: what to measure, and how each engine runs it."""

from collections.abc import Callable
from typing import Any

from scenarios.model.features import distributions
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from sim.availability.estimands import availability_estimands
from sim.output.bins import Bins
from sim.output.estimands import Estimands, network_estimands, strip_estimands
from sim.replication import Maker
from sim.settings import Engine
from sim.terminals.estimands import terminals_estimands

_ESTIMANDS: dict[str, Callable[[Any], Estimands]] = {
    "network": network_estimands,
    "strip": strip_estimands,
    "terminals": terminals_estimands,
    "availability": availability_estimands,
}


def estimands_of(model: Scenario) -> Estimands:
    return _ESTIMANDS[model.kind](model)


def maker_for(model: Scenario, engine: Engine, bins: Bins) -> Maker:
    """Each engine is imported only when it is wanted, as Numba is slow to load."""
    return _compiled(model, bins) if engine == "compiled" else _simpy(model, bins)


def _compiled(model: Any, bins: Bins) -> Maker:
    if model.kind == "network":
        from sim.compiled.network import CompiledNetwork

        return CompiledNetwork(model, bins)
    if model.kind == "strip":
        from sim.compiled.strip import CompiledStrip

        return CompiledStrip(model, bins)
    if model.kind == "terminals":
        from sim.terminals.compiled.kernel import CompiledTerminals

        return CompiledTerminals(model, bins)
    from sim.availability.compiled.replication import CompiledAvailability

    return CompiledAvailability(model, bins)


def _simpy(model: Scenario, bins: Bins) -> Maker:
    from sim.availability.processes import AvailabilityReplication
    from sim.processes.network import NetworkReplication
    from sim.processes.replication import SimPyMaker, StripReplication
    from sim.terminals.processes import TerminalsReplication

    replications: dict[str, Any] = {
        "network": NetworkReplication,
        "strip": StripReplication,
        "terminals": TerminalsReplication,
        "availability": AvailabilityReplication,
    }
    return SimPyMaker(replications[model.kind], model, bins)


def python_samplers(model: Scenario) -> list[str]:
    """The paths of the distributions that are Python objects, which only SimPy can draw from."""
    if not isinstance(model, Network):
        return []
    return [path for path, time in distributions(model) if time.sampler is not None]
