"""Two stations as a strip: one queue is the level, and the other is part of the phase.

This is Chakka's (1995, section 3.3) tandem, with every Markovian feature at either station.
"""

import math

from analytic.ctmc.markovian import why_not_markovian
from analytic.method import WrongKind
from analytic.qbd.problem import QBDProblem
from analytic.qbd.spectral import spectral_expansion
from analytic.qbd.steady_state import InteriorSolver
from analytic.station.qbd_methods import Formulation, exact_methods
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario


class TwoStations(Formulation):
    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network) or len(model.stations) < 2:
            return WrongKind("it needs one station, or two of which one is finite")
        if len(model.stations) > 2:
            return "it cannot handle more than two stations"
        if reason := why_not_markovian(model):
            return reason
        long, short = long_and_short(model)
        if model.stations[short].capacity is None:
            return "one of the two stations must have a capacity"
        if long not in model.fed:
            return f"no jobs from outside reach {long}"
        if model.stations[long].capacity is None and math.isinf(regular_from(model)):
            return f"the rates at {long} depend on its queue however long that is"
        return None

    def pose(self, model: Scenario) -> QBDProblem:
        from analytic.ctmc.as_qbd import Levels

        assert isinstance(model, Network)
        long, short = long_and_short(model)
        levels = Levels(model, long, short, regular_from(model), longest_jump(model))
        return QBDProblem(levels.process, levels.read)

    def seconds(self, model: Scenario, solver: InteriorSolver | None) -> float:
        """The finite queue can bring so many phases that the cost is worth knowing first."""
        from analytic.ctmc.as_qbd import most_phases

        assert isinstance(model, Network)
        long, short = long_and_short(model)
        boundary = min(regular_from(model), model.stations[long].capacity or math.inf)
        phases = most_phases(model, short) * longest_jump(model)
        interior = 1.5e-7 if solver is spectral_expansion else 1e-8
        return phases**3 * (interior + 4e-10 * boundary) + 3e-4 * boundary


def long_and_short(network: Network) -> list[str]:
    return sorted(network.stations, key=lambda name: -(network.stations[name].capacity or math.inf))


def longest_jump(network: Network) -> int:
    """The most levels crossed at once. Geometric batches cross them one by one."""
    long, _ = long_and_short(network)
    station = network.stations[long]
    sizes = [max(s.batch.sizes) for s in network.sources.values() if long in s.routes]
    for name, each in network.stations.items():
        if name == long or any(route.station == long for route in each.routes):
            twice = 1 + (name == long and long in station.signals)
            sizes += [twice * max(stream.batch.sizes) for stream in each.service] or [twice]
    if station.loses_interrupted and station.breakdowns.global_failure_rate:
        sizes.append(station.server_count)
    return max(sizes)


def regular_from(network: Network) -> float:
    """The level from which no rate depends on the level, if there is one."""
    long, short = long_and_short(network)
    station, other = network.stations[long], network.stations[short]
    geometric = any(s.batch.geometric is not None and not s.batch.single for s in station.service)
    if station.impatient or (geometric and any(r.station == long for r in station.routes)):
        return math.inf
    level = station.server_count + longest_jump(network)
    if any(source.dispatch for source in network.sources.values()):
        faster = max(station.nominal_rate / other.nominal_rate, 1.0)
        level = max(level, math.ceil(((other.capacity or 0) + 1) * faster) + 1)
    return level


METHODS = exact_methods(TwoStations())
