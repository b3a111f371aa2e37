"""Ranks orders of repair for heterogeneous servers by capacity (Chakka 1995, section 6.4)."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from analytic.load.stability import station_loads
from analytic.markov.dense import Array, blas_threads_for
from analytic.runtime import budget
from analytic.servers.repair_order import TIE, Order, RepairOrders, heuristic_orders
from analytic.servers.repair_rules import contended
from analytic.servers.saturated import mean_halt, saturated
from scenarios.errors import ConvergenceError, LimitError, UsageError, suggestion
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.names import find
from sim.parallel.stopwatch import Stopwatch
from sim.repair_order.trials import Clock
from sim.settings import Settings
from validation.repair_order.result import RankedRow, Ranking
from validation.repair_order.search import half_widths, measure, search

#: The optimum is found for up to so many servers.
MAX_EXHAUSTIVE = 7
#: The most configurations solved for one policy. Seven servers under fcfs have 13,700.
MAX_CONFIGURATIONS = 15_000
#: Of `max_time`, the exact search may take this share. The rest is kept for simulating instead.
EXACT_SHARE = 0.6


class Strategy(NamedTuple):
    policy: str
    order: Order | None = None


FCFS = Strategy("fcfs")


def rank_repairs(
    model: Scenario, name: str | None, preemptive: bool | None, settings: Settings
) -> Ranking:
    name = _station_name(model, name)
    assert isinstance(model, Network)
    station = model.stations[name]
    if preemptive is None:
        preemptive = station.breakdowns.policy != "non-preemptive"
    stopwatch = Stopwatch(settings)
    with blas_threads_for(1):
        study = Study(station, preemptive, settings, stopwatch)
        study.run()

    rows = tuple(_rows(name, study, settings.confidence))
    run = {"converged": study.converged, "search": study.search, "seconds": stopwatch.seconds}
    if study.simulated:
        run |= {key: getattr(settings, key) for key in ("seed", "precision", "confidence")}
    return Ranking(model, rows, (*study.notes, *_keeping_up(model, name, rows)), run)


class Study:
    """Finds each strategy's capacity: exactly where it can, and otherwise by simulation.

    The stopwatch takes over Ctrl-C only around the loops that watch it and keep what they have.
    """

    def __init__(
        self, station: Station, preemptive: bool, settings: Settings, stopwatch: Stopwatch
    ) -> None:
        self._station, self._settings, self._stopwatch = station, settings, stopwatch
        self._policy = "preemptive" if preemptive else "non-preemptive"
        self._starts = heuristic_orders(station.unlike)
        self.strategies = {
            f"heuristic-{i}": Strategy(self._policy, order)
            for i, order in enumerate(self._starts, start=1)
        }
        self.strategies["fcfs"] = FCFS
        rules = station.breakdowns
        if rules.policy in ("preemptive", "non-preemptive"):
            order = tuple(k - 1 for k in rules.priority or range(1, station.server_count + 1))
            self.strategies["scenario"] = Strategy(rules.policy, order)
            self._starts += [order]
        elif rules.policy in ("shared", "random"):
            self.strategies["scenario"] = Strategy(rules.policy)
        self.exact: dict[Strategy, float] = {}
        self.simulated: dict[Strategy, Array] = {}
        self.search: str | None = None
        self.converged = True
        self.notes: list[str] = []

    def run(self) -> None:
        if not contended(self._station):
            self.notes.append("No broken server ever lacks a crew, so the order has no effect.")
            self._add_found("optimal", self._starts[0], "exhaustive")
        else:
            try:
                seconds = EXACT_SHARE * self._settings.time_limit
                budget.within(seconds, "The exact search", self._search_exactly)
            except (LimitError, ConvergenceError) as error:
                if isinstance(error, budget.OutOfTimeError):
                    self.notes.append(f"There is no exact search: {error.reason}.")
                self.exact.clear()
                self._search_by_simulation()
        for strategy in set(self.strategies.values()) - self.exact.keys():
            if strategy.policy != self._policy or not contended(self._station):
                least, most = saturated(self._under(strategy), MAX_CONFIGURATIONS).capacity
                if least == most:
                    self.exact[strategy] = float(least)
        self._simulate_the_rest()

    def _search_exactly(self) -> None:
        priorities = RepairOrders(self._under(Strategy(self._policy)))
        capacities = {order: priorities.capacity(order) for order in dict.fromkeys(self._starts)}
        start = max(capacities, key=capacities.__getitem__)
        if len(start) <= MAX_EXHAUSTIVE:
            best = priorities.best(start)
            self._add_found("optimal", best, "exhaustive")
            orders = f"{math.factorial(len(start)):,} {self._policy} orders"
            self.notes.append(f"optimal is the best of all {orders}.")
        else:
            with self._stopwatch:
                best = priorities.improved(start, self._searching)
            self._add_found("local-search", best, "local")
        capacities[best] = priorities.capacity(best)
        self.exact |= {Strategy(self._policy, order): value for order, value in capacities.items()}

    def _search_by_simulation(self) -> None:
        starts = list(dict.fromkeys(self._starts))
        with self._stopwatch:
            best = search(self._clock, starts, self._settings, self._searching)
        if best:
            self._add_found("local-search", best, "local")
        else:
            self.notes.append("There was no local search, as these servers are too slow to settle.")

    def _add_found(self, name: str, order: Order, how: str) -> None:
        self.strategies = {name: Strategy(self._policy, order), **self.strategies}
        self.search = how
        if how == "local":
            many = len(order) > MAX_EXHAUSTIVE
            why = f"With over {MAX_EXHAUSTIVE} servers" if many else "With no exact search"
            outcome = " It found nothing better." if order in self._starts else ""
            outcome += "" if self._searching() else " It was cut short."
            self.notes.append(
                f"{why}, local-search tries to better the best "
                f"heuristic by moving servers, and may miss the optimum.{outcome}"
            )

    def _simulate_the_rest(self) -> None:
        rest = [s for s in dict.fromkeys(self.strategies.values()) if s not in self.exact]
        for strategy in [s for s in rest if s.policy not in (self._policy, "fcfs")]:
            rest.remove(strategy)
            del self.strategies["scenario"]
            self.notes.append(f"The scenario's own {strategy.policy} repair is too large to rank.")
        if not rest:
            return
        keep_running = partial(self._stopwatch.watch, "Simulating", None)
        orders = [strategy.order for strategy in rest]
        with self._stopwatch:
            samples, self.converged = measure(self._clock, orders, self._settings, keep_running)
        self.simulated = dict(zip(rest, samples, strict=True))
        self.notes.append(
            f"Capacities with an interval were simulated on common random numbers (seed "
            f"{self._settings.seed}). A rank is one more than the number of strategies that are "
            "surely better, so those that cannot be told apart share it."
        )
        if not self.converged:
            problem = "the simulation was stopped short of its precision. Raise --max-time."
            self.notes.insert(0, f"Not converged: {problem}")

    def _searching(self) -> bool:
        """Half the time is kept for measuring what the search finds."""
        watch = self._stopwatch
        return watch.watch("Searching", None) and watch.seconds < self._settings.time_limit / 2

    def _under(self, strategy: Strategy) -> Station:
        priority = strategy.order and [k + 1 for k in strategy.order]
        rules = self._station.breakdowns.derive(policy=strategy.policy, priority=priority)
        return self._station.derive(breakdowns=rules)

    @cached_property
    def _clock(self) -> Clock:
        return Clock(self._station, self._policy == "preemptive")


def _rows(name: str, study: Study, confidence: float) -> Iterator[RankedRow]:
    strategies = list(study.strategies.values())
    known = [study.exact.get(each, study.simulated.get(each, np.nan)) for each in strategies]
    samples = np.array(np.broadcast_arrays(*map(np.atleast_1d, known)))
    values, leads = samples.mean(axis=1), samples[:, None] - samples
    widths, doubts = np.zeros(len(values)), np.zeros(leads.shape[:2])
    if study.simulated:
        # All pairs are judged at once, so each gets a share of the risk (Bonferroni).
        pairs = math.comb(len(set(strategies)), 2)
        widths = half_widths(samples, confidence)
        doubts = half_widths(leads, 1 - (1 - confidence) / pairs)
    ranks = 1 + (leads.mean(axis=2) > doubts + TIE * values).sum(axis=0)

    names, base = list(study.strategies), values[strategies.index(FCFS)]
    levels = np.round(values / values.max() / TIE)
    for i in sorted(range(len(names)), key=lambda i: (ranks[i], -levels[i])):
        policy, order = strategies[i]
        ends = [None, None]
        if strategies[i] in study.simulated:
            ends = [values[i] - widths[i], values[i] + widths[i]]
        row = names[i], name, "processing_capacity", values[i]
        priority = order and tuple(k + 1 for k in order)
        gain = float(values[i] / base - 1)
        yield RankedRow(*row, ends[0], ends[1], int(ranks[i]), policy, priority, gain)


def _keeping_up(model: Network, name: str, rows: tuple[RankedRow, ...]) -> Iterator[str]:
    """A word on the arrival rate, where it does not depend on the repairs."""
    follows = any(source.environment == name for source in model.sources.values())
    if len(model.stations) > 1 or follows or model.attacked:
        return
    rate = station_loads(model)[0].arrival_rate
    slow = [row.method for row in rows if (row.high or row.value or 0.0) <= rate]
    if len(slow) == len(rows):
        yield f"Jobs arrive at {rate:.6g}, which none of these keeps up with."
    elif slow:
        yield f"Jobs arrive at {rate:.6g}, too fast for {', '.join(slow)}."


def _station_name(model: Scenario, name: str | None) -> str:
    stations = model.stations if isinstance(model, Network) else {}
    candidates = [key for key, station in stations.items() if station.unlike]
    if not candidates:
        raise UsageError(
            "There are no unlike servers to put in order. List them in a station, as servers = "
            "[{ service_rate = 3, failure_rate = 0.2, repair_rate = 0.5 }, ...]."
        )
    if name is None and len(candidates) > 1:
        names = ", ".join(candidates)
        raise UsageError(f"{names} all have unlike servers. Name one with --station.")
    found = candidates[0] if name is None else find(name, candidates)
    if not found:
        hint = suggestion(str(name), candidates)
        raise UsageError(f"There is no station {name} with unlike servers. {hint}")
    if math.isnan(mean_halt(stations[found])):
        raise UsageError(f"The mean length of a halt at {found} is not known. Give its mean.")
    return found
