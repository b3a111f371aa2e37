"""The methods that solve πQ = 0 on the generator Q of a whole Markovian model.

`ctmc` truncates the queues. With two stations, of which one is finite, the chain is also a QBD and
needs no truncation: that is Chakka's (1995, section 3.3) tandem, with every Markovian feature.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from analytic.load.traffic import visit_of
from analytic.method import Method, WrongKind
from analytic.qbd.problem import QBDProblem
from analytic.qbd.spectral import spectral_expansion
from analytic.qbd.steady_state import InteriorSolver
from analytic.station.qbd_methods import Formulation, exact_methods
from scenarios.errors import ConvergenceError, LimitError, UnstableError, UsageError
from scenarios.model.features import Feature, distributions, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.strip import Strip
from scenarios.model.visits import VisitKey
from scenarios.results.table import Kind, Result

if TYPE_CHECKING:
    from analytic.ctmc.problem import Problem

#: With only these, a state is a count of jobs for each station, and some phases.
PLAIN = (
    Feature.BREAKDOWNS,
    Feature.CAPACITY,
    Feature.BLOCKING,
    Feature.BATCHES,
    Feature.MODULATION,
    Feature.COUPLING,
    Feature.NEGATIVE_SOURCES,
    Feature.SIGNALS,
    Feature.CLOSED,
    Feature.UNLIKE_SERVERS,
    Feature.DISPATCH,
    Feature.PATIENCE_RATE,
    Feature.MARKOVIAN_ARRIVALS,
    Feature.LOST_TO_FAILURE,
)
#: These need a state that says which jobs are where.
SEARCHED = (
    Feature.CLASSES,
    Feature.PRIORITY,
    Feature.PROCESSOR_SHARING,
    Feature.LCFS,
    Feature.LCFS_PREEMPTIVE,
    Feature.RANDOM_ORDER,
    Feature.INFINITE_SERVERS,
    Feature.SPEED,
    Feature.COPIES,
    Feature.STATION_DISPATCH,
    Feature.ROUND_ROBIN,
    Feature.RANDOM_DISPATCH,
    Feature.BLOCKING_AFTER_SERVICE,
    Feature.RETRIES,
    Feature.BATCH_LOSS,
    Feature.BALKING,
    Feature.OVERFLOW_ROUTES,
    Feature.ABANDON_ROUTES,
    Feature.SETUP,
    Feature.NO_MIGRATION,
    Feature.FORK_JOIN,
    Feature.REGIONS,
    Feature.ZERO_SERVICE,
)
#: These are Markovian too where every distribution is exponential.
_TIMED = (
    Feature.PATIENCE_TIME,
    Feature.INTERARRIVAL_TIME,
    Feature.SERVICE_TIME,
    Feature.BREAKDOWN_TIME,
    Feature.RETRY_TIME,
    Feature.SETUP_TIME,
)


def why_not_markovian(model: Scenario, *also: Feature) -> str | None:
    """None if the network is a Markov chain with only the `PLAIN` features and `also` these."""
    handled = {*PLAIN, *also}
    if isinstance(model, Network) and all(
        time.distribution == "exponential" or time.mean == 0 for _, time in distributions(model)
    ):
        handled.update(_TIMED)
    return unhandled(model, handled)


def is_plain(network: Network) -> bool:
    return features(network).isdisjoint(SEARCHED)


def problem_of(model: Network | Strip) -> "Problem":
    from analytic.ctmc.problem import LatticeProblem, StripProblem
    from analytic.ctmc.reachability.problem import SearchedProblem

    if isinstance(model, Strip):
        return StripProblem(model)
    return LatticeProblem(model) if is_plain(model) else SearchedProblem(model)


@dataclass(frozen=True)
class CTMC(Method):
    """`tolerance` is the relative error that truncation may cause. By default, size decides it."""

    options: ClassVar = ("tolerance",)

    tolerance: float | None = None
    name: str = "ctmc"
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if isinstance(model, Network):
            return why_not_markovian(model, *SEARCHED)
        return None if isinstance(model, Strip) else WrongKind("it needs a network of stations")

    def seconds(self, model: Scenario) -> float:
        from analytic.ctmc import truncation

        assert isinstance(model, Network | Strip)
        try:
            return truncation.seconds(problem_of(model), self._tolerance())
        except LimitError:
            return math.inf
        except (ConvergenceError, UnstableError):  # Solving says so just as quickly.
            return 0.0

    def solve(self, model: Scenario) -> Result:
        from analytic.ctmc import result, truncation

        assert isinstance(model, Network | Strip)
        attempt = truncation.solve(problem_of(model), self._tolerance())
        return result.result_of(self, model, attempt)

    def _tolerance(self) -> float | None:
        given = self.tolerance
        if given is not None and not (isinstance(given, int | float) and 1e-13 <= given < 1):
            raise UsageError(f"ctmc needs a tolerance from 1e-13 to below 1, not {given!r}.")
        return given and min(given, 0.01)  # A shorter tail cannot tell its own error.


class TwoStations(Formulation):
    """The queue at the `long` station is the level, and the `short` one is part of the phase."""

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
        from analytic.ctmc.as_qbd import ChainAsQBD

        assert isinstance(model, Network)
        long, short = long_and_short(model)
        chain = ChainAsQBD(model, long, short, regular_from(model), longest_jump(model))
        return QBDProblem(chain.process, chain.read)

    def seconds(self, model: Scenario, solver: InteriorSolver | None) -> float:
        """The finite queue can bring so many phases that the cost is worth knowing first."""
        from analytic.ctmc.as_qbd import max_phases

        assert isinstance(model, Network)
        long, short = long_and_short(model)
        boundary = min(regular_from(model), model.stations[long].capacity or math.inf)
        phases = max_phases(model, short) * longest_jump(model)
        interior = 1.5e-7 if solver is spectral_expansion else 1e-8
        return phases**3 * (interior + 4e-10 * boundary) + 3e-4 * boundary


def long_and_short(network: Network) -> list[str]:
    return sorted(network.stations, key=lambda name: -(network.stations[name].capacity or math.inf))


def longest_jump(network: Network) -> int:
    """The most levels crossed at once. Geometric batches cross them one by one."""
    long, _ = long_and_short(network)
    station = network.stations[long]
    sizes = [max(s.batch.sizes) for s in network.sources.values() if long in s.routes]
    for key, visit in network.visits.items():
        if key.station == long or any(route.target == VisitKey(long) for route in visit.routes):
            # A batch that signals its own station removes as many jobs again.
            factor = 2 if key.station == long and long in station.signals else 1
            sizes += [factor * max(stream.batch.sizes) for stream in visit.service] or [factor]
    if station.loses_interrupted and station.breakdowns.global_failure_rate:
        sizes.append(station.server_count)
    return max(sizes)


def regular_from(network: Network) -> float:
    """The level from which no rate depends on the level, if there is one."""
    long, short = long_and_short(network)
    station, other = network.stations[long], network.stations[short]
    visit = visit_of(network, long)
    geometric = any(s.batch.geometric is not None and not s.batch.single for s in visit.service)
    if visit.impatient or (geometric and any(r.target == visit.key for r in visit.routes)):
        return math.inf
    level = station.server_count + longest_jump(network)
    if any(source.dispatch for source in network.sources.values()):
        faster = max(station.nominal_rate / other.nominal_rate, 1.0)
        level = max(level, math.ceil(((other.capacity or 0) + 1) * faster) + 1)
    return level


METHODS = (CTMC(), *exact_methods(TwoStations()))
