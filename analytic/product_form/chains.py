"""The traffic of a network with classes: its open flows, and the loops of its closed jobs.

Classes that switching links form a chain (Reiser and Kobayashi 1975). A closed chain's flows are
known up to one factor, which only solving the network gives.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from analytic.load.bcmp import mean_service
from analytic.load.traffic import routing_matrix, total_rates
from analytic.markov.dense import Array, stationary
from analytic.metrics import Measure, Shares, visits_output
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution
from scenarios.graphs import closed_class
from scenarios.model.features import Feature, unhandled
from scenarios.model.network import Network
from scenarios.model.values import highest
from scenarios.model.visits import VisitKey, copy_name, leaves

#: What a group of copies sums, and so each copy has a part of.
_SUMMED = ("mean_jobs", "mean_waiting", "throughput")


class Chains:
    """Each array has an entry for each visit, in the order of `network.visits`, and for one copy.

    Attributes:
        populations: The jobs of each closed chain that has any.
        chain: The position there of each visit's chain. Any other visit has the next number.
        flows: Open jobs per unit time, or a closed chain's share of its services.
        times: The mean service time.
        at: The positions of each station's visits.
    """

    def __init__(self, network: Network) -> None:
        self.network, visits = network, network.visits
        loops = closed_loops(network)
        assert loops is not None
        self.populations = np.array(list(loops.values()), dtype=int)
        self.chain = np.full(len(visits), len(loops))
        self.flows = np.zeros(len(visits))
        fed = [key for key in visits if key in visits.fed]
        self.flows[self._positions(fed)] = self._flows_from(self._outside(), fed)
        for number, loop in enumerate(loops):
            self.chain[self._positions(loop)] = number
            self.flows[self._positions(loop)] = stationary(routing_matrix(network, loop))
        stations = [network.stations[key.station] for key in visits]
        self._copies = np.array([station.copy_count for station in stations])
        self.flows /= self._copies
        self.times = np.array(list(map(mean_service, stations, visits.values())))
        self.at = {n: self._positions([v.key for v in visits.at(n)]) for n in network.stations}

    def demands(self, station: str) -> Array:
        """Service time per unit of flow for each closed chain, and then the open jobs' load."""
        here = self.at[station]
        work = self.flows[here] * self.times[here]
        return np.bincount(self.chain[here], work, len(self.populations) + 1).astype(float)

    def output(
        self, means: Mapping[Measure, Array], jobs: Mapping[Any, JobsDistribution]
    ) -> SolverOutput:
        """Every row, from one copy's `served`, `jobs`, `waiting`, `serving` and any `delayed`."""
        network, index = self.network, self.network.visits.index
        totals = {m: each * (1 if m == "serving" else self._copies) for m, each in means.items()}
        totals["admitted"] = totals["served"]

        def mean(key: VisitKey, measure: Measure) -> float:
            if measure == "operative":
                return network.stations[key.station].server_count
            return float(totals[measure][index[key]]) if measure in totals else 0.0

        output = visits_output(
            network, mean, jobs, counts_delayed="delayed" in means, origins=self._origins()
        )
        rows: dict[Any, Any] = dict(output.metrics)
        for place in jobs:  # The distribution is that of one copy.
            at = self.at[place] if isinstance(place, str) else index[place]
            rows[place]["mean_jobs"] = float(totals["jobs"][at].sum())
        copies = {
            copy_name(name, i): rows[name]
            | {m: rows[name][m] / station.copy_count for m in _SUMMED}
            for name, station in network.stations.items()
            for i in range(station.copy_count if station.each_copy else 0)
        }
        plain = {place: row for place, row in rows.items() if isinstance(place, str)}
        return output._replace(metrics=plain | copies | rows)

    def _origins(self) -> dict[str, Shares]:
        """Where jobs of several origins meet in one class, each origin's share of its visits."""
        visits, shares = self.network.visits, {}
        flows = dict(zip(visits, self.flows * self._copies, strict=True))
        for chain in visits.chains:
            origins = [origin for origin in visits.origins if origin in chain.classes]
            between = [key for key in chain.keys if flows[key] and not visits[key].reference]
            for origin in origins if len(origins) > 1 else ():
                starts = [k for k in chain.keys if visits[k].reference and k.job_class == origin]
                entering = {k: x for k, x in self._outside().items() if k.job_class == origin}
                for start in starts:
                    entering |= {k: p * flows[start] for k, p in visits[start].successors.items()}
                if chain.population is not None and len(between) == sum(
                    bool(flows[key]) for key in chain.keys
                ):
                    continue  # Its jobs never come back to a reference station.
                own = zip(between, self._flows_from(entering, between), strict=True)
                shares[origin] = dict.fromkeys(chain.keys, 0.0) | dict.fromkeys(starts, 1.0)
                shares[origin] |= {key: float(flow / flows[key]) for key, flow in own}
        return dict(shares)

    def _outside(self) -> dict[VisitKey, float]:
        rates: dict[VisitKey, float] = {}
        for name, source in self.network.sources.items():
            for key, share in self.network.visits.sources[name].routes.items():
                rates[key] = rates.get(key, 0.0) + share * highest(source.rate)
        return rates

    def _flows_from(self, entering: Mapping[VisitKey, float], keys: Collection[VisitKey]) -> Array:
        outside = np.array([entering.get(key, 0.0) for key in keys])
        return np.maximum(total_rates(outside, routing_matrix(self.network, keys)), 0.0)

    def _positions(self, keys: Collection[VisitKey]) -> Any:
        return np.array([self.network.visits.index[key] for key in keys], dtype=int)


def closed_loops(network: Network) -> dict[tuple[VisitKey, ...], int] | None:
    """The visits among which initial jobs end up circulating, with the number that do.

    It is None if chance decides where some of them end up.
    """
    visits, loops = network.visits, Counter[tuple[VisitKey, ...]]()
    found: dict[VisitKey, tuple[VisitKey, ...]] = {}
    for start, visit in visits.items():
        if visit.initial_jobs and start not in found:
            keys = sorted(visits.downstream([start]), key=visits.index.__getitem__)
            if visits.all_lead_out(keys):
                continue
            exits = any(leaves(visits[key].routes) for key in keys)
            loop = None if exits else closed_class(routing_matrix(network, keys).tolist())
            if loop is None:
                return None
            found |= dict.fromkeys(keys, tuple(keys[i] for i in loop))
        if visit.initial_jobs:
            loops[found[start]] += visit.initial_jobs
    return loops


def why_not_chains(network: Network, handled: Collection[Feature]) -> str | None:
    """What a method that works with `Chains` cannot handle, whatever the disciplines."""
    if reason := unhandled(network, {*handled, Feature.CAPACITY}):
        return reason
    visits, loops = network.visits, closed_loops(network)
    if loops is None:
        return "it cannot handle jobs that end up in one loop or another by chance"
    if any(all(visits[key].instant for key in loop) for loop in loops):
        return "it cannot handle a loop that takes no time"
    for name, station in network.stations.items():
        if station.capacity and (
            name in network.fed or station.capacity < visits.initial_jobs_for(name)
        ):
            return "it cannot handle a finite capacity"
    if not all(
        np.isfinite(mean_service(network.stations[k.station], v)) for k, v in visits.items()
    ):
        return "it needs the mean of every service time"
    return None
