"""Choosing where to truncate the queues: solve, see how each tail falls, and extend it."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from analytic.ctmc.problem import DECAY_LENGTHS, Problem, Truncatable
from analytic.ctmc.steady import Steady
from analytic.load.stability import overloaded
from scenarios.errors import LimitError

Truncation = Mapping[str, int]

#: Relative errors to aim for: a fine one if that is brief, and the last if the usual one is slow.
FINE_TARGETS, USUAL_TARGET, LAST_TARGET = (1e-11, 1e-9), 1e-6, 1e-4
BRIEF_SECONDS, SLOW_SECONDS = 0.8, 60.0
#: A tail that causes more error than this is too short to show its rate of decay.
TOO_SHORT = 0.05
GROWTH = 3
#: A queue that is this seldom short has the drift of one that never empties.
SELDOM = 1e-9
#: Attempts this quick are made just to tell how long the solution will take.
QUICK_SECONDS = 0.15


class Tail(NamedTuple):
    """The end of one queue's distribution, which falls by e over `decay_length` levels."""

    level: int
    mass: float
    decay_length: float
    #: An estimate of the relative error that the truncation causes in the means.
    error: float
    saturated: bool

    def level_for(self, error: float) -> int:
        if self.error <= error:
            return self.level
        if math.isinf(self.decay_length):
            return GROWTH * self.level
        decays = math.log(4 * self.error / error)
        return self.level + 2 + math.ceil(1.05 * self.decay_length * decays)


class Attempt:
    """The chain with this truncation, solved when it is first needed."""

    def __init__(self, problem: Problem, levels: Truncation) -> None:
        self.problem, self.truncation = problem, levels

    @cached_property
    def steady(self) -> Steady:
        return self.problem.steady(self.truncation)

    @cached_property
    def tails(self) -> dict[str, Tail]:
        """Those of the queues that are really truncated."""
        queues = self.problem.queues
        short = [name for name, level in self.truncation.items() if level != queues[name].capacity]
        short = [name for name in short if name not in self.steady.untruncated]
        tails = {name: _tail(self.steady, name, queues[name]) for name in short}
        for group in self.problem.dispatch_groups:  # Jobs may yet go to an unsaturated one.
            if not all(name in tails and tails[name].saturated for name in group):
                tails |= {n: tails[n]._replace(saturated=False) for n in group if n in tails}
        return tails

    @property
    def error(self) -> float:
        return sum(tail.error for tail in self.tails.values())

    def truncation_for(self, error: float) -> Truncation:
        """Levels that should bring the error down to this. A saturated queue is left as it is."""
        growing = {name: tail for name, tail in self.tails.items() if not tail.saturated}
        longer = {name: tail.level_for(error / len(self.tails)) for name, tail in growing.items()}
        return _capped(self.problem, {**self.truncation, **longer})


def solve(problem: Problem, tolerance: float | None) -> Attempt:
    for attempt, _ in _attempts(problem, tolerance):
        last = attempt
    return last


def seconds(problem: Problem, tolerance: float | None) -> float:
    """Found by making the attempts that are quick or, if none is, from each queue's backlog."""
    spent = 0.0
    for attempt, likely in _attempts(problem, tolerance):
        if (cost := problem.seconds(attempt.truncation)) > QUICK_SECONDS:
            if not spent:
                backlogs = {name: math.ceil(q.backlog) for name, q in problem.queues.items()}
                likely = _capped(problem, {n: max(likely[n], backlogs[n]) for n in likely})
            return spent + max(cost, problem.seconds(likely))
        spent += cost
    return spent


def _attempts(problem: Problem, tolerance: float | None) -> Iterator[tuple[Attempt, Truncation]]:
    """Ever higher truncations, each with the one likely to be needed. The last is high enough."""

    def guess(decays: float, least: int) -> Truncation:
        queues = problem.queues.items()
        return _capped(
            problem, {n: math.ceil(q.bulk + max(decays * q.decay_length, least)) for n, q in queues}
        )

    if error := problem.past_limits(guess(8, 4)):
        raise error
    levels, likely = guess(4, 6), guess(DECAY_LENGTHS, 20)
    while True:
        yield (attempt := Attempt(problem, _whole_if_quick(problem, levels))), likely
        _refuse_overload(attempt)
        tails, target = attempt.tails, tolerance or _affordable_target(attempt)
        if attempt.error <= target:
            return
        likely = attempt.truncation_for(target)
        unsure = [name for name, tail in tails.items() if tail.error > TOO_SHORT]
        levels = likely
        if unsure and problem.seconds(likely) > QUICK_SECONDS:
            levels = {
                n: min(likely[n], c * (2 if n in unsure else 1))
                for n, c in attempt.truncation.items()
            }
            levels = likely if levels == attempt.truncation else levels
        if error := problem.past_limits(likely, slack=100) or problem.past_limits(levels):
            raise _past_the_limit(problem.past_limits(likely) or error, tails)


def _affordable_target(attempt: Attempt) -> float:
    def cost(target: float) -> float:
        levels = attempt.truncation_for(target)
        return attempt.problem.seconds(levels) if _fits(attempt.problem, levels) else math.inf

    hardly_more = min(1.6 * cost(USUAL_TARGET), SLOW_SECONDS)
    allowed = dict.fromkeys(FINE_TARGETS, max(BRIEF_SECONDS, hardly_more))
    for target, limit in (allowed | {USUAL_TARGET: SLOW_SECONDS}).items():
        if attempt.error <= target or cost(target) <= limit:
            return target
    return LAST_TARGET


def _capped(problem: Problem, levels: Truncation) -> Truncation:
    return {
        name: min(level, problem.queues[name].capacity or level) for name, level in levels.items()
    }


def _whole_if_quick(problem: Problem, levels: Truncation) -> Truncation:
    """A finite queue is truncated only where that saves much time."""
    whole = {name: problem.queues[name].capacity or level for name, level in levels.items()}
    affordable = max(BRIEF_SECONDS, 2 * problem.seconds(levels))
    return whole if _fits(problem, whole) and problem.seconds(whole) <= affordable else levels


def _fits(problem: Problem, levels: Truncation, slack: float = 1.0) -> bool:
    return problem.past_limits(levels, slack) is None


def _past_the_limit(error: LimitError, tails: Mapping[str, Tail]) -> LimitError:
    flat = [name for name, t in tails.items() if math.isinf(t.decay_length) and t.error > 1]
    doubt = f"The queue at {', '.join(flat)} shows no end, and may be overloaded."
    return LimitError(f"{doubt} {error}") if flat else error


def _tail(steady: Steady, name: str, queue: Truncatable) -> Tail:
    """The mass beyond the top level is what lies at it, times the levels it would spread over."""
    pmf = steady.marginal(name)
    level, step = len(pmf) - 1, max(len(pmf) // 4, 1)
    mass = float(pmf[-queue.landing :].sum())
    nearer, farther = pmf[level - 2 * step : level - step].sum(), pmf[level - step : level].sum()
    decay_length = step / math.log(nearer / farther) if 0 < 1.01 * farther < nearer else math.inf

    # Mass that piles up at the top stands for long spells in which the queue would keep growing.
    pile = min(mass / max(pmf[max(level - 4, 0) : level].max(), 1e-14), 1e9)
    reach = max(1 + min(decay_length, level), pile)
    overflow, admitted = steady.mean(name, "overflow"), steady.mean(name, "admitted")
    means = {other: steady.mean_jobs(other) for other in steady.chain.jobs}
    own = mass * reach * (level + reach) / (means[name] or 1.0)
    turned_away = overflow / (admitted + overflow or 1.0)
    passed_on = turned_away * (1 + max(means.values()))
    saturated = (
        queue.capacity is None
        and level >= 4 * queue.regular_from
        and pmf[: level // 2].sum() < SELDOM < turned_away
    )
    error = own + passed_on if overflow > 0 else 0.0
    return Tail(level, mass, decay_length, error, bool(saturated))


def _refuse_overload(attempt: Attempt) -> None:
    """Once the others have converged, what a saturated queue lets in is all that it can remove."""
    tails, steady = attempt.tails, attempt.steady
    saturated = [name for name, tail in tails.items() if tail.saturated]
    if saturated and all(tail.saturated or tail.error < 1e-4 for tail in tails.values()):
        together = (group for group in attempt.problem.dispatch_groups if group <= set(saturated))
        group = sorted(next(together, {saturated[0]}), key=saturated.index)
        most = sum(steady.mean(name, "admitted") for name in group)
        more = sum(steady.mean(name, "overflow") for name in group)
        raise overloaded(" + ".join(group), most + more, most)
