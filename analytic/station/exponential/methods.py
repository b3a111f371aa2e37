"""One station with exponential servers, as a QBD (Mitrani and Chakka 1995).

The level is the number of jobs, and π_(j-1) A0 + π_j A1 + π_(j+1) A2 = 0 once the servers are full.
The phase joins those of the environments and of the servers, which may be heterogeneous (Chakka
1995, section 6.3).
"""

import math

from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.problem import MetricOptions, QBDProblem, SolverOutput
from analytic.qbd.process import MAX_PHASES
from analytic.qbd.spectral import spectral_expansion
from analytic.qbd.steady_state import InteriorSolver, SteadyState
from analytic.response.percentiles import TIMES
from analytic.servers.heterogeneous import chain_within
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.queue import Queue, station_queue
from analytic.station.exponential.solution import (
    StationSolution,
    response_metrics,
    station_metrics,
    system_metrics,
)
from analytic.station.qbd_methods import Formulation
from analytic.station.single import why_not_one_station
from scenarios.model.features import Feature, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario

HANDLED = (
    Feature.BREAKDOWNS,
    Feature.CAPACITY,
    Feature.BATCHES,
    Feature.MODULATION,
    Feature.NEGATIVE_SOURCES,
)
#: Roughly, the seconds on one core for each cubed phase: by solver, and for each server.
SECONDS_BY_SOLVER: dict[InteriorSolver | None, float] = {
    cyclic_reduction: 2e-8,
    spectral_expansion: 8e-8,
    None: 1e-8,
}
SECONDS_PER_SERVER = 7e-10


class OneStation(Formulation):
    def why_not(self, model: Scenario) -> str | None:
        return why_not_one_station(model) or unhandled(model, (*HANDLED, Feature.UNLIKE_SERVERS))

    def pose(self, model: Scenario) -> QBDProblem:
        assert isinstance(model, Network)
        (name,) = model.stations
        return pose_queue(name, station_queue(model, name))

    def seconds(self, model: Scenario, solver: InteriorSolver | None) -> float:
        """A few more heterogeneous servers take a solution from moments to minutes."""
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        if not station.unlike:
            return 0.0
        chain = chain_within(station, MAX_PHASES)
        modulation = math.prod(len(each.recurrent_phases) for each in model.environments.values())
        phases = len(chain.operative) * modulation if chain else math.inf
        each = SECONDS_BY_SOLVER[solver] + SECONDS_PER_SERVER * station.server_count
        return each * phases**3 if phases <= MAX_PHASES else 0.0  # Past it, it stops at once.


def pose_queue(name: str, queue: Queue) -> QBDProblem:
    """A queue that is the whole of a network."""
    unrolled = Unrolled(queue)

    def read(state: SteadyState, options: MetricOptions) -> SolverOutput:
        solution = StationSolution(unrolled, state, options.resolution)
        times, notes = response_metrics(solution, options.percentiles)
        metrics = station_metrics(solution) | times
        system = system_metrics(solution, metrics)
        if missing := [key for key in metrics if key in TIMES and key not in system]:
            notes += (f"Jobs may visit {name} again, so {SYSTEM} has no {', '.join(missing)}.",)
        return SolverOutput({name: metrics, SYSTEM: system}, {name: solution}, notes)

    return QBDProblem(unrolled.process, read)
