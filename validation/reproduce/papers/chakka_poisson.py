"""Chakka (1995), sections 8.3 and 8.4: the two simplest approximations, against simulation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from analytic.load.traffic import total_rates
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.reader import load
from scenarios.results.table import Estimate, Result
from validation.reproduce.charts import Chart, Curve, measured, traced
from validation.reproduce.items import Effort, Outputs, figures, item, solved

SIZES, NETWORKS_OF_A_SIZE = (3, 5, 10, 15), 8


def _server(service: float, failure: float, repair: float, to: Any) -> dict[str, Any]:
    breakdowns = {"failure_rate": failure, "repair_rate": repair}
    return {"service": {"rate": service}, "breakdowns": breakdowns, "to": to}


def _pair(rate: float, failure: float, repair: float) -> Scenario:
    stations = {"n1": _server(2, failure, repair, "n2"), "n2": _server(2, failure, repair, {})}
    return load({"sources": {"jobs": {"rate": rate, "to": "n1"}}, "stations": stations})


def _doubts(runs: Sequence[Result]) -> Outputs:
    if short := sum(not run.converged for run in runs):
        yield (
            f"{short} of these {len(runs)} simulations are too short for their intervals to be "
            "trusted. Raise the effort for better ones."
        )


@item("two servers in tandem", *figures("8.2 8.3 8.4"))
def two_servers(effort: Effort) -> Outputs:
    runs = []

    def simulation(rate: float, failure: float, repair: float) -> Estimate:
        # Rare failures need a long run, and frequent ones make every completion dear.
        completions = np.clip(8000 * rate / failure, 1e5, 1e7)
        runs.append(effort.simulate(_pair(rate, failure, repair), completions))
        estimate: Estimate = runs[-1]["n2"].mean_jobs
        return estimate

    def approximation(failure: float, method: str, rate: float = 1.0, ratio: float = 5.0) -> float:
        return float(solved(_pair(rate, failure, ratio * failure), method)["n2"].mean_jobs)

    jobs, rates = "mean jobs at the second server", [0.3, 0.6, 0.9, 1.2, 1.5]
    curves = [
        traced(
            "reduced-rate, any ξ",
            np.linspace(0.2, 1.6, 15),
            lambda rate: approximation(1.0, "reduced-rate", rate, 10.0),
        ),
        *(
            measured(f"simulation, ξ = {x:g}", rates, [simulation(r, x, 10 * x) for r in rates])
            for x in (0.001, 0.1, 10.0)
        ),
    ]
    yield Chart("8.2", "repairs at 10 ξ", "arrival rate σ", jobs, curves, "y")

    for number, spaced, least, most in (
        ("8.3", np.linspace, 0.002, 0.01),
        ("8.4", np.geomspace, 0.001, 10.0),
    ):
        failures = spaced(least, most, 5).tolist()
        curves = [
            *(
                traced(method, spaced(least, most, 17), approximation, method)
                for method in ("reduced-rate", "poisson", "mmpp", "joint-state")
            ),
            measured("simulation", failures, [simulation(1, x, 5 * x) for x in failures], 6),
        ]
        title = "repairs at 5 ξ, and σ = 1"
        yield Chart(number, title, "failure rate ξ", jobs, curves, "xy" if most > 1 else "")
    yield from _doubts(runs)


def random_network(size: int, rng: np.random.Generator) -> Scenario:
    """Drawn as in section 8.4.1."""
    failure = rng.uniform(0.001, 0.01, size)
    repair = failure * rng.uniform(1, 10, size)
    arrivals, onward = rng.uniform(0.1, 3, size), 1 - rng.uniform(0.1, 0.5, size)
    routes = np.zeros((size, size))
    shares = onward[:, None] * rng.dirichlet(np.ones(size - 1), size)
    routes[~np.eye(size, dtype=bool)] = shares.ravel()
    flows = total_rates(arrivals, routes)
    service = flows * (1 + failure / repair) * rng.uniform(1.1, 3, size)

    names, sources, stations = [f"n{k + 1}" for k in range(size)], {}, {}
    for k, name in enumerate(names):
        sources[f"to_{name}"] = {"rate": arrivals[k], "to": name}
        to = {other: share for other, share in zip(names, routes[k], strict=True) if share}
        stations[name] = _server(service[k], failure[k], repair[k], to)
    return load({"sources": sources, "stations": stations})


@item("the Poisson approximation on random networks", "figure-8.5")
def random_networks(effort: Effort) -> Outputs:
    yield (
        "The networks are our own draws from the ranges in the text. The error keeps its sign "
        "here, and each bar is the uncertainty of the simulation that it is measured against."
    )
    rng = np.random.default_rng(effort.seed)
    sizes, runs, errors = np.repeat(SIZES, NETWORKS_OF_A_SIZE), [], []
    for size in sizes.tolist():
        model = random_network(size, rng)
        runs.append(effort.simulate(model, 5e5 * size))
        truth = runs[-1][SYSTEM].mean_response
        ends = np.array([truth, truth.high, truth.low], dtype=float)
        errors.append(Estimate(*100 * (solved(model, "poisson")[SYSTEM].mean_response / ends - 1)))
    apart = np.tile(np.linspace(-0.6, 0.6, NETWORKS_OF_A_SIZE), len(SIZES))
    curves = [
        measured("one network", sizes + apart, errors),
        Curve("mean size of the error", SIZES, np.abs(errors).reshape(len(SIZES), -1).mean(axis=1)),
    ]
    yield Chart("8.5", "mean time in the network", "nodes", "error of poisson, %", curves)
    yield from _doubts(runs)
