"""The interface that every analytic method, built in or a user's own, goes through."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar

from scenarios.errors import UsageError
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result


class Method(ABC):
    """A way to answer a model. Any object with `name`, `kind`, `why_not` and `solve` will do.

    A method that would ignore a feature of the model must refuse it in `why_not`, or name the
    simplification in a note. One that cannot meet its tolerance raises ConvergenceError. An exact
    method that truncates the model puts the relative error that this may cause in
    `run["accuracy"]`. The time budget is enforced from outside.
    """

    name: str
    #: One of "exact", "approximate" and "bound".
    kind: Kind
    #: The fields that users can set, such as `tolerance`. The method must then be a dataclass.
    options: ClassVar[tuple[str, ...]] = ()
    #: Whether it reads only the mean and variance of each time, and so gains nothing from phases.
    two_moments: ClassVar[bool] = False
    #: Whether the rounding that stops an exact method would spoil its answer unnoticed.
    hides_rounding: ClassVar[bool] = False
    #: Whether its results have an `estimated_error`.
    estimates_error: ClassVar[bool] = False

    def why_not(self, model: Scenario) -> str | None:
        """None if the method applies; else a clause such as "it needs a single station"."""
        return None

    @abstractmethod
    def solve(self, model: Scenario) -> Result:
        """The answer for a model that it applies to, and that is not known to be overloaded."""

    def seconds(self, model: Scenario) -> float:
        """A rough estimate of the run time. `compare` runs a slow method only if it is named."""
        return 0.0

    def twin(self, model: Scenario) -> str | None:
        """The name of a method that gives the same answer here, so that this one is left out."""
        return None

    def with_options(self, options: Mapping[str, Any]) -> "Method":
        """The method with those of the options that it has."""
        own = {name: options[name] for name in self.options if name in options}
        return replace(self, **own) if own else self  # type: ignore[type-var]

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        fits = cls is Method and hasattr(other, "why_not") and hasattr(other, "solve")
        return fits or NotImplemented


class WrongKind(str):
    """A reason from `why_not` that says that the method is for another kind of model altogether."""


@dataclass(frozen=True)
class Family(Method):
    """Methods of one name, each for its own kind of model. The first that applies is used."""

    name: str
    kind: Kind
    members: tuple[Method, ...]

    @property
    def options(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple({option: None for member in self.members for option in member.options})

    def why_not(self, model: Scenario) -> str | None:
        reasons = []
        for member in self.members:
            if (reason := member.why_not(model)) is None:
                return None
            reasons.append(reason)
        specific = [reason for reason in reasons if not isinstance(reason, WrongKind)]
        return str(min(specific, key=len, default=reasons[0]))

    def solve(self, model: Scenario) -> Result:
        member = applying(self, model)
        assert member is not None
        return member.solve(model)

    def seconds(self, model: Scenario) -> float:
        member = applying(self, model)
        return member.seconds(model) if member else 0.0

    def twin(self, model: Scenario) -> str | None:
        member = applying(self, model)
        return member.twin(model) if member else None

    def with_options(self, options: Mapping[str, Any]) -> Method:
        return replace(self, members=tuple(each.with_options(options) for each in self.members))


def applying(method: Method, model: Scenario) -> Method | None:
    """The method, or the member of its family, that applies to the model."""
    members = method.members if isinstance(method, Family) else (method,)
    return next((member for member in members if member.why_not(model) is None), None)


def require_count(option: str, value: Any, least: int, most: int | None = None) -> None:
    whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
    if not (whole and least <= value <= (most or value)):
        allowed = f" from {least} to {most:,}" if most else f", {least} or more"
        raise UsageError(f"{option} = {value}: must be a whole number{allowed}.")


def estimated_error(result: Result) -> Mapping[str, float] | None:
    """By station, an approximation's own estimate of the relative error of `mean_jobs`."""
    errors: Mapping[str, float] | None = result.run.get("evidence", {}).get("estimated_error")
    return errors


def cut_short(bounds: Result, tolerance: float) -> Result:
    """Bounds that ran out of time, marked as a simulation that did so is."""
    note = (
        f"Not converged: {bounds.method} ran out of time short of the tolerance of {tolerance:g}. "
        "Its bounds so far are still guaranteed. For closer ones, raise --max-time."
    )
    run = {**bounds.run, "converged": False, "stopped_by": "max-time"}
    return replace(bounds, notes=(note, *bounds.notes), run=run)
