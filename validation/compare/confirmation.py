"""A second, independent run, which must bear out the first before a method is called refuted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import SpectraqError
from scenarios.notes import NotConverged
from scenarios.results.formatting import number
from scenarios.results.table import Result, RowKey
from sim.settings import Settings
from validation.compare.verdicts import Answer, ComparedRow, Verdict, judged
from validation.derived import intervals_at

#: The probability that the second run confirms any of the first one's false alarms.
FALSE_CONFIRMATION = 0.01
#: A sound run of fixed length may fail its own checks by chance. Another then takes its place.
MAX_ATTEMPTS = 3

Simulator = Callable[[Settings], Result]


class Dispute(NamedTuple):
    """A method's answer, and the simulated value that differs from it."""

    claim: Answer
    simulated: float
    #: For a point of a curve. A row has none.
    time: float | None = None


def with_second_run(
    first: Result, disputes: Sequence[Dispute], settings: Settings, simulate: Simulator
) -> Result:
    """The first run, with a note and `run["second_run"]` if anything is in dispute.

    The second run has the time that the first left over, and tests only what is in dispute.
    """
    if not disputes:
        return first
    second, record = _run_again(first, settings, simulate)
    confidence = 1 - FALSE_CONFIRMATION / len(disputes)
    checks = [_check(dispute, second, confidence) for dispute in disputes]
    outcome = "confirmed" if any(c["verdict"] == "differs" for c in checks) else "not confirmed"
    record |= {"outcome": "undecided" if second is None else outcome, "checks": checks}
    record["note"] = _note(record)
    notes = (record["note"], *first.notes)
    return replace(first, notes=notes, run={**first.run, "second_run": record})


def check_of(
    simulation: Result, method: str | None, key: RowKey, time: float | None = None
) -> dict[str, Any] | None:
    """What the second run found of a method's answer, if that was in dispute."""
    for check in simulation.run.get("second_run", {}).get("checks", ()):
        if (check["method"], _key(check), check["time"]) == (method, key, time):
            return dict(check)
    return None


def tested_method(row: ComparedRow, simulation: Result) -> str | None:
    """The method that a row's verdict sets against the simulation, if it sets any."""
    if row.method == simulation.method:
        return row.reference_method
    return row.method if row.reference_method in (row.method, simulation.method) else None


def left_undecided(simulation: Result) -> dict[str, Any]:
    """The changes to a comparison's `run` if a dispute is still open."""
    record = simulation.run.get("second_run")
    if record and record["outcome"] == "undecided":
        return {"converged": False, "stopped_by": record["stopped_by"]}
    return {}


def _run_again(
    first: Result, settings: Settings, simulate: Simulator
) -> tuple[Result | None, dict[str, Any]]:
    """A run that converged, or None; and how the attempt went."""
    record: dict[str, Any] = {"seed": None, "events": 0, "seconds": 0.0, "stopped_by": None}
    # The seeds are hashed, so that a user who counts seeds upwards does not meet them.
    for seed in np.random.SeedSequence(first.run["seed"]).generate_state(MAX_ATTEMPTS).tolist():
        time_left = settings.time_limit - first.run["seconds"] - record["seconds"]
        if time_left <= 0:
            return None, record | {"stopped_by": "max-time"}
        record["seed"] = seed
        try:
            second = simulate(replace(settings, seed=seed, max_time=time_left))
        except SpectraqError as error:
            return None, record | {"error": str(error)}
        record["events"] += second.run["events"]
        record["seconds"] += second.run["seconds"]
        if second.converged:
            return second, record
        if stopped_by := second.run["stopped_by"]:
            return None, record | {"stopped_by": stopped_by}
    return None, record


def _check(dispute: Dispute, second: Result | None, confidence: float) -> dict[str, Any]:
    claim = dispute.claim.row
    seen = None if second is None else _estimate(second, dispute, confidence)
    verdict: Verdict | None = "too noisy to tell"
    if seen is not None and seen.low is not None and seen.high is not None:
        row = replace(claim, value=float(seen), low=seen.low, high=seen.high)
        verdict = judged(Answer(row, seen.low, seen.high, 0.0), dispute.claim).verdict
        same_side = (seen > claim.value) == (dispute.simulated > (claim.value or 0.0))
        if verdict == "differs" and not same_side:
            verdict = "too noisy to tell"
    return {
        "method": claim.method,
        "station": claim.station,
        **({"class": claim.job_class} if claim.job_class else {}),
        "metric": claim.metric,
        "time": dispute.time,
        "value": claim.value,
        "first": dispute.simulated,
        "second": None if seen is None else float(seen),
        "verdict": verdict,
    }


def _key(check: dict[str, Any]) -> RowKey:
    return RowKey(check["station"], check["metric"], check.get("class"))


def _estimate(run: Result, dispute: Dispute, confidence: float) -> Any:
    claim = dispute.claim.row
    measured = run.details[claim.key.place]
    if dispute.time is None:
        return intervals_at(measured, [claim.metric], confidence)[claim.metric]
    return measured.curve(claim.metric, confidence)[run.run["times"].index(dispute.time)]


def _note(record: dict[str, Any]) -> str:
    checks = record["checks"]
    check = next((each for each in checks if each["verdict"] == "differs"), checks[0])
    when = "" if check["time"] is None else f" at time {check['time']:g}"
    others = f", and differed in {len(checks) - 1} more" if len(checks) > 1 else ""
    opening = (
        f"The simulation gave {number(check['first'])} for {_key(check)}"
        f"{when}, where {check['method']} gives {number(check['value'])}{others}."
    )
    if record["outcome"] == "undecided":
        return NotConverged(f"{opening} That is no refutation, as {_why_undecided(record)}")
    found = "no value" if check["second"] is None else number(check["second"])
    ending = (
        "confirms the difference"
        if record["outcome"] == "confirmed"
        else "does not confirm the difference, which is put down to chance"
    )
    return f"{opening} A second run, with seed {record['seed']}, gave {found} and {ending}."


def _why_undecided(record: dict[str, Any]) -> str:
    if "error" in record:
        return f"a second run to confirm it gave no answer: {record['error']}"
    if record["stopped_by"] == "interrupt":
        return "a second run to confirm it was interrupted."
    if record["stopped_by"] == "executor":
        return "a second run to confirm it lost its executor."
    if record["stopped_by"]:
        return "there was no time to confirm it with a second run. Raise --max-time."
    return "a second run to confirm it did not converge. Give it a longer run."
