"""The stationary distribution of a sparse chain: π Q = 0 and π 1 = 1 (Stewart 1994).

`_solvers` chooses the method. A small chain goes to dense GTH elimination. One whose graph is
narrow, as with one or two queues, is factorised. A wide one would fill in, and is solved by a
Krylov method. Those two answers are refined from residuals with compensated sums until they stop
changing, so that slow rates are not lost beside fast ones.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk, splu

from analytic.markov.compensated import net_inflow
from analytic.markov.dense import Array, blas_threads_for, stationary
from analytic.markov.dissection import Graph, hubs_last
from analytic.runtime import budget
from analytic.runtime.child import killable
from scenarios.errors import ConvergenceError, UnstableError

Indices = NDArray[np.intp]

#: Added to the diagonal, relatively, so that the factors exist and keep their signs.
SHIFT = 1e-13
TOLERANCE = 1e-12
#: GTH is the first choice for fewer states than this, and the last resort for up to that many.
MIN_SPARSE, MAX_GTH = 60, 1500
FIRST_SWEEPS = 30
MAX_CORRECTIONS = 40
MAX_ITERATIONS = 3000
#: With more rates than this, even the factors of a triangle take SuperLU a second.
MAX_RATES_IN_PROCESS = 4_000_000


class Stationary(NamedTuple):
    probabilities: Array
    #: `states`, `solver`, the relative `residual`, and the last `correction`, as a probability.
    evidence: dict[str, Any]


def solve_generator(
    generator: Any, starts: ArrayLike | None = None, banded: bool = False
) -> Stationary:
    """The steady state of a chain that begins in one of `starts`, or by default anywhere.

    The diagonal is ignored. `banded` says that the chain is long and thin, but for a few hubs.
    Raises UnstableError if there are several closed classes to end in.
    """
    rates = sparse.csr_array(generator, dtype=float)
    rates = sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))
    rates.eliminate_zeros()
    classes = closed_classes(rates, starts)
    if len(classes) > 1:
        raise several_closed_classes(len(classes))
    return solve_class(rates, classes[0], banded)


def several_closed_classes(count: int) -> UnstableError:
    return UnstableError(
        f"The model can end up in any of {count:,} separate sets of states, so it has no one "
        "steady state. Check the zero rates, the routes and the capacities."
    )


def reachable_states(rates: Any, starts: ArrayLike) -> NDArray[np.bool_]:
    reached = np.zeros(rates.shape[0], bool)
    for start in np.atleast_1d(starts):
        if not reached[start]:
            reached[csgraph.breadth_first_order(rates, start, return_predecessors=False)] = True
    return reached


def closed_classes(rates: Any, starts: ArrayLike | None = None) -> list[Indices]:
    """Each set of states that the chain can reach and never leave."""
    count, labels = csgraph.connected_components(rates, connection="strong")
    origins = np.repeat(labels, np.diff(rates.indptr))
    closed = np.ones(count, bool)
    closed[origins[origins != labels[rates.indices]]] = False
    kept = closed[labels] if starts is None else closed[labels] & reachable_states(rates, starts)
    states = np.flatnonzero(kept)
    states = states[np.argsort(labels[states], kind="stable")]
    return np.split(states, np.flatnonzero(np.diff(labels[states])) + 1)


def solve_class(rates: Any, states: Indices, banded: bool = False) -> Stationary:
    """The steady state within one closed class, with zeros elsewhere."""
    probabilities = np.zeros(rates.shape[0])
    if len(states) < len(probabilities):
        rates = rates[states][:, states]
    balance = _Balance(rates, banded)
    with blas_threads_for(0):
        for solver in _solvers(balance):
            budget.report(f"solving {balance.size:,} states")
            budget.check()
            weights, correction = killable(solver, balance, when=_has_long_calls(solver, balance))
            if (
                residual := balance.residual(weights)
            ) <= TOLERANCE and correction <= 100 * TOLERANCE:
                probabilities[states] = weights
                facts = {"states": len(states), "solver": solver.__name__.strip("_")}
                return Stationary(
                    probabilities, facts | {"residual": residual, "correction": correction}
                )
    raise ConvergenceError(
        f"The balance equations of {len(states):,} states could not be solved accurately, "
        "probably as the rates are too far apart. Try another method, or simulate."
    )


class _Balance:
    """The equations flow in = flow out, one a state."""

    def __init__(self, rates: Any, banded: bool) -> None:
        self.rates, self.size, self.banded = rates, rates.shape[0], banded
        self.leaving: Array = rates @ np.ones(self.size)

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.rates)

    def net_inflow(self, weights: Array) -> Array:
        return net_inflow(self.rates, weights)

    def residual(self, weights: Array) -> float:
        return float(np.abs(self.net_inflow(weights)).sum() / (weights @ self.leaving or 1.0))

    def corrected(self, weights: Array, solve: Callable[[Array], Array]) -> tuple[Array, float]:
        """Add the answer to each residual, for as long as the steps shrink."""
        last = np.inf
        for _ in range(MAX_CORRECTIONS):
            better = _scaled(weights + solve(self.net_inflow(weights)))
            step, weights = float(np.abs(better - weights).sum()), better
            if not TOLERANCE < step < last:
                break
            last = step
        return weights, step


def _solvers(balance: _Balance) -> list[Callable[[_Balance], tuple[Array, float]]]:
    """Those that can take the chain, the most promising first."""
    if balance.size < MIN_SPARSE:
        return [_elimination]
    if balance.size <= MAX_GTH:
        return [_factorisation, _elimination]
    if balance.banded or balance.graph.shape.factorise:
        return [_factorisation]
    return [_krylov, _factorisation] if balance.graph.shape.can_factorise else [_krylov]


def _has_long_calls(solver: object, balance: _Balance) -> bool:
    if solver is _factorisation and balance.size > MAX_GTH and not balance.banded:
        return balance.graph.shape.may_factorise_slowly
    return bool(balance.rates.nnz > MAX_RATES_IN_PROCESS)


def _elimination(balance: _Balance) -> tuple[Array, float]:
    return stationary(balance.rates.toarray()), 0.0


def _factorisation(balance: _Balance) -> tuple[Array, float]:
    """Inverse iteration. Without pivoting it adds only positive terms, so small ones survive."""
    order = hubs_last(balance.rates) if balance.banded else balance.graph.elimination_order()
    matrix = sparse.csr_array(sparse.diags_array(balance.leaving * (1 + SHIFT)) - balance.rates.T)
    factors, back = _factors(matrix[order][:, order]), np.argsort(order)

    def solve(inflow: Array) -> Array:
        return np.asarray(factors.solve(inflow[order])[back])

    likeliest = int(solve(solve(balance.leaving) * balance.leaving).argmax())
    weights = _scaled(solve(np.eye(1, balance.size, likeliest)[0]))
    return balance.corrected(_scaled(solve(weights * balance.leaving)), solve)


def _krylov(balance: _Balance) -> tuple[Array, float]:
    """BiCGSTAB on the flows out of the states, preconditioned by symmetric Gauss-Seidel."""
    jumps = balance.rates.T @ sparse.diags_array(1 / balance.leaving)
    matrix = sparse.csr_array(sparse.eye_array(balance.size) - jumps)
    lower, upper = (_factors(part(matrix)) for part in (sparse.tril, sparse.triu))
    sweeps = LinearOperator(matrix.shape, lambda x: upper.solve(lower.solve(x)), dtype=float)

    def solve(net: Array) -> Array:
        size = np.abs(net).sum() or 1.0
        target = (net - net.sum() * np.abs(net) / size) / size  # Solvable only if it sums to 0.
        with np.errstate(all="ignore"):
            flows, failed = bicgstab(matrix, target, rtol=1e-5, maxiter=MAX_ITERATIONS, M=sweeps)
            if failed:
                flows, failed = gcrotmk(
                    matrix, target, rtol=1e-5, maxiter=MAX_ITERATIONS // 20, M=sweeps, k=10
                )
        return np.asarray(flows * (np.nan if failed else size) / balance.leaving)

    flows = np.ones(balance.size)
    for _ in range(FIRST_SWEEPS):
        flows = _scaled(flows - 0.9 * (sweeps @ (matrix @ flows)))
    return balance.corrected(_scaled(flows / balance.leaving), solve)


def lu(matrix: Any, **settings: Any) -> Any:
    """The factors of an M-matrix, in the order given. It needs no pivoting, so the signs hold."""
    return splu(sparse.csc_array(matrix), "NATURAL", diag_pivot_thresh=0.0, **settings)


def _factors(matrix: Any) -> Any:
    return lu(matrix, relax=1, options={"Equil": False, "SymmetricMode": True})


def _scaled(weights: Array) -> Array:
    weights = np.maximum(weights / weights.sum(), 0.0)
    return np.asarray(weights / weights.sum())
