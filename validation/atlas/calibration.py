"""How far a method that estimates its own error is off, and how good its estimates are.

A simulated reference hides any error that is within its noise. So the error *beyond the noise*,
max(|error| - half-width, 0), is a lower limit, and the error as measured is usually too high.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenarios.model.scenario import SYSTEM
from validation.atlas.trial import Trial


class Calibration(NamedTuple):
    """Of the networks that the method answered. Each triple is a median, a p90 and the worst."""

    networks: int
    #: The worst station's error beyond the noise, and that of the best rival on each network.
    excess: tuple[float, ...]
    rivals_excess: tuple[float, ...]
    #: The shares of stations whose estimate covers the error as measured, and beyond the noise.
    covered: float
    excess_covered: float
    #: The median of estimate / error, over the stations whose error is beyond the noise.
    ratio: float | None


def calibration(trials: Sequence[Trial], method: str) -> Calibration | None:
    """None if the method gave an estimate on none of these networks."""
    trials = [t for t in trials if t.answers and t.answers[method].estimated_error]
    if not trials:
        return None
    estimates, errors, noise = np.array(
        [
            (estimate, abs(trial.errors(method)[station]), trial.reference.noise[station])
            for trial in trials
            for station, estimate in (trial.answers[method].estimated_error or {}).items()
        ]
    ).T
    rivals = [
        min(excesses)
        for t in trials
        if (excesses := [excess(t, m) for m in t.answers if m != method and t.answers[m].jobs])
    ]
    visible = errors > noise
    return Calibration(
        len(trials),
        _spread([excess(trial, method) for trial in trials]),
        _spread(rivals),
        covered=float(np.mean(errors <= estimates)),
        excess_covered=float(np.mean(errors - noise <= estimates)),
        ratio=float(np.median(estimates[visible] / errors[visible])) if visible.any() else None,
    )


def excess(trial: Trial, method: str) -> float:
    """The largest error beyond the reference's noise at any station."""
    errors, noise = trial.errors(method), trial.reference.noise
    return max([0.0, *(abs(e) - noise[name] for name, e in errors.items() if name != SYSTEM)])


def _spread(values: Sequence[float]) -> tuple[float, ...]:
    return tuple(np.quantile(values, [0.5, 0.9, 1]).tolist()) if values else ()
