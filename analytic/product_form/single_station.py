"""A station of an open product-form network, solved alone for what the product form omits.

Off every loop, a station's inputs are independent Poisson streams, so this is exact.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from analytic.load.traffic import feedback, visit_of
from analytic.product_form.g_network import Traffic
from analytic.station.exponential.departures import Departures
from analytic.station.exponential.methods import OneStation
from analytic.station.mmc import ErlangQueue
from analytic.station.qbd_methods import exact_methods
from scenarios.errors import NotApplicableError
from scenarios.graphs import reachable
from scenarios.model.network import Network
from scenarios.model.visits import VisitKey
from scenarios.results.table import Result


class NetworkQueue(ErlangQueue):
    """A station's jobs are those of an M/M/c queue whose servers do the killing too."""

    def __init__(self, traffic: Traffic, name: str) -> None:
        self._traffic, self._name = traffic, name
        station, flows = traffic.network.stations[name], traffic.flows[name]
        speedup = 1 + flows.killed / flows.served if flows.killed else 1.0
        each = station.nominal_rate / station.server_count
        super().__init__(flows.arriving, each * speedup, station.server_count)
        self.response = replace(self.response, kill_probability=1 - 1 / speedup)
        self.spectrum = np.append(self.eigenvalues, 1.0)

    @cached_property
    def departures(self) -> Departures:
        """The time between departures, and the interrupted Poisson processes that fit it."""
        alone = solve_alone(self._traffic, self._name, percentiles=False)
        if alone is None:
            raise NotApplicableError(
                f"{self._name} is on a loop, so the product form does not give its departures. "
                "The mmpp method approximates them."
            )
        departures: Departures = alone[self._name].departures
        return departures


def solve_alone(traffic: Traffic, name: str, percentiles: bool | None) -> Result | None:
    """None on a loop. Jobs that rejoin the station at once make no loop, unless all do."""
    station, flows = traffic.network.stations[name], traffic.flows[name]
    returning = feedback(visit_of(traffic.network, name))
    if returning == 1 or _on_a_loop(traffic.network, name):
        return None
    sources: dict[str, Any] = {
        "jobs": {"rate": max(flows.arriving - returning * flows.served, 0.0), "to": name}
    }
    for i, (rule, rate, batch, sender) in enumerate(traffic.attacks[name]):
        rate *= traffic.flows[sender].served if sender else 1.0
        sources[f"kills {i}"] = {"rate": rate, "batch": batch, "kills": rule, "to": name}
    station = station.derive(to={name: returning} if returning else {}, signals={})
    matrix_geometric, _ = exact_methods(OneStation())
    method = replace(matrix_geometric, percentiles=percentiles)
    return method.solve(traffic.network.derive(sources=sources, stations={name: station}))


def _on_a_loop(network: Network, name: str) -> bool:
    def affected(origin: VisitKey) -> list[VisitKey]:
        routes = network.visits[origin].routes
        return [r.target for r in routes if r.target and (r.kills or r.target != origin)]

    return VisitKey(name) in reachable(affected(VisitKey(name)), affected)
