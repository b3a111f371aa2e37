"""The decompositions on large random networks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed


def random_network(size: int, seed: int = 1, unreliable: bool = False) -> sq.Network:
    """Each station is fed from outside and routes to three others, at a load of 0.5 to 0.9.

    Its 1 to 3 servers serve geometric batches or, if `unreliable`, its one server breaks down.
    """
    random = np.random.default_rng(seed)
    routing = np.zeros((size, size))
    for i in range(size):
        targets = random.choice(np.delete(np.arange(size), i), 3, replace=False)
        routing[i, targets] = 0.8 * random.dirichlet(np.ones(3))
    flows = np.linalg.solve(np.eye(size) - routing.T, np.ones(size))

    stations: dict[str, Any] = {}
    for i, capacity in enumerate(flows / random.uniform(0.5, 0.9, size)):
        station: dict[str, Any] = {"to": {f"s{k}": p for k, p in enumerate(routing[i]) if p}}
        if unreliable:
            repair = random.uniform(0.05, 0.5)
            station["breakdowns"] = {"failure_rate": repair / 9, "repair_rate": repair}
            station["service"] = {"rate": capacity / 0.9}
        else:
            servers, ratio = int(random.integers(1, 4)), random.uniform(0.1, 0.6)
            rate = capacity * (1 - ratio) / servers
            station |= {
                "servers": servers,
                "service": {"rate": rate, "batch": {"geometric": ratio}},
            }
        stations[f"s{i}"] = station
    sources: dict[str, Any] = {"jobs": {"rate": size, "to": dict.fromkeys(stations, 1 / size)}}
    return sq.Network(sources=sources, stations=stations)


def _seconds(method: str, network: sq.Network) -> float:
    seconds, result = timed(lambda: sq.solve(network, method))
    require_close(method, result["system"].throughput, len(network.stations), 1e-7)
    return seconds


def run() -> Iterator[Figure]:
    seconds = _seconds("weighted", random_network(100))
    yield Figure("weighted, 100 stations with batches and loops", seconds, "s", "at most", 5)
    seconds = _seconds("joint-state-local", random_network(50, unreliable=True))
    yield Figure("joint-state-local, 50 unreliable stations with loops", seconds, "s")
