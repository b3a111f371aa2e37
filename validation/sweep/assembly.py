"""From the answers at each point to one sweep, with a note on each kind of gap."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from analytic.auto.atlas_ranks import with_arguments
from analytic.load.approximation import STABILITY_UNKNOWN
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.notes import Detail
from scenarios.results.table import Row, RowKey
from sim.simulate import SIMULATION
from validation.compare.headline import headline
from validation.compare.methods import AUTO
from validation.sweep.grid import Point
from validation.sweep.point import PointResult
from validation.sweep.result import Sweep, SweepRow, label

MAX_NOTES = 20
_NUMBER = re.compile(r"(?<!\w)\d[\d.,]*(e[-+]\d+)?")


def assembled(
    model: Scenario,
    varied: Mapping[str, Sequence[Any]],
    found: Sequence[tuple[Point, PointResult]],
    run: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> Sweep:
    """A gap gets a marked row for each headline metric, so that no curve skips it unseen."""
    methods: dict[str, dict[str, Any]] = {}
    for _, answer in found:
        for name, about in answer.methods.items():
            methods.setdefault(name, {"kind": about["kind"], "seconds": 0.0})
            methods[name]["seconds"] += about["seconds"] or 0.0
    answered = [row for _, answer in found for row in answer.rows]
    fallback = [row.key for row in answered[:1]]
    first = [RowKey(station, "mean_jobs") for station in model.station_names[:1]]
    keys = headline(model, answered) or fallback or first or [RowKey(SYSTEM, "unavailability")]
    rows = [row for each in found for row in _rows(*each, list(methods) or [AUTO], keys)]

    simulations = [answer.run for _, answer in found if answer.run]
    if simulations:
        run = {
            **run,
            "engine": simulations[0]["engine"],
            "events": sum(each["events"] for each in simulations),
            "converged": all(each["converged"] for each in simulations),
            "stopped_by": next((s["stopped_by"] for s in simulations if s["stopped_by"]), None),
            "second_runs": [{"point": point, **record} for point, record in _second_runs(found)],
        }
    failures = [f"At {label(p)}, {text}" for p, answer in found for text in answer.failures]
    every_note = (*notes, *_gap_notes(found), *_second_run_notes(found), *_method_notes(found))
    return Sweep(model, tuple(rows), every_note, run, varied, methods, tuple(failures))


def _rows(
    point: Point, answer: PointResult, methods: list[str], keys: list[RowKey]
) -> Iterator[SweepRow]:
    for row in answer.rows:
        if row.method == SIMULATION and answer.doubt:
            yield SweepRow(**vars(row), status="not converged", note=answer.doubt, point=point)
        elif answer.methods.get(row.method, {}).get("stability_unknown"):
            yield SweepRow(**vars(row), note=STABILITY_UNKNOWN, point=point)
        else:
            yield SweepRow(**vars(row), point=point)
    for gap in answer.gaps:
        for method in [gap.method] if gap.method else methods:
            for key in keys:
                blank = Row(method, key.station, key.metric, None, job_class=key.job_class)
                yield SweepRow(**vars(blank), status=gap.status, note=gap.reason, point=point)


def _gap_notes(found: Sequence[tuple[Point, PointResult]]) -> Iterator[str]:
    gaps: dict[tuple[str | None, str], list[tuple[Point, str]]] = defaultdict(list)
    for point, answer in found:
        for gap in answer.gaps:
            gaps[gap.method, gap.status].append((point, gap.reason))
        if answer.doubt:
            reason = answer.doubt.removeprefix("Not converged: ")
            gaps[SIMULATION, "not converged"].append((point, reason))
    for (method, status), cases in gaps.items():
        (point, reason), whose = cases[0], f" ({method})" if method else ""
        count = f"{len(cases):,} of {len(found):,} points"
        note = f"{status.capitalize()} at {count}{whose}. At {label(point)}: {reason}"
        only_simulated = method == AUTO and len(cases) == sum(bool(each.run) for _, each in found)
        yield Detail(note) if only_simulated else note


def _second_runs(found: Sequence[tuple[Point, PointResult]]) -> list[tuple[Point, dict[str, Any]]]:
    return [(point, each.run["second_run"]) for point, each in found if "second_run" in each.run]


def _second_run_notes(found: Sequence[tuple[Point, PointResult]]) -> Iterator[str]:
    """A dispute that was left undecided is told with the points that did not converge."""
    for outcome in "confirmed", "not confirmed":
        cases = [case for case in _second_runs(found) if case[1]["outcome"] == outcome]
        for point, record in cases[:1]:
            yield f"At {_one_of(point, len(cases))}: {record['note']}"


def _one_of(point: Point, count: int) -> str:
    return label(point) + (f" (and the like at {count - 1:,} more)" if count > 1 else "")


def _method_notes(found: Sequence[tuple[Point, PointResult]]) -> Iterator[str]:
    """Notes that differ only in their numbers are given once, the commonest first."""
    alike: dict[str, list[tuple[Point, str]]] = defaultdict(list)
    for point, answer in found:
        notes = [note for about in answer.methods.values() for note in about["notes"]]
        told = answer.doubt, answer.run.get("second_run", {}).get("note")
        for form, note in {_NUMBER.sub("", note): note for note in notes}.items():
            if note not in told:
                alike[form].append((point, note))
    answered = sum(bool(answer.rows) for _, answer in found)
    for cases in sorted(alike.values(), key=len, reverse=True)[:MAX_NOTES]:
        point, note = cases[0]
        everywhere = len(cases) == answered and all(other == note for _, other in cases)
        note = with_arguments(note, sets=(f"{name}={value}" for name, value in point.items()))
        yield note if everywhere else f"At {_one_of(point, len(cases))}: {note}"
    if len(alike) > MAX_NOTES:
        yield f"{len(alike) - MAX_NOTES:,} rarer notes are left out. `solve` gives a point's own."
