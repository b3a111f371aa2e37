"""Histogram bins of fixed relative width, so that memory does not grow with a run's length."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.replication import MAX_JOBS, Array, Histograms

OCTAVES = 44
OCTAVES_BELOW_SERVICE = 12
MANTISSA_BITS = 52


@dataclass(frozen=True)
class Bins:
    """Each doubling of a time is cut into 2^bits equal bins, found from the float's own bits.

    Counts of jobs have a bin each below `exact_levels`, and bins twice as fine as times above.
    """

    bits: int
    #: For each row, the shortest typical time. Its bins begin some octaves below.
    time_scales: tuple[float, ...]
    max_jobs: int = MAX_JOBS

    @staticmethod
    def bits_for(rows: int) -> int:
        """Large networks get coarser bins, to keep 32 replications within some 500 MB."""
        return 7 if rows <= 64 else 6 if rows <= 200 else 5 if rows <= 500 else 4

    @property
    def exact_levels(self) -> int:
        return 4 << self.bits

    @property
    def time_shift(self) -> int:
        return MANTISSA_BITS - self.bits

    @cached_property
    def time_offsets(self) -> NDArray[np.int64]:
        starts = [
            2.0 ** (math.floor(math.log2(t)) - OCTAVES_BELOW_SERVICE) for t in self.time_scales
        ]
        return np.array(starts).view(np.int64) >> self.time_shift

    @property
    def level_shift(self) -> int:
        return self.time_shift - 1

    @property
    def level_offset(self) -> int:
        return (
            int(np.float64(self.exact_levels).view(np.int64) >> self.level_shift)
            - self.exact_levels
        )

    def of_levels(self, jobs: NDArray[Any]) -> NDArray[np.int64]:
        coarse = (jobs.astype(float).view(np.int64) >> self.level_shift) - self.level_offset
        return np.where(jobs < self.exact_levels, jobs, coarse).astype(np.int64)

    def of_times(self, row: int, times: Array) -> NDArray[np.int64]:
        raw = (times.view(np.int64) >> self.time_shift) - self.time_offsets[row]
        return np.asarray(np.clip(raw, 0, (OCTAVES << self.bits) - 1))

    @cached_property
    def level_edges(self) -> Array:
        """Bin i holds the counts from edge i up to, but not including, edge i + 1."""
        bins = np.arange(self.of_levels(np.array([self.max_jobs]))[0] + 2)
        coarse = ((bins + self.level_offset) << self.level_shift).view(np.float64)
        return np.where(bins < self.exact_levels, bins, coarse)

    def time_edges(self, row: int) -> Array:
        bins = np.arange((OCTAVES << self.bits) + 1) + self.time_offsets[row]
        edges = (bins << self.time_shift).view(np.float64)
        edges[0], edges[-1] = 0.0, np.inf
        return np.asarray(edges)

    def empty(self) -> Histograms:
        rows = len(self.time_scales)
        levels, times = (rows, len(self.level_edges) - 1), (rows, OCTAVES << self.bits)
        return Histograms(np.zeros(levels), np.zeros(times), np.zeros(times))
