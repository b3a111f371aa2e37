"""M/G/1 with the shortest job first (Phipps 1956), or the shortest remaining time.

With ρ(x) the load of the jobs no longer than x, one of length x first starts after a mean time of

    R / (1 - ρ(x-)) (1 - ρ(x)),

where R = λ E[S²] / 2 under sjf, and λ E[min(S, x)²] / 2 under srpt. There it then stays for
∫₀ˣ dt / (1 - ρ(t-)) (Schrage and Miller 1966).

The lengths are cut into cells with their exact probabilities and loads, and each cell counts as one
length. An atom has a cell to itself, so it is exact. For the rest the error falls as the square of
the cells' width, and two widths are extrapolated to zero (Richardson).
"""

import numpy as np

from analytic.markov.dense import Array
from analytic.markov.quadrature import quadrature, support
from analytic.markov.tails import has_tail, partial_moment
from analytic.station.general.workload import Workload
from scenarios.errors import ConvergenceError
from scenarios.model.distribution import Distribution

POINTS = 8001
#: The most that halving the cells may move a mean, as a share of it.
TOLERANCE = 1e-3


def shortest_first(work: Workload, preemptive: bool) -> tuple[Array, Array, float]:
    """By stream, the mean wait and `p_wait`; then the error before extrapolation."""
    fine, coarse = (_on_cells(work, preemptive, points) for points in (POINTS, POINTS // 2 + 1))
    error = float(np.max(np.abs(fine - coarse) / np.maximum(fine, 1e-300))) / 3
    if not error <= TOLERANCE:
        raise ConvergenceError(
            "The service times are too irregular to integrate at this load: halving the grid "
            f"moves a mean by {error:.1e}. Give them as empirical ones, or simulate."
        )
    waits, delayed = (4 * fine - coarse) / 3
    return waits, delayed, error


def _on_cells(work: Workload, preemptive: bool, points: int) -> Array:
    edges = _edges(work, points)
    shares, parts = np.transpose([_cells(time, edges) for _, time in work.streams], (1, 0, 2))
    stream_rates = np.array([rate for rate, _ in work.streams])
    rates, loads = stream_rates @ shares, stream_rates @ parts
    lengths = np.divide(loads, rates, out=np.zeros_like(loads), where=rates > 0)
    lengths = lengths.clip(np.append(0.0, edges), np.append(edges, np.inf))

    def beyond(amounts: Array) -> Array:
        return np.append(amounts[:0:-1].cumsum()[::-1], 0.0)

    free = 1 - work.load + beyond(loads)
    free_before = free + loads
    if not preemptive:
        waits = work.moment(2) / 2 / (free * free_before)
        return np.array([shares @ waits, np.full(len(shares), work.load)])
    residual = ((loads * lengths).cumsum() + lengths * (lengths * beyond(rates))) / 2
    interruptions = (
        np.diff(lengths, prepend=0.0) * (loads.cumsum() - loads) / free_before
    ).cumsum()
    waits = residual / (free * free_before) + interruptions
    delayed = loads.cumsum() + lengths * beyond(rates)  # The job in service has less left.
    return np.array([shares @ waits, shares @ delayed])


def _edges(work: Workload, points: int) -> Array:
    """The cells are up to the first of these, from each to the next, and beyond the last."""
    edges = [np.zeros(1)]
    for _, time in work.streams:
        values = np.append(quadrature(time, points).trimmed(1e-250).values, support(time))
        values = values[values < 1e100 * time.expectation]
        if time.distribution in ("deterministic", "empirical"):  # As the tails round them.
            values = time.ascending if time.values else np.array([time.expectation])
        edges += [values, np.nextafter(values, 0.0)]
    return np.unique(np.concatenate(edges))


def _cells(time: Distribution, edges: Array) -> tuple[Array, Array]:
    """P(S in the cell), and E[S; S in the cell]."""

    def by_cell(beyond: Array, whole: float) -> Array:
        return np.maximum(-np.diff(beyond, prepend=whole, append=0.0), 0.0)

    if has_tail(time):
        shares = by_cell(partial_moment(time, 0, edges), 1.0)
        return shares, by_cell(partial_moment(time, 1, edges), time.expectation)
    variable = time.sampler
    shares = by_cell((variable.sf if hasattr(variable, "sf") else variable.ccdf)(edges), 1.0)
    return shares, shares * (np.append(0.0, edges) + np.append(edges, edges[-1])) / 2
