"""The Markov chain that stands in for a network with general times, and what that may cost.

Each time gets phases until its Laplace transform is close enough. A station's phases multiply, so
its times share a budget, and the one whose error matters most gets the next phase.

With k phases, the scv is 1/k at least. Where that is too high, a coarser network has twice the
excess in every such time, for the extrapolation.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analytic.fitting.moments import match_moments
from analytic.fitting.network import with_times
from analytic.fitting.transform_fit import Fit, match_transform, shape_of
from analytic.galerkin.probe import isolated
from analytic.markov.dense import Array
from analytic.markov.phase_type import PhaseType, order_of
from analytic.markov.quadrature import has_quadrature
from analytic.station.phase_type.methods import phases_needed
from scenarios.model.breakdowns import DELAYS
from scenarios.model.distribution import Distribution
from scenarios.model.network import Network

#: The most phases for one time, and for all the times of a station together.
MAX_ORDER, MAX_STATION_PHASES = 20, 150
#: A time gets at most so many more phases than its variance needs.
MAX_EXTRA_ORDER = 5
#: By the kind of time, about how much of its misfit shows in its station's mean: where the fit has
#: the right variance, and where it has too much.
SENSITIVITY = {"interarrival": (2.0, 2.0), "time": (0.2, 1.0), "failure_time": (0.05, 0.07)}
OTHER_SENSITIVITY = (0.1, 0.5)
#: Excess variance is removed by extrapolation if it may use more than this share of the tolerance.
EXCESS_SHARE = 0.5
#: The share of the tolerance that each fit may use, and of the largest error that others inherit.
TOLERANCE_SHARE, INHERITED_SHARE = 0.2, 0.5


class Fitted(NamedTuple):
    network: Network
    #: With twice the excess variance, if there is any.
    coarser: Network | None
    #: For each station, the relative error in its mean that the shapes of the fits may cause.
    errors: Array
    #: The paths of the times that were replaced.
    paths: tuple[str, ...]
    #: Notes on changes whose error nothing estimates.
    simplifications: tuple[str, ...]


@dataclass(frozen=True)
class _Time:
    """A time of the model, and its stand-in of at most `order` phases."""

    path: str
    given: Distribution
    tolerance: float
    order: int = 2

    @property
    def key(self) -> str:
        return self.path.rpartition(".")[2]

    @property
    def is_exact(self) -> bool:
        return (order_of(self.given) or math.inf) <= self.order

    @property
    def excess_scv(self) -> float:
        excess = 1 / self.order - self.given.variability
        return excess if excess > 1e-9 else 0.0

    @property
    def error(self) -> float:
        return 0.0 if self.is_exact else self._sensitivity * self._unit_fit.misfit

    @property
    def wants_more(self) -> bool:
        if self.is_exact or self.order >= MAX_ORDER:
            return False
        has_enough = (self.order - MAX_EXTRA_ORDER) * min(self.given.variability, 0.5) >= 1
        return bool(self.excess_scv) or (self.error > self.tolerance and not has_enough)

    @cached_property
    def fit(self) -> Distribution:
        return self.given if self.is_exact else self._scaled(self._unit_fit.time)

    @property
    def coarser(self) -> Distribution:
        if not self.excess_scv:
            return self.fit
        second = self.given.relative_moment(2) + 2 * self.excess_scv
        return self._scaled(match_moments(1.0, second, math.nan, self.order).time)

    @property
    def _sensitivity(self) -> float:
        return SENSITIVITY.get(self.key, OTHER_SENSITIVITY)[bool(self.excess_scv)]

    @cached_property
    def _unit_fit(self) -> Fit:
        if shape := shape_of(self.given):
            return match_transform(shape, self.order, self.tolerance / self._sensitivity)
        second, third = map(self.given.relative_moment, (2, 3))
        return Fit(match_moments(1.0, second, third, self.order).time, self.excess_scv)

    def _scaled(self, time: PhaseType) -> Distribution:
        return PhaseType(time.initial, time.generator / self.given.expectation).to_distribution()


class _TimedSite(NamedTuple):
    times: list[_Time]
    #: The stations that feel their errors first.
    affects: list[str]
    #: The station alone, unless the site is a source.
    station: Network | None


def fitted(network: Network, tolerance: float) -> Fitted:
    """A network whose times are all phase-type keeps them, however many phases they have."""
    sites = list(_timed_sites(network, TOLERANCE_SHARE * tolerance))
    if all(order_of(time.given) for site in sites for time in site.times):
        sites = []
    fits = [(time, site) for site in sites for time in _allocated(site) if not time.is_exact]
    replaced = [time for time, _ in fits]
    finer, notes = with_times("galerkin", network, {t.path: t.fit for t in replaced})
    coarser = None
    if any(time.excess_scv and time.error > EXCESS_SHARE * tolerance for time in replaced):
        coarser = with_times("galerkin", network, {t.path: t.coarser for t in replaced}).network
    errors = dict.fromkeys(network.stations, 0.0)
    for time, site in fits:
        for name in site.affects:
            errors[name] += 0.0 if coarser and time.excess_scv else time.error
    notes += tuple(
        f"galerkin knows only the moments of {time.path}, as a function draws it."
        for time in replaced
        if not has_quadrature(time.given)
    )
    own = np.array(list(errors.values()))
    inherited = np.maximum(own, INHERITED_SHARE * own.max())
    return Fitted(finer, coarser, inherited, tuple(time.path for time in replaced), notes)


def _timed_sites(network: Network, tolerance: float) -> Iterator[_TimedSite]:
    for name, source in network.sources.items():
        if source.interarrival:
            time = _Time(f"sources.{name}.interarrival", source.interarrival, tolerance)
            yield _TimedSite([time], list(source.routes), None)
    for name, station in network.stations.items():
        given = {"service.time": station.service[0].time if station.service else None}
        given |= {f"breakdowns.{d}_time": getattr(station.breakdowns, f"{d}_time") for d in DELAYS}
        if times := [_Time(f"stations.{name}.{k}", t, tolerance) for k, t in given.items() if t]:
            yield _TimedSite(times, [name], isolated(network, name))


def _allocated(site: _TimedSite) -> list[_Time]:
    """Its times, each with as many phases as it wants or as the station can afford."""
    chosen = {time.key: time for time in site.times}
    growing = list(chosen)
    while growing := [key for key in growing if chosen[key].wants_more]:
        key = max(growing, key=lambda key: chosen[key].error)
        larger = chosen | {key: replace(chosen[key], order=chosen[key].order + 1)}
        if site.station and _phases(site.station, larger) > MAX_STATION_PHASES:
            growing.remove(key)
        else:
            chosen = larger
    return list(chosen.values())


def _phases(station: Network, times: Mapping[str, _Time]) -> float:
    orders = {t.path: min(t.order, order_of(t.given) or t.order) for t in times.values()}
    erlangs = {path: PhaseType.series([1.0] * k).to_distribution() for path, k in orders.items()}
    return phases_needed(with_times("galerkin", station, erlangs).network)
