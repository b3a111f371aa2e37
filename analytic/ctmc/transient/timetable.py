"""The horizon divided into pieces, in each of which every scheduled rate is constant."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analytic.markov.dense import Array
from scenarios.errors import LimitError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.streams import Schedule

MAX_CHANGES = 200_000

#: The rate of each source that has a schedule, with its name.
Rates = tuple[tuple[str, float], ...]


class Piece(NamedTuple):
    span: float
    rates: Rates


def timetable(model: Scenario, times: Array) -> list[list[Piece]]:
    """The pieces of each step."""
    sources = model.sources.items() if isinstance(model, Network) else ()
    changes = {name: _changes(s.schedule, float(times[-1])) for name, s in sources if s.schedule}
    moments = np.unique(np.concatenate([times, *(starts for starts, _ in changes.values())]))
    middles = (moments[:-1] + moments[1:]) / 2
    rates = {
        name: values[starts.searchsorted(middles, side="right") - 1].tolist()
        for name, (starts, values) in changes.items()
    }
    # Spans that differ only by rounding are made equal, so that they can share their matrices.
    pieces = [
        Piece(float(f"{span:.12g}"), tuple((name, own[i]) for name, own in rates.items()))
        for i, span in enumerate(np.diff(moments).tolist())
    ]
    return [pieces[first:last] for first, last in pairwise(moments.searchsorted(times))]


def _changes(schedule: Schedule, horizon: float) -> tuple[Array, Array]:
    """When each rate begins, and the rates."""
    period = schedule.period or horizon
    if horizon / period * len(schedule.starts) > MAX_CHANGES:
        raise LimitError(
            f"A schedule changes its rate over {MAX_CHANGES:,} times before the horizon. "
            "Lower the horizon, or simulate."
        )
    cycles = math.ceil(horizon / period)
    starts = (period * np.arange(cycles)[:, None] + schedule.starts).ravel()
    return starts[starts < horizon], np.tile(schedule.rates, cycles)[starts < horizon]
