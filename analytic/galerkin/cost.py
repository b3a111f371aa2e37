"""A rough forecast of the run time, from the levels and phases that each station will need."""

import math

from analytic.galerkin.fit import Fitted
from analytic.galerkin.probe import isolated
from analytic.load.stability import station_loads
from analytic.station.phase_type.methods import phases_needed
from scenarios.model.network import Network

#: What a typical station adds to the stages, at the default tolerance.
SECONDS_PER_STATION = 0.3
#: For a station's own functions: each state, and each level's cube of the phases.
SECONDS_PER_STATE, SECONDS_PER_CUBE = 7e-6, 2e-9
#: A queue is truncated at about so many times the length over which its tail falls by e.
TAIL_LENGTHS = 25
MAX_LOAD = 0.9999
#: With so many phases, one factorisation can take seconds.
MANY_PHASES = 100


def expected_seconds(model: Network, fit: Fitted) -> float:
    return sum(_seconds(model, network) for network in (fit.network, fit.coarser) if network)


def _seconds(model: Network, network: Network) -> float:
    seconds = SECONDS_PER_STATION * len(network.stations)
    for load in station_loads(model):
        station, phases = network.stations[load.station], _phases(network, load.station)
        tail = 1 / (1 - load.load) if load.load < MAX_LOAD else 1.0
        if station.can_fail and (repair := station.breakdowns.repair_rate):
            tail += load.arrival_rate / repair / station.server_count
        levels = min(station.server_count + TAIL_LENGTHS * tail, station.capacity or math.inf)
        seconds += levels * (SECONDS_PER_STATE * phases + SECONDS_PER_CUBE * phases**3)
    return seconds


def has_many_phases(network: Network) -> bool:
    return any(_phases(network, name) >= MANY_PHASES for name in network.stations)


def _phases(network: Network, name: str) -> float:
    """Unlike servers may need one for each order in which they can wait for repair."""
    station = network.stations[name]
    if not station.unlike:
        return phases_needed(isolated(network, name))
    count = min(station.server_count, 12)
    return float(max(2**count, math.factorial(count))) if station.can_fail else 1.0
