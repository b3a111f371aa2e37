"""The methods for availability models: guaranteed bounds, and the whole chain of a small one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from numbers import Real
from typing import ClassVar, get_args

import numpy as np

from analytic.availability.chain import Chain
from analytic.availability.generator import partial_generator
from analytic.availability.refinement import Refinement, Step, Strategy
from analytic.availability.space import Space
from analytic.markov.dense import blas_threads_for, fundamental_matrix
from analytic.method import Method, WrongKind, cut_short, require_count
from analytic.runtime import budget
from analytic.runtime.child import killable
from scenarios.errors import ConvergenceError, LimitError, SpectraqError, UsageError, require_known
from scenarios.model.availability import Availability
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.notes import Detail
from scenarios.results.table import Estimate, Kind, Result, rows_from

NOT_ITS_KIND = WrongKind('it needs kind = "availability"')
#: The default max_states, for up to 100 components and 20 return states. It shrinks beyond those.
DEFAULT_MAX_STATES = 1_000_000
MAX_STATES = 100_000_000
MAX_RETURN_STATES = 256
MAX_STEPS_SHOWN = 14
MAX_COMPONENTS_IN_FULL = 12
MAX_RESIDUAL = 1e-10


@dataclass(frozen=True)
class Bounding(Method):
    """Lui (1991), chapters 3 and 4."""

    options: ClassVar = ("tolerance", "strategy", "max_states", "depth")

    name: str = "bounds"
    kind: Kind = "bound"
    #: The most that high - low may be, as a share of low.
    tolerance: float = 0.001
    strategy: Strategy = "adaptive"
    max_states: int | None = None
    #: The first step covers the states with up to this many repairs due.
    depth: int = 1

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Availability):
            return NOT_ITS_KIND
        if Chain(model).return_state_count > MAX_RETURN_STATES:
            return f"the modules can be partly failed in over {MAX_RETURN_STATES} ways"
        return None

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Availability)
        self._check_options()
        if model.always is not None:
            return self._result(model, [Step("inspection", 0, *[float(not model.always)] * 2)])
        chain = Chain(model)
        max_states = self._max_states(chain)
        refinement, steps = Refinement(chain, self.tolerance, max_states), []
        with suppress(budget.Expired), blas_threads_for(chain.return_state_count):
            for step in refinement.steps(self.strategy, int(self.depth)):
                steps.append(step)
                if step.high - step.low <= self.tolerance * step.low:
                    return self._result(model, steps)
                budget.report(f"{step.states:,} states, {_range(step)}")
                budget.check()
            raise self._shortfall(refinement, steps[-1], max_states)
        if not steps:
            raise budget.Expired
        return cut_short(self._result(model, steps), self.tolerance)

    def _check_options(self) -> None:
        is_number = isinstance(self.tolerance, Real) and not isinstance(self.tolerance, bool)
        if not (is_number and 0 < self.tolerance < np.inf):
            raise UsageError(f"tolerance = {self.tolerance}: must be above 0, such as 0.001.")
        require_known("strategy", self.strategy, get_args(Strategy))
        require_count("depth", self.depth, 1, MAX_STATES)
        if self.max_states is not None:
            require_count("max_states", self.max_states, 1, MAX_STATES)

    def _max_states(self, chain: Chain) -> int:
        if self.max_states is None:
            return int(DEFAULT_MAX_STATES / max(1, chain.size / 100, chain.return_state_count / 20))
        return max(int(self.max_states), chain.return_state_count)

    def _result(self, model: Availability, steps: Sequence[Step]) -> Result:
        last = steps[-1]
        estimate = Estimate((last.low + last.high) / 2, last.low, last.high)
        rows = rows_from(self.name, {SYSTEM: {"unavailability": estimate}})
        evidence = {"states": last.states, "steps": [step._asdict() for step in steps]}
        options = {name: getattr(self, name) for name in self.options}
        run = {"options": options, "evidence": evidence}
        return Result(model, rows, tuple(_progress(steps)), run, self.name, self.kind)

    def _shortfall(self, refinement: Refinement, last: Step, max_states: int) -> SpectraqError:
        reached = (
            f"bounds did not meet the tolerance of {self.tolerance:g}. With {last.states:,} "
            f"states, the unavailability is certain to be from {_range(last)}."
        )
        if refinement.rounding > self.tolerance / 4:
            return ConvergenceError(f"{reached} Rounding allows no better: raise --tolerance.")
        if refinement.is_full:
            return LimitError(
                f"{reached} Raise --tolerance, allow more with --option "
                f"max_states={4 * max_states}, or simulate."
            )
        if self.strategy != "adaptive":
            return ConvergenceError(
                f"{reached} The {self.strategy} strategy gets no closer: leave out that option."
            )
        return ConvergenceError(
            f"{reached} Further steps gain too little, as when the crews seldom catch up with the "
            "failures. Raise --tolerance, or simulate."
        )


def _range(step: Step) -> str:
    """Rounded outwards, so that the printed ends are bounds too."""
    low = Context(6, ROUND_FLOOR).create_decimal_from_float(step.low)
    high = Context(6, ROUND_CEILING).create_decimal_from_float(step.high)
    return f"{float(low):g} to {float(high):g}"


def _progress(steps: Sequence[Step]) -> Iterator[str]:
    for number, step in enumerate(steps, 1):
        if not step.states:
            yield "No failure can change whether this system is up."
        elif number == 1 or number > len(steps) - MAX_STEPS_SHOWN:
            yield Detail(f"Step {number}, {step.algorithm}, {step.states:,} states: {_range(step)}")


class WholeChain(Method):
    """π Q = 0, by dense elimination without subtraction, so that rare states keep their digits."""

    name = "ctmc"
    kind = "exact"

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Availability):
            return NOT_ITS_KIND
        if (count := len(model.fallible)) > MAX_COMPONENTS_IN_FULL:
            return f"{count} components can fail, and the limit is {MAX_COMPONENTS_IN_FULL}"
        return None

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Availability)
        return 6e-11 * 8.0 ** len(model.fallible)

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Availability)
        value, states, residual = float(not model.always), 1, 0.0
        if model.failures:
            value, states, residual = killable(_solve_in_full, model, when=self.seconds(model) > 1)
        if not residual <= MAX_RESIDUAL:
            raise ConvergenceError(
                f"ctmc left the balance equations off by {residual:.2g}, as the rates are too far "
                "apart. Use --method bounds, or simulate."
            )
        rows = rows_from(self.name, {SYSTEM: {"unavailability": value}})
        run = {"evidence": {"states": states, "residual": residual}}
        return Result(model, rows, (), run, self.name, self.kind)


def _solve_in_full(model: Availability) -> tuple[float, int, float]:
    """The unavailability, the number of states, and the worst imbalance of any state's own flow."""
    chain = Chain(model)
    space = Space(chain, chain.state(()), 2 ** len(model.fallible))
    space.close(0, lambda batch: (move.targets for move in batch.moves()))
    whole = partial_generator(space, np.ones((len(model.units) + 1, 2, 3)))
    rates = whole.inflow.T.toarray()
    with blas_threads_for(len(space)), np.errstate(all="ignore"):
        weights = np.append(1.0, rates[0, 1:] @ fundamental_matrix(rates[1:, 1:], rates[1:, 0]))
        weights /= weights.sum()
        outflow = weights * whole.leaving
        imbalance = np.abs(whole.inflow @ weights - outflow) / (outflow + 1e-250 * outflow.max())
    return min(float(weights @ whole.down), 1.0), len(space), float(imbalance.max())


METHODS = (WholeChain(), Bounding())
