"""Chakka (1995), chapter 6: seven rules for the order of repair, on random systems."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from analytic.markov.dense import Array
from analytic.servers.repair_order import TIE, heuristic_orders
from analytic.servers.saturated import saturated
from scenarios.model.breakdowns import Breakdowns
from scenarios.model.station import Server, Station
from sim.repair_order.trials import Clock, Trials
from validation.reproduce.charts import Chart, Curve
from validation.reproduce.entries import printed_table, sampled
from validation.reproduce.items import Effort, Outputs, figures, item

SYSTEMS = 100
#: The least and the greatest rates of service, failure and repair, by experiment.
RANGES = {
    1: ((1000, 0.01, 1), (100_000, 0.4, 39)),
    4: ((5000, 0, 5), (95_000, 30, 145)),
    6: ((5000, 0, 5), (95_000, 60, 145)),
}
#: From the text on figures 6.5 and 6.6: by heuristic, the percentage of systems.
OPTIMAL, NEARLY_OPTIMAL = {2: "63", 3: "45"}, {1: "50", 2: "90", 3: "75"}
TICKS = 100_000


def random_stations(experiment: int, servers: int, crews: int, seed: int) -> Iterator[Station]:
    rng = np.random.default_rng([seed, experiment])
    for rates in rng.uniform(*RANGES[experiment], (SYSTEMS, servers, 3)).tolist():
        listed = [Server(service_rate=s, failure_rate=f, repair_rate=r) for s, f, r in rates]
        yield Station(servers=tuple(listed), breakdowns=Breakdowns(crews=crews))


class EveryOrder:
    """The capacity under all pre-emptive orders at once. Bit k of a state is set if k is broken.

    It repeats the chain of `analytic.servers` for speed: a batch of 720 solves serves one system.
    """

    def __init__(self, servers: int, crews: int) -> None:
        self.orders = list(permutations(range(servers)))
        self._states, self._bits = np.arange(2**servers)[:, None], 1 << np.arange(servers)
        self._broken = self._states & self._bits > 0
        ranks = np.argsort(self.orders)[:, None, :]
        queue = np.where(self._broken, ranks, servers)
        self._in_repair = self._broken & (ranks <= np.sort(queue)[..., crews - 1 : crews])

    def capacities(self, station: Station) -> Array:
        service, failure, repair = np.array(
            [[s.service_rate, s.failure_rate, s.repair_rate] for s in station.unlike]
        ).T
        flips = np.where(self._broken, np.where(self._in_repair, repair, 0.0), failure)
        states = self._states
        balance = np.zeros((len(self.orders), len(states), len(states)))
        balance[:, states ^ self._bits, states] = flips
        balance[:, states, states] = -flips.sum(axis=2, keepdims=True)
        balance[:, 0] = 1.0
        weights = np.linalg.solve(balance, np.eye(len(states))[None, :, :1])[..., 0]
        return np.asarray(weights @ (~self._broken @ service))


class Scores(NamedTuple):
    """Each has a row for each heuristic and a column for each system."""

    capacity: Array
    #: The thesis's b and h: how many orders are better, and the share short of the best.
    better: Array
    shortfall: Array


def _scores(stations: list[Station], crews: int) -> Scores:
    every, scores = EveryOrder(6, crews), []
    for station in stations:
        capacities = every.capacities(station)
        own = capacities[[every.orders.index(order) for order in heuristic_orders(station.unlike)]]
        better = (capacities[:, None] > own * (1 + TIE)).sum(axis=0)
        scores.append([own, better, 1 - own / capacities.max()])
    return Scores(*np.transpose(scores, (1, 2, 0)))


def _histograms(scores: Scores, numbers: tuple[str, str], title: str) -> Outputs:
    def bars(values: Array, edges: list[float], names: str) -> list[Curve]:
        counts = [np.histogram(row, [-np.inf, *edges, np.inf])[0] for row in values[:3]]
        return [Curve(f"heuristic {k}", names.split(), n, "bars") for k, n in enumerate(counts, 1)]

    curves = bars(scores.better, [1, 2, 3, 5, 10, 20], "0 1 2 3–4 5–9 10–19 20+")
    yield Chart(numbers[0], title, "orders that are better", "systems", curves)
    curves = bars(100 * scores.shortfall, [0.1, 0.2, 0.5, 1], "0–0.1 0.1–0.2 0.2–0.5 0.5–1 1+")
    yield Chart(numbers[1], title, "capacity short of the best, %", "systems", curves)


@item("a hundred unlike processors", *figures("6.3 6.4"))
def hundred_processors(effort: Effort) -> Outputs:
    yield (
        f"Experiment 1, simulated on {SYSTEMS} random systems of our own. Close rivals change "
        "places by chance. The text does not give the ranges of experiments 2 and 3."
    )
    found = []
    for k, station in enumerate(random_stations(1, 100, 1, effort.seed)):
        orders = [*heuristic_orders(station.unlike), None]
        trials = Trials(Clock(station, True), orders, [np.random.SeedSequence([effort.seed, k])])
        trials.run(effort.of(TICKS), lambda: True)
        found.append(trials.capacities[:, 0])
    capacities, names = np.array(found), [*"1234567", "fcfs"]
    best = Curve("best", names, np.bincount(capacities.argmax(axis=1), minlength=8), "bars")
    yield Chart("6.3", "how often each is the best", "heuristic", "systems", [best])
    gains = 100 * (capacities[:, :7] / capacities[:, 7:] - 1).mean(axis=0)
    curves = [Curve("gain", names[:7], gains, "bars")]
    yield Chart("6.4", "the mean gain over fcfs", "heuristic", "capacity gained, %", curves)


@item("six unlike processors and one crew", "table-6.1", *figures("6.5 6.6"))
def one_crew(effort: Effort) -> Outputs:
    yield (
        f"The thesis averages {SYSTEMS} random systems, and we draw as many from the same ranges. "
        "Each is solved exactly under all 720 orders and fcfs. The interval is where the mean of "
        "another such sample should fall. It is rough for b and h, which are very skewed."
    )
    stations = list(random_stations(4, 6, 1, effort.seed))
    scores = _scores(stations, 1)
    gains = 100 * (scores.capacity / [saturated(each).capacity[0] for each in stations] - 1)
    for k, (name, b, h, a) in enumerate(printed_table("chakka", "table-6.1")):
        better = sampled(f"heuristic {name}: better orders, b", b, scores.better[k])
        yield better.explained("The mean of b rests on a few systems, and varies with the seed.")
        yield sampled(f"heuristic {name}: short of the best, h", h, scores.shortfall[k])
        yield sampled(f"heuristic {name}: % over fcfs, a", a, gains[k])
    for k, printed in OPTIMAL.items():
        yield sampled(f"heuristic {k}: % optimal", printed, 100 * (scores.better[k - 1] == 0))
    for k, printed in NEARLY_OPTIMAL.items():
        near = scores.shortfall[k - 1] < 0.001
        yield sampled(f"heuristic {k}: % with h under 0.001", printed, 100 * near)
    yield from _histograms(scores, ("6.5", "6.6"), "experiment 4")


@item("six unlike processors and two crews", *figures("6.9 6.10"))
def two_crews(effort: Effort) -> Outputs:
    yield f"Experiment 6, solved exactly on {SYSTEMS} random systems of our own."
    scores = _scores(list(random_stations(6, 6, 2, effort.seed)), 2)
    yield from _histograms(scores, ("6.9", "6.10"), "experiment 6")
