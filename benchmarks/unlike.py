"""Ranking orders of repair, and bounding dispatched queues."""

from collections.abc import Iterator

import numpy as np

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed


def run() -> Iterator[Figure]:
    # With equal failure rates, the best order is by service rate times repair rate (Kameda 1982).
    rates = np.random.default_rng(1).uniform([0.5, 0.4], [3.0, 3.0], (7, 2)).tolist()
    servers = [{"service_rate": m, "failure_rate": 0.3, "repair_rate": e} for m, e in rates]
    seven = sq.load("unlike-fcfs", {"stations.cpu.servers": servers})
    seconds, ranking = timed(lambda: sq.repair_order(seven))
    require_close("The optimal order", ranking["optimal"].value, ranking["heuristic-4"].value, 1e-9)
    yield Figure("repair-order, the optimum for 7 processors", seconds, "s", "at most", 5)

    seconds, ranking = timed(lambda: sq.repair_order("hundred-processors", seed=1))
    flooded = sq.load("hundred-processors", {"stations.cpu.capacity": 150}, arrival_rate=600)
    served = sq.simulate(flooded, completions=10_000_000, seed=1)["cpu"].throughput
    require_close("The capacity under fcfs", ranking["fcfs"].value, served, 0.02)
    yield Figure("repair-order, 100 processors", seconds, "s", "at most", 60)

    model = sq.load("shortest-queue", rho=0.9)
    seconds, result = timed(lambda: sq.solve(model, "bounds"), repeats=3)
    require_close("bounds", result["system"].mean_response, 2.916755, 1e-3)
    yield Figure("bounds to 0.1%, four queues at load 0.9", seconds, "s", "at most", 2)
