"""The index page: the tally, every disagreement, and then each paper item by item."""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from validation.report.page import Bullets, Code, Gallery, Grid, Page, Section, Tone, svg_picture
from validation.report.text import listed
from validation.reproduce.charts import WIDTH
from validation.reproduce.entries import CONFIDENCE, Entry
from validation.reproduce.items import Item, Paper, in_words
from validation.reproduce.result import Outcome, Reproduction

TITLE = "The source papers, reproduced"
#: A longer table starts folded.
MAX_LINES_OPEN = 14

_TALLIES = {
    "agrees": ("agrees", "agree"),
    "misprint": ("is a misprint", "are misprints"),
    "differs": ("differs", "differ"),
    "undecided": ("is undecided", "are undecided"),
}
_RULES = (
    "agrees: our value, rounded or cut off after the last printed digit, is the printed one. No "
    "more than ten digits are compared. Printed bounds agree if they contain our own guaranteed "
    f"bounds. Simulations and random samples are judged by a {CONFIDENCE:.0%} interval, as each "
    "item explains, so that about one such value in a hundred may differ by chance.",
    "misprint: they disagree, and the paper is known to be wrong for the reason given.",
    "differs: they disagree, and the paper has not been shown to be wrong.",
    "undecided: our own bounds are too wide, or our simulation too short, to tell.",
    "Figures are drawn from the parameters in the text, and have not been compared with the "
    "printed curves. The ranges of the axes are ours, and so is any value that a note calls ours. "
    f"Error bars are {CONFIDENCE:.0%} intervals. A line stops where the model is overloaded.",
)


def index_page(reproduction: Reproduction, choices: Sequence[str]) -> Page:
    counts, effort = reproduction.counts(), reproduction.effort
    tone: Tone = "caution" if counts["differs"] or counts["undecided"] else "good"
    command = ["spectraq", "reproduce", *choices, f"--seed={effort.seed}"]
    sections = [
        Section("By paper", [Grid(*summary(reproduction), numeric=range(1, 6))]),
        _disagreements(reproduction, "Misprints", "misprint"),
        _disagreements(reproduction, "Other disagreements", "differs"),
        Section("How to read the verdicts", [Bullets(_RULES)]),
        *(_paper_section(reproduction, paper) for paper in reproduction.papers),
        Section(
            "How to repeat this",
            [
                Code(shlex.join([*command, f"--effort={effort.scale:g}"])),
                "Beside this page are results.csv and results.json, and each figure as SVG with "
                "its points as CSV.",
            ],
        ),
    ]
    tone = tone if reproduction.complete else "bad"
    return Page(TITLE, conclusion(reproduction), tone, reproduction.notes, sections)


def conclusion(reproduction: Reproduction) -> str:
    counts = reproduction.counts()
    total, drawn = counts.total() - counts["figures"], counts["figures"]
    values = f"Of {total} printed value{'' if total == 1 else 's'}, {_tally(counts)}. "
    figures = f"{drawn or 'No'} figure{' was' if drawn == 1 else 's were'} drawn."
    return values + figures if total else figures


def summary(reproduction: Reproduction) -> tuple[list[str], list[list[str]]]:
    """Headings and lines: the count of each verdict, by paper."""
    kinds = [*_TALLIES, "figures"]
    lines = [
        [paper.authors, *(str(reproduction.counts(paper.key)[kind]) for kind in kinds)]
        for paper in reproduction.papers
    ]
    return ["paper", *kinds], lines


def _tally(counts: Counter[str]) -> str:
    return listed(
        [f"{n} {words[n > 1]}" for kind, words in _TALLIES.items() if (n := counts[kind])]
    )


def _disagreements(reproduction: Reproduction, heading: str, verdict: str) -> Section:
    bullets = Bullets()
    for paper in reproduction.papers:
        by_remark: dict[str, list[tuple[str, Entry]]] = {}
        for item, outcome in reproduction.of(paper):
            for entry in (e for e in outcome.entries if e.verdict == verdict):
                by_remark.setdefault(entry.remark, []).append((item.name, entry))
        for remark, found in by_remark.items():
            where = in_words(tuple(dict.fromkeys(name for name, _ in found))).lower()
            first = found[0][1]
            some = f"{len(found)} values, such as " if len(found) > 1 else ""
            bullets.append(
                f"{paper.authors}, {where}: {some}{first.quantity}. Printed: {first.printed}. "
                f"Ours: {first.ours}. {remark or 'The cause is not known.'}"
            )
    return Section(heading, [bullets])


def _paper_section(reproduction: Reproduction, paper: Paper) -> Section:
    items = [_item_section(item, outcome) for item, outcome in reproduction.of(paper)]
    omitted = Bullets(f"{in_words(labels)}. {why}" for labels, why in paper.omitted.items())
    return Section(
        f"{paper.authors}: {paper.title}", [*items, Section("Not regenerated", [omitted])]
    )


def _item_section(item: Item, outcome: Outcome) -> Section:
    blocks: list[str | Grid | Bullets | Gallery | Section] = [*outcome.notes]
    if outcome.failure:
        blocks.insert(0, f"Not finished: {outcome.failure}")
    entries = outcome.entries
    if len(entries) > MAX_LINES_OPEN:
        others = [entry for entry in entries if entry.verdict != "agrees"]
        if 0 < len(others) <= MAX_LINES_OPEN:
            blocks.append(_grid(others))
        tally = _tally(Counter(entry.verdict for entry in entries))
        blocks.append(Section(f"All {len(entries)} values: {tally}", [_grid(entries)], folded=True))
    elif entries:
        blocks.append(_grid(entries))
    figures = Gallery(svg_picture(d.svg, d.description, WIDTH) for d in outcome.drawings)
    blocks += Bullets(_remarks(entries)), figures
    return Section(f"{in_words(item.labels)}: {item.title}", blocks)


def _grid(entries: Iterable[Entry]) -> Grid:
    lines = [[e.quantity, e.printed, e.ours, e.verdict] for e in entries]
    return Grid(["quantity", "printed", "ours", "verdict"], lines, numeric=(1, 2))


def _remarks(entries: Iterable[Entry]) -> Iterator[str]:
    """Each once, after the quantity that it is about."""
    about: dict[str, list[str]] = {}
    for entry in (entry for entry in entries if entry.remark):
        about.setdefault(entry.remark, []).append(entry.quantity)
    for remark, (first, *others) in about.items():
        yield f"{first}, and {len(others)} more. {remark}" if others else f"{first}. {remark}"
