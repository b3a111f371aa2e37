"""The search for every state that a network can reach, and the chain that they form."""

import gc
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from analytic.ctmc.reachability.events import Dynamics
from analytic.ctmc.reachability.layout import Layout
from analytic.ctmc.reachability.rewards import Tallies
from analytic.ctmc.transitions import Chain, Reward, without_loops
from analytic.markov.dense import Array, Integers
from analytic.markov.explore import StateSpace
from analytic.markov.limits import too_large
from analytic.metrics import Place
from analytic.runtime import budget
from scenarios.model.visits import VisitKey

MAX_SEARCHED = 400_000
#: A series is summed until its terms fall below this share.
NEGLIGIBLE = 1e-18


class _Entries:
    """Those of a sparse matrix. Each is to be multiplied by the rate of one schedule, or by 1."""

    def __init__(self) -> None:
        self.rows, self.columns, self.schedules = array("i"), array("i"), array("i")
        self.values = array("d")

    def add(self, row: int, column: int, value: float, schedule: int) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)
        self.schedules.append(schedule)

    def extend(self, row: int, columns: list[int], values: list[float]) -> None:
        self.rows.extend([row] * len(columns))
        self.columns.extend(columns)
        self.values.extend(values)
        self.schedules.extend([0] * len(columns))

    def matrix(self, factors: Array, shape: tuple[int, int]) -> Any:
        values = np.array(self.values) * factors[np.array(self.schedules, int)]
        return sparse.csr_array((values, (np.array(self.rows), np.array(self.columns))), shape)


class Graph:
    """In the `long_run`, the initial jobs that are sure to leave are left out."""

    def __init__(self, layout: Layout, levels: Mapping[str, int], long_run: bool) -> None:
        self._layout, self._levels, self._tallies = layout, levels, Tallies(layout)
        self._schedules = [name for name, s in layout.network.sources.items() if s.schedule]
        self._rates, self._counts = _Entries(), _Entries()
        dynamics = Dynamics(layout, levels)
        start = list(dynamics.start(layout.initial_jobs(long_run)))
        space = StateSpace((state for _, state in start), _require_size)
        with _no_collection():
            self._search(dynamics, space)

        vanishing = np.array([state.vanishing for state in space.states])
        self._order, self._real = np.argsort(vanishing, kind="stable"), int((~vanishing).sum())
        #: In the order of the chain's rows.
        self.states = [space.states[number] for number in self._order]
        numbers = [space.number(state) for _, state in start]
        initial = np.bincount(numbers, [p for p, _ in start], len(space))
        self._initial = initial[self._order].astype(float)

    def _search(self, dynamics: Dynamics, space: StateSpace[Any]) -> None:
        schedules = {name: number for number, name in enumerate([None, *self._schedules])}
        for row, state in space:
            if not row % 1024:
                budget.report(f"{len(space):,} states found")
                budget.check()
            if not state.vanishing:
                self._counts.extend(row, *self._tallies.present(state))
            for source, rate, (target, tallies) in dynamics.transitions(state):
                self._rates.add(row, space.number(target), rate, schedules[source])
                for tally, amount in tallies:
                    column = self._tallies.column(tally)
                    self._counts.add(row, column, rate * amount, schedules[source])

    def chain(self, source_rates: Mapping[str, float]) -> Chain:
        """`source_rates` gives the rate now of each source with a schedule."""
        size, real, order = len(self.states), self._real, self._order
        factors = np.array([1.0, *(source_rates[name] for name in self._schedules)])
        rates = self._rates.matrix(factors, (size, size))[order][:, order]
        tallies = self._counts.matrix(factors, (size, len(self._tallies.columns)))[order]
        # Any rate will do for the vanishing states. One like the others keeps the solvers accurate.
        fastest = rates[:real].sum(axis=1).max(initial=0.0) or 1.0
        speeds = sparse.diags_array(np.where(np.arange(size) < real, 1.0, fastest))
        rewards = self._rewards(sparse.csc_array(speeds @ tallies))

        jobs, labels, undrawn = self._jobs(rewards)
        tops = {place: int(values.max()) for place, values in jobs.items()} | dict(self._levels)
        rates = without_loops(speeds @ rates)
        return Chain(rates, real, self._initial, tops, jobs, labels, rewards, undrawn)

    def _rewards(self, tallies: Any) -> dict[tuple[Place, Reward], Array]:
        shares = defaultdict[tuple[Place, Reward], Array](lambda: np.zeros(tallies.shape[1]))
        for tally, column in self._tallies.columns.items():
            for key, share in self._tallies.rewards_of(tally):
                shares[key][column] += share
        found = {key: np.flatnonzero(own) for key, own in shares.items()}
        return {key: tallies[:, found[key]] @ own[found[key]] for key, own in shares.items()}

    def _jobs(
        self, rewards: Mapping[tuple[Place, Reward], Array]
    ) -> tuple[dict[Place, Integers], dict[Place, Mapping[str, Integers]], dict[Place, float]]:
        """For each queue, each class there and each open queue. See `Chain` for what they are."""
        layout, real = self._layout, self._real

        def amounts(place: Place, what: Reward) -> Any:
            return rewards[place, what][:real] if (place, what) in rewards else np.zeros(real)

        def whole(values: Array) -> Integers:
            return np.rint(values).astype(np.int64)

        counters = np.array([state.counters for state in self.states[:real]], np.int64)
        environments = layout.network.environments
        phases = {name: counters[:, layout.counters["environment", name]] for name in environments}
        jobs: dict[Place, Integers] = {
            name: np.minimum(whole(amounts(name, "jobs")), level)
            for name, level in self._levels.items()
        }
        labels: dict[Place, Mapping[str, Integers]] = {}
        undrawn: dict[Place, float] = {}
        for queue in layout.queues:
            jobs[queue.name] = whole(amounts(queue.name, "jobs"))
            labels[queue.name] = {**phases, "operative": whole(amounts(queue.name, "operative"))}
            for job_class in filter(None, queue.visits):
                place = VisitKey(queue.name, job_class)
                jobs[place], labels[place] = whole(amounts(place, "jobs")), labels[queue.name]
                if job := layout.undrawn.get(VisitKey(queue.station_name, job_class)):
                    undrawn[place] = share = next(p for p, each in job.mix if each == job_class)
                    drawn = whole(amounts(place, "jobs") - share * amounts(place, "undrawn"))
                    jobs[place] = drawn + whole(amounts(place, "undrawn"))
                    labels[place] = {**labels[place], "drawn": drawn}
        return jobs, labels, undrawn


def censored(chain: Chain) -> Chain:
    """The chain of the real states alone, in which each transition leads through the others."""
    real, size = chain.states, chain.rates.shape[0]
    if real == size:
        return chain
    holding = 1 / chain.rates[real:].sum(axis=1)
    jumps = sparse.csr_array(sparse.diags_array(holding) @ chain.rates[real:])
    # The first row stands for time 0, and the others for the real states.
    rows = sparse.vstack([sparse.csr_array(chain.initial[None, :]), chain.rates[:real]], "csr")
    entering = visits = rows[:, real:]
    least = NEGLIGIBLE * entering.sum()
    while (entering := entering @ jumps[:, real:]).sum() > least:
        budget.check()
        visits = visits + entering
    rows = rows[:, :real] + visits @ jumps[:, :real]
    rewards = {
        key: values[:real] + (visits @ (holding * values[real:]))[1:]
        for key, values in chain.rewards.items()
    }
    initial = rows[[0]].toarray()[0]
    return replace(chain, rates=without_loops(rows[1:]), initial=initial, rewards=rewards)


@contextmanager
def _no_collection() -> Iterator[None]:
    """States hold no cycles, and looking for some would double the time of the search."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _require_size(states: int) -> None:
    if states > MAX_SEARCHED:
        raise too_large(states, limit=MAX_SEARCHED)
