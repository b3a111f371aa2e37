"""Closed forms for one server with Poisson arrivals and any service time S. ρ = λ E[S].

In each, the number that wait is that of M/G/1, λ² E[S²] / (2 (1 - ρ)), and a term of its own:

    λρ / (θ (1 - ρ)), with retries at the rate θ (Keilson, Cozzolino and Young 1968);
    λ (2 E[U] + λ E[U²]) / (2 (1 + λ E[U])), with a setup time U (Welch 1964).
"""

import numpy as np

from analytic.load.stability import SATURATED, overloaded
from analytic.qbd.level_vectors import Listed
from analytic.station.level_dependent.birth_death import Solution
from scenarios.model.distribution import Distribution


def one_line_with_retrials(
    name: str, arrival: float, service: Distribution, retry_rate: float
) -> Solution:
    load, waiting = _without_delay(name, arrival, service)
    retrying = waiting + arrival * load / (retry_rate * (1 - load))
    means = {"jobs": load, "serving": load, "served": arrival, "admitted": arrival}
    return Solution(Listed(np.array([[1 - load], [load]])), means | {"retrying": retrying})


def one_server_with_setup(
    name: str, arrival: float, service: Distribution, setup: Distribution
) -> Solution:
    load, waiting = _without_delay(name, arrival, service)
    starting = arrival * setup.expectation
    waiting += (2 * starting + arrival**2 * setup.moment(2)) / (2 * (1 + starting))
    flows = dict.fromkeys(("served", "admitted", "delayed"), arrival)
    amounts = {"jobs": load + waiting, "waiting": waiting, "serving": load}
    return Solution(None, flows | amounts | {"empty": (1 - load) / (1 + starting)})


def _without_delay(name: str, arrival: float, service: Distribution) -> tuple[float, float]:
    if (load := arrival * service.expectation) >= SATURATED:
        raise overloaded(name, arrival, 1 / service.expectation)
    return load, arrival**2 * service.moment(2) / (2 * (1 - load))
