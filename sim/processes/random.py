"""A replication's randomness."""

import math
import random
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from scenarios.model.batch import Batch
from scenarios.model.distribution import Distribution
from scenarios.model.values import in_phase

T = TypeVar("T")
Draw = Callable[..., float]
#: A replayed log's name and length, and the number of a row in it.
LogRow = tuple[str, int, int]

DRAWS_AT_ONCE = 256


class Replay:
    """A trace's values in order, over and over. A job from its log gets that of its own row."""

    def __init__(self, time: Distribution, first: int) -> None:
        self._log, self._values, self._scale = time.log, time.values or (), time.scale
        self._next = first

    @property
    def next_row(self) -> LogRow | None:
        return (self._log, len(self._values), self._next) if self._log else None

    def __call__(self, row: LogRow | None = None) -> float:
        if row and row[:2] == (self._log, len(self._values)):
            index = row[2]
        else:
            index, self._next = self._next, (self._next + 1) % len(self._values)
        return self._values[index] * self._scale


class RandomStream:
    def __init__(self, seed: np.random.SeedSequence, steady: bool) -> None:
        self._steady = steady
        self._numpy = np.random.default_rng(seed)
        self._python = random.Random(int(self._numpy.integers(2**63)))
        self.uniform, self.sample = self._python.random, self._python.sample

    def exponential(self, rate: float = 1.0) -> float:
        return -math.log(1.0 - self.uniform()) / rate if rate else math.inf

    def index(self, count: int) -> int:
        return int(self.uniform() * count)

    def chooser(self, options: Sequence[T], weights: Sequence[float]) -> Callable[[], T]:
        """A function that picks one of the options, each in proportion to its weight."""
        if len(options) == 1:
            return lambda: options[0]
        totals = list(accumulate(weights))
        return lambda: options[bisect(totals, self.uniform() * totals[-1])]

    def batches(self, batch: Batch) -> Callable[[int], int]:
        """A function from the phase to a batch size."""
        if (ratios := batch.geometric) is None:
            size = self.chooser(list(batch.sizes), list(batch.sizes.values()))
            return lambda phase: size()

        def geometric(phase: int) -> int:
            ratio = in_phase(ratios, phase)
            return 1 + int(math.log(1.0 - self.uniform()) / math.log(ratio)) if ratio else 1

        return geometric

    def times(self, time: Distribution | None) -> Draw:
        """A function that draws from the distribution. None is a time that never ends."""
        if time is None:
            return lambda: math.inf
        if time.replay:
            return Replay(time, self.index(len(time.data)) if self._steady else 0)
        return self._draws(time).__next__

    def _draws(self, time: Distribution) -> Iterator[float]:
        while True:
            yield from (time.scale * self._standard(time, DRAWS_AT_ONCE)).tolist()

    def _standard(self, time: Distribution, count: int) -> Any:
        rng, form = self._numpy, time.form
        match time.distribution:
            case "deterministic":
                return np.ones(count)
            case "exponential" | "erlang" | "gamma":
                return rng.gamma(form, size=count)
            case "hyperexponential":
                return rng.exponential(
                    1 / (2 * rng.choice([form, 1 - form], count, p=[form, 1 - form]))
                )
            case "lognormal":
                return rng.lognormal(0.0, form, count)
            case "weibull":
                return rng.weibull(form, count)
            case "pareto":
                return 1 + rng.pareto(form, count)
            case "uniform":
                return rng.uniform(time.low or 0.0, time.high or 0.0, count)
            case "triangular":
                return rng.triangular(time.low or 0.0, time.mode or 0.0, time.high or 0.0, count)
            case "normal":
                times = rng.normal(time.mean or 0.0, time.sd or 0.0, count)
                return times[times > 0]
            case "empirical":
                return rng.choice(time.data, count)
            case "phase-type":
                return np.array([self._until_absorbed(time) for _ in range(count)])
        return time.custom.draw(rng, count)

    def _until_absorbed(self, time: Distribution) -> float:
        rows, elapsed = time.generator or (), 0.0
        (phase,) = self._python.choices(range(len(rows)), time.initial)
        while phase < len(rows):
            row = rows[phase]
            elapsed += self.exponential(-row[phase])
            onward = [max(rate, 0.0) for rate in (*row, -sum(row))]
            (phase,) = self._python.choices(range(len(onward)), onward)
        return elapsed
