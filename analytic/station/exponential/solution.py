"""A solved station: its flows of jobs, and the metrics that follow from them."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from analytic.qbd.queue_length import QBDSolution, level_metrics
from analytic.qbd.steady_state import SteadyState
from analytic.response.distribution import Response
from analytic.response.interface import Totals
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.departures import Departures
from analytic.station.exponential.queue import KILLS, Effect
from analytic.station.exponential.response import ResponseFinder, Times
from scenarios.results.table import RESPONSE_PERCENTILES, ratio


class JobFlows(NamedTuple):
    """Jobs per unit time. `fed_back` are the served ones that rejoin the same queue."""

    admitted: float
    lost: float
    served: float
    killed: float
    fed_back: float


class StationSolution(QBDSolution):
    """The public attributes here join a station's metrics in a result."""

    def __init__(self, unrolled: Unrolled, state: SteadyState, resolution: float = 0.0) -> None:
        super().__init__(state, unrolled.queue.labels, resolution)
        self._unrolled = unrolled

    @property
    def response(self) -> Response:
        """The distribution of the time that a served job spends here on one visit."""
        return self._finder.response

    @cached_property
    def departures(self) -> Departures:
        """The time between departures, and the interrupted Poisson processes that fit it."""
        return Departures(self._unrolled, self._state)

    @cached_property
    def _flows(self) -> JobFlows:
        return job_flows(self._unrolled, self._state)

    @cached_property
    def _finder(self) -> ResponseFinder:
        flows = self._flows
        entering = flows.admitted + flows.fed_back
        totals = Totals(entering, flows.served, flows.killed, self.jobs.mean())
        return ResponseFinder(self._unrolled, self._state, totals)


def job_flows(unrolled: Unrolled, state: SteadyState) -> JobFlows:
    def rate(effect: Effect) -> float:
        return state.expected(partial(unrolled.jobs_moved, effect)) if queue.has(effect) else 0.0

    queue = unrolled.queue
    lost = 0.0 if queue.capacity is None else state.level(queue.capacity) @ unrolled.jobs_lost()
    leaving = rate("service")
    served = leaving / (1 - queue.feedback)
    return JobFlows(rate("arrival"), float(lost), served, sum(map(rate, KILLS)), served - leaving)


def station_metrics(solution: StationSolution) -> dict[str, float | None]:
    """All but the response-time percentiles. With kills, also without the mean times.

    Little's law gives the mean times only if every admitted job is served.
    """
    unrolled, state = solution._unrolled, solution._state
    queue, flows = unrolled.queue, solution._flows
    levels, vectors = state.lumped
    real = vectors[:, : queue.phases]
    operative = float(real.sum(axis=0) @ queue.operative) / queue.servers
    entering = flows.admitted + flows.fed_back
    metrics = level_metrics(solution.jobs, queue.capacity) | {
        "throughput": flows.served,
        "utilization": float((real * queue.busy(levels[:, None])).sum()) / queue.servers,
        "availability": min(operative, 1.0),
        "loss_probability": ratio(flows.lost, flows.lost + entering),
        "kill_probability": ratio(flows.killed, entering),
    }
    if not queue.has(*KILLS):
        metrics["mean_response"] = ratio(solution.jobs.mean(), flows.served)
        metrics["mean_wait"] = ratio(_mean_waiting(unrolled, state), flows.served)
    return metrics


def response_metrics(solution: StationSolution, percentiles: bool | None) -> Times:
    """What `station_metrics` leaves out. With `percentiles` None, only what is quick."""
    if "residual" not in solution._state.evidence:  # A tagged job needs a state that is in balance.
        return Times({})
    return solution._finder.times(solution._unrolled.queue.has(*KILLS), percentiles)


def system_metrics(
    solution: StationSolution, metrics: dict[str, float | None]
) -> dict[str, float | None]:
    """The metrics of a network that is this one station, from the station's own."""
    queue, flows = solution._unrolled.queue, solution._flows
    system = {
        "mean_jobs": metrics["mean_jobs"],
        "throughput": flows.served - flows.fed_back,
        "loss_probability": ratio(flows.lost, flows.lost + flows.admitted),
        "kill_probability": ratio(flows.killed, flows.admitted),
    }
    for name in ("mean_response", "mean_wait"):
        if name in metrics and not (queue.feedback and flows.killed):
            value = metrics[name]
            system[name] = None if value is None else value / (1 - queue.feedback)
    if not queue.feedback:
        system |= {name: metrics[name] for name in RESPONSE_PERCENTILES if name in metrics}
    return system


def _mean_waiting(unrolled: Unrolled, state: SteadyState) -> float:
    """E[jobs - busy servers], summed over terms that are all positive."""
    queue, real = unrolled.queue, unrolled.queue.phases
    split = min(queue.servers, state.pi.length)
    surplus = np.maximum(np.arange(split)[:, None] - queue.operative, 0)
    waiting = (state.pi.levels(0, split)[:, :real] * surplus).sum()
    if split < state.pi.length:
        mass, beyond = state.pi.sums(split, state.pi.length, 1, split)[:, :real]
        waiting += beyond.sum() + mass @ (split - queue.operative)
    return max(float(waiting), 0.0)
