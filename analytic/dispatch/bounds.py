"""Bounds from the two chains on a region, and the refinement that makes the region grow.

For any f that never falls as a queue grows, π_lower f ≤ π f ≤ π_upper f + e, where e bounds what
the excursions above the region add (after Lui 1991, chapter 5).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.dispatch.queues import ParallelQueues
from analytic.dispatch.region import Region, TooManyStates
from analytic.markov.certified import certified_stationary
from analytic.markov.dense import Array
from scenarios.model.scenario import SYSTEM
from scenarios.results.table import Estimate

#: Relative room for rounding in sums over the states.
ROUNDING = 1e-12
#: A region is factorised if its band is no wider than this, and has no more entries than that.
MAX_BANDWIDTH, MAX_BAND = 250, 3e7

Metrics = dict[str, dict[str, Estimate | None]]


class Step(NamedTuple):
    """One region's bounds, and the three parts of the width of that on the system's mean jobs."""

    height: int
    deficit: int
    states: int
    metrics: Metrics
    from_deficit: float
    from_height: float
    from_rounding: float

    @property
    def spread(self) -> float:
        """The larger relative width, of the bounds on mean jobs and on mean response."""
        if not self.metrics:
            return math.inf
        found = [self.metrics[SYSTEM][name] for name in ("mean_jobs", "mean_response")]
        ends = [(each.low or 0.0, each.high or math.inf) for each in found if each]
        return max((high / low - 1 if low else math.inf for low, high in ends), default=0.0)


def refine(queues: ParallelQueues, tolerance: float, max_states: int) -> Iterator[Step]:
    """Ever tighter steps, until the tolerance is met or no larger region is allowed or helps."""
    height, deficit = _first_height(queues, max_states), len(queues.members) + 1
    size, retreated = 0, False
    while True:
        try:
            step = bound(queues, height, deficit, max_states)
        except TooManyStates:
            if not size and deficit > 1:
                deficit //= 2
                continue
            if retreated or not size or deficit <= step.deficit + 1:
                return
            height, deficit, retreated = step.height, (deficit + step.deficit) // 2, True
            continue
        if step.states == size and step.deficit >= step.height and height > step.height:
            return
        yield step
        if step.spread <= tolerance:
            return
        size, height = step.states, step.height
        jobs = step.metrics[SYSTEM]["mean_jobs"] if step.metrics else None
        room = tolerance * (jobs.low or 0.0) if jobs else 0.0
        if jobs and step.from_rounding > max(room, step.from_deficit + step.from_height):
            return
        # Too small a deficit overloads the upper chain, and then no height would be enough.
        if jobs and step.from_height > room / 4 and step.from_deficit < 0.2 * (jobs.low or 0.0):
            height += _more_height(queues, height, step.from_height / (room / 8))
        if step.from_deficit > room * 3 / 4 or height == step.height:
            deficit += max(1, round(deficit * min(0.5, 1.2 / len(queues.members) ** 0.85)))
            if step.deficit >= step.height == height:
                height += 1 + height // 4


def bound(queues: ParallelQueues, height: int, deficit: int, max_states: int) -> Step:
    """The bounds from one region. It has no metrics if their errors could not be certified."""
    region = Region(queues, height, deficit, max_states)
    states, rate = region.states, queues.arrival_rate
    time, area = (0.0, 0.0) if region.ends_in_loss else queues.excursion(region.top.astype(float))
    # What an excursion adds to the time, and to each station's jobs, for each unit of time at top.
    away, jobs_away = rate * time, rate * area / queues.unit_costs
    jobs, at_top = states.sum(axis=1), np.eye(1, len(states), len(states) - 1)[0]  # Its indicator.
    failed = Step(region.height, deficit, len(states), {}, math.inf, math.inf, math.inf)
    if not math.isfinite(time):
        return failed

    servers = sum(queue.servers for queue in queues.members)
    likely = region.on_path(region.height if queues.load >= 1 else int(queues.load * servers))
    envelope = 1.0 + jobs + at_top * max(jobs_away.sum(), away * servers)
    narrow = np.bincount(jobs).max() <= min(MAX_BANDWIDTH, MAX_BAND / len(states))
    lower, upper = (certified_stationary(c, likely, envelope, narrow) for c in region.chains())
    if not math.isfinite(lower.error + upper.error):
        return failed

    def mean(values: NDArray[Any], beyond: float, most: float = math.inf) -> Array:
        """Bounds on a function that never falls as a queue grows."""
        low, high = lower.weights @ values, upper.weights @ values + upper.weights[-1] * beyond
        low -= lower.error * (1 + low) + ROUNDING * low
        high += upper.error * (1 + high) + ROUNDING * high
        return np.array([low, high]).clip(0.0, most)

    metrics: dict[str, dict[str, Array | None]] = {}
    waiting = np.maximum(states - [queue.servers for queue in queues.members], 0)
    for i in (group.start for group in queues.groups if group.stop == group.start + 1):
        queue, present = queues.members[i], states[:, i]
        full = queue.rates[-1]
        served = full * mean(np.take(queue.rates, present, mode="clip") / full, away, 1.0)
        metrics[queues.names[i]] = {
            **_times(mean(present, jobs_away[i]), mean(waiting[:, i], jobs_away[i]), served),
            "p_empty": 1 - mean(np.minimum(present, 1), away, 1.0)[::-1],
            "utilization": mean(np.minimum(present / queue.servers, 1), away, 1.0),
        }
        if queue.capacity is not None:
            metrics[queues.names[i]]["p_full"] = mean(present == queue.capacity, away, 1.0)

    lost = np.zeros(2)
    if any(queue.capacity is not None for queue in queues.members):
        lost = mean(at_top if region.ends_in_loss else np.zeros(len(states)), away, 1.0)
    total = mean(jobs, jobs_away.sum())
    metrics[SYSTEM] = {
        **_times(total, mean(waiting.sum(axis=1), jobs_away.sum()), rate * (1 - lost[::-1])),
        "loss_probability": lost if rate else None,
    }
    inside = max(float((upper.weights - lower.weights) @ jobs), 0.0)
    tail = float(upper.weights[-1] * jobs_away.sum())
    rounding = max(float(total[1] - total[0]) - inside - tail, 0.0)
    estimates = {
        name: {metric: _estimate(pair) for metric, pair in pairs.items()}
        for name, pairs in metrics.items()
    }
    return Step(region.height, deficit, len(states), estimates, inside, tail, rounding)


def _times(jobs: Array, waiting: Array, served: Array) -> dict[str, Array | None]:
    """Little's law on intervals. A time is undefined unless some jobs are surely served."""
    return {
        "mean_jobs": jobs,
        "mean_waiting": waiting,
        "throughput": served,
        "mean_response": jobs / served[::-1] if served[0] else None,
        "mean_wait": waiting / served[::-1] if served[0] else None,
    }


def _estimate(pair: Array | None) -> Estimate | None:
    return None if pair is None else Estimate(float(pair.mean()), float(pair[0]), float(pair[1]))


def _first_height(queues: ParallelQueues, max_states: int) -> int:
    """A height from which excursions are proved to return, or at which jobs are lost."""
    delta, b = queues.drift
    if delta.min() <= 0:
        return max_states
    cost = 1.2 * (b / delta).max()
    return int(min(np.floor(cost / queues.unit_costs).sum(), max_states))


def _more_height(queues: ParallelQueues, height: int, excess: float) -> int:
    """Each further job makes the top state rarer by a factor of about the load."""
    if queues.load >= 1:
        return height
    return min(math.ceil(1.1 * math.log(excess) / -math.log(queues.load)), 2 * height)
