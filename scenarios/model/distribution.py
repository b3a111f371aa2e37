"""The distribution of a length of time."""

import math
import os
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from scenarios.errors import Fault
from scenarios.graphs import reachable
from scenarios.model.families import normal_partial_moment, triangular_partial_moment
from scenarios.model.part import Part, Unresolved, rule
from scenarios.model.sampler import TRIAL_DRAWS, Sampler, is_sampler
from scenarios.model.scope import current_folder
from scenarios.model.values import SUM_TOLERANCE, Matrix, Probability, number, one_of, whole
from scenarios.traces.reading import DateOrder, DecimalMark, Overnight, Reading, TraceError, Unit

Family = Literal[
    "exponential",
    "deterministic",
    "erlang",
    "hyperexponential",
    "gamma",
    "lognormal",
    "weibull",
    "pareto",
    "uniform",
    "triangular",
    "normal",
    "phase-type",
    "empirical",
    "custom",
]
Positive = Annotated[float, number(lambda x: 1e-100 <= x <= 1e100, "above zero (1e-100 to 1e100)")]
Mean = Annotated[
    float, number(lambda x: x == 0 or 1e-100 <= x <= 1e100, "above zero (1e-100 to 1e100)")
]
Length = Annotated[float, number(lambda x: x >= 0, "zero or more, as it is a time")]
FileName = Annotated[
    str, BeforeValidator(lambda x: os.fspath(x) if hasattr(x, "__fspath__") else x)
]
Column = Annotated[str, BeforeValidator(lambda x: str(x) if type(x) is int else x)]

#: The keys that say which file holds an empirical distribution, and how to read it.
_FILE_KEYS = ("file", *Reading._fields)
#: The keys that each family needs, and those that it may have besides.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "exponential": (("mean",), ()),
    "deterministic": (("mean",), ()),
    "erlang": (("mean", "stages"), ()),
    "hyperexponential": (("mean", "scv"), ()),
    "gamma": (("mean", "scv"), ()),
    "lognormal": (("mean", "scv"), ()),
    "weibull": (("mean", "scv"), ()),
    "pareto": (("mean",), ("scv", "shape")),
    "uniform": (("low", "high"), ("mean",)),
    "triangular": (("low", "mode", "high"), ()),
    "normal": (("mean", "sd"), ()),
    "phase-type": (("initial", "generator"), ("mean",)),
    "empirical": ((), ("values", "mean", "replay", "log", "first_at_zero", *_FILE_KEYS)),
    "custom": (("sampler",), ("mean", "scv")),
}


class Distribution(Part):
    """The distribution of a length of time: a family and its parameters.

    Args:
        distribution: The family, which says what else is needed. "exponential" and "deterministic"
            need `mean`. "gamma", "lognormal", "weibull" and "hyperexponential" need `mean` and
            `scv`. The other families are named below.
        mean: The mean. It rescales a "phase-type" or an "empirical" distribution.
        scv: The squared coefficient of variation.
        stages: The number of stages of an "erlang", beside its mean.
        shape: The tail index of a "pareto", beside its mean and in place of `scv`.
        low, high: The ends of a "uniform" or a "triangular".
        mode: The peak of a "triangular".
        sd: The standard deviation of a "normal", beside its mean. It is drawn again until it is
            positive, so the times that result have a higher mean than the one given.
        initial, generator: The initial probabilities and the sub-generator of a "phase-type".
        sampler: For "custom", a scipy.stats distribution, or a function of a NumPy Generator.
        values: The times of an "empirical" distribution.
        replay: Take the values in their order, over and over, and not at random.
        log: Replayed times with one `log` are its columns: a job takes its arrival's row.
        first_at_zero: Whether a replayed source's first job comes at time 0. Its gap counts when
            the log repeats.
        file: In place of `values`, a file of times or timestamps, relative to the scenario. It is
            read at once, and its `values` replace it and the keys below.
        column, decimal, date_order, timestamps, unit, encoding, overnight: How to read the file,
            where it does not show that itself. They are as for `fit`.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    distribution: Annotated[Family, one_of(Family)] = Field(
        description='its family, such as "gamma"'
    )
    mean: Mean | None = None
    scv: Annotated[float, number(lambda x: 1e-8 <= x <= 1e8, "from 1e-8 to 1e8")] | None = None
    stages: Annotated[int, whole(1, 10**6)] | None = None
    shape: Annotated[float, number(lambda x: x > 1, "above 1, for the mean to exist")] | None = None
    low: Length | None = None
    high: Positive | None = None
    mode: Length | None = None
    sd: Positive | None = None
    initial: tuple[Probability, ...] | None = None
    generator: Matrix | None = None
    values: tuple[Length, ...] | None = None
    replay: bool | None = None
    log: str | None = None
    first_at_zero: bool | None = None
    sampler: Any = None
    file: FileName | None = None
    column: Column | None = None
    decimal: Annotated[DecimalMark, one_of(DecimalMark)] | None = None
    date_order: Annotated[DateOrder, one_of(DateOrder)] | None = None
    timestamps: bool | None = None
    unit: Annotated[Unit, one_of(Unit)] | None = None
    encoding: str | None = None
    overnight: Annotated[Overnight, one_of(Overnight)] | None = None

    #: The path and the trace, until the network has lined up the rows of its logs.
    _replayed_file: Any = PrivateAttr(None)

    def model_post_init(self, context: Any) -> None:
        given = [getattr(self, key) for key in _FILE_KEYS]
        if self.distribution != "empirical" or self.file is None or self.values is not None:
            return
        if any(isinstance(value, Unresolved) for value in given):
            return
        from scenarios.traces.replay import remembered_trace

        path = current_folder() / self.file.replace("\\", "/")
        try:
            trace = remembered_trace(path, Reading(*given[1:]))
            self._settle(**dict.fromkeys(_FILE_KEYS), values=trace.times)
            self._replayed_file = (path, trace) if self.replay is True else None
        except TraceError as error:
            vars(self)["file"] = Unresolved(self.file, Fault(error.for_scenario(), (), self.file))

    def _settle(self, **values: Any) -> None:
        """Put in what a file gave, while the model is still being built."""
        vars(self).update(values)
        self.model_fields_set.update(values)

    def moment(self, order: int) -> float:
        """E[T^order]. Infinite if it diverges, and NaN where a sampler does not tell."""
        return self.scale**order * self._standard_moment(order)

    def relative_moment(self, order: int) -> float:
        """E[T^order] / E[T]^order, which does not depend on the unit of time."""
        try:
            return self._standard_moment(order) / self._standard_moment(1) ** order
        except OverflowError:
            return math.inf

    @cached_property
    def expectation(self) -> float:
        """The mean, whether or not it was given."""
        differs = self._sampler_has_moments or self.distribution == "normal"
        return self.moment(1) if differs else self.mean or self.moment(1)

    @property
    def variability(self) -> float:
        """The squared coefficient of variation, whether or not it was given."""
        if self.scv and not self._sampler_has_moments:
            return self.scv
        return max(self._standard_moment(2) / self._standard_moment(1) ** 2 - 1, 0.0)

    @cached_property
    def custom(self) -> Sampler:
        """The `sampler`, behind the one interface that all its kinds share."""
        return Sampler(self.sampler)

    @property
    def _sampler_has_moments(self) -> bool:
        """Those then count, and a `mean` or `scv` beside them need only be near."""
        return self.sampler is not None and self.custom.has_moments

    @cached_property
    def scale(self) -> float:
        """What the family's standard form is multiplied by."""
        if self.mean is None or self.distribution in ("uniform", "normal", "custom"):
            return 1.0
        return self.mean / self._standard_moment(1)

    @cached_property
    def form(self) -> float:
        """The one shape parameter of the standard form, where the family has one.

        Gamma, Erlang, Weibull and Pareto (type I) have their usual shapes; the lognormal has σ;
        the hyperexponential has the probability of the faster of two branches with equal means.
        """
        scv = self.scv or 1.0
        match self.distribution:
            case "erlang" | "gamma":
                return float(self.stages or 1 / scv)
            case "lognormal":
                return math.sqrt(math.log1p(scv))
            case "pareto":
                return self.shape or 1 + math.sqrt(1 + 1 / scv)
            case "hyperexponential":
                return (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
            case "weibull":
                return _weibull_shape(scv)
        return 1.0

    def _standard_moment(self, k: int) -> float:
        form = self.form
        match self.distribution:
            case "deterministic":
                return 1.0
            case "exponential" | "erlang" | "gamma":
                return math.prod(form + i for i in range(k))
            case "hyperexponential":
                return math.factorial(k) * sum(p / (2 * p) ** k for p in (form, 1 - form))
            case "lognormal":
                return math.exp((k * form) ** 2 / 2)
            case "weibull":
                return math.gamma(1 + k / form)
            case "pareto":
                return form / (form - k) if k < form else math.inf
            case "uniform":
                low, high = self.low or 0.0, self.high or 0.0
                return sum(low**i * high ** (k - i) for i in range(k + 1)) / (k + 1)
            case "triangular" | "normal":
                return float(self.partial_moment(k, 0.0))
            case "phase-type":
                times = np.linalg.matrix_power(np.linalg.inv(-np.array(self.generator)), k)
                return math.factorial(k) * float(np.array(self.initial) @ times.sum(axis=1))
            case "empirical":
                return float(np.mean(self.data**k))
        if self._sampler_has_moments:
            return self.custom.moment(k)
        mean, scv = self.mean or math.nan, self.scv or math.nan
        return {0: 1.0, 1: mean, 2: mean**2 * (1 + scv)}.get(k, math.nan)

    def partial_moment(self, order: int, at: ArrayLike) -> NDArray[np.float64]:
        """E[T^order; T > at], for a triangular or a normal time."""
        if self.mean and self.sd:
            return normal_partial_moment(self.mean, self.sd, order, at)
        corners = self.low or 0.0, self.mode or 0.0, self.high or 0.0
        return triangular_partial_moment(*corners, order, at)

    @cached_property
    def data(self) -> NDArray[np.float64]:
        """An empirical distribution's values, before scaling."""
        return np.array(self.values or (), dtype=float)

    @cached_property
    def ascending(self) -> NDArray[np.float64]:
        """The same values, scaled and sorted."""
        return np.sort(self.data) * self.scale

    @rule
    def _has_its_familys_keys(self) -> Iterator[Fault]:
        needed, optional = _KEYS[self.distribution]
        for key, value in self._values().items():
            if value is None and key in needed:
                yield Fault(
                    f"is missing. {self.distribution} needs {' and '.join(needed)}.", (key,)
                )
            elif value is not None and key not in ("distribution", *needed, *optional):
                yield Fault(f"has no effect on {self.distribution}. Remove it.", (key,), value)
        if self.distribution == "pareto" and (self.scv is None) == (self.shape is None):
            yield Fault("needs scv, or else shape (2 or less for infinite variance). Give one.")

    @rule
    def _has_its_values_once(self) -> Iterator[Fault]:
        if self.distribution != "empirical":
            return
        if self.file is None and self.values is None:
            yield Fault('is missing. empirical needs a file, such as "times.csv".', ("file",))
        elif self.file is not None and self.values is not None:
            yield Fault("has both file and values. Keep one.")
        elif self.file is None:
            for key in Reading._fields:
                if (value := getattr(self, key)) is not None:
                    yield Fault("has no effect without file. Remove it.", (key,), value)
        for key in "log", "first_at_zero":
            if (value := getattr(self, key)) and not self.replay:
                yield Fault("has no effect without replay = true. Add that.", (key,), value)

    @rule
    def _numbers_fit_the_family(self) -> Iterator[Fault]:
        if self.mean == 0 and self.distribution != "deterministic":
            yield Fault("must be above zero (1e-100 to 1e100).", ("mean",), 0)
        if self.distribution == "hyperexponential" and (self.scv or 1) < 1:
            yield Fault("must be 1 or more here. Use gamma for less.", ("scv",), self.scv)
        if self.low is not None and self.high is not None:
            if self.low > self.high:
                yield Fault(f"is above high, {self.high:g}. Swap them.", ("low",), self.low)
            elif self.mode is not None and self.low == self.high:
                yield Fault("is the same as high. Use deterministic.", ("low",), self.low)
            elif self.mode is not None and not self.low <= self.mode <= self.high:
                yield Fault("must lie from low to high.", ("mode",), self.mode)
            elif self.mean and not math.isclose(self.mean, (self.low + self.high) / 2):
                yield Fault("is not midway from low to high. Remove it.", ("mean",), self.mean)
        if self.values is not None and not any(self.values):
            yield Fault("holds no time above zero. Give at least one.", ("values",))

    @rule
    def _sampler_draws_times(self) -> Iterator[Fault]:
        if self.sampler is None:
            return
        if self.custom.problem:
            yield Fault(self.custom.problem)
        elif self.custom.has_moments:
            yield from self._unlike_the_samplers_moments()
        elif self.mean and self.scv:
            trial = self.custom.trial
            error = max(self.mean * math.sqrt(self.scv), trial.std()) / math.sqrt(TRIAL_DRAWS)
            if not math.isclose(self.mean, trial.mean(), rel_tol=0.05, abs_tol=10 * error):
                problem = f"is not the sampler's own, about {trial.mean():.2g}. Correct it."
                yield Fault(problem, ("mean",), self.mean)

    def _unlike_the_samplers_moments(self) -> Iterator[Fault]:
        for key, own in ("mean", "expectation"), ("scv", "variability"):
            given = getattr(self, key)
            if given and not math.isclose(given, value := getattr(self, own), rel_tol=0.05):
                yield Fault(f"is not the sampler's own, {value:.6g}. Remove it.", (key,), given)

    @rule
    def _phases_end(self) -> Iterator[Fault]:
        if self.initial is None or self.generator is None:
            return
        size, rows = len(self.initial), self.generator
        if abs((total := math.fsum(self.initial)) - 1) > SUM_TOLERANCE:
            yield Fault(f"sums to {total:.12g}. Make it sum to 1.", ("initial",))
        if len(rows) != size or any(len(row) != size for row in rows):
            yield Fault(
                f"must have {size} rows of {size} numbers, to match initial.", ("generator",)
            )
            return
        exits = [math.fsum(row) / -min(row[i], -1e-300) for i, row in enumerate(rows)]
        negative = any(
            rate < 0 for i, row in enumerate(rows) for k, rate in enumerate(row) if i != k
        )
        ending = [i for i in range(size) if exits[i] < -SUM_TOLERANCE]
        if negative or max(exits, default=0) > SUM_TOLERANCE:
            problem = (
                "needs rates of zero or more off the diagonal, and rows that sum to 0 or less."
            )
            yield Fault(problem, ("generator",))
        elif len(reachable(ending, lambda k: [i for i in range(size) if rows[i][k] > 0])) < size:
            yield Fault("has phases that never end. Let a row sum to less than 0.", ("generator",))


def _weibull_shape(scv: float) -> float:
    from scipy.optimize import brentq

    def excess(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p(scv)

    return float(brentq(excess, 0.02, 1e5, xtol=1e-300, rtol=1e-15, maxiter=500))


def _as_table(written: Any) -> Any:
    if is_sampler(written):
        return {"distribution": "custom", "sampler": written}
    if isinstance(written, dict):
        return written
    raise ValueError(
        'must be a distribution, such as { distribution = "deterministic", mean = 2 }.'
    )


def _not_zero(time: Distribution) -> Distribution:
    if time.mean == 0 and time.distribution == "deterministic":
        raise ValueError("must have a mean above zero, as only a service can take no time.")
    return time


ServiceTime = Annotated[Distribution, BeforeValidator(_as_table)]
Time = Annotated[ServiceTime, AfterValidator(_not_zero)]


def diverges(time: Distribution, order: int) -> bool:
    """Whether this moment is infinite, and not merely too large to hold."""
    return time.distribution in ("pareto", "custom") and time._standard_moment(order) == math.inf


def exponential(rate: float) -> Distribution:
    return Distribution.unchecked(distribution="exponential", mean=1 / rate)
