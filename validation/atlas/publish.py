"""Makes saved atlases the ones that `auto` and the docs go by.

python -m validation.atlas.publish ATLAS.json ...

A family that is in several of the files is taken from the last, and one that is in none stays as it
was published. So does the table of calibration, which pools the families, unless all are given.
"""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from analytic.auto import atlas_ranks
from analytic.auto.atlas_ranks import Record, Region
from scenarios.files import read_text, write_whole
from validation.atlas.calibration import calibration
from validation.atlas.result import Atlas
from validation.atlas.trial import Trial

PAGE = Path(__file__).parents[2] / "docs" / "atlas.md"
_RANKS = "| Family | Count | Noise | Best | Median | p90 | Worst | Others: median / p90 / worst |"
_CALIBRATION = (
    "| Method | Networks | Count | Beyond the noise | Best other method | Covered | Ratio |"
)
_KEPT = ("networks", "counted", "noise", "station_noise", "features", "traits")


def ranks_text(sources: Mapping[str, Atlas], kept: Mapping[str, Any] | None = None) -> str:
    """What `auto` needs to know of each family, from its atlas, with a line for each record."""
    families = dict(kept or {}) | {
        name: {"seed": atlas.run["seed"]}
        | {key: about[key] for key in _KEPT}
        | {
            "records": {
                row.method: {key: getattr(row, key) for key in Record._fields}
                for row in atlas.rows
                if row.family == name and row.refused < about["counted"]
            }
        }
        for name, atlas in sources.items()
        if (about := atlas.families[name])["counted"]
    }
    rounded = json.loads(json.dumps(families), parse_float=lambda x: float(f"{float(x):.4g}"))
    text = json.dumps(rounded, indent=1)
    innermost = re.compile(r"[\[{][^\[\]{}]*[\]}]")
    return innermost.sub(lambda found: json.dumps(json.loads(found[0])), text) + "\n"


def ranks_table(regions: Iterable[Region]) -> str:
    return _table(_RANKS, map(_ranks_line, regions))


def _ranks_line(region: Region) -> list[str]:
    def label(name: str, record: Record) -> str:
        return f"`{name}` ({record.answered})" if record.answered < region.counted else f"`{name}`"

    def errors(record: Record) -> list[str]:
        shares = record.station_median, record.station_p90, record.station_worst
        return [_percent(share or 0.0) for share in shares]

    best, *others = [(k, r) for k, r in region.records.items() if r.station_rank and not r.same_as]
    return [
        f"`{region.name}`",
        f"{region.counted} of {region.networks}",
        _percent(region.station_noise),
        label(*best),
        *errors(best[1]),
        "; ".join(f"{label(name, record)} {' / '.join(errors(record))}" for name, record in others),
    ]


def _calibration_lines(sources: Mapping[str, Atlas]) -> Iterator[list[str]]:
    """For each method that estimates its own error, on the networks of two or more stations."""
    groups: dict[str, list[Trial]] = {"All": [], "Exponential times": [], "General times": []}
    for name, atlas in sources.items():
        ranges = atlas.families[name]["ranges"]
        if ranges["stations"][0] > 1:
            general = ranges.get("scv", [1, 1]) != [1, 1]
            for group in "All", "General times" if general else "Exponential times":
                groups[group] += atlas.trials[name].values()

    for method in dict.fromkeys(name for trial in groups["All"] for name in trial.answers):
        for group, trials in groups.items():
            if found := calibration(trials, method):
                yield [
                    f"`{method}`",
                    group,
                    f"{found.networks} of {len(trials)}",
                    " / ".join(f"{100 * share:.2f}" for share in found.excess),
                    " / ".join(map(_percent, found.rivals_excess)),
                    f"{100 * found.covered:.0f} to {100 * found.excess_covered:.0f}",
                    "" if found.ratio is None else f"{found.ratio:.1f}",
                ]


def _table(heading: str, lines: Iterable[Sequence[str]]) -> str:
    rule = "|---" * (heading.count("|") - 1) + "|"
    return "\n".join([heading, rule, *(f"| {' | '.join(cells)} |" for cells in lines), ""])


def _percent(share: float) -> str:
    return f"{100 * share:.{1 if share < 0.0995 else 0}f}"


def main(*paths: Path) -> None:
    sources: dict[str, Atlas] = {}
    for path in paths:
        saved = json.loads(read_text(path))
        if saved.get("kind") != "atlas":
            sys.exit(f"{path} is not an atlas. Write one with `spectraq atlas --out`.")
        atlas = Atlas.from_saved(saved)
        if not any(row.station_rank for row in atlas.rows):
            sys.exit(f"{path} ranks no method by its worst station. Run that atlas again.")
        sources |= dict.fromkeys(atlas.families, atlas)
    published = json.loads(read_text(atlas_ranks.FILE)) if atlas_ranks.FILE.exists() else {}
    write_whole(atlas_ranks.FILE, ranks_text(sources, published))
    atlas_ranks.regions.cache_clear()

    page, tables = read_text(PAGE), {_RANKS: ranks_table(atlas_ranks.regions())}
    if published.keys() <= sources.keys():
        tables[_CALIBRATION] = _table(_CALIBRATION, _calibration_lines(sources))
    for heading, table in tables.items():
        page = re.sub(rf"^{re.escape(heading)}\n(\|.*\n)*", table, page, flags=re.M)
    write_whole(PAGE, page)
    print(f"Wrote {atlas_ranks.FILE} and {PAGE}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
