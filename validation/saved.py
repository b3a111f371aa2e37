"""Opens whatever was saved as JSON."""

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, get_args

from scenarios.errors import UsageError
from scenarios.files import read_text
from scenarios.reader import KINDS, load
from scenarios.results.records import Listing
from scenarios.results.table import Kind, Result, Table
from scenarios.results.transient import Transient
from scenarios.version import FORMAT
from validation.atlas.result import Atlas
from validation.compare.result import Comparison, Diagnosis, TransientComparison
from validation.fit import SavedFit
from validation.plan.result import Plan
from validation.repair_order.result import Ranking
from validation.sweep.result import Sweep


def load_result(path: str | os.PathLike[str]) -> Any:
    """Open a result that a command or `to_json` saved.

    Distributions, a fit's measured times and a reproduction's figures are not in the JSON.

    Args:
        path: The JSON file.

    Returns:
        The kind of object that it was saved from, such as a `Result`, `Comparison` or `Sweep`.

    Raises:
        UsageError: The file cannot be read, is not a saved result, or is from a newer spectraq.
    """
    text = read_text(Path(path))
    try:
        saved = json.loads(text)
        if saved["format"] <= FORMAT:
            if "kind" in saved:
                return _READERS[saved["kind"]](saved)
            return _without_kind(saved, Path(path).parent)
    except (json.JSONDecodeError, KeyError, TypeError, RecursionError) as error:
        raise UsageError(
            f"{path} is not a saved result ({error!r}). Give a file written by --format json."
        ) from None
    raise UsageError(f"{path} has format {saved['format']}, newer than {FORMAT}. Upgrade spectraq.")


def _table(table: type[Table], saved: dict[str, Any], **extended: type[Table]) -> Table:
    """A `table`, or the `extended` one that is named after a further key which it saves."""
    table = next((extended[key] for key in extended if key in saved), table)
    del saved["format"]
    if not issubclass(table, Result):  # Only there is the kind a field.
        del saved["kind"]
    model, records, notes = map(saved.pop, ("scenario", "rows", "notes"))
    return table.from_saved(load(model), records, tuple(notes), saved)


def _without_kind(saved: dict[str, Any], folder: Path) -> Any:
    """Reproductions and listings name no kind, so their keys tell them apart."""
    match saved:
        case {"omitted": _}:
            from validation.reproduce.result import Reproduction

            return Reproduction.from_saved(saved, folder)
        case {"rows": [_, *_]} if "scenario" not in saved:
            return Listing(saved["rows"], tuple(saved["notes"]))
    raise KeyError("kind")


#: What opens each `kind` of file.
_READERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    **dict.fromkeys(KINDS, load),
    **dict.fromkeys(get_args(Kind), partial(_table, Result, series=Transient)),
    "comparison": partial(_table, Comparison, series=TransientComparison, diagnosis=Diagnosis),
    "sweep": partial(_table, Sweep),
    "plan": partial(_table, Plan),
    "ranking": partial(_table, Ranking),
    "atlas": Atlas.from_saved,
    "fit": SavedFit,
}
