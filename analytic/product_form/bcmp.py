"""Open, closed and mixed networks with classes (Baskett, Chandy, Muntz and Palacios 1975).

With one closed class, these are the networks of Gordon and Newell (1967). Every mean follows from
what a job finds on arrival: the steady state of the network without that job (Lavenberg and Reiser
1980; Sevcik and Mitrani 1981).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.load.bcmp import BCMP_FEATURES, by_priority, why_not_bcmp
from analytic.markov.dense import Array
from analytic.method import Method, WrongKind
from analytic.metrics import Measure, build_result
from analytic.product_form.centre import Centre, constant_from
from analytic.product_form.chains import Chains, closed_loops, why_not_chains
from analytic.product_form.convolution import Factor, Marginal, marginals, operations
from analytic.product_form.open import KILLS
from analytic.qbd.problem import SolverOutput
from analytic.qbd.queue_length import JobsDistribution
from analytic.response.distribution import TimeDistribution
from analytic.response.percentiles import percentiles_of
from analytic.station.mmc import ErlangQueue
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result

MAX_OPERATIONS = 1e11
SECONDS_PER_OPERATION = 2e-9
#: The most population vectors × closed chains, which sets the memory needed.
MAX_LATTICE = 4e7
MAX_RESIDUAL = 1e-9

_MEASURES: tuple[Measure, ...] = ("served", "jobs", "waiting", "serving", "delayed")


@dataclass(frozen=True)
class BCMP(Method):
    name: str = "product-form"
    kind: Kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network):
            return WrongKind("it needs a network of stations")
        found = features(model)
        if Feature.CLOSED not in found and (found & KILLS or found == {Feature.BATCHES}):
            return WrongKind("it cannot handle kills or batches")
        if reason := why_not_chains(model, BCMP_FEATURES):
            return reason
        reason = next(filter(None, (why_not_bcmp(model, name) for name in model.stations)), None)
        if len(model.stations) == 1 and found <= {Feature.UNLIKE_SERVERS, Feature.SERVICE_TIME}:
            return reason or "it leaves such a station to the methods that give its response times"
        return reason

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        count = _operations(model)
        return count * SECONDS_PER_OPERATION if count <= MAX_OPERATIONS else math.inf

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        if _operations(model) > MAX_OPERATIONS:
            sizes = ", ".join(f"{jobs:,}" for jobs in (closed_loops(model) or {}).values())
            raise LimitError(
                f"Populations of {sizes} at {len(model.stations)} stations are past the limit of "
                "product-form. Use amva, or simulate."
            )
        solution = _Solution(Chains(model))
        if not solution.residual < MAX_RESIDUAL:
            raise ConvergenceError(
                "The flows round the loop do not balance. Use ctmc, or simulate."
            )
        return build_result(
            self, model, solution.output(), evidence={"residual": solution.residual}
        )


def _operations(network: Network) -> float:
    loops = closed_loops(network) or {}
    populations = list(loops.values())
    if math.prod(jobs + 1 for jobs in populations) * len(populations) > MAX_LATTICE:
        return math.inf
    stations = [network.stations[name] for name in {k.station for loop in loops for k in loop}]
    sizes = [(constant_from(each, sum(populations)), each.copy_count) for each in stations]
    return operations(populations, sizes)


class _Solution:
    def __init__(self, chains: Chains) -> None:
        self._chains, self._stations = chains, chains.network.stations
        self._demands = {name: chains.demands(name) for name in self._stations}
        jobs = int(chains.populations.sum())
        closed = [name for name, demands in self._demands.items() if demands[:-1].any()]
        self._centres = {
            name: Centre(name, station, self._demands[name][-1], jobs if name in closed else 0)
            for name, station in self._stations.items()
        }
        factors = [
            Factor(
                self._demands[name][:-1],
                self._centres[name].steps,
                constant_from(self._stations[name], jobs),
                self._stations[name].copy_count,
            )
            for name in closed
        ]
        #: The closed jobs at each station where they spend any time.
        self._closed: dict[str, Marginal] = {}
        #: For each of those, the rate at which each chain's jobs come and find j closed ones.
        self._finding: dict[str, Array] = {}
        #: The factor on the flows of each closed chain, and 1 for the open ones.
        self._scale, self.residual = np.ones(len(chains.populations) + 1), 0.0
        if closed:
            self._closed = dict(zip(closed, marginals(chains.populations, factors), strict=True))
            self._find_throughputs(factors)

    def _find_throughputs(self, factors: list[Factor]) -> None:
        """Each station gives them by itself, and the `residual` says how well they agree."""
        populations = self._chains.populations
        present = np.zeros(len(populations))
        for (name, marginal), factor in zip(self._closed.items(), factors, strict=True):
            jobs = np.arange(1, len(factor.steps) + 1)
            self._finding[name] = marginal.by_chain[:, 1:] * np.exp(-factor.steps) / jobs
            present += factor.copies * marginal.by_chain.sum(axis=1)
        work = np.array([each.sum(axis=1) for each in self._finding.values()])
        demands = np.array([factor.demands for factor in factors])
        self._scale[:-1] = work.sum(axis=0) / demands.sum(axis=0)
        expected = demands * self._scale[:-1]
        imbalance = np.abs(work - expected) / np.where(expected > 0, expected, 1.0)
        self.residual = float(imbalance.max() + np.abs(present / populations - 1).max())

    def output(self) -> SolverOutput:
        chains, keys = self._chains, list(self._chains.network.visits)
        served = chains.flows * self._scale[chains.chain]
        work = served * chains.times
        table = np.zeros((len(keys), len(_MEASURES)))
        jobs: dict[Any, JobsDistribution | None] = {}
        for name, centre in self._centres.items():
            here = chains.at[name]
            jobs[name] = centre.all_jobs(self._total(name))
            for i in here:
                chain = chains.chain[i]
                if work[i]:
                    *amounts, delayed = centre.seen(self._found(name, chain))
                    table[i, 1:] = *np.multiply(work[i], amounts), served[i] * delayed
                if keys[i].job_class is not None:
                    whole = work[here] @ (chains.chain[here] == chain)
                    jobs[keys[i]] = self._of_class(name, chain, work[i] / whole if work[i] else 0.0)
        table[:, 0] = served
        known = {place: each for place, each in jobs.items() if each}
        output = chains.output(dict(zip(_MEASURES, table.T, strict=True)), known)
        if unlisted := [place for place in jobs if place not in known]:
            names = ", ".join(dict.fromkeys(p if isinstance(p, str) else p[0] for p in unlisted))
            note = (
                f"jobs_p95 and p_empty are left out of some rows of {names}: the queue is too long."
            )
            output = output._replace(notes=(*output.notes, note))
        return self._with_times(output, served)

    def _total(self, name: str) -> Array:
        return self._closed[name].total if name in self._closed else np.ones(1)

    def _found(self, name: str, chain: int) -> Array:
        if chain == len(self._chains.populations):
            return self._total(name)
        rates = self._finding[name][chain]
        return np.append(rates / rates.sum(), 0.0)

    def _of_class(self, name: str, chain: int, share: float) -> JobsDistribution | None:
        centre = self._centres[name]
        if not share:
            return centre.part(np.ones(1), 1.0)
        if chain == len(self._chains.populations):
            return centre.open_jobs(self._total(name), share)
        return centre.part(self._closed[name].own[chain], share)

    def _with_times(self, output: SolverOutput, served: Array) -> SolverOutput:
        """Open jobs that are served in order of arrival take as long as in an M/M/c queue."""
        chains, visits = self._chains, self._chains.network.visits
        metrics: dict[Any, Any] = dict(output.metrics)
        details: dict[Any, Any] = dict(output.details)
        for name, station in self._stations.items():
            here = chains.at[name]
            in_order = station.discipline == "fcfs" or by_priority(station)
            varies = station.infinite or station.speed or station.unlike or name in self._closed
            if varies or not (in_order and self._demands[name][-1]):
                continue
            rate = float(1 / chains.times[here[0]])
            keys = [
                v.key for v in visits.at(name) if v.key.job_class and served[visits.index[v.key]]
            ]
            queue = ErlangQueue(float(served[here].sum()), rate, station.server_count)
            for place in (place for place in (name, *keys) if place in details):
                metrics[place] = metrics[place] | percentiles_of(queue.response, queue.wait)
                details[place] = TimedQueue(details[place].jobs, queue.response, queue.wait)
        notes = output.notes
        if any(isinstance(each, TimedQueue) for each in details.values()):
            first = "Response percentiles are given only where open jobs alone are served in order."
            notes = (first, *notes[1:])
        return SolverOutput(metrics, details, notes)


@dataclass(frozen=True)
class TimedQueue:
    """The attributes here join a station's metrics in a result."""

    jobs: JobsDistribution
    response: TimeDistribution
    wait: TimeDistribution
