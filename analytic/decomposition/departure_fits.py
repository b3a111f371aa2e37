"""Streams that match a station's departures (Zatschler 2004, sections 5.3 to 5.5).

Each takes, by phase, the rates of jobs (T) and of batches (T / s, for a mean batch of s) and the
probability ρ that the station is not empty. It gives streams as their rates of jobs and of batches.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from analytic.markov.dense import Array
from analytic.station.exponential.queue import Effect, Flow

Shape = Callable[[Array, Array, Array], list[tuple[Array, Array]]]

#: A geometric ratio below this is rounding, and would cost a vanishing phase for nothing.
MIN_RATIO = 1e-12


def poisson(jobs: Array, batches: Array, occupied: Array) -> list[tuple[Array, Array]]:
    """Single jobs at rate T."""
    return [(jobs, jobs)]


def one_batch(jobs: Array, batches: Array, occupied: Array) -> list[tuple[Array, Array]]:
    """Geometric batches of mean s at rate T / s."""
    return [(jobs, batches)]


def weighted(jobs: Array, batches: Array, occupied: Array) -> list[tuple[Array, Array]]:
    """A share ρ of the jobs as in `one_batch`, and the rest singly."""
    share = np.minimum(occupied, 1.0)
    return [((1 - share) * jobs, (1 - share) * jobs), (share * jobs, share * batches)]


def geometric_flow(effect: Effect, jobs: Array, batches: Array) -> Flow:
    """The stream of geometric batches with these rates of jobs and of batches."""
    ratio = 1 - np.divide(batches, jobs, out=np.ones(len(jobs)), where=(jobs > 0) & (batches > 0))
    ratio[ratio < MIN_RATIO] = 0.0
    return Flow(effect, jobs * (1 - ratio), ratio)


def aggregated(flows: Iterable[Flow], effects: Iterable[Effect]) -> Iterator[Flow]:
    """The streams of each of these effects as one, with the same rates of jobs and of batches."""
    merged: dict[Effect, list[Flow]] = {effect: [] for effect in effects}
    for flow in flows:
        if flow.effect in merged:
            merged[flow.effect].append(flow)
        else:
            yield flow
    for effect, parts in merged.items():
        jobs, batches = np.sum([(f.rate * f.mean_batch, f.rate) for f in parts], axis=0)
        yield geometric_flow(effect, jobs, batches)
