"""Opens whatever was saved as JSON."""

import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from scenarios.errors import UsageError
from scenarios.files import read_text
from scenarios.model.scenario import Scenario
from scenarios.reader import load
from scenarios.results.records import Listing
from scenarios.results.table import Result, Row, Table
from scenarios.results.transient import Transient
from scenarios.version import FORMAT
from validation.atlas.result import saved_atlas
from validation.compare.diagnose import PARTS, PDF_DRIVEN, Diagnosis
from validation.compare.result import Comparison
from validation.compare.transient import TransientComparison
from validation.compare.verdicts import ComparedRow
from validation.fit import SavedFit
from validation.plan.result import Plan, PlanRow
from validation.repair_order.result import RankedRow, Ranking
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
            return _from_dict(saved, Path(path).parent)
    except (json.JSONDecodeError, KeyError, TypeError, RecursionError) as error:
        raise UsageError(
            f"{path} is not a saved result ({error!r}). Give a file written by --format json."
        ) from None
    raise UsageError(f"{path} has format {saved['format']}, newer than {FORMAT}. Upgrade spectraq.")


def _from_dict(saved: dict[str, Any], folder: Path) -> Any:
    match saved:
        case {"scenario": _}:
            return _table(saved)
        case {"kind": "fit"}:
            return SavedFit(saved)
        case {"kind": "atlas"}:
            del saved["format"], saved["kind"]
            return saved_atlas(saved)
        case {"omitted": _}:
            from validation.reproduce.result import saved_reproduction

            return saved_reproduction(saved, folder)
        case {"rows": [_, *_]} if "kind" not in saved:
            return Listing(saved["rows"], tuple(saved["notes"]))
        case {"kind": _} if "rows" not in saved:
            return load(saved)
    raise KeyError("scenario")


def _table(saved: dict[str, Any]) -> Table:
    del saved["format"]
    model, notes, kind = load(saved.pop("scenario")), tuple(saved.pop("notes")), saved.pop("kind")
    if kind in _STUDIES:
        return _STUDIES[kind](model, saved.pop("rows"), notes, saved)
    rows, method = tuple(Row(**row) for row in saved.pop("rows")), saved.pop("method")
    return (Transient if "series" in saved else Result)(model, rows, notes, saved, method, kind)


def _comparison(
    model: Scenario, rows: list[Any], notes: tuple[str, ...], saved: dict[str, Any]
) -> Comparison:
    compared = tuple(ComparedRow(**row) for row in rows)
    del saved["passed"]
    own = {key: saved.pop(key) for key in ("reference", "methods", "skipped")}
    failures = tuple(saved.pop("failures"))
    results = {
        name: _member(model, compared, saved, name, about) for name, about in own["methods"].items()
    }
    kinds = {"series": TransientComparison, "diagnosis": Diagnosis}
    made = next((kinds[key] for key in kinds if key in saved), Comparison)
    return made(model, compared, notes, saved, **own, failures=failures, results=results)


def _member(
    model: Scenario, compared: Sequence[Row], saved: dict[str, Any], name: str, about: Any
) -> Result:
    """One method's own result, out of a comparison."""
    rows = tuple(
        Row(r.method, r.station, r.metric, r.value, r.low, r.high)
        for r in compared
        if r.method == name and r.metric not in PARTS
    )
    if name == PDF_DRIVEN and "pdf_driven" in saved:
        return Result(model, rows, (), saved["pdf_driven"], name, "simulation")
    run = saved if about["kind"] == "simulation" else {"evidence": about["evidence"]}
    if "series" not in saved:
        return Result(model, rows, (), run, name, about["kind"])
    series = [each for each in saved["series"] if each["method"] == name]
    curves = {"horizon": saved["horizon"], "times": saved["times"], "series": series}
    return Transient(model, rows, (), run | curves, name, about["kind"])


def _plan(model: Scenario, rows: list[Any], notes: tuple[str, ...], saved: dict[str, Any]) -> Plan:
    name, targets, value, verdict = map(saved.pop, ("name", "targets", "value", "verdict"))
    tried = tuple(PlanRow(**row) for row in rows)
    planned = load(saved.pop("planned")) if "planned" in saved else None
    return Plan(model, tried, notes, saved, name, tuple(targets), value, verdict, planned)


def _ranking(model: Any, rows: list[Any], notes: tuple[str, ...], saved: dict[str, Any]) -> Ranking:
    ranked = (
        RankedRow(**row | {"priority": row["priority"] and tuple(row["priority"])}) for row in rows
    )
    return Ranking(model, tuple(ranked), notes, saved)


_STUDIES: dict[str, Callable[..., Table]] = {
    "comparison": _comparison,
    "sweep": Sweep.from_saved,
    "plan": _plan,
    "ranking": _ranking,
}
