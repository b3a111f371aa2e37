"""A network's means and flows, read off the expansion.

A term moves batches of k jobs at the rate wₖ E[Πᵢ Mᵢᵏ1]. With Mᵏn - n·Mᵏ1 in place of one
station's factor, the same mean is the rate at which the term changes that station's jobs n.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, get_args

import numpy as np

from analytic.galerkin.expansion import Expansion
from analytic.galerkin.generator import Term, blockers
from analytic.markov.dense import Array
from analytic.metrics import Measure
from scenarios.model.network import Network

ROUNDING = 1e-11
MEASURES: tuple[Measure, ...] = get_args(Measure)
#: The index of the world outside the network, and of the network as a whole.
OUTSIDE = -1


class Averages(NamedTuple):
    """Stations go by number, and OUTSIDE follows them."""

    mean_jobs: Array
    #: At [station, number among the MEASURES].
    measures: Array
    #: Admitted jobs per unit time, at [origin, target].
    flows: Array
    #: For each station, the probability of each state at [jobs, operative servers].
    distributions: list[Array]


def averages(network: Network, terms: Sequence[Term], expansion: Expansion) -> Averages:
    count = len(network.stations)
    measures, flows = np.zeros((count + 1, len(MEASURES))), np.zeros((count + 1, count + 1))
    for term in terms:
        for station, measure, rate in _flows(network, term, expansion):
            measures[station, MEASURES.index(measure)] += rate
            if measure == "admitted" or station == OUTSIDE:
                flows[OUTSIDE if term.origin is None else term.origin, station] += rate
    for i, (name, site) in enumerate(zip(network.stations, expansion.stations, strict=True)):
        factors = {j: 1 - expansion.stations[j].full for j in blockers(network, name)}
        serving = expansion.expected(factors | {i: site.serving * factors.get(i, 1.0)})
        measures[i, MEASURES.index("jobs")] = expansion.mean_jobs[i]
        measures[i, MEASURES.index("serving")] = serving
        measures[i, MEASURES.index("waiting")] = expansion.mean_jobs[i] - serving
        measures[i, MEASURES.index("operative")] = expansion.expected({i: site.phase})
    distributions = [_distribution(expansion, i) for i in range(count)]
    return Averages(expansion.mean_jobs, measures.clip(0), flows.clip(0), distributions)


def _flows(
    network: Network, term: Term, expansion: Expansion
) -> Iterator[tuple[int, Measure, float]]:
    """Jobs per unit time, at a station or, with OUTSIDE, leaving the network served."""
    origin, target = term.origin, term.target
    if origin is None and target is None:
        return
    operators = {i: expansion.bases[i].site.operator(own) for i, own in term.factors.items()}
    rates = {i: operator.rates for i, operator in operators.items()}
    sizes = np.arange(1.0, len(term.weights) + 1)[:, None]

    def flow(station: int, jobs: Array) -> float:
        return float((term.weights * expansion.expected(rates | {station: jobs})).sum())

    if origin is not None:
        yield origin, "served", (served := flow(origin, sizes * rates[origin]))
        if term.event != "arrival":
            yield OUTSIDE, "served", served
    if target is None:
        return
    site = expansion.stations[target]
    whole = sizes * rates[target]
    change = operators[target](site.jobs.astype(float)) - site.jobs * rates[target]
    change = change + whole if origin == target else change
    if term.event != "arrival":
        yield target, "abandoned" if term.event == "abandon" else "killed", flow(target, -change)
        return
    rejected = np.where(whole - change > ROUNDING * site.max_jobs * whole, whole - change, 0.0)
    lost = 0.0 if site.truncated else flow(target, rejected)
    yield target, "admitted", (admitted := flow(target, whole) - lost)
    yield target, "delayed", admitted - _started(network, term, target, rates, expansion)
    yield target, "lost", lost
    if origin is not None:
        yield target, "dropped", lost


def _started(
    network: Network, term: Term, target: int, rates: dict[int, Array], expansion: Expansion
) -> float:
    """The term's arrivals per unit time whose service starts at once."""
    site, (*earlier, arrival) = expansion.stations[target], term.factors[target]
    rooms = {
        j: 1 - expansion.stations[j].full for j in blockers(network, network.station_names[target])
    }
    # What counts is whether there is room after the move, which may itself have made some.
    room, receive = rooms.pop(target, np.ones(site.states)), site.operator((arrival,))
    started = receive(site.serving * room) - site.serving * receive(room)
    factors = rates | {
        target: site.operator(tuple(earlier)).before(started) if earlier else started
    }
    for j, room in rooms.items():
        factors[j] = expansion.stations[j].operator(term.factors[j])(room) if j in rates else room
    return float((term.weights * expansion.expected(factors)).sum())


def _distribution(expansion: Expansion, station: int) -> Array:
    site = expansion.stations[station]
    table = np.zeros((site.max_jobs + 1, site.phase.max() + 1))
    np.add.at(table, (site.jobs, site.phase), expansion.marginal(station))
    return table
