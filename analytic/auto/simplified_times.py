"""`phase-fit` and `exponential`: the best answer for the model with simpler times in it."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from analytic.fitting.moments import match_moments
from analytic.load.stability import require_steady_state
from analytic.markov.dense import stationary
from analytic.markov.phase_type import order_of
from analytic.method import Method
from analytic.station.phase_type.methods import phases_needed
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.breakdowns import DELAYS
from scenarios.model.distribution import Distribution
from scenarios.model.features import distributions
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result

#: The most phases that one time may get: the first of these at which a station needs no more
#: than AFFORDABLE phases in all.
ORDERS = (100, 50, 20, 10, 7, 5, 4, 3, 2)
AFFORDABLE = 300
#: A method that expects to take longer than this is tried last.
MAX_EXPECTED_SECONDS = 8.0
#: These fit the times themselves. galerkin's estimate of its error would leave out our fit's, too.
FITTING = ("phase-fit", "exponential", "galerkin")

Table = dict[str, Any]


class Rewritten(NamedTuple):
    network: Network
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Rewriting:
    """Keeps so many `moments` of every time: 1 or 3."""

    options: ClassVar = ("percentiles",)

    name: str
    moments: int
    kind: Kind = "approximate"
    percentiles: bool | None = None

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network):
            return "it needs a network of stations"
        times = [time for _, time in distributions(model)]
        if not (times or any(source.d0 for source in model.sources.values())):
            return "it needs a time distribution or a Markovian arrival process"
        needed = [time.moment(min(self.moments, 2)) for time in times]
        if any(map(math.isnan, needed)):
            return "it needs the mean and scv of a function that draws times"
        if any(map(math.isinf, needed)):
            return f"it cannot match an infinite {'variance' if self.moments > 1 else 'mean'}"
        if not self._solvers(_rewritten(model, self.moments).network):
            return "no method applies even to the simpler model"
        return None

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        network = _rewritten(model, self.moments).network
        return _seconds(self._solvers(network)[0], network)

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        network, notes = _rewritten(model, self.moments)
        require_steady_state(network)
        failures: list[ConvergenceError | LimitError] = []
        for method in self._solvers(network):
            # A method of two moments gains nothing from phases, which may even blur the second.
            direct = self.moments > 1 and method.name == "qna" and method.why_not(model) is None
            try:
                result = method.solve(model if direct else network)
            except (ConvergenceError, LimitError) as error:
                failures.append(error)
                continue
            how = "exactly" if method.kind == "exact" else "approximately"
            notes += (f"{self.name} solved the model with these times {how}, by {method.name}.",)
            if direct:
                notes = (f"No method can use phases here, so {self.name} gives qna's answer.",)
            rows = tuple(replace(row, method=self.name, low=None, high=None) for row in result.rows)
            return replace(
                result,
                model=model,
                rows=rows,
                notes=(*notes, *result.notes),
                run={**result.run, "solved_by": method.name},
                method=self.name,
                kind=self.kind,
            )
        raise failures[0]

    def _solvers(self, network: Network) -> list[Method]:
        """Those that apply, best first."""
        from analytic.registry import METHODS, configured

        options = {} if self.percentiles is None else {"percentiles": self.percentiles}
        methods = [
            configured(method, options)
            for name, method in METHODS.items()
            if name not in FITTING and method.why_not(network) is None
        ]
        return sorted(methods, key=lambda method: _seconds(method, network) > MAX_EXPECTED_SECONDS)


def _seconds(method: Method, network: Network) -> float:
    from analytic.solve import expected_seconds

    return expected_seconds(method, network)


def _rewritten(network: Network, moments: int) -> Rewritten:
    hashable = all(isinstance(time.sampler, Hashable) for _, time in distributions(network))
    return (_rewrite if hashable else _rewrite.__wrapped__)(network, moments)


@lru_cache(maxsize=4)
def _rewrite(network: Network, moments: int) -> Rewritten:
    if moments == 1:
        return _with_means(network)
    # A network's stations are solved together, or else by a method that needs few moments.
    for order in ORDERS if len(network.stations) == 1 else (10,):
        rewritten = with_phases(network, order)
        if len(network.stations) > 1 or phases_needed(rewritten.network) <= AFFORDABLE:
            break
    return rewritten


def _with_means(network: Network) -> Rewritten:
    table = network.to_dict()
    for _, time, owner, key in _times(network, table):
        del owner[key]
        rate = {"patience": "patience_rate", "interarrival": "rate"}.get(key, key[:-4] + "rate")
        owner[rate] = 1 / time.expectation
    for name, source in network.sources.items():
        if source.d1:
            owner = table["sources"][name]
            del owner["d0"], owner["d1"]
            weights = stationary(np.array(source.hidden_rates))
            owner["rate"] = float(weights @ np.sum(source.d1, axis=1))
    notes = [
        "exponential keeps only the mean of each time: it takes the times to be exponential and "
        "independent, and a Markovian arrival process to be Poisson.",
        *_without_restarts("exponential", network, table),
    ]
    if any(math.isinf(time.moment(2)) for _, time in distributions(network)):
        notes.append("A time has infinite variance, so the true mean queue may be infinite.")
    return Rewritten(Network.unchecked(**table), tuple(notes))


def with_phases(network: Network, most: int) -> Rewritten:
    table = network.to_dict()
    fewer: dict[int, list[str]] = {1: [], 2: []}
    for path, time, owner, key in _times(network, table):
        if (order_of(time) or math.inf) <= (1 if key == "patience" else max(most, 2)):
            continue
        if key == "patience":
            del owner[key]
            owner["patience_rate"], matched = 1 / time.expectation, 1
        else:
            fitted, matched = _fitted(time.expectation, time.moment(2), time.moment(3), most)
            owner[key] = fitted.to_dict()
        if matched < 3:
            fewer[matched].append(path)

    notes = ["phase-fit gives each time phases that match up to three of its moments."]
    for count, what in (2, "two moments"), (1, "the mean"):
        if paths := fewer[count]:
            listed = ", ".join(paths[:3]) + f" and {len(paths) - 3} more" * (len(paths) > 3)
            limit = "" if all(p.endswith(".patience") for p in paths) else f"Within {most} phases, "
            notes.append(f"{limit}phase-fit can match only {what} of {listed}.")
    if any(time.replay for _, time in distributions(network)):
        notes.append("phase-fit takes the times of a replayed trace to be independent.")
    notes += _without_restarts("phase-fit", network, table)
    return Rewritten(Network.unchecked(**table), tuple(notes))


@lru_cache(maxsize=256)
def _fitted(first: float, second: float, third: float, most: int) -> tuple[Distribution, int]:
    fitted, matched = match_moments(first, second, third, most)
    return fitted.to_distribution(), matched


def _times(network: Network, table: Table) -> Iterator[tuple[str, Distribution, Table, str]]:
    """Each distribution with its path, and the part of `table` that holds it under a key."""
    for name, source in network.sources.items():
        if source.interarrival:
            path = f"sources.{name}.interarrival"
            yield path, source.interarrival, table["sources"][name], "interarrival"
    for name, station in network.stations.items():
        own = table["stations"][name]
        if station.service and (time := station.service[0].time):
            yield f"stations.{name}.service.time", time, own["service"][0], "time"
        if station.patience:
            yield f"stations.{name}.patience", station.patience, own, "patience"
        for key in (f"{delay}_time" for delay in DELAYS):
            if time := getattr(station.breakdowns, key):
                yield f"stations.{name}.breakdowns.{key}", time, own["breakdowns"], key


def _without_restarts(method: str, network: Network, table: Table) -> Iterator[str]:
    """A restart repeats the same length, which phases cannot remember."""
    for name, station in network.stations.items():
        if station.breakdowns.interrupted == "restart":
            table["stations"][name]["breakdowns"]["interrupted"] = "resample"
            yield (
                f"{method} lets a job that restarts at {name} draw a new length. The more the "
                "lengths vary, the more this understates the work."
            )
