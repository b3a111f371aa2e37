"""An atlas: a table of errors for each family."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from scenarios.notes import Detail
from scenarios.results.formatting import duration
from scenarios.results.layout import Grid, Hint, Part, Title, View, layout
from validation.atlas.result import Atlas
from validation.atlas.summary import AtlasRow

_HEADINGS = ("method", "median", "p90", "worst", "worst on", "station p90", "not answered")


@layout.register
def atlas_layout(atlas: Atlas, view: View) -> Iterator[Part]:
    yield from _conclusion(atlas)
    for family, about in atlas.families.items():
        yield Title(_heading(family, about))
        rows = [row for row in atlas.rows if row.family == family and about["counted"]]
        tried = [row for row in rows if row.refused < about["counted"]]
        if shown := [row for row in tried if not row.same_as]:
            yield Grid(_HEADINGS, list(map(_line, shown)), range(1, 6))
        if about["exact"] < about["counted"]:
            median, most, top = (f"±{about[f'{k}noise']:.1%}" for k in ("", "worst_", "station_"))
            yield f"Noise {median} at the median and {most} at most; at the noisiest station, {top}"
        if repeats := [row.method for row in tried if row.same_as]:
            yield f"The same as one of those: {', '.join(repeats)}."
        if refusals := [row.method for row in rows if row not in tried]:
            yield Detail(f"Refused them all: {', '.join(refusals)}.")
    yield (
        "Errors are absolute and relative, in a network's total of mean_jobs. Station p90 is of "
        "each network's worst station, by which the methods are ordered. Noise is the references' "
        "95% half-width."
    )
    yield from atlas.notes
    yield f"It took {duration(atlas.run['seconds'])}; seed {atlas.run['seed']}."
    yield Hint("For the methods that refused a whole family, pass --verbose.")


def _conclusion(atlas: Atlas) -> Iterator[str]:
    best: dict[str, AtlasRow] = {}
    for row in atlas.rows:
        if row.median is not None and not row.same_as:
            best.setdefault(row.family, row)
    if len(best) == 1:
        (row,) = best.values()
        yield f"On {row.family}, {row.method} comes first, with a median error of {row.median:.1%}."
    elif best:
        ((method, wins),) = Counter(row.method for row in best.values()).most_common(1)
        yield f"{method} comes first in {wins} of the {len(best)} families."


def _heading(family: str, about: Mapping[str, Any]) -> str:
    text = f"{family}: {about['counted']} of {about['networks']} networks count"
    exact = "all" if about["exact"] == about["counted"] else about["exact"]
    return f"{text}, {exact} solved exactly" if about["counted"] else text


def _line(row: AtlasRow) -> Sequence[str]:
    def percent(share: float | None) -> str:
        return "" if share is None else f"{share:.1%}"

    gaps = [f"{n} {why}" for why in ("refused", "failed", "slow") if (n := getattr(row, why))]
    errors = map(percent, (row.median, row.p90, row.worst))
    worst = str(row.worst_network or "")
    return (row.method, *errors, worst, percent(row.station_p90), ", ".join(gaps))
