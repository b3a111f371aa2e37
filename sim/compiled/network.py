"""A replication of a network on the compiled kernel."""

from collections.abc import Callable

import numpy as np

from scenarios.model.network import Network
from sim.compiled.build import Layout
from sim.compiled.jit import prepare
from sim.compiled.kernel import account_all, run_events
from sim.compiled.records import JOB, JOB_DETAIL, Family, Rngs, Rule, Stop, as_matrix
from sim.inputs.tallies import Moment
from sim.output.bins import Bins
from sim.replication import (
    LOG_RECORD,
    MAX_JOBS,
    Array,
    Goal,
    Histograms,
    Reading,
    Start,
    Sum,
    too_many_jobs,
)

EVENTS_PER_SLICE = 500_000
MIN_RING = 64


class CompiledNetwork:
    """Makes the replications of one network, which share its constant tables."""

    def __init__(self, network: Network, bins: Bins) -> None:
        self.network, self.bins, self.layout = network, bins, Layout(network, bins)

    def prepare(self, announce: Callable[[], None]) -> None:
        world, rngs = self.layout.world(logging=False), (np.random.default_rng(0),) * 3
        prepare(run_events, (world, rngs, 0.0, 0, 0), announce)
        prepare(account_all, (world,), lambda: None)

    def __call__(self, start: Start) -> "NetworkReplication":
        return NetworkReplication(self, start)


class NetworkReplication:
    def __init__(self, maker: CompiledNetwork, start: Start) -> None:
        self._names, self._bins = list(maker.network.stations), maker.bins
        self._listener, self._rows = start.listener, maker.layout.rows
        self._rngs = _generators(start)
        self._world = world = maker.layout.world(logging=start.listener is not None)
        self._empty_before = np.zeros(len(world.sums))
        if start.steady:
            traces = world.distributions["family"] == Family.REPLAY
            world.distributions["cursor"][traces] = self._rngs[0].integers(
                world.distributions["size"][traces]
            )

        visits = maker.network.visits.values()
        self._initial = initial = np.array([visit.initial_jobs for visit in visits])
        self._make_room(np.maximum(initial, MIN_RING))
        for index in np.flatnonzero(initial):
            run = world.run[0]
            run["target"], run["size"] = index, initial[index]
            run["rule"], run["fresh"] = Rule.JOIN, True
            self.advance(Goal(completions=0))

    def advance(self, goal: Goal) -> bool:
        stop = run_events(
            self._world, self._rngs, float(goal.time), goal.completions, EVENTS_PER_SLICE
        )
        run = self._world.run[0]
        if self._listener and run["logged"]:
            self._listener(self._world.log[: run["logged"]])
            run["logged"] = 0
        if stop == Stop.NEEDS_ROOM:
            stations, target = self._world.stations, run["target"]
            needed = stations["mask"] + 1
            needed[target] = min(
                stations["count"][target] + run["size"], stations["capacity"][target]
            )
            if needed[target] > MAX_JOBS:
                raise too_many_jobs(self._names[target], MAX_JOBS)
            self._make_room(np.maximum(needed, 2 * stations["count"]).clip(max=MAX_JOBS))
            self.advance(Goal(completions=0))  # Deliver the batch, and nothing more.
        return stop == Stop.GOAL

    def read(self) -> Reading:
        world, run = self._world, self._world.run[0]
        account_all(world)
        sums = as_matrix(world.sums).copy()
        sums[:, Sum.TIME] = run["now"]
        sums[:, Sum.EMPTY] = self._empty_before + world.levels[:, 0]
        self._rows.complete(sums)
        present = self._rows.present(world.stations["count"])
        return Reading(sums, present, self._tallies(), int(run["events"]), int(run["completions"]))

    def _tallies(self) -> Array:
        """With the routes' own counts, and the time so far in each chain's present state."""
        world = self._world
        tallies: Array = as_matrix(world.tallies).copy()
        np.add.at(tallies[:, Moment.COUNT], world.routes["tally"], world.routes["taken"])
        for chains in world.pools, world.sources, world.modulators:
            present = chains["tally"] + chains["state"]
            np.add.at(tallies[:, Moment.SUM], present, world.run["now"] - chains["entered"])
        return tallies

    def take_histograms(self) -> Histograms:
        taken = Histograms(self._world.levels, self._world.responses, self._world.waits)
        self._empty_before += taken.levels[:, 0]
        self._world = self._world._replace(**self._bins.empty()._asdict())
        return self._rows.pooled(taken)

    def _make_room(self, needed: np.ndarray) -> None:
        """Lay the rings out again, each a power of two that holds what it needs."""
        old, stations = self._world, self._world.stations
        sizes = 1 << np.ceil(np.log2(needed)).astype(np.int64)
        bases = sizes.cumsum() - sizes
        total = int(sizes.sum() + sizes.max() + 1)
        jobs = np.zeros(total, JOB)
        details = np.zeros(total, JOB_DETAIL)  # Pages that are never written cost nothing.

        owner = np.repeat(np.arange(len(stations)), stations["count"])
        position = np.arange(len(owner)) - (stations["count"].cumsum() - stations["count"])[owner]
        source = stations["base"][owner] + (
            (stations["head"][owner] + position) & stations["mask"][owner]
        )
        in_transit = -2 - np.arange(0 if old.run["fresh"][0] else old.run["size"][0])
        source, target = (
            np.append(source, in_transit),
            np.append(bases[owner] + position, in_transit),
        )
        jobs[target] = old.jobs[source]
        if old.run["detailed"][0]:
            details[target] = old.details[source]
        stations["base"], stations["head"], stations["mask"] = bases, 0, sizes - 1

        old.run["slots"] = total
        records = 4 * int(sizes.max()) + 2**16 if self._listener else 0
        self._world = old._replace(jobs=jobs, details=details, log=np.zeros(records, LOG_RECORD))


def _generators(start: Start) -> Rngs:
    arrivals, services, changes = (np.random.Generator(np.random.SFC64(s)) for s in start.seeds())
    return arrivals, services, changes
