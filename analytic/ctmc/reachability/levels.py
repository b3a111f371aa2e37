"""A long queue, from a short copy of the chain.

Above its first few levels, the rates out of level j of a queue are often A + jB: constant, or
growing with the jobs that renege or retry. The short chain then shows the whole, and can be
repeated up to any truncation. If B = 0 it is a QBD, with π_(j+1) = π_j R (Neuts 1981), and the
queue needs no truncation at all. Neither form is assumed: both are read off the chain.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from analytic.ctmc.reachability.graph import NEGLIGIBLE, Graph
from analytic.ctmc.reachability.layout import Layout
from analytic.ctmc.reachability.state import WAITING, Runs, State, replaced
from analytic.ctmc.steady import Steady, recurrent_rows
from analytic.ctmc.transitions import Chain, without_loops
from analytic.load.stability import SATURATED
from analytic.markov.dense import Array, Integers, blas_threads_for
from analytic.markov.sparse import closed_classes, solve_class
from analytic.metrics import Place
from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.level_vectors import Combined, Geometric, LevelVectors, Listed, Part
from analytic.qbd.process import Blocks

#: The short chain has so many levels above the last irregular one.
LEVELS_SHOWN = 5
ROUNDING = 1e-12
#: A tail with no more probabilities than this is listed, which makes its percentiles quicker.
MAX_LISTED = 10_000_000


class IrregularError(Exception):
    """The rates do not have the form A + jB."""


class RepeatingLevels:
    """`graph` has the open queue `name` truncated at `LEVELS_SHOWN` above `bottom`."""

    def __init__(self, layout: Layout, graph: Graph, name: str, bottom: int) -> None:
        self._chain, self._name, self._bottom = graph.chain({}), name, bottom
        rates, rows = self._chain.rates, recurrent_rows(self._chain)
        levels = np.array([layout.length(graph.states[row], name) for row in rows])
        moves = rates[rows][:, rows].tocoo()
        phases = [
            {_phase(layout, graph.states[row], name, level): row for row in rows[levels == level]}
            for level in range(bottom, bottom + LEVELS_SHOWN)
        ]
        alike = phases[0] and all(each.keys() == phases[0].keys() for each in phases)
        if not alike or abs(levels[moves.row] - levels[moves.col]).max() > 1:
            raise IrregularError
        #: The rows up to level `bottom`; and those of each level from there on, phase by phase.
        self._low = rows[levels <= bottom]
        self._rows = at = [np.array([each[phase] for phase in phases[0]]) for each in phases]

        first, second, third = (
            [rates[at[k]][:, at[k + step]] for step in (0, 1, -1)] for k in (1, 2, 3)
        )
        rewards = ([values[at[k]] for k in (1, 2, 3)] for values in self._chain.rewards.values())
        series = [*zip(first, second, third, strict=True), *rewards]
        if not all(_close(a + c, 2 * b) for a, b, c in series):
            raise IrregularError
        if not (_close(first[1], second[1]) and _close(first[1], rates[at[0]][:, at[1]])):
            raise IrregularError
        #: The lateral, upward and downward rates at level `bottom` + 1, and their growth.
        self._blocks = first
        self._slopes = [
            (b - a) * (b - a > ROUNDING * b) for a, b in zip(first, second, strict=True)
        ]
        if not all(_close(a + s, b) for a, s, b in zip(first, self._slopes, second, strict=True)):
            raise IrregularError

    @property
    def is_stable_qbd(self) -> bool:
        if any(slope.count_nonzero() for slope in self._slopes):
            return False
        _, up, down = self._blocks
        rates = without_loops(sum(self._blocks))
        if len(classes := closed_classes(rates)) > 1:
            return False
        phases = solve_class(rates, classes[0]).probabilities
        return bool(phases @ up.sum(axis=1) < SATURATED * phases @ down.sum(axis=1))

    def truncated_at(self, level: int) -> Chain:
        """A transition that would pass the truncation changes only the phase."""
        chain, low, (_, first, second, *_) = self._chain, self._low, self._rows
        count, phases = level - self._bottom, len(first)
        (lateral, up, down), (more_lateral, _, more_down) = self._blocks, self._slopes
        steps, same = sparse.diags_array(np.arange(count, dtype=float)), sparse.eye_array(count)
        above, below = sparse.eye_array(count, k=1), sparse.eye_array(count, k=-1)
        top = sparse.csr_array(([1.0], ([count - 1], [count - 1])), (count, count))
        terms = (same, lateral), (steps, more_lateral), (above + top, up), (below, down)
        upper = sum(sparse.kron(a, b, "csr") for a, b in (*terms, (steps @ below, more_down)))
        lowest = sparse.eye_array(phases, count * phases)
        rates = sparse.block_array(
            [
                [chain.rates[low][:, low], chain.rates[low][:, first] @ lowest],
                [lowest.T @ chain.rates[first][:, low], upper],
            ],
            format="csr",
        )

        rows, following = (np.append(low, np.tile(each, count)) for each in (first, second))
        heights = np.append(np.zeros(len(low), int), np.repeat(np.arange(count), phases))
        order, real = (
            np.argsort(rows >= chain.states, kind="stable"),
            int((rows < chain.states).sum()),
        )
        rows, following, heights = rows[order], following[order], heights[order]

        def extended(values: Any, size: int = real) -> Any:
            own = values[rows[:size]]
            return own + heights[:size] * (values[following[:size]] - own)

        rewards = {key: extended(values, len(rows)) for key, values in chain.rewards.items()}
        overflow = np.append(np.zeros(len(rows) - phases), up.sum(axis=1))[order]
        rewards[self._name, "overflow"] = overflow
        rewards[self._name, "admitted"] = np.maximum(rewards[self._name, "admitted"] - overflow, 0)
        jobs = {place: extended(values) for place, values in chain.jobs.items()}
        return replace(
            chain,
            rates=without_loops(rates[order][:, order]),
            states=real,
            initial=np.eye(1, real)[0],
            tops={place: max(chain.tops[place], int(own.max())) for place, own in jobs.items()},
            jobs=jobs,
            labels={
                place: {label: values[rows[:real]] for label, values in own.items()}
                for place, own in chain.labels.items()
            },
            rewards=rewards,
        )

    def untruncated(self) -> Steady:
        """The low levels are solved with A0 G in place of all above them."""
        chain, low, (last, first, second, *_) = self._chain, self._low, self._rows
        with blas_threads_for(len(first)):
            interior = cyclic_reduction(Blocks(*(each.toarray() for each in self._blocks)), None)
        pick = sparse.eye_array(len(low), format="csr")[np.searchsorted(low, last)]
        returns = pick.T @ sparse.csr_array(interior.returns) @ pick
        rates = without_loops(chain.rates[low][:, low] + returns)
        weights = np.zeros(chain.rates.shape[0])
        weights[low], evidence = solve_class(rates, closed_classes(rates)[0])

        tail = interior.expand(weights[last])
        assert isinstance(tail, Geometric)
        mass, excess = tail.sums(1, tail.length, 1, 1)
        total = weights[: chain.states].sum() + mass[first < chain.states].sum()
        listed = weights[: chain.states] / total
        # Every reward is linear in the level, so two levels can stand for all with the same mean.
        weights[first], weights[second] = mass - excess, excess
        tail = Geometric(tail.levels(1, 2)[0] / total, tail.powers, tail.basis)
        whole = frozenset([self._name])
        evidence |= {"dominant_eigenvalue": interior.evidence["dominant_eigenvalue"]}
        return _MatrixGeometric(
            chain, weights / total, evidence, whole, listed, tail, first, second
        )


@dataclass(frozen=True)
class _MatrixGeometric(Steady):
    """The low levels are `listed`, and `tail` goes on from the level whose rows are `first`."""

    listed: Array
    tail: Geometric
    first: Integers
    second: Integers

    @cached_property
    def _listed_tail(self) -> Array | None:
        """As far as its terms could show in a sum."""
        tail, length = self.tail, 1
        while tail.powers.advance(tail.first, length).sum() * length**2 > NEGLIGIBLE:
            length *= 2
        return tail.levels(0, length) if length * len(self.first) <= MAX_LISTED else None

    def _vectors(self, place: Place, phase: Integers, phases: int) -> LevelVectors:
        jobs, real = self.chain.jobs[place], np.flatnonzero(self.first < self.chain.states)
        rows = self.first[real]
        if (jobs[rows] == jobs[self.second[real]]).all():
            return super()._vectors(place, phase, phases)
        parts: list[Part] = [(0, Listed(self._table(place, self.listed, phase, phases)), 1.0)]
        powers, levels = self.tail.powers, self._listed_tail
        for start in np.unique(jobs[rows]).tolist():
            basis, chosen = np.zeros((len(self.first), phases)), jobs[rows] == start
            basis[real[chosen], phase[rows[chosen]]] = 1.0
            own = (
                Geometric(self.tail.first, powers, basis)
                if levels is None
                else Listed(levels @ basis)
            )
            parts.append((start, own, 1.0))
        return Combined(parts, max(start + own.length for start, own, _ in parts), phases)


def _phase(layout: Layout, state: State, name: str, level: int) -> Hashable:
    """All of a state but its level, which is taken off the last run that waits."""
    place = layout.open_queues[name].place

    def shortened(runs: Runs[Any]) -> Runs[Any]:
        own = [
            i for i, (each, _) in enumerate(runs) if layout.open_queue_of(place, each.job) == name
        ]
        if not own:
            raise IrregularError
        last = max(own, key=lambda i: (getattr(runs[i][0], "status", WAITING), i))
        return replaced(runs, last, (runs[last][0], runs[last][1] - level))

    if place in layout.pools:
        number = layout.pools[place]
        return state._replace(pools=replaced(state.pools, number, shortened(state.pools[number])))
    line = state.lines[number := layout.queue_at[place]]
    line = line._replace(runs=shortened(line.runs))
    return state._replace(lines=replaced(state.lines, number, line))


def _close(left: Any, right: Any) -> bool:
    return not (abs(left - right) > ROUNDING * abs(right)).sum()
