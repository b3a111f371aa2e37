"""The metrics of a solved station whose times are phase-type."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from analytic.markov.dense import Array, blas_threads_for
from analytic.qbd.problem import MetricOptions, SolverOutput
from analytic.qbd.queue_length import QBDSolution, level_metrics
from analytic.qbd.steady_state import SteadyState
from analytic.response.absorption_time import AbsorptionTime, TooSlow
from analytic.response.distribution import Response
from analytic.response.interface import Totals
from analytic.station.phase_type.state_space import EVENTS, Levels
from analytic.station.phase_type.tagged_job import phase_type_law, why_not_tagged
from scenarios.errors import ConvergenceError, LimitError, NotApplicableError
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.results.table import RESPONSE_PERCENTILES, ratio

#: The multiplications allowed for percentiles: under a second's worth, or minutes if asked for.
QUICK_WORK, MAX_WORK = 4e8, 1e11

KILLS = ("head", "tail", "tail-safe", "failure")

Metrics = dict[str, float | None]


class PhaseTypeSolution(QBDSolution):
    """The public attributes here join a station's metrics in a result."""

    def __init__(
        self,
        network: Network,
        levels: Levels,
        state: SteadyState,
        flow: dict[str, float],
        resolution: float,
    ) -> None:
        super().__init__(state, levels.labels, resolution)
        self._network, self._levels = network, levels
        unserved = sum(flow[event] for event in (*KILLS, "abandon"))
        self._totals = Totals(flow["arrival"], flow["service"], unserved, self.jobs.mean())

    @cached_property
    def response(self) -> Response:
        """The distribution of the response time, over the jobs that are served."""
        return Response(self._law, self._totals.killed / self._totals.entering)

    @cached_property
    def _law(self) -> AbsorptionTime:
        if self._totals.served <= 0:
            raise NotApplicableError("No job is ever served here, so there is no response time.")
        if reason := why_not_tagged(self._network):
            raise NotApplicableError(f"One job cannot be followed, as {reason}. Simulate instead.")
        with blas_threads_for(0):
            return phase_type_law(self._network, self._levels, self._state, self._totals)


def findings(
    network: Network, levels: Levels, state: SteadyState, wishes: MetricOptions
) -> SolverOutput:
    ((name, station),) = network.stations.items()
    flow, serving, operative = _flows(levels, state)
    solution = PhaseTypeSolution(network, levels, state, flow, wishes.resolution)
    killed = sum(flow[event] for event in KILLS)

    def per_entry(entering: float, served: float) -> Metrics:
        metrics: Metrics = {
            "mean_jobs": solution.jobs.mean(),
            "throughput": served,
            "loss_probability": ratio(flow["loss"], flow["loss"] + entering),
            "kill_probability": ratio(killed, entering),
            "abandon_probability": ratio(flow["abandon"], entering),
        }
        if not (killed or flow["abandon"]) or not served:  # Little's law.
            metrics["mean_response"] = ratio(solution.jobs.mean(), served)
            metrics["mean_wait"] = ratio(_mean_waiting(levels, state), served)
        return metrics

    system = per_entry(flow["arrival"], flow["service"])
    own = per_entry(flow["arrival"] + flow["feedback"], flow["service"] + flow["feedback"])
    times, notes = _times(solution, own, wishes.percentiles)
    own |= level_metrics(solution.jobs, station.capacity) | times
    own["utilization"] = serving / station.server_count
    own["availability"] = min(operative / station.server_count, 1.0)
    return SolverOutput({name: own, SYSTEM: system | times}, {name: solution}, notes)


def _flows(levels: Levels, state: SteadyState) -> tuple[dict[str, float], float, float]:
    """Jobs per unit time by event, and the mean numbers of serving and of operative servers."""
    flows = np.zeros(len(EVENTS))
    by_level: dict[int, Array] = defaultdict(lambda: np.zeros(levels.phases))
    for level, vector in state.lumped_levels:
        table = levels.table(level, level == state.process.capacity)
        moved = vector[table["source"]] * table["rate"] * table["jobs"]
        flows += np.bincount(table["event"], moved, len(EVENTS))
        by_level[min(level, levels.shared)] += vector
    serving = sum(vector @ levels.serving(level) for level, vector in by_level.items())
    mass = np.sum(list(by_level.values()), axis=0)
    operative = mass[: levels.real_phases] @ levels.labels["operative"]
    return dict(zip(EVENTS, flows.tolist(), strict=True)), float(serving), float(operative)


def _mean_waiting(levels: Levels, state: SteadyState) -> float:
    """E[jobs - serving], summed over terms that are all positive."""
    real, end = levels.real_phases, state.pi.length
    split = min(levels.shared, end)
    waiting = sum(state.level(n)[:real] @ (n - levels.serving(n))[:real] for n in range(split))
    if split < end:
        mass, beyond = state.pi.sums(split, end, 1, split)[:, :real]
        waiting += beyond.sum() + mass @ (split - levels.serving(split))[:real]
    return max(float(waiting), 0.0)


def _times(
    solution: PhaseTypeSolution, known: Metrics, percentiles: bool | None
) -> tuple[Metrics, tuple[str, ...]]:
    """What takes a tagged job: the percentiles, and the means if some jobs are not served."""
    if not known["throughput"]:
        return dict.fromkeys(RESPONSE_PERCENTILES if percentiles is not False else ()), ()
    times: Metrics = {}
    try:
        if "mean_response" not in known:
            times["mean_response"] = solution.response.mean()
            times["mean_wait"] = solution._law.mean_wait()
        if percentiles is not False:
            times |= _percentiles(solution.response, asked=bool(percentiles))
    except (TooSlow, NotApplicableError, LimitError, ConvergenceError) as error:
        what = "percentiles" if "mean_response" in known or times else "and waiting times"
        return times, (f"Response {what} are left out. {error}",)
    if times:
        evidence = solution.response.evidence
        solution._state.evidence.update({f"response_{k}": v for k, v in evidence.items()})
    return times, ()


def _percentiles(response: Response, asked: bool) -> Metrics:
    last = max(RESPONSE_PERCENTILES.values())
    if not response.within(MAX_WORK, last):
        raise LimitError("They span too many of the station's fastest steps. Simulate for them.")
    if not (asked or response.within(QUICK_WORK, last)):
        raise TooSlow
    return {name: response.quantile(p) for name, p in RESPONSE_PERCENTILES.items()}
