"""For each kind of model: what to measure, and how each engine runs it."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from scenarios.model.features import distributions
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from sim.availability.estimands import availability_plan
from sim.output.bins import Bins
from sim.output.estimands import Plan, network_plan, strip_plan
from sim.replication import Maker
from sim.terminals.estimands import terminals_plan

Engine = Literal["compiled", "simpy"]


class Simulator(NamedTuple):
    plan: Callable[[Any], Plan]
    compiled: Callable[[Any, Bins], Maker]
    simpy: Callable[[Any, Bins], Maker]


# The engines are imported only when they are wanted, as Numba is slow to load.


def _compiled_network(model: Any, bins: Bins) -> Maker:
    from sim.compiled.network import CompiledNetwork

    return CompiledNetwork(model, bins)


def _compiled_strip(model: Any, bins: Bins) -> Maker:
    from sim.compiled.strip import CompiledStrip

    return CompiledStrip(model, bins)


def _simpy_network(model: Any, bins: Bins) -> Maker:
    from sim.processes.replication import NetworkReplication, SimPyMaker

    return SimPyMaker(NetworkReplication, model, bins)


def _simpy_strip(model: Any, bins: Bins) -> Maker:
    from sim.processes.replication import SimPyMaker, StripReplication

    return SimPyMaker(StripReplication, model, bins)


def _compiled_terminals(model: Any, bins: Bins) -> Maker:
    from sim.terminals.compiled.kernel import CompiledTerminals

    return CompiledTerminals(model, bins)


def _simpy_terminals(model: Any, bins: Bins) -> Maker:
    from sim.processes.replication import SimPyMaker
    from sim.terminals.processes import TerminalsReplication

    return SimPyMaker(TerminalsReplication, model, bins)


def _compiled_availability(model: Any, bins: Bins) -> Maker:
    from sim.availability.compiled.replication import CompiledAvailability

    return CompiledAvailability(model, bins)


def _simpy_availability(model: Any, bins: Bins) -> Maker:
    from sim.availability.processes import AvailabilityReplication
    from sim.processes.replication import SimPyMaker

    return SimPyMaker(AvailabilityReplication, model, bins)


SIMULATORS = {
    "network": Simulator(network_plan, _compiled_network, _simpy_network),
    "strip": Simulator(strip_plan, _compiled_strip, _simpy_strip),
    "terminals": Simulator(terminals_plan, _compiled_terminals, _simpy_terminals),
    "availability": Simulator(availability_plan, _compiled_availability, _simpy_availability),
}


def python_samplers(model: Scenario) -> list[str]:
    """The paths of the distributions that are Python objects, which only SimPy can draw from."""
    if not isinstance(model, Network):
        return []
    return [path for path, time in distributions(model) if time.sampler is not None]
