"""Slices the chain of two stations into levels.

A short copy of the chain holds every kind of level: the lowest ones, a regular one and, for a
finite queue, the highest ones. Jumps of several levels are unrolled through vanishing phases.
"""

import numpy as np
from scipy import sparse

from analytic.ctmc.generator import network_chain
from analytic.ctmc.result import lattice_output
from analytic.ctmc.space import Layout
from analytic.ctmc.steady import Steady, recurrent_rows
from analytic.load.stability import SATURATED, overloaded
from analytic.markov.sparse import closed_classes, reachable_states
from analytic.metrics import Measure
from analytic.qbd.problem import MetricOptions, SolverOutput
from analytic.qbd.process import QBD, Blocks, require_within_limits
from analytic.qbd.queue_length import QBDSolution
from analytic.qbd.steady_state import SteadyState
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.network import Network


class ChainAsQBD:
    """`long` is the level. From `bottom` on it is regular, and no jump is longer than `jump`."""

    def __init__(self, network: Network, long: str, short: str, bottom: float, jump: int) -> None:
        self._network, self._long, self._short = network, long, short
        station = network.stations[long]
        self._bottom, self._top = int(min(bottom, (station.capacity or bottom) + 1)), jump + 1
        self._height = int(min(self._bottom + 2 * jump + 2, station.capacity or np.inf))
        if station.capacity:
            shorter = station.derive(
                capacity=self._height, initial_jobs=min(station.initial_jobs, self._height)
            )
            network = network.derive(stations={**network.stations, long: shorter})
        layout = Layout(network)
        require_within_limits(layout.phases * (layout.tops({long: 0})[short] + 1), self._bottom)
        self._chain = network_chain(layout, {long: self._height}, {}, vanishing=True)
        self._number_phases(layout.phases)
        self._unroll()

        require_within_limits(self._phases, self._bottom + self._top)
        self.process = QBD(
            self._blocks, self._phases, self._real, self._bottom, self._top, station.capacity
        )
        self._require_steady_state()

    def read(self, state: SteadyState, options: MetricOptions) -> SolverOutput:
        chain, long, real = self._chain, self._long, self._real
        vectors = np.zeros((self._height + 1, self._phases))
        for level, vector in state.lumped_levels:
            vectors[self._in_copy(level)] += vector
        weights = np.where(self._phase >= 0, vectors[self._level, self._phase], 0.0)
        steady = Steady(chain, weights, {}, frozenset())

        examples = self._examples[:real]
        labels = {**chain.labels[long], f"{self._short}.jobs": chain.jobs[self._short]}
        solution = QBDSolution(
            state, {k: v[examples] for k, v in labels.items()}, options.resolution
        )
        jobs = {long: solution.jobs, self._short: steady.jobs(self._short)}

        def mean(station: str, reward: Measure) -> float:
            unseen = self._jobs_beyond_copy(state) if (station, reward) == (long, "waiting") else 0
            return steady.mean(station, reward) + unseen

        output = lattice_output(self._network, jobs, mean)
        return output._replace(details={**output.details, long: solution})

    def _number_phases(self, inner: int) -> None:
        """A phase is all of a state but its level. Those that never occur get the number -1."""
        chain = self._chain
        layer, state = np.divmod(np.arange(chain.rates.shape[0]), chain.states)
        self._level = chain.jobs[self._long][state]
        per_layer = (chain.tops[self._short] + 1) * inner
        codes = layer * per_layer + chain.jobs[self._short][state] * inner + state % inner
        moves, size = chain.rates.tocoo(), codes.max() + 1
        graph = sparse.csr_array((moves.data, (codes[moves.row], codes[moves.col])), (size, size))
        recurrent = recurrent_rows(chain)[0]
        occurs = reachable_states(graph, codes[recurrent])
        self._phase = np.where(occurs, occurs.cumsum() - 1, -1)[codes]
        self._real, self._phases = int(occurs[:per_layer].sum()), int(occurs.sum())
        self._examples = np.unique(codes, return_index=True)[1][occurs]
        #: A phase may be a dead end at a level where it never occurs. It is given a way out.
        self._traps = (self._phase >= 0) & ~reachable_states(chain.rates.T.tocsr(), recurrent)
        self._way_out = self._phase[recurrent]

    def _unroll(self) -> None:
        """Vanishing phase (d, k) has d more levels to go, up or down by its sign, and ends in k."""
        moves = self._chain.rates.tocoo()
        kept = self._phase[moves.row] >= 0
        origins, targets, self._rates = moves.row[kept], moves.col[kept], moves.data[kept]
        steps = self._level[targets] - self._level[origins]
        self._directions, self._origins = np.sign(steps), self._phase[origins]
        ends = np.bincount(self._level[origins], minlength=self._height + 1).cumsum()
        self._at_level = np.split(np.argsort(self._level[origins]), ends)

        pairs = np.column_stack([steps - self._directions, self._phase[targets]])
        distinct, which = np.unique(pairs, axis=0, return_inverse=True)
        numbers = {(0, phase): phase for phase in range(self._phases)}
        #: For each new vanishing phase: its direction, its number and that of the next.
        self._vanishing: list[tuple[int, int, int]] = []
        for left, phase in distinct.tolist():
            sign = 1 if left > 0 else -1
            for more in range(sign, left + sign, sign):
                if (more, phase) not in numbers:
                    numbers[more, phase] = len(numbers)
                    self._vanishing.append((sign, len(numbers) - 1, numbers[more - sign, phase]))
            require_within_limits(len(numbers), 1)
        self._targets = np.array([numbers[d, k] for d, k in distinct.tolist()])[which.ravel()]
        self._phases, self._vanishing_rate = len(numbers), self._rates.max()

    def _blocks(self, level: int) -> Blocks:
        moves = self._at_level[self._in_copy(level)]
        blocks = np.zeros((3, self._phases, self._phases))  # Index -1, the last, is down.
        cells = self._directions[moves], self._origins[moves], self._targets[moves]
        np.add.at(blocks, cells, self._rates[moves])
        for direction, phase, onward in self._vanishing:
            at_the_end = level == (0 if direction < 0 else self.process.capacity)  # Never reached.
            blocks[0 if at_the_end else direction, phase, onward] = self._vanishing_rate
        if level < self._bottom and self._traps.any():
            trapped = self._phase[self._traps & (self._level == level)]
            blocks[-1 if level else 0, trapped, self._way_out] += self._vanishing_rate
        return Blocks(*blocks)

    def _in_copy(self, level: int) -> int:
        """The level of the short copy that has the same rates."""
        capacity = self.process.capacity
        if capacity is not None and level > capacity - self._top:
            return level - capacity + self._height
        return min(level, self._bottom)

    def _jobs_beyond_copy(self, state: SteadyState) -> float:
        """How far the mean level is above that of the copy, as a sum of positive terms."""
        process, stop = self.process, state.pi.length
        jobs = sum((j - self._in_copy(j)) * v[: self._real].sum() for j, v in state.lumped_levels)
        if process.capacity is not None:
            stop -= self._top
        if stop > self._bottom:
            jobs += state.pi.sums(self._bottom, stop, 1, self._bottom)[1, : self._real].sum()
        return max(float(jobs), 0.0)

    def _require_steady_state(self) -> None:
        if self.process.interior <= 0:
            return
        if len(closed_classes(sparse.csr_array(sum(self.process.regular)))) > 1:
            raise ConvergenceError(
                f"While the queue at {self._long} is long, the rest of the model has more than "
                "one closed class of states. Use ctmc, or simulate."
            )
        up, down = self.process.drift
        if self.process.capacity is None and 0 < up >= down * SATURATED:
            raise overloaded(self._long, up, down)


def max_phases(network: Network, short: str) -> float:
    """Before fixed batches are unrolled."""
    try:
        layout = Layout(network)
    except LimitError:
        return np.inf
    return float(layout.layers * layout.phases * ((network.stations[short].capacity or 0) + 1))
