"""A solved station: its flows of jobs, and the metrics that follow from them."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from analytic.markov.dense import Array, Integers
from analytic.metrics import (
    Metrics,
    flow_metrics,
    littles_law,
    p_wait,
    server_metrics,
    summed_numbers,
)
from analytic.qbd.queue_length import QBDSolution, level_metrics
from analytic.qbd.steady_state import SteadyState
from analytic.response.distribution import Response, TimeDistribution
from analytic.response.interface import Totals
from analytic.response.percentiles import MEANS, Times
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.departures import Departures
from analytic.station.exponential.queue import KILLS, Effect
from analytic.station.exponential.response import ExponentialTimes
from analytic.station.waiting import mean_waiting
from scenarios.results.table import RESPONSE_PERCENTILES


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
        return self._times.response

    @property
    def wait(self) -> TimeDistribution:
        """The distribution of the part of that time in which it is not being served."""
        return self._times.wait

    @cached_property
    def departures(self) -> Departures:
        """The time between departures, and the interrupted Poisson processes that fit it."""
        return Departures(self._unrolled, self._state)

    @cached_property
    def _flows(self) -> JobFlows:
        return job_flows(self._unrolled, self._state)

    @cached_property
    def _times(self) -> ExponentialTimes:
        flows = self._flows
        entering = flows.admitted + flows.fed_back
        totals = Totals(entering, flows.served, flows.killed, self.jobs.mean())
        return ExponentialTimes(self._unrolled, self._state, totals)


def job_flows(unrolled: Unrolled, state: SteadyState) -> JobFlows:
    def rate(effect: Effect) -> float:
        return state.expected(partial(unrolled.jobs_moved, effect)) if queue.has(effect) else 0.0

    queue = unrolled.queue
    lost = 0.0 if queue.capacity is None else state.level(queue.capacity) @ unrolled.jobs_lost()
    leaving = rate("service")
    served = leaving / (1 - queue.feedback)
    return JobFlows(rate("arrival"), float(lost), served, sum(map(rate, KILLS)), served - leaving)


def _delayed(unrolled: Unrolled, state: SteadyState) -> float:
    """Jobs per unit time that take a position beyond the operative servers."""
    queue = unrolled.queue
    operative = queue.operative[unrolled.home]

    def moved(effect: Effect, lowest: Integers, level: Integers) -> Array:
        return np.where(level[..., None] >= lowest, unrolled.jobs_moved(effect, level), 0.0)

    delayed = state.expected(partial(moved, "arrival", operative))
    if queue.feedback:  # A batch rejoins at the positions with the numbers of the levels it left.
        levels = np.arange(min(queue.servers + 2, state.pi.length))
        vectors = state.pi.levels(0, len(levels)).copy()
        vectors[-1] = state.mass(len(levels) - 1, state.pi.length)
        leaving = float((vectors * moved("service", operative + 1, levels)).sum())
        delayed += leaving * queue.feedback / (1 - queue.feedback)
    return delayed


def station_metrics(solution: StationSolution) -> Metrics:
    """All but the response-time percentiles. With kills, also without the mean times."""
    queue, state, flows = solution._unrolled.queue, solution._state, solution._flows
    levels, vectors = state.lumped
    real = vectors[:, : queue.phases]
    serving = float((real * queue.busy(levels[:, None])).sum())
    operative = float(real.sum(axis=0) @ queue.operative)
    entering = flows.admitted + flows.fed_back
    metrics = level_metrics(solution.jobs, queue.capacity)
    metrics |= flow_metrics(flows.served, lost=flows.lost, killed=flows.killed, admitted=entering)
    metrics |= server_metrics(queue.servers, serving, operative)
    busy = queue.busy(np.arange(min(queue.servers, state.pi.length) + 1)[:, None])
    metrics["mean_waiting"] = waiting = mean_waiting(state, busy)
    metrics["p_wait"] = p_wait(_delayed(solution._unrolled, state), entering)
    if not queue.has(*KILLS):
        metrics |= littles_law(solution.jobs.mean(), waiting, flows.served)
    return metrics


def response_metrics(solution: StationSolution, percentiles: bool | None) -> Times:
    """What `station_metrics` leaves out. With `percentiles` None, only what is quick."""
    if "residual" not in solution._state.evidence:  # A tagged job needs a state that is in balance.
        return Times({})
    return solution._times.times(solution._unrolled.queue.has(*KILLS), percentiles)


def system_metrics(solution: StationSolution, metrics: Metrics) -> Metrics:
    """The metrics of a network that is this one station, from the station's own."""
    queue, flows = solution._unrolled.queue, solution._flows
    leaving = flows.served - flows.fed_back
    system = flow_metrics(leaving, lost=flows.lost, killed=flows.killed, admitted=flows.admitted)
    system |= summed_numbers([metrics])
    for name in MEANS:
        if name in metrics and not (queue.feedback and flows.killed):
            value = metrics[name]
            system[name] = None if value is None else value / (1 - queue.feedback)
    if not queue.feedback:
        system |= {name: metrics[name] for name in RESPONSE_PERCENTILES if name in metrics}
    return system
