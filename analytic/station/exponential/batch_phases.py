"""A queue as a QBD, each batch unrolled into steps of one job.

After the first job of a batch, the process enters a vanishing phase that remembers what is left:
a count, or the ratio of a geometric batch, which has no memory. Each step from there moves one
more job, until the batch is used up or its rule allows no more. Streams whose batches are alike
share their vanishing phases, so equal parameters cause no trouble, and every rate stays positive.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from analytic.markov.dense import Array, Integers
from analytic.qbd.process import QBD, Blocks, DiagonalBlocks, require_within_limits
from analytic.station.batches import Remainder, whole_batches
from analytic.station.exponential.queue import Effect, Flow, Queue


class Unrolled:
    """The QBD of a queue, and the rates at which its states move jobs."""

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self._real = queue.phases
        self._bottom = queue.servers + 1 if queue.has("tail-safe") else queue.servers
        self._index: dict[tuple[Remainder, int], int] = {}
        self._steps: dict[Effect, list[tuple[int, int, float]]] = defaultdict(list)
        fastest = float(sum(flow.rate.max() for flow in queue.flows))
        self._vanishing_rate = fastest * queue.servers or 1.0
        for flow in queue.flows:
            self._begin_batches(flow)
        #: What is left of the batch in each vanishing phase. These follow the queue's own phases.
        self.vanishing = [rest for rest, _ in self._index]
        self.phases = self._real + len(self.vanishing)
        #: The queue's phase that each phase of the process belongs to.
        self.home = np.array([*range(self._real), *(phase for _, phase in self._index)])

    @cached_property
    def process(self) -> QBD:
        capacity = self.queue.capacity
        require_within_limits(self.phases, min(self._bottom, capacity or self._bottom) + 1)
        diagonal = None
        if not self.vanishing and not self.queue.phases_follow_jobs:
            diagonal = DiagonalBlocks(
                self.queue.regular_lateral, partial(self.jobs_moved, "arrival"), self._jobs_removed
            )
        return QBD(self._blocks, self.phases, self._real, self._bottom, 1, capacity, diagonal)

    def jobs_moved(self, effect: Effect, level: int | Integers) -> Array:
        """The rate at which each state adds or removes jobs by `effect`, at a level or several."""
        if effect not in self._matrices:
            return np.zeros((*np.shape(level), self.phases))
        return self._intensity(effect, level) * self._row_sums[effect]

    def steps(self, effect: Effect, level: int) -> Array:
        """The rates from phase to phase at which this level adds or removes a job by `effect`."""
        if effect not in self._matrices:
            return np.zeros((self.phases, self.phases))
        return self._intensity(effect, level)[:, None] * self._matrices[effect]

    def jobs_lost(self) -> Array:
        """The rate at which each state of a full queue turns jobs away."""
        offered = [
            flow.rate * flow.mean_batch for flow in self.queue.flows if flow.effect == "arrival"
        ]
        left = [each.mean_jobs if each.event == "arrival" else 0.0 for each in self.vanishing]
        return np.concatenate(
            [sum(offered, np.zeros(self._real)), self._vanishing_rate * np.array(left)]
        )

    def _begin_batches(self, flow: Flow) -> None:
        """Add the step that moves the first job of each batch."""
        needs_a_server = flow.effect in ("service", "head")
        rates = np.where(self.queue.operative, flow.rate, 0.0) if needs_a_server else flow.rate
        outcomes: dict[float, list[tuple[Remainder | None, float]]] = {}
        ratios = np.zeros(self._real) if isinstance(flow.sizes, Mapping) else flow.sizes
        for phase, (rate, ratio) in enumerate(zip(rates.tolist(), ratios.tolist(), strict=True)):
            if ratio not in outcomes:
                sizes = flow.sizes if isinstance(flow.sizes, Mapping) else ratio
                batches = whole_batches(flow.effect, sizes)
                outcomes[ratio] = [(r, share * p) for b, share in batches for r, p in b.after_one()]
            for rest, probability in outcomes[ratio] if rate else ():
                step = phase, self._enter(flow.effect, rest, phase), rate * probability
                self._steps[flow.effect].append(step)

    def _enter(self, effect: Effect, start: Remainder | None, phase: int) -> int:
        """The number of a vanishing phase, made along with all that follow it if it is new."""
        if start is None:
            return phase
        require_within_limits(self._real + max(len(self._index), start.left), 1)
        fresh: list[Remainder] = []
        rest: Remainder | None = start
        while rest is not None and (rest, phase) not in self._index:
            self._index[rest, phase] = self._real + len(self._index)
            fresh.append(rest)
            rest = rest.after_one()[0][0]
        for rest in fresh:
            for target, probability in rest.after_one():
                step = self._index[rest, phase], self._index[target, phase] if target else phase
                self._steps[effect].append((*step, self._vanishing_rate * probability))
        return self._index[start, phase]

    @cached_property
    def _matrices(self) -> dict[Effect, Array]:
        matrices = {effect: np.zeros((self.phases, self.phases)) for effect in self._steps}
        for effect, steps in self._steps.items():
            for source, target, rate in steps:
                matrices[effect][source, target] += rate
        return matrices

    @cached_property
    def _row_sums(self) -> dict[Effect, Array]:
        return {effect: matrix.sum(axis=1) for effect, matrix in self._matrices.items()}

    def _jobs_removed(self, levels: Integers) -> Array:
        removals = (self.jobs_moved(e, levels) for e in self._matrices if e != "arrival")
        return sum(removals, np.zeros((len(levels), self.phases)))

    def _intensity(self, effect: Effect, level: int | Integers) -> Array:
        """What each state's rate of `effect` is multiplied by, at a level or several."""
        queue, jobs = self.queue, np.asarray(level)[..., None]
        if effect == "arrival":
            return np.where(jobs != queue.capacity, np.ones(self.phases), 0.0)
        if effect == "tail":
            return np.where(jobs > 0, np.ones(self.phases), 0.0)
        operative = queue.operative[self.home]
        if effect == "tail-safe":
            return np.where(jobs > operative, 1.0, 0.0)
        # The first job comes from a server. The rest are those that were waiting.
        intensity = np.where(jobs >= operative, 1.0, 0.0)
        if effect == "head":
            intensity[..., : self._real] = queue.busy(jobs) / queue.servers
        else:
            intensity[..., : self._real] = self._speeds.take(level, axis=0, mode="clip")
        return intensity

    @cached_property
    def _speeds(self) -> Array:
        """By level, as far as they change: how fast jobs are served and leave."""
        queue = self.queue
        levels = range(min(queue.servers, queue.capacity or queue.servers) + 1)
        return np.array([queue.speed(jobs) for jobs in levels]) * (1 - queue.feedback)

    def _blocks(self, level: int) -> Blocks:
        lateral, up, down = np.zeros((3, self.phases, self.phases))
        queue, real = self.queue, slice(self._real)
        lateral[real, real] = (
            queue.lateral(level) if queue.phases_follow_jobs else queue.regular_lateral
        )
        for effect in self._matrices:
            (up if effect == "arrival" else down)[:] += self.steps(effect, level)
        if self.vanishing:
            stuck = self._real + np.flatnonzero(~(up + down)[self._real :].any(axis=1))
            lateral[stuck, self.home[stuck]] = self._vanishing_rate
        return Blocks(lateral, up, down)
