"""Makes a saved atlas the one that `auto` and the docs go by.

python -m validation.atlas.publish atlas.json
"""

import json
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from analytic.auto import atlas_ranks
from analytic.auto.atlas_ranks import Record, Region
from scenarios.files import read_text, write_whole

PAGE = Path(__file__).parents[2] / "docs" / "atlas.md"
_HEADING = "| Family | Count | Noise | Best | Median | p90 | Worst | Others: median / p90 / worst |"
_KEPT = ("networks", "counted", "noise", "features", "traits")


def findings_text(atlas: Mapping[str, Any]) -> str:
    """What `auto` needs of the JSON of an atlas, with a line for each record."""
    families = {
        name: {key: about[key] for key in _KEPT}
        | {
            "records": {
                row["method"]: {key: row[key] for key in Record._fields}
                for row in atlas["rows"]
                if row["family"] == name and row["refused"] < about["counted"]
            }
        }
        for name, about in atlas["families"].items()
        if about["counted"]
    }
    whole = json.dumps({"seed": atlas["seed"], "families": families})
    text = json.dumps(json.loads(whole, parse_float=lambda x: float(f"{float(x):.4g}")), indent=1)
    innermost = re.compile(r"[\[{][^\[\]{}]*[\]}]")
    return innermost.sub(lambda found: json.dumps(json.loads(found[0])), text) + "\n"


def docs_table(regions: Sequence[Region]) -> str:
    return "".join(f"{line}\n" for line in _lines(regions))


def _lines(regions: Sequence[Region]) -> Iterator[str]:
    yield from (_HEADING, "|---" * (_HEADING.count("|") - 1) + "|")
    for region in regions:
        (best, record), *others = [
            (f"`{name}`" + f" ({r.answered})" * (r.answered < region.counted), r)
            for name, r in region.records.items()
            if r.rank and not r.same_as
        ]
        cells = [
            f"`{region.name}`",
            f"{region.counted} of {region.networks}",
            _percent(region.noise),
            best,
            *_errors(record),
            "; ".join(f"{name} {' / '.join(_errors(other))}" for name, other in others),
        ]
        yield f"| {' | '.join(cells)} |"


def _errors(record: Record) -> list[str]:
    return [_percent(share or 0.0) for share in (record.median, record.p90, record.worst)]


def _percent(share: float) -> str:
    return f"{100 * share:.{1 if share < 0.0995 else 0}f}"


def main(saved: Path) -> None:
    write_whole(atlas_ranks.FILE, findings_text(json.loads(read_text(saved))))
    atlas_ranks.regions.cache_clear()
    table = re.compile(rf"^{re.escape(_HEADING)}\n(\|.*\n)*", re.M)
    write_whole(PAGE, table.sub(docs_table(atlas_ranks.regions()), read_text(PAGE)))
    print(f"Wrote {atlas_ranks.FILE} and {PAGE}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
