"""A network's metrics, read off the expansion.

A term moves batches of k jobs at the rate wₖ E[Πᵢ Mᵢᵏ1]. With Mᵏn - n·Mᵏ1 in place of one
station's factor, the same mean is the rate at which the term changes that station's jobs n.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analytic.galerkin.expansion import Expansion
from analytic.galerkin.generator import Term, blockers
from analytic.markov.dense import Array
from analytic.metrics import Measure, network_output
from analytic.qbd.level_vectors import Listed
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.results.table import defined

ROUNDING = 1e-11


@dataclass(frozen=True)
class QueueLength:
    """The attributes here join a station's metrics in a result."""

    jobs: JobsDistribution
    #: With the number of jobs at each station; None where either number never changes.
    correlation: Mapping[str, float | None]


def findings(network: Network, terms: Sequence[Term], expansion: Expansion) -> SolverOutput:
    names = network.station_names
    rewards: dict[tuple[str, Measure], float] = defaultdict(float)
    for term in terms:
        for station, reward, rate in _flows(term, expansion):
            rewards[SYSTEM if station is None else names[station], reward] += rate
    for i, (name, site) in enumerate(zip(names, expansion.stations, strict=True)):
        factors = {j: 1 - expansion.stations[j].full for j in blockers(network, name)}
        serving = float(expansion.expected(factors | {i: site.serving * factors.get(i, 1.0)}))
        rewards[name, "serving"] = serving
        rewards[name, "waiting"] = expansion.mean_jobs[i] - serving
        rewards[name, "operative"] = float(expansion.expected({i: site.phase}))

    jobs = {name: _distribution(expansion, i) for i, name in enumerate(names)}
    found = network_output(network, jobs, lambda name, reward: max(rewards[name, reward], 0.0))
    metrics = {name: {**own, **network.constants(name)} for name, own in found.metrics.items()}
    details = {
        name: QueueLength(jobs[name], dict(zip(names, map(defined, row), strict=True)))
        for name, row in zip(names, expansion.correlations(), strict=True)
    }
    return SolverOutput(metrics, details, found.notes)


def _flows(term: Term, expansion: Expansion) -> Iterator[tuple[int | None, Measure, float]]:
    """Jobs per unit time, at a station or, with None, leaving the network served."""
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
            yield None, "served", served
    if target is None:
        return
    site = expansion.stations[target]
    whole = sizes * rates[target]
    change = operators[target](site.jobs.astype(float)) - site.jobs * rates[target]
    change = change + whole if origin == target else change
    if term.event != "arrival":
        yield target, "abandoned" if term.event == "abandon" else "killed", flow(target, -change)
        return
    turned_away = np.where(whole - change > ROUNDING * site.top * whole, whole - change, 0.0)
    lost = 0.0 if site.truncated else flow(target, turned_away)
    yield target, "admitted", flow(target, whole) - lost
    yield target, "lost", lost
    if origin is not None:
        yield target, "dropped", lost


def _distribution(expansion: Expansion, station: int) -> JobsDistribution:
    """The jobs, jointly with the operative servers."""
    site = expansion.stations[station]
    operative, phase = np.unique(site.phase, return_inverse=True)
    table = np.zeros((site.top + 1, len(operative)))
    np.add.at(table, (site.jobs, phase), expansion.marginal(station))
    labels = {"phase": np.arange(len(operative)), "operative": operative}
    return JobsDistribution(Listed(table), labels, np.ones(len(operative)))
