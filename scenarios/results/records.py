"""Rows that are about no one model, in every form that they are saved in."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from scenarios.results.table import csv_text
from scenarios.version import FORMAT

if TYPE_CHECKING:
    import pandas


class Records(ABC):
    @property
    @abstractmethod
    def columns(self) -> Sequence[str]: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The object that is saved as JSON. Its `rows` are those of the other forms too."""

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        return csv_text(list(self.columns), self.to_dict()["rows"])

    def to_frame(self) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.to_dict()["rows"], columns=self.columns)


@dataclass(frozen=True)
class Listing(Records):
    """What a command has to offer: the bundled examples, or the items of the papers."""

    rows: list[dict[str, str]]
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(self.rows[0])

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "rows": self.rows, "notes": list(self.notes)}
