"""What a reproduction found."""

import re
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from scenarios.results.records import Records
from scenarios.version import FORMAT, __version__
from validation.reproduce.catalogue import PAPERS
from validation.reproduce.entries import Entry
from validation.reproduce.items import Effort, Item, Paper


class Drawing(NamedTuple):
    number: str
    description: str
    svg: bytes
    csv: str


@dataclass
class Outcome:
    """What one item gave. With a `failure`, it is what came before that."""

    entries: list[Entry] = field(default_factory=list)
    drawings: list[Drawing] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str | None = None


@dataclass(frozen=True, repr=False)
class Reproduction(Records):
    """The values that some papers print, each beside ours.

    Attributes:
        papers: The papers, each with the items that were chosen.
        outcomes: The entries and figures of each (paper, item).
        effort: The seed, and the scale of the simulations.
        folder: Where the pages and figures are.
    """

    papers: list[Paper]
    outcomes: dict[tuple[str, str], Outcome]
    effort: Effort
    folder: Path
    _version: str = __version__

    @classmethod
    def from_saved(cls, saved: dict[str, Any], folder: Path) -> Self:
        """Its rows, failures and omissions. The figures are files of their own in the `folder`."""
        found: dict[tuple[str, str], Outcome] = defaultdict(Outcome)
        for row in saved["rows"]:
            outcome = found[row.pop("paper"), row.pop("item")]
            outcome.entries.append(Entry(**row))
        for key, name, failure in saved.get("unfinished") or _in_old_notes(saved["notes"]):
            found[key, name].failure = failure
        papers = []
        for key, paper in PAPERS.items():
            items = [item for item in paper.items if (key, item.name) in found]
            own = [each for each in saved["omitted"] if each["paper"] == key]
            omitted = {tuple(each["items"]): each["reason"] for each in own}
            if items or omitted:
                papers.append(replace(paper, items=items, omitted=omitted))
        in_order = {(p.key, item.name): found[p.key, item.name] for p in papers for item in p.items}
        effort = Effort(saved["seed"], saved["effort"])
        return cls(papers, in_order | found, effort, folder, saved["version"])

    @property
    def columns(self) -> list[str]:
        return ["paper", "item", *(column.name for column in fields(Entry))]

    @property
    def index(self) -> Path:
        """The page that shows them all."""
        return self.folder / "index.html"

    def of(self, paper: Paper) -> list[tuple[Item, Outcome]]:
        """Each item of one of the `papers`, with its outcome."""
        return [(item, self.outcomes[paper.key, item.name]) for item in paper.items]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dictionary for each printed value, with ours and the verdict."""
        return [
            {"paper": key, "item": name, **asdict(entry)}
            for (key, name), outcome in self.outcomes.items()
            for entry in outcome.entries
        ]

    def counts(self, paper: str | None = None) -> Counter[str]:
        """How many values have each verdict, and how many "figures" there are.

        Args:
            paper: The key of one paper. By default, all are counted.
        """
        counts: Counter[str] = Counter()
        for (key, _), outcome in self.outcomes.items():
            if paper in (None, key):
                counts.update(entry.verdict for entry in outcome.entries)
                counts["figures"] += len(outcome.drawings)
        return counts

    @property
    def notes(self) -> list[str]:
        """One for each item that was not finished."""
        return [f"{key}:{name} was not finished: {why}" for key, name, why in self._unfinished()]

    @property
    def complete(self) -> bool:
        """Whether every item was finished."""
        return not self._unfinished()

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": self._version,
            "rows": self.rows,
            "notes": self.notes,
            **({} if self.complete else {"unfinished": self._unfinished()}),
            "seed": self.effort.seed,
            "effort": self.effort.scale,
            "omitted": [
                {"paper": paper.key, "items": labels, "reason": why}
                for paper in self.papers
                for labels, why in paper.omitted.items()
            ],
        }

    def _unfinished(self) -> list[tuple[str, str, str]]:
        return [(*name, each.failure) for name, each in self.outcomes.items() if each.failure]

    def __repr__(self) -> str:
        counts = ", ".join(f"{name}={count}" for name, count in self.counts().items())
        return f"Reproduction({counts}, index={str(self.index)!r})"


def _in_old_notes(notes: list[str]) -> list[tuple[str, str, str]]:
    """Files from before the key `unfinished` tell of a failure only in words."""
    form = re.compile(r"(\w+):(\S+) was not finished: (.*)", re.DOTALL)
    return [parts for note in notes for parts in form.findall(note)]
