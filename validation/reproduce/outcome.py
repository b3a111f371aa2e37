"""What a reproduction found."""

import json
from collections import Counter
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from scenarios.results import csv_text
from scenarios.version import FORMAT, __version__
from validation.reproduce.entries import Entry
from validation.reproduce.items import Effort, Item, Paper

if TYPE_CHECKING:
    import pandas

COLUMNS = ["paper", "item", *(column.name for column in fields(Entry))]


class Drawing(NamedTuple):
    number: str
    description: str
    svg: bytes
    csv: str


@dataclass
class Outcome:
    """One item's findings. With a `failure`, they are those that came before it."""

    entries: list[Entry] = field(default_factory=list)
    drawings: list[Drawing] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str | None = None


@dataclass(frozen=True, repr=False)
class Reproduction:
    """`rows` has a dictionary for each printed value, and `index` is the page that shows them."""

    papers: list[Paper]
    outcomes: dict[tuple[str, str], Outcome]
    effort: Effort
    folder: Path

    @property
    def index(self) -> Path:
        return self.folder / "index.html"

    def of(self, paper: Paper) -> list[tuple[Item, Outcome]]:
        return [(item, self.outcomes[paper.key, item.name]) for item in paper.items]

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [
            {"paper": key, "item": name, **asdict(entry)}
            for (key, name), outcome in self.outcomes.items()
            for entry in outcome.entries
        ]

    def counts(self, paper: str | None = None) -> Counter[str]:
        """How many values have each verdict, and how many "figures" there are."""
        counts: Counter[str] = Counter()
        for (key, _), outcome in self.outcomes.items():
            if paper in (None, key):
                counts.update(entry.verdict for entry in outcome.entries)
                counts["figures"] += len(outcome.drawings)
        return counts

    @property
    def notes(self) -> list[str]:
        """One for each item that was not finished."""
        return [
            f"{key}:{name} was not finished: {outcome.failure}"
            for (key, name), outcome in self.outcomes.items()
            if outcome.failure
        ]

    @property
    def complete(self) -> bool:
        return not self.notes

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": __version__,
            "rows": self.rows,
            "notes": self.notes,
            "seed": self.effort.seed,
            "effort": self.effort.scale,
            "omitted": [
                {"paper": paper.key, "items": labels, "reason": why}
                for paper in self.papers
                for labels, why in paper.omitted.items()
            ],
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        return csv_text(COLUMNS, self.rows)

    def to_frame(self) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.rows, columns=COLUMNS)

    def __repr__(self) -> str:
        counts = ", ".join(f"{name}={count}" for name, count in self.counts().items())
        return f"Reproduction({counts}, index={str(self.index)!r})"
