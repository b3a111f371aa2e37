"""The routes that jobs take at random: after a service or a join, when turned away or reneging."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.model.visits import VisitKey, VisitRoute
from sim.inputs.draws import batch_moment
from sim.inputs.expected import Effect, Inputs
from sim.inputs.loads import Loads
from sim.inputs.modulation import Modulation
from sim.inputs.tallies import Moment
from sim.inputs.traffic import Traffic, destinations


class RouteInputs:
    """For one sample."""

    def __init__(self, modulation: Modulation, traffic: Traffic, loads: Loads) -> None:
        self._modulation, self._traffic, self._loads = modulation, traffic, loads
        self._visits, self._rows = modulation.network.visits, modulation.rows

    def __iter__(self) -> Iterator[Inputs]:
        loads = self._loads
        for key, visit in self._visits.items():
            row = self._rows[key]
            # A batch takes one route, and holds one job at least.
            batch = max((batch_moment(s.batch, 1).max() for s in visit.service), default=1.0)
            copies = self._rows.copies[row]
            yield from self._of("routes", key, visit.routes, loads.served[row] * copies, batch)
            yield from self._of("overflow", key, visit.overflow_routes, loads.lost[row] * copies)
            yield from self._of("abandon", key, visit.abandon_routes, loads.abandoned[row] * copies)
        for key, join in self._visits.joins.items():
            yield from self._of("routes", key, join.routes, loads.served[self._rows[key.station]])

    def _of(
        self, kind: str, key: VisitKey, routes: Sequence[VisitRoute], rate: float, batch: float = 1
    ) -> Iterator[Inputs]:
        """A route carries its share of the traffic where it leads, and of the way out of a loop."""
        if len(routes) < 2 or not rate or math.isnan(routes[0].probability):
            return
        visits, rows, loads = self._visits, self._rows, self._loads
        probabilities = np.array([route.probability for route in routes])
        flows, served = probabilities * rate, kind == "routes" and key in visits

        def returns(key: VisitKey) -> float:
            index = visits.index.get(key)
            return 1.0 if index is None else float(self._traffic.mean_visits[index, index])

        def effects() -> Iterator[Effect]:
            if served:
                shares = np.minimum(probabilities * returns(key), 1.0)
                yield from self._modulation.of_class(key, shares, loads.offered)
            for index, route in enumerate(routes):
                own = np.arange(len(routes)) == index
                for target, count in destinations(visits, [VisitRoute(1.0, route.target)]):
                    to = rows[target.station]
                    flow = flows[index] * count / rows.copies[to]
                    yield Effect(to, variance=own * flow * (2 * batch - 1))
                    for row, share in self._modulation.shares(
                        target, flow * returns(target), loads
                    ):
                        yield Effect(row, own * share)

        def describe(index: int) -> str:
            target = routes[index].target
            end = named(target) if target else "the exit"
            adjective = {"overflow": "overflow ", "abandon": "abandonment "}.get(kind, "")
            return f"jobs on the {adjective}route from {named(key)} to {end}"

        tallies, rates = self._modulation.layout[kind, key], flows / batch
        exact = served and batch == 1
        yield Inputs(describe, tallies, Moment.COUNT, rates, rates, effects, exact=exact)


def named(key: VisitKey) -> str:
    return f"{key.station} (class {key.job_class})" if key.job_class else key.station
