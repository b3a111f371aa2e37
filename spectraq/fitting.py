"""Fitting a model to measured times."""

import os
from numbers import Real
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from analytic.fitting.model_selection import MAX_PHASES, Model
from scenarios.errors import UsageError, suggestion
from scenarios.traces.reading import DateOrder, DecimalMark, Overnight, Reading, Unit
from scenarios.traces.trace import MAX_TIME, Trace, read_trace
from validation.fit import Fit, Of, fit_trace


def fit(
    trace: str | os.PathLike[str] | ArrayLike,
    *,
    of: Of | None = None,
    model: Model = "auto",
    phases: int | None = None,
    period: float | None = None,
    column: str | int | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    timestamps: bool | None = None,
    unit: Unit | None = None,
    encoding: str | None = None,
    overnight: Overnight | None = None,
) -> Fit:
    """Fit a model of arrivals or of service to measured times.

    The options from `column` on say how to read a file, where it does not show that itself. Of
    them, only `timestamps` applies to a sequence.

    Args:
        trace: The path of a table or a log, or a sequence of numbers.
        of: "arrivals" or "service"; by default what the heading or the data suggest.
        model: "phase-type", "moments", "modulated", "batch" or "schedule". "auto" takes what the
            data support, which for dates may be a daily or a weekly schedule.
        phases: The most phases of a phase-type time; by default 10, or more for a very low scv.
        period: The time after which a schedule repeats, in the unit of the times.
        column: A heading, or a number from 1.
        decimal: The decimal mark, "point" or "comma".
        date_order: "day-first", "month-first" or "year-first".
        timestamps: Whether the values are instants, so that the gaps between them are fitted.
        unit: The unit of time for dates and Unix times, from "nanoseconds" to "days".
        encoding: The file's, such as "cp1250".
        overnight: Whether to "keep" or "skip" the gaps from one day to the next.

    Returns:
        A `Fit`. Its `keys` go into a source or a station, `toml` spells them for a scenario file,
        and `statistics` and `figure()` set the fit beside the data.

    Raises:
        UsageError: The times cannot be read or are too few, or an option is not acceptable.
    """
    _require_one_of(Of, of=of)
    _require_one_of(Model, model=model)
    _require_one_of(DecimalMark, decimal=decimal)
    _require_one_of(DateOrder, date_order=date_order)
    _require_one_of(Unit, unit=unit)
    _require_one_of(Overnight, overnight=overnight)
    if phases is not None and phases not in range(1, MAX_PHASES + 1):
        raise UsageError(f"phases = {phases}: must be a whole number from 1 to {MAX_PHASES}.")
    if period is not None and not (isinstance(period, Real) and 0 < period <= MAX_TIME):
        raise UsageError(f"period = {period}: must be a number above zero.")
    name = None if column is None else str(column)
    reading = Reading(name, decimal, date_order, timestamps, unit, encoding, overnight)
    if isinstance(trace, str | os.PathLike):
        measured = read_trace(Path(trace), reading, use=of or "arrivals")
    elif any(reading._replace(timestamps=None)):
        raise UsageError(
            "Only `timestamps` applies to times that are not in a file. Remove the rest."
        )
    else:
        measured = _given(trace, bool(timestamps))
    return fit_trace(measured, of, model, phases and int(phases), period)


def _require_one_of(choices: Any, **option: Any) -> None:
    ((name, value),) = option.items()
    if value is not None and value not in get_args(choices):
        hint = suggestion(str(value), get_args(choices))
        raise UsageError(f"{name} = {value}: is not known. {hint}")


def _given(values: ArrayLike, timestamps: bool) -> Trace:
    problem = "The times must be a list of numbers from 0 to 1e100, not all zero. Correct them."
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise UsageError("The times are dates or spans. Give them as numbers, in your unit.")
        times = np.asarray(values, dtype=float)
        times = np.diff(np.sort(times)) if timestamps else times
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, UsageError) else UsageError(problem) from None
    if times.ndim != 1 or not (times.any() and ((times >= 0) & (times <= MAX_TIME)).all()):
        raise UsageError(problem)
    notes = ("The values are read as timestamps, and the gaps between them fitted.",)
    heading = str(getattr(values, "name", ""))
    return Trace(tuple(times.tolist()), heading, timestamps, notes if timestamps else ())
