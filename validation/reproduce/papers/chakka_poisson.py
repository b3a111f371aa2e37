"""Chakka (1995), sections 8.3 and 8.4: the two simplest approximations, against simulation."""

from collections.abc import Sequence

import numpy as np

from analytic.markov.dense import Array
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.reader import load
from scenarios.results.table import Estimate, Result
from validation.atlas.recipes import chakka_network
from validation.reproduce.charts import Chart, Curve, family, measured, traced
from validation.reproduce.items import Effort, Outputs, figures, item, solved

METHODS = "reduced-rate", "poisson", "mmpp", "joint-state"
SIZES, NETWORKS_OF_A_SIZE = (3, 5, 10, 15), 8


def _pair(rate: float, failure: float, repair: float) -> Scenario:
    breakdowns = {"failure_rate": failure, "repair_rate": repair}
    server = {"service": {"rate": 2}, "breakdowns": breakdowns}
    stations = {"n1": {**server, "to": "n2"}, "n2": server}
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

    def by_rate(rate: float) -> float:
        return approximation(1.0, "reduced-rate", rate, 10.0)

    jobs, rates = "mean jobs at the second server", [0.3, 0.6, 0.9, 1.2, 1.5]
    curves = [
        traced("reduced-rate, any ξ", np.linspace(0.2, 1.6, 15), by_rate),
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
        simulations = [simulation(1, x, 5 * x) for x in failures]
        curves = family("{}", METHODS, spaced(least, most, 17), approximation)
        curves.append(measured("simulation", failures, simulations, 6))
        title = "repairs at 5 ξ, and σ = 1"
        yield Chart(number, title, "failure rate ξ", jobs, curves, "xy" if most > 1 else "")
    yield from _doubts(runs)


def random_network(size: int, rng: np.random.Generator) -> Scenario:
    return load(chakka_network(size, rng, _random_routing, float))


def _random_routing(size: int, rng: np.random.Generator) -> Array:
    """The atlas draws the same distribution row by row. Each order fixes what a seed gives."""
    onward, routing = 1 - rng.uniform(0.1, 0.5, size), np.zeros((size, size))
    shares = onward[:, None] * rng.dirichlet(np.ones(size - 1), size)
    routing[~np.eye(size, dtype=bool)] = shares.ravel()
    return routing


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
