"""The chain that a tagged job follows from its arrival until it is served or killed.

A state is the job's position, the number of jobs behind it, and the phase. The jobs behind matter
only as a shield against tail kills, and where busy servers alone can fail. They are counted up to
a limit, and any more are dropped.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from analytic.markov.absorbing import Generator, rate_matrix
from analytic.markov.dense import Array, Integers
from analytic.response.interface import Passage
from analytic.response.positions import Positions
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.batch_sizes import Sizes, largest_size
from analytic.station.exponential.queue import Flow, Queue


def looks_behind(queue: Queue) -> bool:
    """Whether a job's outcome depends on those that came after it."""
    return queue.has("tail", "tail-safe") or _phases_follow_jobs(queue)


def expected_size(queue: Queue, listed: int, others: int, behind: int) -> tuple[int, int]:
    """About how many states and rates the chain has, without building it."""
    pairs = (listed + others) * (behind + 1)
    if not others and queue.capacity:
        pairs -= behind * (behind + 1) // 2
    each = 1 + np.count_nonzero(queue.regular_lateral) / queue.phases
    spread = 0
    for flow in queue.flows:
        ahead, size = flow.effect in ("service", "head"), largest_size(flow)
        if flow.rate.any():
            each += min(size, (listed + 1) / 2 if ahead else behind / 2)
        if ahead:
            spread += 1 + min(size, behind) if queue.feedback else 1
    states = pairs * queue.phases
    return states, int(states * each + spread * others**2 * (behind + 1) * queue.phases / 2)


class TaggedChain:
    """Builds the chain with at most `behind` jobs counted behind the tagged one."""

    def __init__(self, unrolled: Unrolled, positions: Positions, behind: int) -> None:
        queue = self._queue = unrolled.queue
        self.positions, self._max_behind, self._phases = positions, behind, queue.phases
        self._room = np.full(positions.rows, behind)
        if queue.capacity is not None and positions.rows == positions.listed:
            self._room = np.minimum(behind, queue.capacity - positions.number)
        #: Where the states of each row of `positions` begin, and then their number.
        self.offsets = np.append(0, np.cumsum(self._room + 1)) * queue.phases
        self.size = int(self.offsets[-1])
        self._row = np.repeat(np.arange(positions.rows), np.diff(self.offsets))
        self._behind, self._phase = np.divmod(
            np.arange(self.size) - self.offsets[self._row], queue.phases
        )
        self._position, self._operative = positions.number[self._row], queue.operative[self._phase]
        self._speed = np.array([queue.speed(jobs) for jobs in range(queue.servers + 1)])

        self.weight = positions.weight[self._row]
        self.waiting = self._position > self._operative
        self.start, self.served, self.leaving = np.zeros((3, self.size))
        self._moves: list[tuple[Integers, Integers, Array]] = []
        self._enter(unrolled)
        self._change_phase()
        for flow in queue.flows:
            if flow.rate.any():
                self._follow(flow)

    def passage(self, dense: bool) -> Passage:
        positions = self.positions
        sources, targets, rates = map(np.concatenate, zip(*self._moves, strict=True))
        self._moves.clear()
        matrix = rate_matrix(sources, targets, rates, self.leaving, dense)
        feeds_next = np.append(positions.advance[:, positions.listed :].diagonal(1) != 0, False)
        joined = np.flatnonzero(feeds_next | dense) + positions.listed + 1
        starts = np.delete(self.offsets, joined[joined < positions.rows])
        block_ends = np.union1d(starts, [self.size])
        generator = Generator(matrix, block_ends, float(self.leaving.max()))
        return Passage(generator, self.start, self.served, self.weight, self.waiting)

    def _follow(self, flow: Flow) -> None:
        if flow.effect in ("service", "head"):
            self._remove_from_front(flow)
        elif flow.effect != "arrival":
            self._remove_from_back(flow)
        elif self._max_behind:
            everywhere = np.arange(self.size)
            for size, probability in Sizes(flow).up_to(self._max_behind):
                self._move(everywhere, (flow.rate * probability)[self._phase], 0, size)

    def _state(self, row: Any, behind: Any, phase: Any) -> Any:
        return self.offsets[row] + np.minimum(behind, self._room[row]) * self._phases + phase

    def _move(self, states: Integers, rates: Array, ahead: int, behind: Any) -> None:
        """From `states`, the job moves `ahead` positions, and those behind it grow by `behind`."""
        targets = self._state(
            self._row[states] - ahead * (rates > 0),
            self._behind[states] + behind * (rates > 0),
            self._phase[states],
        )
        kept = (rates > 0) & (targets != states)
        self._moves.append((states[kept], targets[kept], rates[kept]))
        self.leaving[states[kept]] += rates[kept]

    def _enter(self, unrolled: Unrolled) -> None:
        """The rest of a job's own batch is behind it from the start."""
        rows, inflow = np.arange(self.positions.rows), self.positions.inflow
        self.start[self._state(rows[:, None], 0, np.arange(self._phases))] = inflow[
            :, : self._phases
        ]
        for number, each in enumerate(unrolled.vanishing, self._phases):
            if not (entering := inflow[:, number]).any():
                continue
            rest = {each.left: 1.0} if each.left else np.array([each.ratio])
            sizes = Sizes(Flow("arrival", np.ones(1), rest))
            for size, probability in sizes.up_to(self._max_behind):
                self.start[self._state(rows, size, unrolled.home[number])] += entering * probability

    def _enter_again(self, rate: Array, sizes: Sizes) -> None:
        """A served batch rejoins the queue, and so takes the last positions."""
        positions, queue = self.positions, self._queue
        rows, phases = np.arange(positions.rows)[:, None], np.arange(self._phases)
        speed = self._speed[np.minimum(positions.number, queue.servers)]
        amounts = positions.present * speed * rate
        for behind in range(sizes.largest):
            self.start[self._state(rows, behind, phases)] += amounts * sizes.beyond[behind]
            amounts = positions.advanced(amounts) * (positions.number[:, None] >= queue.operative)
            if not amounts.any():
                break

    def _change_phase(self) -> None:
        queue = self._queue
        levels = range(1 if _phases_follow_jobs(queue) else queue.servers, queue.servers + 1)
        tables = np.array([queue.lateral(jobs) for jobs in levels])
        old, new = np.nonzero(tables.any(axis=0) & ~np.eye(self._phases, dtype=bool))
        firsts = np.arange(0, self.size, self._phases)
        jobs = np.clip((self._position + self._behind)[firsts], levels[0], levels[-1])
        rates = tables[:, old, new][jobs - levels[0]].ravel()
        sources = (firsts[:, None] + old).ravel()
        self._moves.append((sources, (firsts[:, None] + new).ravel(), rates))
        self.leaving += np.bincount(sources, rates, self.size)

    def _remove_from_back(self, flow: Flow) -> None:
        everywhere = np.arange(self.size)
        safe = (flow.effect == "tail-safe") & ~self.waiting
        exposed = self._behind - safe * np.minimum(self._behind, self._operative - self._position)
        for size, probability in Sizes(flow).up_to(self._max_behind + 1):
            rates = (flow.rate * probability)[self._phase]
            killed = (size > self._behind) & ~safe
            self.leaving += rates * killed
            self._move(everywhere, rates * ~killed, 0, -np.minimum(size, exposed))

    def _remove_from_front(self, flow: Flow) -> None:
        """A service or a head kill takes one job from a server, and the rest from those waiting."""
        queue, sizes, serves = self._queue, Sizes(flow), flow.effect == "service"
        counts = np.arange(queue.servers + 1)[:, None]
        share = self._speed if serves else np.minimum(counts, queue.operative) / queue.servers
        among_first = share * flow.rate
        again = queue.feedback if serves else 0.0
        if again:
            self._enter_again(again * flow.rate, sizes)
        exits = np.zeros(self.size)
        self._while_served(among_first, sizes, again, exits)
        self._while_waiting(among_first[-1], sizes, again, exits)
        if self.positions.rows > self.positions.listed:
            self._while_far_back(among_first[-1], sizes, again, exits)
        if serves:
            self.served += exits

    def _while_served(self, among_first: Array, sizes: Sizes, again: float, exits: Array) -> None:
        states = np.flatnonzero(~self.waiting)
        position, behind, phase = self._position[states], self._behind[states], self._phase[states]
        before, through = among_first[position - 1, phase], among_first[position, phase]
        after = among_first[np.minimum(position + behind, self._queue.servers), phase] - through
        exits[states] = through - before
        self.leaving[states] += through - before
        queueing = np.maximum(position + behind - self._operative[states], 0)
        for size, probability in sizes.up_to(self._max_behind + 1):
            taken, leaves = np.minimum(size - 1, queueing), probability[phase] * (1 - again)
            self._move(states, before * leaves, 1, -taken)
            self._move(states, after * leaves, 0, -taken - 1)
        if again:
            self._move(states, before * again, 1, 1)

    def _while_waiting(self, rate: Array, sizes: Sizes, again: float, exits: Array) -> None:
        states = np.flatnonzero(self.waiting & (self._row < self.positions.listed))
        phase, ahead = self._phase[states], (self._position - self._operative)[states]
        exits[states] = rate[phase] * sizes.beyond[np.minimum(ahead, sizes.largest), phase]
        self.leaving[states] += exits[states]
        for size, probability in sizes.up_to(self.positions.listed + 1):
            rates = (rate * probability)[phase] * (size <= ahead)
            self._move(states, rates * (1 - again), size, 0)
            if again:
                self._move(states, rates * again, size, size)

    def _while_far_back(self, rate: Array, sizes: Sizes, again: float, exits: Array) -> None:
        """The same for the rows that stand for all the unlisted positions."""
        positions, operative = self.positions, self._queue.operative
        others = positions.rows - positions.listed
        jumps: dict[int, Array] = defaultdict(lambda: np.zeros((positions.rows, others, len(rate))))
        moved, caught = np.eye(positions.rows)[:, positions.listed :], np.zeros((others, len(rate)))
        for size in range(1, sizes.largest + 1):
            moved = positions.advanced(moved)
            caught += moved[np.maximum(operative - 1, 0)].T * sizes.beyond[size]
            if sizes.probability[size].any():
                landing = moved[:, :, None] * (rate * sizes.probability[size])
                jumps[0] += landing * (1 - again)
                if again:
                    jumps[min(size, self._max_behind)] += landing * again

        far = slice(self.offsets[positions.listed], None)
        self.leaving[far] += rate[self._phase[far]]
        exits[far] = (caught * rate)[self._row[far] - positions.listed, self._phase[far]]
        behind = np.arange(self._max_behind + 1)[:, None]
        for gain, jump in jumps.items():
            jump *= positions.number[:, None, None] >= operative
            new, old, phase = np.nonzero(jump)
            sources = self._state(old + positions.listed, behind, phase)
            targets = self._state(new, behind + gain, phase)
            rates = np.tile(jump[new, old, phase], len(behind))
            self._moves.append((sources.ravel(), targets.ravel(), rates))


def _phases_follow_jobs(queue: Queue) -> bool:
    return not np.array_equal(queue.lateral(1), queue.regular_lateral)
