"""The traffic on a link: how it is recorded from a station's log, and how it is played back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.model.batch import Batch
from scenarios.model.distribution import Distribution
from scenarios.model.streams import Source
from scenarios.model.visits import VisitRoute
from sim.output.bins import Bins
from sim.replication import Array, EventKind

#: With fewer batches than this, a link's shape is unknown. A link so seldom used is nearly Poisson.
MIN_BATCHES = 50
#: The share of the gaps' second moment that may be lost in turning them into a list of values.
MOMENT_LOST = 5e-4
SHORT_LISTS, MAX_LIST = (2**11, 2**14, 2**17), 2**20


@dataclass(frozen=True)
class Shape:
    """The times between a link's batches, and their sizes. Its rate is found apart from these."""

    #: The mean gap in each bin that has any, and how many it has. None stands for Poisson.
    gaps: tuple[Array, Array] | None = None
    #: The probability of each batch size, from 1.
    sizes: tuple[float, ...] = (1.0,)

    @property
    def mean_batch(self) -> float:
        return float(np.arange(1, len(self.sizes) + 1) @ self.sizes)

    @property
    def second_moment(self) -> float:
        """That of the gaps, over the square of their mean."""
        if self.gaps is None:
            return 2.0
        gaps, counts = self.gaps
        return float(counts @ gaps**2 * counts.sum() / (counts @ gaps) ** 2)

    def source(self, job_rate: float, route: VisitRoute) -> Source:
        """Independent gaps and batches of this shape, which bring jobs at exactly `job_rate`."""
        assert route.target
        rate = job_rate / self.mean_batch
        timing: dict[str, Any] = {"rate": rate}
        if self.gaps is not None:
            values = tuple(_equally_likely(*self.gaps).tolist())
            time = Distribution.model_construct(
                distribution="empirical", values=values, mean=1 / rate
            )
            timing = {"interarrival": time}
        batch = Batch.model_construct(pmf=self.sizes)
        return Source.model_construct(
            to={route.target.station: 1.0},
            job_class=route.target.job_class,
            kills=route.kills,
            batch=batch,
            **timing,
        )


class Departures:
    """Listens to a lone station. It routes one class's batches, and records its links' traffic."""

    def __init__(
        self,
        job_class: int,
        routes: Sequence[VisitRoute],
        bins: Bins,
        since: float,
        rng: np.random.Generator,
    ) -> None:
        """Batches that leave before `since` belong to the warm-up."""
        self._class, self._bins, self._since, self._rng = job_class, bins, since, rng
        self._cumulative = np.cumsum([route.probability for route in routes])[:-1]
        self._recorders = {i: _LinkRecorder(bins) for i, route in enumerate(routes) if route.target}

    def __call__(self, records: NDArray[Any]) -> None:
        if not self._recorders:
            return
        served = np.flatnonzero(records["kind"] == EventKind.SERVICE)
        served = served[records["job_class"][served] == self._class]
        served = served[(records["position"][served] == 0) & (records["station"][served] == 0)]
        times, sizes = records["time"][served], records["batch"][served]
        if not len(self._cumulative):
            self._recorders[0].add(times, sizes, self._since)
            return
        taken = self._cumulative.searchsorted(self._rng.random(len(times)), side="right")
        for index, recorder in self._recorders.items():
            own = np.flatnonzero(taken == index)
            recorder.add(times[own], sizes[own], self._since)

    def shapes(self) -> list[Shape]:
        """One for each route that leads to a station."""
        return [recorder.shape() for recorder in self._recorders.values()]


class _LinkRecorder:
    def __init__(self, bins: Bins) -> None:
        self._bins, self._last = bins, 0.0
        self._counts, self._lengths = np.zeros((2, len(bins.time_edges(0)) - 1))
        self._sizes = np.zeros(2)

    def add(self, times: Array, sizes: NDArray[np.int64], since: float) -> None:
        if not len(times):
            return
        first = times.searchsorted(since)
        gaps, self._last = np.diff(times, prepend=self._last)[first:], times[-1]
        bins = self._bins.of_times(0, gaps)
        self._counts += np.bincount(bins, minlength=len(self._counts))
        self._lengths += np.bincount(bins, gaps, len(self._counts))
        seen = np.bincount(sizes[first:], minlength=len(self._sizes)).astype(float)
        seen[: len(self._sizes)] += self._sizes
        self._sizes = seen

    def shape(self) -> Shape:
        batches, used = self._counts.sum(), self._counts > 0
        if not batches:
            return Shape()
        sizes = tuple((self._sizes[1:] / batches).tolist())
        if batches < MIN_BATCHES or not self._lengths.any():
            return Shape(None, sizes)
        return Shape((self._lengths[used] / self._counts[used], self._counts[used]), sizes)


def _equally_likely(gaps: Array, counts: Array) -> Array:
    """The means of equal slices of a distribution, cut finely enough to keep its second moment.

    The rare long gaps that breakdowns cause hold much of the variance, and need a long list.
    """
    probabilities = counts / counts.sum()
    shares, partial_means = (
        np.append(0.0, np.cumsum(x)) for x in (probabilities, probabilities * gaps)
    )
    every = min(int(counts.sum()), MAX_LIST)  # A slice for each gap loses nothing.
    for length in (*(length for length in SHORT_LISTS if length < every), every):
        values = np.diff(np.interp(np.linspace(0, 1, length + 1), shares, partial_means)) * length
        if np.mean(values**2) >= (1 - MOMENT_LOST) * (probabilities @ gaps**2):
            break
    return np.asarray(values.clip(min=0.0))
