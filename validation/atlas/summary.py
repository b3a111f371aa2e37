"""From the trials of one family to its errors by method, and the methods' ranks."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.auto.traits import TRAITS, features_of, traits_of
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from sim.simulate import SIMULATION
from validation.atlas.trial import Trial

#: A method is ranked if it answered this many networks, or else all that count.
MIN_TO_RANK = 5
#: One method beats another if its mean absolute error is lower by this much.
MARGIN = 0.002


@dataclass(frozen=True)
class AtlasRow:
    """One method on one family. Errors are absolute and relative, in the total of mean_jobs."""

    family: str
    method: str
    #: One more than the number of methods that beat it, on the networks that both answered.
    rank: int | None
    median: float | None
    p90: float | None
    worst: float | None
    #: The median of the signed errors.
    bias: float | None
    #: The same statistics of each network's largest error at any one station.
    station_median: float | None
    station_p90: float | None
    #: The median relative half-width of the references, at 95%.
    noise: float | None
    answered: int
    refused: int
    failed: int
    slow: int
    #: Networks that are left out for every method, as their reference did not converge.
    unconverged: int
    #: The method whose answer this one repeated on every network.
    same_as: str | None
    worst_network: int | None
    #: As `rank` and `worst`, but of each network's worst station. Older saved atlases lack them.
    station_rank: int | None = None
    station_worst: float | None = None


def rows_of(family: str, trials: Sequence[Trial], methods: Sequence[str]) -> list[AtlasRow]:
    """Best first, by the worst station: in a network's total, errors of both signs cancel."""
    counted = [trial for trial in trials if trial.reference.converged]
    errors = {
        method: {t.number: error for t in counted if (error := t.error(method)) is not None}
        for method in methods
    }
    station_errors = {
        method: {t.number: error for t in counted if (error := t.station_error(method)) is not None}
        for method in methods
    }
    fewest = min(MIN_TO_RANK, len(counted))
    ranks, station_ranks = _ranks(errors, fewest), _ranks(station_errors, fewest)

    def row(method: str) -> AtlasRow:
        own = errors[method]
        sizes = [abs(error) for error in own.values()]
        answered = [trial for trial in counted if trial.number in own]
        at_stations = list(station_errors[method].values())
        statuses = Counter(trial.answers[method].status for trial in counted)
        twins = {trial.answers[method].same_as for trial in answered}
        return AtlasRow(
            family,
            method,
            ranks.get(method),
            median=_quantile(sizes, 0.5),
            p90=_quantile(sizes, 0.9),
            worst=_quantile(sizes, 1.0),
            bias=_quantile(list(own.values()), 0.5),
            station_median=_quantile(at_stations, 0.5),
            station_p90=_quantile(at_stations, 0.9),
            noise=_quantile([trial.reference.noise[SYSTEM] for trial in answered], 0.5),
            answered=statuses["answered"],
            refused=statuses["refused"],
            failed=statuses["failed"],
            slow=statuses["slow"],
            unconverged=len(trials) - len(counted),
            same_as=None if None in twins else " or ".join(sorted(map(str, twins))) or None,
            worst_network=max(own, key=lambda number: abs(own[number]), default=None),
            station_rank=station_ranks.get(method),
            station_worst=_quantile(at_stations, 1.0),
        )

    return sorted(map(row, methods), key=lambda r: (r.station_rank or math.inf, r.rank or math.inf))


def survey(trials: Sequence[Trial], networks: Mapping[int, Network]) -> dict[str, Any]:
    """What the networks that count were like, and how good their references are."""
    references = {t.number: t.reference for t in trials if t.reference.converged}
    traits = [traits_of(networks[number]) for number in references]
    totals = [reference.noise[SYSTEM] for reference in references.values()]
    return {
        "networks": len(trials),
        "counted": len(references),
        "exact": sum(reference.method != SIMULATION for reference in references.values()),
        "noise": _quantile(totals, 0.5),
        "worst_noise": _quantile(totals, 1.0),
        "station_noise": _quantile([max(r.noise.values()) for r in references.values()], 0.5),
        "features": sorted({f for number in references for f in features_of(networks[number])}),
        "traits": {
            name: [_quantile([each[name] for each in traits], end) for end in (0.0, 1.0)]
            for name in TRAITS
        },
    }


def _ranks(errors: Mapping[str, Mapping[int, float]], fewest: int) -> dict[str, int]:
    """Compared in pairs, so that no method gains by answering only the easy networks."""
    ranked = {method: own for method, own in errors.items() if own and len(own) >= fewest}

    def beats(one: Mapping[int, float], other: Mapping[int, float]) -> bool:
        gains = [abs(other[number]) - abs(one[number]) for number in one if number in other]
        return sum(gains) > MARGIN * len(gains)

    return {
        method: 1 + sum(beats(other, own) for other in ranked.values())
        for method, own in ranked.items()
    }


def _quantile(values: Sequence[float], level: float) -> float | None:
    return float(np.quantile(values, level)) if values else None
