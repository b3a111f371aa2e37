"""Hands the kernel's snapshots of the state to a sampler."""

from typing import Any

import numpy as np

from sim.compiled.build import Layout
from sim.replication import Array, Sampler

#: The kernel pauses after so many.
MAX_SNAPSHOTS = 4096


class Snapshots:
    def __init__(self, sampler: Sampler, layout: Layout, arrays: Any) -> None:
        """Have the kernel take them from now on."""
        run, stations = arrays.run[0], len(arrays.stations)
        chains = [stations + layout.chain_position(arrays, key) for key in sampler.chains]
        self._sampler, self._columns = sampler, [*range(stations), *chains]
        self._width = stations + sum(map(len, layout.chains(arrays)))
        self._total: Array | float = 0.0
        run["spacing"], run["snapshot_width"] = sampler.spacing, self._width
        run["next_snapshot"] = run["now"] + sampler.spacing / 2

    def room(self) -> Any:
        return np.zeros(MAX_SNAPSHOTS * self._width, np.int64)

    def take(self, arrays: Any) -> Array | float:
        """Empty the kernel's store, and return the total of all that the sampler has made of it."""
        run = arrays.run[0]
        if taken := run["snapshots"]:
            snapshots = arrays.snapshots.reshape(-1, self._width)[:taken]
            self._total = self._total + self._sampler(snapshots.T[self._columns])
            run["snapshots"] = 0
        return self._total
