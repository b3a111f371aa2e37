"""The sparse solvers, against chains whose stationary distribution is known."""

from functools import reduce

import numpy as np
import pytest
from scipy import sparse

from analytic.load.stability import station_loads
from analytic.markov import certified
from analytic.markov.sparse import solve_generator
from tests.helpers.support import queue


def independent_queues(count, size):
    """The rates of M/M/1/K queues side by side, and the product of their distributions."""
    loads = np.linspace(0.5, 0.8, count)
    ones = np.ones(size - 1)
    chains = [sparse.diags_array([load * ones, ones], offsets=[1, -1]) for load in loads]
    weights = reduce(np.kron, [load ** np.arange(size) for load in loads[::-1]])
    return sparse.csr_array(reduce(sparse.kronsum, chains)), weights / weights.sum()


@pytest.mark.parametrize(
    ("count", "size", "solver"), [(2, 5, "elimination"), (2, 50, "factorisation"), (7, 4, "krylov")]
)
def test_each_solver_gives_the_product_form(count, size, solver):
    rates, expected = independent_queues(count, size)
    found, evidence = solve_generator(rates)
    assert evidence["solver"] == solver
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("size", [10, 30], ids=["direct", "iterative"])
def test_a_certified_solution_is_accurate(size):
    rates, expected = independent_queues(2, size)
    weights, error = certified.certified_stationary(rates)
    assert abs(weights - expected).sum() <= 4 * error < 1e-10


def test_the_certified_error_covers_a_poor_solution(monkeypatch):
    def inaccurate(matrix, direct=certified._direct):
        return lambda *given: direct(matrix)(*given) * (1 + 1e-6)

    monkeypatch.setattr(certified, "_direct", inaccurate)
    rates, expected = independent_queues(1, 20)
    weights, error = certified.certified_stationary(rates)
    assert 1e-7 < abs(weights[0] - expected[0]) <= error * (1 + weights[0]) < 1e-6


@pytest.mark.parametrize("together", [0, 0.02])
def test_each_of_many_servers_is_up_as_often_as_one_alone(together):
    """A global failure or repair makes one state a neighbour of all the others."""
    rules = {"failure_rate": 0.1, "repair_rate": 1}
    rules |= {"global_failure_rate": together, "global_repair_rate": 2 * together}
    (load,) = station_loads(queue(1, 1, servers=10_000, breakdowns=rules))
    up = (1 + 2 * together) / (1.1 + 3 * together)
    assert load.service_capacity == pytest.approx(10_000 * up, rel=1e-10)
