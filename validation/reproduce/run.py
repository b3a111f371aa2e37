"""Runs the items, and fills the folder."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from analytic.markov.dense import blas_threads_for
from scenarios.errors import SpectraqError, UsageError
from scenarios.files import require_writable, write_whole
from sim.settings import Settings
from validation.parallel.map import completed
from validation.report.page import html_of
from validation.reproduce.catalogue import PAPERS, selected
from validation.reproduce.charts import Chart
from validation.reproduce.items import Effort
from validation.reproduce.page import TITLE, index_page
from validation.reproduce.result import Drawing, Outcome, Reproduction

RESULTS = ("results.csv", "results.json")


def reproduce(
    choices: Sequence[str], folder: Path, effort: Effort, settings: Settings
) -> Reproduction:
    """The folder is written however the run ends, with whatever was finished by then."""
    papers, workers, executor = selected(choices), settings.workers, settings.executor
    _prepare(folder)
    names = [(paper.key, item.name) for paper in papers for item in paper.items]
    outcomes = {name: Outcome(failure="the run was stopped.") for name in names}
    reproduction = Reproduction(papers, outcomes, effort, folder)
    work = completed(partial(_run_item, effort), names, workers=workers, executor=executor)
    try:
        with closing(work):
            for done, (position, outcome) in enumerate(work, start=1):
                outcomes[names[position]] = outcome
                if settings.monitor:
                    settings.monitor.update("Reproducing", done / len(names))
    finally:
        _write(reproduction, choices)
    return reproduction


def _prepare(folder: Path) -> None:
    index = folder / "index.html"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        ours = index.is_file() and f"<title>{TITLE}".encode() in index.read_bytes()
    except OSError as error:
        raise UsageError(
            f"Cannot use {folder} as a folder: {error.strerror}. Choose another place."
        ) from None
    for path in index, *(folder / name for name in RESULTS):
        if path.exists() and not ours:
            raise UsageError(f"{path} is not from a reproduction. Choose another folder.")
        require_writable(path)


def _run_item(effort: Effort, name: tuple[str, str]) -> Outcome:
    (item,) = (each for each in PAPERS[name[0]].items if each.name == name[1])
    outcome = Outcome()
    try:
        with blas_threads_for(1):
            for found in item.make(effort):
                if isinstance(found, Chart):
                    about = f"Figure {found.number}: {found.title}"
                    drawing = Drawing(found.number, about, found.to_svg(), found.to_csv())
                    outcome.drawings.append(drawing)
                elif isinstance(found, str):
                    outcome.notes.append(found)
                else:
                    outcome.entries.append(found)
    except Exception as error:  # Whatever it is, the other items must not be lost to it.
        outcome.failure = str(error) if isinstance(error, SpectraqError) else repr(error)
    return outcome


def _write(reproduction: Reproduction, choices: Sequence[str]) -> None:
    write_whole(reproduction.index, html_of(index_page(reproduction, choices)))
    for name, text in zip(RESULTS, (reproduction.to_csv(), reproduction.to_json()), strict=True):
        write_whole(reproduction.folder / name, text)
    for (key, _), outcome in reproduction.outcomes.items():
        for drawing in outcome.drawings:
            stem = reproduction.folder / f"{key}-figure-{drawing.number}"
            write_whole(Path(f"{stem}.svg"), drawing.svg)
            write_whole(Path(f"{stem}.csv"), drawing.csv)
