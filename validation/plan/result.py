"""The outcome of a plan: the answer, and every value that was tried."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from scenarios.model.scenario import Scenario
from scenarios.reader import load
from scenarios.results.table import Row, Table
from validation.plan.trials import Outcome

Verdict = Literal["confirmed", "consistent", "too noisy to tell", "refuted"]
Role = Literal["trial", "answer", "confirmation"]


@dataclass(frozen=True)
class PlanRow(Row):
    """A target's metric at one value that was tried. It is a `Row` with three more fields.

    Attributes:
        tried: The value.
        outcome: Whether the targets are met there, such as "meets" or "misses".
        role: "trial", "answer", or "confirmation" for the simulation that checked the answer.
    """

    tried: float | None = None
    outcome: Outcome = "meets"
    role: Role = "trial"


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Table):
    """The least or the most that meets some targets, and all that was tried to find it.

    Attributes:
        model: The model as it was given.
        rows: A `PlanRow` for each target at each value that was tried.
        notes: The conclusion, and then the evidence for it.
        run: What was wanted, and the settings of any simulations.
        name: What was varied.
        targets: The targets, each with its station.
        value: The answer, or None if nothing that was tried meets the targets.
        verdict: What the confirming simulation made of the answer, if there was one.
        planned: The model with the answer in place.
    """

    row_type: ClassVar[type[Row]] = PlanRow

    rows: tuple[PlanRow, ...]
    name: str = ""
    targets: tuple[str, ...] = ()
    value: float | None = None
    verdict: Verdict | None = None
    planned: Scenario | None = None

    @property
    def conclusion(self) -> str:
        """The answer in one sentence."""
        return self.notes[0]

    def _heading(self) -> dict[str, Any]:
        own = ("name", "targets", "value", "verdict")
        planned = {"planned": self.planned.to_dict()} if self.planned else {}
        return {"kind": "plan", **{key: getattr(self, key) for key in own}, **planned}

    @classmethod
    def _from_heading(cls, saved: dict[str, Any]) -> dict[str, Any]:
        own = {key: saved.pop(key) for key in ("name", "value", "verdict")}
        planned = load(saved.pop("planned")) if "planned" in saved else None
        return own | {"targets": tuple(saved.pop("targets")), "planned": planned}
