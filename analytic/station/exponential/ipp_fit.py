"""Interrupted Poisson processes fitted to the moments of an interval (Chakka 1995, 7.3.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

#: A squared coefficient of variation this close to 1 is that of a Poisson stream.
POISSON_WITHIN = 1e-9


@dataclass(frozen=True)
class InterruptedPoisson:
    """Events at `rate` while a switch is on: Chakka's ν, with α `off_rate` and β `on_rate`."""

    rate: float
    off_rate: float
    on_rate: float

    def moment(self, order: int) -> float:
        """The moment of the time between events."""
        on, off = 1 / self.rate, self.off_rate / (self.rate * self.on_rate)
        times = np.array([[on, off], [on, off + 1 / self.on_rate]])
        return math.factorial(order) * float(np.linalg.matrix_power(times, order)[0].sum())


@dataclass(frozen=True)
class Fit(InterruptedPoisson):
    """A fitted process, with its signed relative errors. `note` says why a fit fell short."""

    moments_matched: int
    third_moment_error: float
    fourth_moment_error: float
    note: str = ""


def three_moment_fit(moments: Sequence[float]) -> Fit:
    """Chakka's Model 1 (eq. 7.39), from the first four moments of the interval."""
    first, second, third = moments[:3]
    if plain := _poisson_fit(moments):
        return plain
    excess = second - 2 * first**2
    skew, slack = 6 * first**3 - 6 * first * second + third, 2 * first * third - 3 * second**2
    if min(skew, slack) <= 0:
        return _balanced_fit(moments, "The third moment is too small for an interrupted stream")
    process = InterruptedPoisson(
        2 * skew / slack, 9 * excess**3 / (skew * slack), 3 * excess / skew
    )
    return _scored(process, moments, 3)


def cycle_fit(moments: Sequence[float], cycle: float) -> Fit:
    """Chakka's Model 2 (eq. 7.40): two moments, and one on-off cycle for each `cycle` of time."""
    first, second = moments[:2]
    if plain := _poisson_fit(moments):
        return plain
    if math.isinf(cycle):
        return _balanced_fit(moments, "The servers never fail, so there is no cycle to match")
    time_off = math.sqrt(cycle * (second / 2 - first**2) / first)
    if time_off >= cycle:
        return _balanced_fit(moments, "The stream is too bursty for so short a cycle")
    time_on = cycle - time_off
    process = InterruptedPoisson(cycle / (time_on * first), 1 / time_on, 1 / time_off)
    return _scored(process, moments, 2)


def _poisson_fit(moments: Sequence[float]) -> Fit | None:
    """An interrupted stream is always burstier than a Poisson one, which is then the nearest."""
    variation = moments[1] / moments[0] ** 2 - 1
    if variation > 1 + POISSON_WITHIN:
        return None
    process = InterruptedPoisson(1 / moments[0], 0.0, 1 / moments[0])
    if variation > 1 - POISSON_WITHIN:
        return _scored(process, moments, 2, "The stream varies as a Poisson one, which this is.")
    note = (
        f"The stream is too smooth to fit: its squared coefficient of variation is "
        f"{variation:.6g}, and an interrupted stream's is over 1. This is a Poisson stream."
    )
    return _scored(process, moments, 1, note)


def _balanced_fit(moments: Sequence[float], reason: str) -> Fit:
    """The process whose interval is the two-branch hyperexponential with balanced means."""
    first, second = moments[:2]
    variation = second / first**2 - 1
    rate = 2 * variation / (first * (variation + 1))
    on_rate = 1 / (variation * first)
    process = InterruptedPoisson(rate, on_rate * (rate * first - 1), on_rate)
    return _scored(process, moments, 2, f"{reason}. This fits two moments, with balanced means.")


def _scored(
    process: InterruptedPoisson, moments: Sequence[float], matched: int, note: str = ""
) -> Fit:
    third, fourth = (process.moment(order) / moments[order - 1] - 1 for order in (3, 4))
    return Fit(process.rate, process.off_rate, process.on_rate, matched, third, fourth, note)
