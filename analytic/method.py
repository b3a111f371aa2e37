"""The interface that every analytic method, built in or a user's own, goes through."""

from dataclasses import replace
from typing import Protocol, runtime_checkable

from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result


@runtime_checkable
class Method(Protocol):
    """A way to answer a model.

    A method that would ignore a feature of the model must refuse it in `why_not`, or name the
    simplification in a note. One that cannot meet its tolerance raises ConvergenceError.

    A method that can be slow may also have `seconds(model)`, a rough estimate of its run time.
    `compare` then leaves it out of a large model unless it is asked for by name. An exact method
    that cuts the model off puts the relative error that this may cause in `run["accuracy"]`.
    With `twin(model)`, a method names another that gives the same answer, and is then left out.
    Its time budget is enforced from outside; see `analytic.runtime.budget`.
    A frozen dataclass may list in `options` the fields that users can set, such as `tolerance`.
    """

    @property
    def name(self) -> str: ...

    @property
    def kind(self) -> Kind:
        """One of "exact", "approximate" and "bound"."""
        ...

    def why_not(self, model: Scenario) -> str | None:
        """None if the method applies; else a clause such as "it needs a single station"."""
        ...

    def solve(self, model: Scenario) -> Result:
        """The answer for a model that it applies to, and that is not known to be overloaded."""
        ...


def cut_short(bounds: Result, tolerance: float) -> Result:
    """Bounds that ran out of time, marked as a simulation that did so is."""
    note = (
        f"Not converged: {bounds.method} ran out of time short of the tolerance of {tolerance:g}. "
        "Its bounds so far are still guaranteed. For closer ones, raise --max-time."
    )
    run = {**bounds.run, "converged": False, "stopped_by": "max-time"}
    return replace(bounds, notes=(note, *bounds.notes), run=run)
