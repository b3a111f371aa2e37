"""One station with heterogeneous servers, as a QBD (Chakka 1995, section 6.3)."""

import math

from analytic.method import WrongKind
from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.problem import QBDProblem
from analytic.qbd.process import MAX_PHASES
from analytic.qbd.spectral import spectral_expansion
from analytic.qbd.steady_state import InteriorSolver
from analytic.servers.heterogeneous import chain_within, too_many
from analytic.station.exponential.methods import HANDLED, pose_queue
from analytic.station.exponential.queue import station_queue
from analytic.station.qbd_methods import Formulation
from analytic.station.single import why_not_one_station
from scenarios.model.features import Feature, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario

#: Roughly, the seconds on one core for each cubed phase: by solver, and for each server.
SECONDS_BY_SOLVER: dict[InteriorSolver | None, float] = {
    cyclic_reduction: 2e-8,
    spectral_expansion: 8e-8,
    None: 1e-8,
}
SECONDS_PER_SERVER = 7e-10


class HeterogeneousStation(Formulation):
    def why_not(self, model: Scenario) -> str | None:
        if reason := why_not_one_station(model):
            return reason
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        if not station.unlike:
            return WrongKind("it needs unlike servers")
        return unhandled(model, (*HANDLED, Feature.UNLIKE_SERVERS))

    def pose(self, model: Scenario) -> QBDProblem:
        assert isinstance(model, Network)
        ((name, station),) = model.stations.items()
        if (chain := chain_within(station, MAX_PHASES)) is None:
            raise too_many(MAX_PHASES)
        return pose_queue(name, station_queue(model, name, chain))

    def seconds(self, model: Scenario, solver: InteriorSolver | None) -> float:
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        chain = chain_within(station, MAX_PHASES)
        modulation = math.prod(len(each.recurrent_phases) for each in model.environments.values())
        phases = len(chain.operative) * modulation if chain else math.inf
        each = SECONDS_BY_SOLVER[solver] + SECONDS_PER_SERVER * station.server_count
        return each * phases**3 if phases <= MAX_PHASES else 0.0  # Past it, it stops at once.
