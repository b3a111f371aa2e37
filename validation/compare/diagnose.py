"""Where a decomposition's error comes from (Zatschler 2004, sections 5.8 to 5.10).

A decomposition simplifies twice: it gives the traffic between stations a simple shape, and it
takes the stations to be independent. The pdf-driven simulator makes only the second
simplification. With A the approximation, P the pdf-driven value and R the reference,

    (A - R) / R  =  (A - P) / R  +  (P - R) / R
       error          shape        independence
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from analytic.method import estimated_error
from scenarios.errors import NotApplicableError
from scenarios.model.scenario import Scenario
from scenarios.results.table import Estimate, Result, RowKey
from sim.pdf_driven.decomposition import require_separable
from sim.settings import Settings
from sim.simulate import SIMULATION
from validation.compare.headline import headline
from validation.compare.result import PARTS, PDF_DRIVEN, Comparison, Diagnosis, Finding
from validation.compare.run import Choices, compare, judge
from validation.compare.verdicts import ComparedRow, interval_of
from validation.derived import with_derived
from validation.simulation import Request, simulate_as_asked

METRIC = "mean_jobs"
MAX_SENTENCES = 3


def compare_with_pdf_driven(model: Scenario, settings: Settings, choices: Choices) -> Comparison:
    """The pdf-driven simulator joins the approximations. It is never the reference."""
    require_separable(model)
    plain = compare(model, settings, choices)
    alone = simulate_as_asked(model, settings, Request(variant="pdf-driven"))
    alone = with_derived(alone, choices.metrics)
    rows = tuple(replace(row, method=PDF_DRIVEN) for row in alone.rows)
    alone = replace(alone, rows=rows, method=PDF_DRIVEN)
    *solved, simulation = plain.results.values()
    solved.append(replace(alone, kind="approximate"))
    joined = judge(solved, simulation, {}, choices.max_error, choices.metrics)
    run = {**plain.run, "pdf_driven": dict(alone.run)}
    if not alone.converged:
        run |= {"converged": False, "stopped_by": run["stopped_by"] or alone.run["stopped_by"]}
    return replace(
        joined,
        run=run,
        skipped=plain.skipped,
        failures=plain.failures,
        results={**joined.results, PDF_DRIVEN: alone},
    )


def diagnose(model: Scenario, settings: Settings, choices: Choices) -> Diagnosis:
    visits = require_separable(model).visits.values()
    if not any(route.target for visit in visits for route in visit.routes):
        raise NotApplicableError(
            "No station feeds another, so there is no traffic to diagnose. Leave out --diagnose."
        )
    comparison = compare_with_pdf_driven(model, settings, choices)
    findings = list(_findings(comparison))
    parts = [
        ComparedRow(
            each.method,
            each.station,
            metric,
            part.value,
            part.low,
            part.high,
            job_class=each.job_class,
        )
        for each in findings
        for metric, part in zip(PARTS, (each.shape, each.independence), strict=True)
    ]
    changes: dict[str, Any] = {
        "rows": (*comparison.rows, *parts),
        "notes": (*comparison.notes, *_summary(findings)),
        "run": {**comparison.run, "diagnosis": list(map(_saved, findings))},
    }
    return Diagnosis(**vars(comparison) | changes)


def split(
    station: str,
    method: str,
    value: float,
    alone: Estimate,
    reference: Estimate,
    trusted: bool,
    job_class: str | None = None,
) -> Finding:
    """The two simulations are independent, so their half-widths add in squares."""
    own, base = _half_width(alone) / reference, _half_width(reference) / reference
    error, independence = value / reference - 1, alone / reference - 1
    shape = error - independence
    total = _within(error, base * (1 + error))
    parts = (
        _within(shape, math.hypot(own, base * shape)),
        _within(independence, math.hypot(own, base * (1 + independence))),
    )
    # |s| > |i| exactly when s + i and s - i have the same sign, so both signs must be certain.
    gap = _within(shape - independence, math.hypot(2 * own, base))
    dominant = None
    if trusted and _is_not_zero(total) and _is_not_zero(gap):
        dominant = "shape" if total * gap > 0 else "independence"
    whose = f" for {job_class}" if job_class else ""
    sentence = f"At {station}{whose}, {method} {_conclusion(total, *parts, dominant, trusted)}."
    return Finding(station, method, total, *parts, dominant, sentence, job_class)


def _conclusion(
    error: Estimate, shape: Estimate, independence: Estimate, dominant: str | None, trusted: bool
) -> str:
    off = f"is off by {error:+.1%}"
    of_shape = f"the traffic's shape ({shape:+.1%})"
    of_independence = f"assuming independence ({independence:+.1%})"
    if not trusted:
        return "cannot be diagnosed, as a simulation did not converge"
    if dominant == "shape":
        return f"{off}: {of_shape} dominates {of_independence}"
    if dominant:
        return f"{off}: {of_independence} dominates {of_shape}"
    if _is_not_zero(shape) and _is_not_zero(independence):
        together = "weigh about the same" if shape * independence > 0 else "about cancel"
        return f"{off}: {of_shape} and {of_independence} {together}"
    if _is_not_zero(error) or _is_not_zero(shape) or _is_not_zero(independence):
        return f"{off}: telling {of_shape} from {of_independence} needs a finer --precision"
    return "has no error that stands out from the noise"


def _findings(comparison: Comparison) -> Iterator[Finding]:
    results = comparison.results
    # galerkin, which estimates its own error, makes neither simplification.
    names = [k for k, r in results.items() if r.kind == "approximate" and not estimated_error(r)]
    model, trusted = comparison.model, comparison.converged
    for key in headline(model, results[PDF_DRIVEN].rows, [METRIC]):
        if key.station not in model.station_names:
            continue
        alone = _value(results[PDF_DRIVEN], key)
        reference = _value(results[comparison.reference], key) or _value(results[SIMULATION], key)
        for method in names or [PDF_DRIVEN]:
            value = _value(results[method], key)
            if value is not None and alone is not None and reference:
                yield split(key.station, method, value, alone, reference, trusted, key.job_class)


def _summary(findings: list[Finding]) -> Iterator[str]:
    """Each station's sentences; among many approximations, only that on the first."""
    by_station: dict[str, list[Finding]] = {}
    for finding in (each for each in findings if each.job_class is None):
        by_station.setdefault(finding.station, []).append(finding)
    for own in by_station.values():
        if len(own) > MAX_SENTENCES:  # Of those that give the same answer, the plainest.
            same = [each for each in own if math.isclose(each.error, own[0].error, abs_tol=1e-6)]
            own = [min(same, key=lambda each: len(each.method))]
        yield from (finding.sentence for finding in own)


def _value(result: Result, key: RowKey) -> Estimate | None:
    row = result.by_key.get(key)
    return None if row is None or row.value is None else Estimate(row.value, row.low, row.high)


def _half_width(value: Estimate) -> float:
    low, high = interval_of(value)
    return (high - low) / 2


def _within(value: float, half_width: float) -> Estimate:
    return Estimate(value, value - half_width, value + half_width)


def _is_not_zero(value: Estimate) -> bool:
    return abs(value) > _half_width(value) + 1e-5  # Beyond the noise, and a solver's tolerance.


def _saved(finding: Finding) -> dict[str, Any]:
    record = {
        key: {"value": part.value, **vars(part)} if isinstance(part, Estimate) else part
        for key, part in finding._asdict().items()
    }
    job_class = record.pop("job_class")
    return record | {"class": job_class} if job_class else record
