"""The metrics of a solved station whose times are phase-type."""

from collections import defaultdict

import numpy as np

from analytic.markov.dense import Array
from analytic.metrics import Metrics, flow_metrics, littles_law, p_wait, server_metrics
from analytic.qbd.problem import MetricOptions, SolverOutput
from analytic.qbd.queue_length import QBDSolution, level_metrics
from analytic.qbd.steady_state import SteadyState
from analytic.response.distribution import Response, TimeDistribution
from analytic.response.interface import Totals
from analytic.response.percentiles import TIMES
from analytic.station.phase_type.state_space import EVENTS, Levels
from analytic.station.phase_type.tagged_job import PhaseTypeTimes
from analytic.station.waiting import mean_waiting
from scenarios.model.scenario import SYSTEM

KILLS = ("head", "tail", "tail-safe", "failure")


class PhaseTypeSolution(QBDSolution):
    """The public attributes here join a station's metrics in a result."""

    def __init__(
        self, levels: Levels, state: SteadyState, resolution: float, flow: dict[str, float]
    ) -> None:
        super().__init__(state, levels.labels, resolution)
        unserved = sum(flow[event] for event in (*KILLS, "abandon"))
        totals = Totals(flow["arrival"], flow["service"], unserved, self.jobs.mean())
        self._times = PhaseTypeTimes(levels, state, totals)

    @property
    def response(self) -> Response:
        """The distribution of the response time, over the jobs that are served."""
        return self._times.response

    @property
    def wait(self) -> TimeDistribution:
        """The distribution of the part of that time in which they are not being served."""
        return self._times.wait


def solver_output(levels: Levels, state: SteadyState, options: MetricOptions) -> SolverOutput:
    ((name, station),) = levels.dynamics.network.stations.items()
    flow, serving, operative = _flows(levels, state)
    solution = PhaseTypeSolution(levels, state, options.resolution, flow)
    jobs, killed = solution.jobs.mean(), sum(flow[event] for event in KILLS)
    needs_tagged_job = bool(flow["service"] and killed + flow["abandon"])
    counts = [levels.serving(n) for n in range(min(levels.shared, state.pi.length) + 1)]
    waiting = mean_waiting(state, np.array(counts)[:, : levels.real_phases])
    times, notes = solution._times.times(needs_tagged_job, options.percentiles)

    def with_feedback(fed_back: float) -> Metrics:
        served, admitted = flow["service"] + fed_back, flow["arrival"] + fed_back
        metrics = flow_metrics(
            served, lost=flow["loss"], killed=killed, abandoned=flow["abandon"], admitted=admitted
        )
        if not needs_tagged_job:
            metrics |= littles_law(jobs, waiting, served)
        return metrics | {"mean_jobs": jobs, "mean_waiting": waiting}

    own = with_feedback(flow["feedback"]) | times | level_metrics(solution.jobs, station.capacity)
    own |= server_metrics(station.server_count, serving, operative)
    own["p_wait"] = p_wait(flow["delayed"], flow["arrival"] + flow["feedback"])
    system = with_feedback(0.0) | {key: value for key, value in times.items() if key in TIMES}
    return SolverOutput({name: own, SYSTEM: system}, {name: solution}, notes)


def _flows(levels: Levels, state: SteadyState) -> tuple[dict[str, float], float, float]:
    """Jobs per unit time by event or "delayed", and the mean servers serving and operative."""
    flows, delayed = np.zeros(len(EVENTS)), 0.0
    by_level: dict[int, Array] = defaultdict(lambda: np.zeros(levels.phases))
    for level, vector in state.lumped_levels:
        table = levels.table(level, level == state.process.capacity)
        moved = vector[table["source"]] * table["rate"] * table["jobs"]
        flows += np.bincount(table["event"], moved, len(EVENTS))
        joins = (table["step"] > 0) | (table["event"] == EVENTS.index("feedback"))
        position = level + table["step"]
        delayed += float(moved[joins & (position > levels.operative(level)[table["source"]])].sum())
        by_level[min(level, levels.shared)] += vector
    serving = sum(vector @ levels.serving(level) for level, vector in by_level.items())
    mass = np.sum(list(by_level.values()), axis=0)
    operative = mass[: levels.real_phases] @ levels.labels["operative"]
    by_event: dict[str, float] = dict(zip(EVENTS, flows.tolist(), strict=True))
    return by_event | {"delayed": delayed}, float(serving), float(operative)
