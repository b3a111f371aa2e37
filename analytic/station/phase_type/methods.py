"""One station with phase-type times, Markovian arrivals or impatience, as a QBD (Neuts 1981).

The level is the number of jobs, and π_(j-1) A0 + π_j A1 + π_(j+1) A2 = 0 once the servers are full.
The phase joins those of the arrivals, of the servers and of each job in service.
"""

import math

from analytic.load.stability import SATURATED, overloaded
from analytic.markov.phase_type import order_of
from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.problem import MetricOptions, QBDProblem, SolverOutput
from analytic.qbd.process import MAX_PHASES, QBD
from analytic.qbd.steady_state import InteriorSolver, SteadyState, solve_qbd
from analytic.servers.phase_type import PhaseTypeServers, tells_servers_apart
from analytic.station.exponential.methods import HANDLED as EXPONENTIAL
from analytic.station.exponential.methods import pose_queue
from analytic.station.exponential.queue import station_queue
from analytic.station.phase_type.service_state import keeps_order
from analytic.station.phase_type.solution import solver_output
from analytic.station.phase_type.state_space import Levels
from analytic.station.phase_type.transitions import Dynamics
from analytic.station.qbd_methods import Formulation
from analytic.station.single import feedback_probability, why_not_one_station
from scenarios.errors import LimitError
from scenarios.model.distribution import Distribution
from scenarios.model.features import Feature, distributions, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario

HANDLED = (
    *EXPONENTIAL,
    Feature.PATIENCE_RATE,
    Feature.PATIENCE_TIME,
    Feature.INTERARRIVAL_TIME,
    Feature.MARKOVIAN_ARRIVALS,
    Feature.SERVICE_TIME,
    Feature.BREAKDOWN_TIME,
    Feature.LOST_TO_FAILURE,
)
#: Impatience bounds no queue, so one is truncated where it spends less of its time than this.
MAX_TRUNCATED_MASS = 1e-16
MAX_TRUNCATION_LEVEL = 70_000
#: Phases are not counted past this many.
MAX_PHASES_COUNTED = 1e6


class PhaseTypeStation(Formulation):
    def why_not(self, model: Scenario) -> str | None:
        if reason := why_not_one_station(model) or unhandled(model, HANDLED):
            return reason
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        for path, time in distributions(model):
            if time is station.patience and order_of(time) != 1:
                return "patience is not exponential"
            if order_of(time) is None and (station.can_fail or ".breakdowns." not in path):
                return f"{time.distribution} is not phase-type"
        if feedback_probability(model) and not all(
            stream.batch.single for stream in station.service
        ):
            return "it cannot feed batches back"
        return None

    def pose(self, model: Scenario) -> QBDProblem:
        assert isinstance(model, Network)
        ((name, station),) = model.stations.items()
        if _only_breakdowns_are_timed(model):
            posed = pose_queue(name, station_queue(model, name, PhaseTypeServers(station)))
        else:
            posed = _pose(model)
        if posed.qbd.capacity is None:
            _require_downward_drift(name, posed.qbd)
        return posed

    def seconds(self, model: Scenario, solver: InteriorSolver | None) -> float:
        """The phases multiply with the servers, and each server brings a level to eliminate."""
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        phases = min(phases_needed(model), MAX_PHASES)
        listing = 0.0 if _only_breakdowns_are_timed(model) else 1e-5 * min(station.server_count, 50)
        return (2e-10 * phases**3 + listing * phases) * station.server_count


def _only_breakdowns_are_timed(network: Network) -> bool:
    """The states then need not be listed one by one."""
    return features(network) <= {*EXPONENTIAL, Feature.BREAKDOWN_TIME}


def _pose(network: Network) -> QBDProblem:
    (station,) = network.stations.values()
    dynamics = Dynamics(network)
    levels = Levels(dynamics, [(0, dynamics.empty)])
    highest = station.capacity if levels.highest is None else levels.highest
    top = _truncation(levels, highest) if station.impatient and highest != 0 else highest

    def read(state: SteadyState, options: MetricOptions) -> SolverOutput:
        output = solver_output(levels, state, options)
        if top is not None and top != highest:
            state.evidence.update(cut_at=top, mass_at_cut=float(state.level(top).sum()))
        return output

    return QBDProblem(levels.process(top, regular=not station.impatient), read)


def _truncation(levels: Levels, capacity: int | None) -> int:
    """A level that an impatient queue all but never reaches, or else its capacity."""
    truncation = levels.shared + 32
    while capacity is None or truncation < capacity:
        if truncation > MAX_TRUNCATION_LEVEL:
            raise LimitError(
                f"The queue spreads over more than {MAX_TRUNCATION_LEVEL // 2:,} levels before "
                "impatience stops it, past the limit for an analytic solution. Simulate it."
            )
        state = solve_qbd(levels.process(truncation, regular=False), cyclic_reduction)
        if state.level(truncation).sum() < MAX_TRUNCATED_MASS:
            return truncation
        truncation = 2 * truncation - levels.shared
    return capacity


def _require_downward_drift(name: str, process: QBD) -> None:
    """Means alone do not always tell how fast a station with general delays can serve."""
    up, down = process.drift
    if 0 < up >= down * SATURATED:
        raise overloaded(name, up, down)


def _choices(count: int, chosen: int) -> float:
    """The binomial coefficient, up to MAX_PHASES_COUNTED."""
    return min(math.comb(count, min(chosen, count - chosen, 30)), MAX_PHASES_COUNTED)


def phases_needed(network: Network) -> float:
    """Roughly how many phases a level has, with batches left aside. It is quick to work out."""
    (station,) = network.stations.values()
    rules, servers = station.breakdowns, station.server_count

    def order(time: Distribution | None) -> int:
        return (order_of(time) or 1) if time else 1

    def ways(count: int, time: Distribution | None, apart: bool) -> float:
        phases = order(time)
        if apart:
            return float(phases ** min(count, 20))
        return _choices(count + phases - 1, count)

    total = 0.0
    numbered, ordered = tells_servers_apart(station), keeps_order(network)
    for up in range(0 if station.can_fail else servers, servers + 1):
        repairing = min(servers - up, rules.crews or servers)
        states = ways(up, rules.failure_time, numbered) * ways(
            repairing, rules.repair_time, numbered
        )
        started = servers if rules.interrupted in (None, "resume") else up
        states *= ways(started, station.service_time, ordered or numbered)
        total += states * _choices(servers, up) ** [numbered, ordered].count(True)
        if total > MAX_PHASES_COUNTED:
            break
    if station.can_fail and rules.coverage is not None:
        total *= 1 + order(rules.reconfiguration_time) + order(rules.reboot_time)
    outside = [len(s.d0) if s.d0 else order(s.interarrival) for s in network.sources.values()]
    return total * math.prod(outside) * math.prod(e.phases for e in network.environments.values())
