"""Choosing where to cut the queues off: solve, see how each tail falls, and extend it."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from analytic.ctmc.problem import Cuttable, Problem
from analytic.ctmc.steady import Steady, steady_state
from analytic.load.stability import overloaded
from analytic.markov.limits import MAX_RATES, MAX_ROWS, MAX_STATES, too_large
from scenarios.errors import LimitError

Cuts = Mapping[str, int]

#: Relative errors to aim for: a fine one if that is brief, and the last if the usual one is slow.
FINE_AIMS, USUAL_AIM, LAST_AIM = (1e-11, 1e-9), 1e-6, 1e-4
BRIEF_SECONDS, SLOW_SECONDS = 0.8, 60.0
#: A tail that causes more error than this is too short to show its rate of decay.
TOO_SHORT = 0.05
GROWTH = 3
#: A queue that is this seldom short has the drift of one that never empties.
SELDOM = 1e-9
#: Attempts this quick are made just to tell how long the solution will take.
QUICK_SECONDS = 0.15


class Tail(NamedTuple):
    """The end of one queue's distribution, which falls by e over `spread` levels."""

    cut: int
    mass: float
    spread: float
    #: An estimate of the relative error that the cut causes in the means.
    error: float
    saturated: bool

    def cut_for(self, error: float) -> int:
        if self.error <= error:
            return self.cut
        if math.isinf(self.spread):
            return GROWTH * self.cut
        return self.cut + 2 + math.ceil(1.05 * self.spread * math.log(4 * self.error / error))


class Attempt:
    """The chain with these cuts, solved when it is first needed."""

    def __init__(self, problem: Problem, cuts: Cuts) -> None:
        self.problem, self.cuts = problem, cuts

    @cached_property
    def steady(self) -> Steady:
        return steady_state(self.problem.chain(self.cuts))

    @cached_property
    def tails(self) -> dict[str, Tail]:
        """Those of the queues that are really cut short."""
        queues = self.problem.queues
        short = [name for name, cut in self.cuts.items() if cut != queues[name].capacity]
        tails = {name: _tail(self.steady, name, queues[name]) for name in short}
        for rivals in self.problem.rivals:  # Jobs may yet turn to a rival that is not saturated.
            if not all(name in tails and tails[name].saturated for name in rivals):
                tails |= {n: tails[n]._replace(saturated=False) for n in rivals if n in tails}
        return tails

    @property
    def error(self) -> float:
        return sum(tail.error for tail in self.tails.values())

    def cuts_for(self, error: float) -> Cuts:
        """Those that should bring the error down to this. A saturated queue waits for the rest."""
        growing = {name: tail for name, tail in self.tails.items() if not tail.saturated}
        longer = {name: tail.cut_for(error / len(self.tails)) for name, tail in growing.items()}
        return _capped(self.problem, {**self.cuts, **longer})


def solve(problem: Problem, tolerance: float | None) -> Attempt:
    for attempt, _ in _attempts(problem, tolerance):
        last = attempt
    return last


def seconds(problem: Problem, tolerance: float | None) -> float:
    """Found by making the attempts that are quick."""
    spent = 0.0
    for attempt, likely in _attempts(problem, tolerance):
        if (cost := problem.shape(attempt.cuts).seconds) > QUICK_SECONDS:
            return spent + max(cost, problem.shape(likely).seconds)
        spent += cost
    return spent


def _attempts(problem: Problem, tolerance: float | None) -> Iterator[tuple[Attempt, Cuts]]:
    """Ever longer cuts, each with those that are likely to be needed. The last are long enough."""

    def guess(decays: float, least: int) -> Cuts:
        queues = problem.queues.items()
        return _capped(
            problem, {n: math.ceil(q.bulk + max(decays * q.spread, least)) for n, q in queues}
        )

    if not _fits(problem, guess(8, 4)):
        raise _past_the_limit(problem, guess(8, 4), {})
    cuts, likely = guess(4, 6), guess(16, 20)
    while True:
        yield (attempt := Attempt(problem, _whole_if_quick(problem, cuts))), likely
        _refuse_overload(attempt)
        tails, aim = attempt.tails, tolerance or _affordable_aim(attempt)
        if attempt.error <= aim:
            return
        likely = attempt.cuts_for(aim)
        unsure = [name for name, tail in tails.items() if tail.error > TOO_SHORT]
        cuts = likely
        if unsure and problem.shape(likely).seconds > QUICK_SECONDS:
            cuts = {
                n: min(likely[n], c * (2 if n in unsure else 1)) for n, c in attempt.cuts.items()
            }
            cuts = likely if cuts == attempt.cuts else cuts
        if not _fits(problem, cuts) or not _fits(problem, likely, slack=100):
            raise _past_the_limit(problem, likely, tails)


def _affordable_aim(attempt: Attempt) -> float:
    def cost(aim: float) -> float:
        cuts = attempt.cuts_for(aim)
        return attempt.problem.shape(cuts).seconds if _fits(attempt.problem, cuts) else math.inf

    hardly_more = min(1.6 * cost(USUAL_AIM), SLOW_SECONDS)
    for aim in FINE_AIMS:
        if attempt.error <= aim or cost(aim) <= max(BRIEF_SECONDS, hardly_more):
            return aim
    return USUAL_AIM if attempt.error <= USUAL_AIM or cost(USUAL_AIM) <= SLOW_SECONDS else LAST_AIM


def _capped(problem: Problem, cuts: Cuts) -> Cuts:
    return {name: min(cut, problem.queues[name].capacity or cut) for name, cut in cuts.items()}


def _whole_if_quick(problem: Problem, cuts: Cuts) -> Cuts:
    """A finite queue is cut short only where that saves much time."""
    whole = {name: problem.queues[name].capacity or cut for name, cut in cuts.items()}
    affordable = max(BRIEF_SECONDS, 2 * problem.shape(cuts).seconds)
    return whole if _fits(problem, whole) and problem.shape(whole).seconds <= affordable else cuts


def _fits(problem: Problem, cuts: Cuts, slack: float = 1.0) -> bool:
    if problem.states(cuts) > slack * MAX_STATES:
        return False
    shape = problem.shape(cuts)
    return shape.states <= slack * MAX_ROWS and shape.rates <= slack * MAX_RATES


def _past_the_limit(problem: Problem, cuts: Cuts, tails: Mapping[str, Tail]) -> LimitError:
    error, shape = too_large(problem.states(cuts)), problem.shape(cuts)
    if problem.states(cuts) <= MAX_STATES:
        error = too_large(shape.rates, "transitions", MAX_RATES)
        if shape.states > MAX_ROWS:
            error = too_large(shape.states, "states, with those inside batches,", MAX_ROWS)
    flat = [name for name, tail in tails.items() if math.isinf(tail.spread) and tail.error > 1]
    doubt = f"The queue at {', '.join(flat)} shows no end, and may be overloaded. " * bool(flat)
    return LimitError(f"{doubt}{error}")


def _tail(steady: Steady, name: str, queue: Cuttable) -> Tail:
    """The mass beyond the cut is what lies at it, times the levels that it would spread over."""
    chances = steady.marginal(name)
    cut, step = len(chances) - 1, max(len(chances) // 4, 1)
    mass = float(chances[-queue.landing :].sum())
    nearer, farther = chances[cut - 2 * step : cut - step].sum(), chances[cut - step : cut].sum()
    spread = step / math.log(nearer / farther) if 0 < 1.01 * farther < nearer else math.inf

    # Mass that piles up at the cut stands for long spells in which the queue would keep growing.
    pile = min(mass / max(chances[max(cut - 4, 0) : cut].max(), 1e-14), 1e9)
    reach = max(1 + min(spread, cut), pile)
    overflow, admitted = steady.mean(name, "overflow"), steady.mean(name, "admitted")
    means = {other: steady.mean_jobs(other) for other in steady.chain.jobs}
    own = mass * reach * (cut + reach) / (means[name] or 1.0)
    turned_away = overflow / (admitted + overflow or 1.0)
    passed_on = turned_away * (1 + max(means.values()))
    saturated = (
        queue.capacity is None
        and cut >= 4 * queue.regular_from
        and chances[: cut // 2].sum() < SELDOM < turned_away
    )
    return Tail(cut, mass, spread, (own + passed_on) * (overflow > 0), bool(saturated))


def _refuse_overload(attempt: Attempt) -> None:
    """Once the other queues are settled, what a saturated one lets in is all that it can remove."""
    tails, steady = attempt.tails, attempt.steady
    saturated = [name for name, tail in tails.items() if tail.saturated]
    if saturated and all(tail.saturated or tail.error < 1e-4 for tail in tails.values()):
        together = (rivals for rivals in attempt.problem.rivals if rivals <= set(saturated))
        group = sorted(next(together, {saturated[0]}), key=saturated.index)
        most = sum(steady.mean(name, "admitted") for name in group)
        more = sum(steady.mean(name, "overflow") for name in group)
        raise overloaded(" + ".join(group), most + more, most)
