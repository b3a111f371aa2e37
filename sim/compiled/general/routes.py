"""Lays out the routes of the general kernel, and the targets that they choose among."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scenarios.model.network import Network
from scenarios.model.visits import Arrivals, ForkVisit, Visit, VisitKey, VisitRoute
from sim.compiled.records import NONE, Choice, Rule
from sim.compiled.tables import Tables, member
from sim.inputs.tallies import UNREAD


class Numbering:
    """The kernel's numbers. A station's copies are in a row, and so are each one's visits."""

    def __init__(self, network: Network) -> None:
        self.stations: dict[str, range] = {}
        self.visits: dict[VisitKey, range] = {}
        self.classes = {name: i for i, name in enumerate(network.class_names or [None])}
        stations = visits = 0
        for name, station in network.stations.items():
            own, copies = network.visits.at(name), station.copy_count
            self.stations[name] = range(stations, stations + copies)
            end = visits + copies * len(own)
            self.visits |= {v.key: range(visits + i, end, len(own)) for i, v in enumerate(own)}
            stations, visits = stations + copies, end
        for index, key in enumerate([*network.visits.forks, *network.visits.joins], visits):
            self.visits[key] = range(index, index + 1)


class Routes:
    """Each method adds some routes in a row, and returns the first."""

    def __init__(self, network: Network, numbering: Numbering, tables: Tables) -> None:
        self._network, self._numbering, self._tables = network, numbering, tables
        self._shared: dict[tuple[VisitKey, ...], dict[str, int]] = {}

    def choice(
        self,
        routes: Sequence[VisitRoute],
        tallies: Iterable[int] = (),
        sender: Visit | Arrivals | None = None,
    ) -> int:
        """With no `sender` to dispatch, a copy is picked at random."""
        tables, first = self._tables, len(self._tables.records["routes"])
        probabilities = [route.probability for route in routes]
        among = [(route.target,) if route.target else () for route in routes]
        if math.isnan(probabilities[0]):  # The first route then has the targets of them all.
            probabilities, among[0] = [1.0], sum(among, ())
        totals_at, tallies = tables.store(np.cumsum(probabilities)), iter(tallies)
        for route, keys in zip(routes, among, strict=True):
            if keys not in self._shared:
                self._shared[keys] = self._targets(keys)
            job_class = route.target and route.target.job_class
            tables.add(
                "routes",
                **self._shared[keys],
                alternatives=len(probabilities),
                certain=len(probabilities) == 1 and self._shared[keys]["targets"] <= 1,
                totals_at=totals_at,
                choice=member(Choice, (sender and sender.dispatch) or "random"),
                random_ties=bool(sender and sender.random_ties),
                rule=member(Rule, route.kills or "join"),
                job_class=self._numbering.classes[job_class] if job_class else NONE,
                tally=next(tallies, UNREAD),
            )
        return first

    def tasks(self, fork: ForkVisit) -> int:
        """Last task first. A fork shuffles its targets, so it shares them with no other sender."""
        first = len(self._tables.records["routes"])
        targets = {key: self._targets((key,)) for key in dict.fromkeys(fork.tasks)}
        sent: Counter[VisitKey] = Counter()
        for key in reversed(fork.tasks):
            turn = sent[key] % targets[key]["targets"]
            self._tables.add("routes", **targets[key], choice=Choice.DISTINCT, turn=turn)
            sent[key] += 1
        return first

    def _targets(self, keys: Sequence[VisitKey]) -> dict[str, int]:
        first, count = len(self._tables.records["targets"]), 0
        for offset, key in enumerate(keys):
            for target in self._copies(key):
                self._tables.add("targets", **target, offset=offset)
                count += 1
        return {"target": first if count else NONE, "targets": count}

    def _copies(self, key: VisitKey) -> list[dict[str, Any]]:
        """Negative customers go to a station, where their class need have no visit."""
        visits = self._numbering.visits.get(key)
        if not (station := self._network.stations.get(key.station)):
            return [{"visit": visit, "station": NONE} for visit in visits or ()]
        rate = station.for_class(key.job_class).nominal_rate
        rate = rate or max(each.nominal_rate for each in station.variants)
        return [
            {"visit": visits[copy] if visits else NONE, "station": index, "nominal_rate": rate}
            for copy, index in enumerate(self._numbering.stations[key.station])
        ]
