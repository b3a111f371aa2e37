"""What a network's structure says about its rows, where a horizon differs from the long run."""

import numpy as np

from scenarios.model.network import Network
from scenarios.model.streams import Roster
from sim.replication import Array


def is_one_count(network: Network, name: str) -> bool:
    """Whether a row's number of jobs tells if it is empty, and if it is full."""
    if name in network.regions:
        return not network.regions[name].class_capacities
    return name not in network.stations or network.stations[name].copy_count == 1


def roster_of(network: Network, name: str) -> Roster | None:
    """That of the station, or of the copy, which has the rows of this name."""
    station = network.stations.get(network.station_of(name))
    return station.roster if station else None


def relative_staffing(roster: Roster, times: Array) -> Array:
    """The mean number on duty over the step that ends at each time, over that in the long run."""
    period = roster.period or max(times[-1], roster.starts[-1]) + 1
    edges = np.array([*roster.starts, period])
    hours = np.append(0.0, np.cumsum(np.diff(edges) * roster.counts))
    periods, within = np.divmod(times, period)
    on_duty = np.diff(periods * hours[-1] + np.interp(within, edges, hours)) / np.diff(times)
    on_duty[on_duty < 1e-9] = 0.0
    return np.append(1.0, on_duty / (roster.long_run_count or max(roster.counts)))
