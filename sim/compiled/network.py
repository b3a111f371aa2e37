"""A replication of a network on the compiled engine.

There are two kernels, and only the one that a model needs is compiled. `general` runs any network.
`fcfs` runs those with one class, served in order of arrival and with no flow control: their jobs
can lie in rings and need no lengths, so it is faster, and compiles sooner.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from scenarios.model.network import Network
from sim.compiled.fcfs.layout import FcfsLayout
from sim.compiled.fcfs.snapshots import Snapshots
from sim.compiled.general.layout import GeneralLayout
from sim.compiled.handlers import link
from sim.compiled.jit import prepare
from sim.compiled.records import Family, Rng, Rngs, Rule, Stop, as_matrix
from sim.inputs.tallies import Moment
from sim.output.bins import Bins
from sim.replication import Array, Goal, Histograms, Reading, Start, Sum

EVENTS_PER_SLICE = 500_000


class CompiledNetwork:
    """Makes the replications of one network, which share its constant tables."""

    def __init__(self, network: Network, bins: Bins) -> None:
        self.layout = (FcfsLayout if FcfsLayout.handles(network) else GeneralLayout)(network, bins)

    def prepare(self, announce: Callable[[], None]) -> None:
        arrays, rngs = self.layout.arrays(logging=False), (Rng(0),) * 3
        announce = cache(announce)  # Once is enough.
        prepare(self.layout.run_events, (arrays, rngs, 0.0, 0, 0), announce)
        prepare(self.layout.observe, (arrays, arrays.sums), announce)
        link(arrays, self.layout.handlers(arrays), announce)

    def __call__(self, start: Start) -> "NetworkReplication":
        return NetworkReplication(self, start)


class NetworkReplication:
    def __init__(self, maker: CompiledNetwork, start: Start) -> None:
        self._layout = layout = maker.layout
        self._listener, self._rngs = start.listener, _generators(start)
        self._arrays = layout.with_room(layout.arrays(logging=start.listener is not None))
        self._empty_before = np.zeros(layout.row_count)
        self._snapshots: Snapshots | None = None
        if start.steady:
            times = self._arrays.distributions
            traces = times["family"] == Family.REPLAY
            times["cursor"][traces] = np.random.default_rng(start.seed).integers(
                times["size"][traces]
            )
        for target, jobs in layout.initial:
            run = self._arrays.run[0]
            run["target"], run["size"], run["rule"] = target, jobs, Rule.JOIN
            self._deliver()

    def advance(self, goal: Goal) -> bool:
        if goal.sampler and not self._snapshots:
            self._snapshots = Snapshots(goal.sampler, self._layout, self._arrays)
            self._arrays = self._arrays._replace(snapshots=self._snapshots.room())
        stop = self._run(goal)
        if stop == Stop.NEEDS_ROOM:
            self._deliver()
        elif stop == Stop.PAUSE and self._snapshots:
            self._snapshots.take(self._arrays)
        return stop == Stop.GOAL

    def read(self) -> Reading:
        layout, arrays, run = self._layout, self._arrays, self._arrays.run[0]
        instant = np.zeros_like(arrays.sums)
        layout.observe(arrays, instant)
        sums = as_matrix(arrays.sums).copy()
        sums[:, Sum.TIME] = run["now"]
        sums[:, Sum.EMPTY] = self._empty_before + arrays.levels[:, 0]
        present = layout.complete(as_matrix(instant))[:, Sum.JOBS].astype(np.int64)
        counts = int(run["events"]), int(run["completions"])
        sampled = self._snapshots.take(arrays) if self._snapshots else 0.0
        return Reading(layout.complete(sums), present, self._tallies(), *counts, sampled=sampled)

    def take_histograms(self) -> Histograms:
        taken = Histograms(self._arrays.levels, self._arrays.responses, self._arrays.waits)
        self._empty_before += taken.levels[:, 0]
        self._arrays = self._arrays._replace(**self._layout.histograms()._asdict())
        return self._layout.pooled(taken)

    def _run(self, goal: Goal) -> int:
        stop = self._layout.run_events(
            self._linked(), self._rngs, float(goal.time), goal.completions, EVENTS_PER_SLICE
        )
        run = self._arrays.run[0]
        if self._listener and run["logged"]:
            self._listener(self._arrays.log[: run["logged"]])
            run["logged"] = 0
        return stop

    def _linked(self) -> Any:
        link(self._arrays, self._layout.handlers(self._arrays))
        return self._arrays

    def _deliver(self) -> None:
        """Let the jobs that are on their way arrive, making room for them, and do nothing more."""
        while self._run(Goal(completions=0)) == Stop.NEEDS_ROOM:
            self._arrays = self._layout.with_room(self._arrays)

    def _tallies(self) -> Array:
        """With the routes' own counts, and the time so far in each chain's present state."""
        arrays = self._arrays
        tallies: Array = as_matrix(arrays.tallies).copy()
        np.add.at(tallies[:, Moment.COUNT], arrays.routes["tally"], arrays.routes["taken"])
        for chains in self._layout.chains(arrays):
            present = chains["tally"] + chains["state"]
            np.add.at(tallies[:, Moment.SUM], present, arrays.run["now"] - chains["entered"])
        return tallies


def _generators(start: Start) -> Rngs:
    arrivals, services, changes = map(Rng, start.seeds())
    return arrivals, services, changes
