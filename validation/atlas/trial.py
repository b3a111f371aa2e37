"""One network of the atlas: its reference, and how far each method is from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from analytic.auto.choose import quick_exact, twin_of
from analytic.method import Method, estimated_error
from analytic.registry import METHODS
from analytic.run import run_method
from scenarios.errors import NotApplicableError, SpectraqError
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.results.table import Result, Row
from sim.settings import Settings
from sim.simulate import SIMULATION
from validation.atlas.families import Family
from validation.simulation import simulate_steady_state, stop_if_interrupted

#: An exact reference is used if it expects to take no longer than this.
EXACT_SECONDS = 0.3
#: It may take far longer, so that a busy machine gets the same references as an idle one.
EXACT_TIME_BUDGET = 60.0
EXACT_TOLERANCE = 1e-4
#: The first simulation gets this share of the work allowed, and shows how much is needed.
PILOT_SHARE = 0.03
#: When the work runs out, a reference counts if its total is within this factor of the precision.
LEEWAY = 2.0

Status = Literal["answered", "refused", "failed", "slow"]
MeanJobs = Mapping[str, float]


class Reference(NamedTuple):
    """Mean jobs by station, by "station.class" and in all, with relative half-widths at 95%."""

    method: str
    jobs: MeanJobs
    noise: MeanJobs
    converged: bool = True
    completions: int | None = None
    seed: int | None = None


class Answer(NamedTuple):
    status: Status
    jobs: MeanJobs | None = None
    reason: str | None = None
    #: The method whose answer this is too, on this network.
    same_as: str | None = None
    #: By station, the method's own estimate of its relative error, if it makes one.
    estimated_error: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Trial:
    family: str
    number: int
    reference: Reference
    #: By method. There are none unless the reference converged.
    answers: Mapping[str, Answer] = field(default_factory=dict)

    def error(self, method: str) -> float | None:
        """Signed and relative, in the mean number of jobs in the whole network."""
        return self.errors(method).get(SYSTEM)

    def station_error(self, method: str) -> float | None:
        """The largest absolute relative error of any station or class there, if all are given."""
        errors = [abs(e) for name, e in self.errors(method).items() if name != SYSTEM]
        return max(errors) if 0 < len(errors) == len(self.reference.jobs) - 1 else None

    def errors(self, method: str) -> dict[str, float]:
        """Signed and relative, at each station and under `system`."""
        jobs = self.answers[method].jobs or {}
        return {k: jobs[k] / true - 1 for k, true in self.reference.jobs.items() if k in jobs}


@dataclass(frozen=True)
class Examiner:
    """A pure function from a family and a number to a trial. No clock decides anything."""

    methods: tuple[Method, ...]
    seed: int
    #: A method is left out of a network on which it expects to take more seconds than this.
    patience: float

    def __call__(self, item: tuple[Family, int]) -> Trial:
        family, number = item
        network = family.network(self.seed, number)
        reference = _exact(network) or self._simulated(network, family, number)
        if not reference.converged:
            return Trial(family.name, number, reference)
        answers: dict[str, Answer] = {}
        by_name = {method.name: method for method in self.methods}

        def answer(method: Method) -> Answer:
            if method.name not in answers:
                if reason := method.why_not(network):
                    answers[method.name] = Answer("refused", reason=reason)
                elif (twin := twin_of(method, network, by_name)) is not method:
                    answers[method.name] = answer(twin)._replace(same_as=twin.name)
                else:
                    answers[method.name] = self._solved(method, network)
            return answers[method.name]

        return Trial(family.name, number, reference, {m.name: answer(m) for m in self.methods})

    def _solved(self, method: Method, network: Network) -> Answer:
        try:
            if (seconds := method.seconds(network)) > self.patience:
                return Answer("slow", reason=f"it would take about {seconds:.2g} s")
            result = run_method(method, network)
            jobs = _mean_jobs(result)
        except SpectraqError as error:
            refused = type(error) is NotApplicableError
            return Answer("refused" if refused else "failed", reason=str(error))
        except Exception as error:  # One method's fault should not cost the whole run.
            return Answer("failed", reason=f"it raised {type(error).__name__}: {error}")
        if SYSTEM not in jobs:
            return Answer("failed", reason="it gives no mean_jobs for the whole network")
        return Answer("answered", jobs, estimated_error=estimated_error(result))

    def _simulated(self, network: Network, family: Family, number: int) -> Reference:
        """Ever longer runs from fresh seeds, until every station is precise or the work ends."""
        seeds = family.seeds(self.seed, number)
        completions = math.ceil(PILOT_SHARE * family.completions)
        while True:
            seed = int(seeds.spawn(1)[0].generate_state(1)[0])
            found = _simulation(network, completions, seed)
            if completions == family.completions:
                usable = found.noise[SYSTEM] <= LEEWAY * family.precision
                return found._replace(converged=found.converged and usable)
            excess = max(found.noise.values()) / family.precision
            if found.converged and excess <= 1:
                return found
            completions = math.ceil(completions * min(max(1.5 * excess**2, 2), 1 / PILOT_SHARE))
            if completions > 0.6 * family.completions:
                completions = family.completions


def _exact(network: Network) -> Reference | None:
    options = {"percentiles": False, "tolerance": EXACT_TOLERANCE}
    result = quick_exact(network, METHODS.values(), options, EXACT_SECONDS, EXACT_TIME_BUDGET)
    if result is None:
        return None
    jobs = _mean_jobs(result)
    return Reference(result.method, jobs, dict.fromkeys(jobs, result.run.get("accuracy", 0)))


def _simulation(network: Network, completions: int, seed: int) -> Reference:
    result = simulate_steady_state(network, Settings(completions=completions, seed=seed, workers=1))
    stop_if_interrupted(result.run)
    jobs = _mean_jobs(result)
    noise = dict.fromkeys([SYSTEM, *network.stations, *jobs], math.inf)
    for row in _measured(result):
        if row.value and row.low is not None and row.high is not None:
            noise[row.key.where] = (row.high - row.low) / 2 / row.value
    converged = result.converged and math.isfinite(max(noise.values()))
    return Reference(SIMULATION, jobs, noise, converged, completions, seed)


def _measured(result: Result) -> list[Row]:
    rows = (row for row in result.rows if row.metric == "mean_jobs")
    return [row for row in rows if not (row.station == SYSTEM and row.job_class)]


def _mean_jobs(result: Result) -> dict[str, float]:
    jobs = {row.key.where: row.value for row in _measured(result) if row.value is not None}
    if SYSTEM not in jobs and jobs.keys() >= set(names := result.model.station_names):
        jobs[SYSTEM] = sum(jobs[name] for name in names)
    return jobs
