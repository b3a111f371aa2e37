"""The outcome of a plan: the answer, and every value that was tried."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from scenarios.model.scenario import Scenario
from scenarios.results.table import Row, Table
from validation.plan.trials import Outcome

Verdict = Literal["confirmed", "consistent", "too noisy to tell", "refuted"]
Role = Literal["trial", "answer", "confirmation"]


@dataclass(frozen=True)
class PlanRow(Row):
    """A target's metric at one value that was `tried`."""

    tried: float | None = None
    outcome: Outcome = "meets"
    role: Role = "trial"


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Table):
    """The answer in `value`, which is None if nothing meets the targets, and all that was tried."""

    row_type: ClassVar[type[Row]] = PlanRow

    rows: tuple[PlanRow, ...]
    name: str = ""
    targets: tuple[str, ...] = ()
    value: float | None = None
    #: What the confirming simulation made of the answer.
    verdict: Verdict | None = None
    #: The model with the answer in place.
    planned: Scenario | None = None

    @property
    def conclusion(self) -> str:
        return self.notes[0]

    def _heading(self) -> dict[str, Any]:
        own = ("name", "targets", "value", "verdict")
        planned = {"planned": self.planned.to_dict()} if self.planned else {}
        return {"kind": "plan", **{key: getattr(self, key) for key in own}, **planned}
