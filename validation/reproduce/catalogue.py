"""The five papers, and how a part of them is picked."""

from collections.abc import Sequence
from dataclasses import replace

from scenarios.errors import UsageError, suggestion
from validation.reproduce.items import Paper, in_words
from validation.reproduce.papers import chakka, lui, reddy, sztrik, zatschler

PAPERS = {module.PAPER.key: module.PAPER for module in (chakka, zatschler, sztrik, lui, reddy)}


def selected(choices: Sequence[str]) -> list[Paper]:
    """The papers narrowed to choices such as "lui", "chakka:8" and "chakka:table-5.1"."""
    if not choices:
        return list(PAPERS.values())
    wanted: dict[str, set[str]] = {}
    for choice in choices:
        key, _, part = (word.strip() for word in str(choice).lower().partition(":"))
        if key not in PAPERS:
            raise UsageError(f"There is no paper {key}. {suggestion(key, list(PAPERS))}")
        wanted.setdefault(key, set()).update(_labels(PAPERS[key], part))
    return [
        replace(
            paper,
            items=[item for item in paper.items if wanted[key] & set(item.labels)],
            omitted={k: why for k, why in paper.omitted.items() if wanted[key] & set(k)},
        )
        for key, paper in PAPERS.items()
        if key in wanted
    ]


def _labels(paper: Paper, part: str) -> set[str]:
    def fits(label: str) -> bool:
        number = label.partition("-")[2]
        return part in ("", label, number, number.partition(".")[0])

    made = {label for item in paper.items for label in item.labels if fits(label)}
    omitted = {label: why for group, why in paper.omitted.items() for label in group if fits(label)}
    if made:
        return made | omitted.keys()
    for label, why in omitted.items():
        raise UsageError(f"{in_words((label,))} of {paper.authors} is not regenerated. {why}")
    raise UsageError(f"{paper.authors} has no {part}. `spectraq reproduce --list` shows the items.")
