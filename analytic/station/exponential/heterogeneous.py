"""The methods for one station with unlike servers (Chakka 1995, section 6.3)."""

import math
from dataclasses import dataclass

from analytic.qbd.problem import QBDProblem
from analytic.qbd.process import MAX_PHASES
from analytic.servers.heterogeneous import chain_within, too_many
from analytic.station.exact import Exact, exact_methods
from analytic.station.exponential.methods import HANDLED, pose_queue, why_not_one_station
from analytic.station.exponential.queue import station_queue
from analytic.station.geometric import Dominant, dominant_methods
from scenarios.model.features import Feature, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario

#: Roughly, the seconds on one core for each cubed phase.
PACE = {"matrix-geometric": 2e-8, "spectral": 8e-8, "geometric-tail": 1e-8, "geometric": 1e-8}
PACE_PER_SERVER = 7e-10


class UnlikeStation:
    def why_not(self, model: Scenario) -> str | None:
        if reason := why_not_one_station(model):
            return reason
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        if not station.unlike:
            return "it needs unlike servers"
        return unhandled(model, (*HANDLED, Feature.UNLIKE_SERVERS))

    def pose(self, model: Scenario) -> QBDProblem:
        assert isinstance(model, Network)
        ((name, station),) = model.stations.items()
        if (chain := chain_within(station, MAX_PHASES)) is None:
            raise too_many(MAX_PHASES)
        return pose_queue(name, station_queue(model, name, chain))


class Timed:
    """A few more servers take a solution from moments to minutes, so it says how long it needs."""

    name: str

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        (station,) = model.stations.values()
        chain = chain_within(station, MAX_PHASES)
        modulation = math.prod(len(each.recurrent_phases) for each in model.environments.values())
        phases = len(chain.operative) * modulation if chain else math.inf
        pace = PACE[self.name] + PACE_PER_SERVER * station.server_count
        return pace * phases**3 if phases <= MAX_PHASES else 0.0  # Past it, it stops at once.


@dataclass(frozen=True)
class TimedExact(Exact, Timed):
    pass


@dataclass(frozen=True)
class TimedDominant(Dominant, Timed):
    pass


METHODS = (
    *(TimedExact(**vars(method)) for method in exact_methods(UnlikeStation())),
    *(TimedDominant(**vars(method)) for method in dominant_methods(UnlikeStation())),
)
