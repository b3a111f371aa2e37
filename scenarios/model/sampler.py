"""A time that a Python object draws: a SciPy distribution, old or new in style, or a function.

Solvers read its moments and the engine its draws, so this is where both learn whether it is a time.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import UsageError

#: How many times are drawn to check a sampler that does not state its support and moments.
TRIAL_DRAWS = 2000
#: The multiples of the median between which the slope of the tail is measured.
FAR_TAIL = (1e50, 1e60)


def is_sampler(thing: Any) -> bool:
    return callable(thing) or hasattr(thing, "rvs") or _is_random_variable(thing)


class Sampler:
    """One interface to every kind of `source` that `is_sampler` accepts."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self._moments: dict[int, float] = {}
        self.has_moments = hasattr(source, "moment")

    def draw(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        """So many times. Raises UsageError for a bad one that the trial draws did not meet."""
        times = self._draw(rng, count)
        if problem := _problem_of_draws(times, count):
            raise UsageError(f"{self._source!r} {problem}")
        return times

    def moment(self, order: int) -> float:
        """E[T^order] of a sampler that `has_moments`. Infinite if it diverges."""
        if order not in self._moments:
            with _quietly():
                finite = order < self._tail_index - 1e-6
                value = float(self._source.moment(order)) if finite else math.inf
            self._moments[order] = value if value >= 0 else math.inf
        return self._moments[order]

    @cached_property
    def trial(self) -> NDArray[np.float64]:
        """The same draws on every occasion, from a generator that no simulation uses."""
        return self._draw(np.random.default_rng(0), TRIAL_DRAWS)

    @cached_property
    def problem(self) -> str | None:
        """Why this is not the distribution of a time, and the remedy."""
        if not is_sampler(self._source):
            return "must be a scipy.stats distribution, or a function that draws a time."
        try:
            with _quietly():
                return self._problem_of_values() or self._problem_of_mean()
        except Exception as error:  # The user's own code may raise anything.
            return (
                f"cannot be drawn from ({type(error).__name__}: {error}). Give a scipy.stats "
                "distribution with its parameters, or a function of a NumPy generator."
            )

    def _problem_of_values(self) -> str | None:
        if not hasattr(self._source, "support"):
            return _problem_of_draws(self.trial, TRIAL_DRAWS)
        lowest, _ = self._source.support()
        if np.ndim(lowest):
            return "is an array of distributions. Give each of its parameters one number."
        if math.isnan(lowest):
            return "has parameters that SciPy does not accept. Correct them."
        # A discrete distribution may list negative values that it never takes.
        discrete = hasattr(self._source, "pmf") and hasattr(self._source, "rvs")
        if lowest < 0 and not (discrete and self._source.cdf(-1e-300) == 0):
            return "can be negative, but a time is zero or more. Truncate it at zero."
        return None

    def _problem_of_mean(self) -> str | None:
        mean = self.moment(1) if self.has_moments else float(self.trial.mean())
        if mean == 0:
            return "is always zero. Give a time that can be above zero."
        if mean == math.inf:
            return "has no finite mean. Truncate it, or give it a lighter tail."
        if not 1e-100 <= mean <= 1e100:
            return "must have a mean between 1e-100 and 1e100. Choose another unit of time."
        return None

    def _draw(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        source = self._source
        if hasattr(source, "rvs"):
            draws = source.rvs(size=count, random_state=rng)
        elif _is_random_variable(source):
            draws = source.sample(count, rng=rng)
        else:
            arguments = [rng] if _takes_generator(source) else []
            draws = [source(*arguments) for _ in range(count)]
        return np.asarray(draws, dtype=float)

    @cached_property
    def _tail_index(self) -> float:
        """The α for which P(T > t) falls as t^-α; infinite if it falls faster, or is not known.

        Moments of order α and above diverge, yet SciPy gives finite numbers for some of them.
        """
        source = self._source
        log_densities = [
            getattr(source, key) for key in ("logpdf", "logpmf") if hasattr(source, key)
        ]
        if not log_densities or (hasattr(source, "support") and source.support()[1] < math.inf):
            return math.inf
        times = (float(source.median()) or 1.0) * np.array(FAR_TAIL)
        for log_density in log_densities:
            near, far = log_density(times)
            if math.isfinite(near - far) and near > far:
                return float(near - far) / math.log(times[1] / times[0]) - 1
        return math.inf


def _is_random_variable(thing: Any) -> bool:
    """Of the kind that SciPy 1.15 introduced, such as `scipy.stats.Uniform(a=0, b=1)`."""
    return hasattr(thing, "sample") and hasattr(thing, "icdf")


def _problem_of_draws(times: NDArray[np.float64], count: int) -> str | None:
    if times.shape != (count,) or not np.isfinite(times).all():
        return "must draw one finite number at a time. Correct it."
    if times.min() < 0:
        return f"drew {times.min():.3g}, but a time is zero or more. Truncate it at zero."
    return None


def _takes_generator(function: Callable[..., float]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # A built-in that does not tell.
        return False
    return any(each.default is each.empty or each.name == "rng" for each in parameters)


@contextmanager
def _quietly() -> Iterator[None]:
    """SciPy warns of overflow far out in a tail, and of integrals that diverge."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield
