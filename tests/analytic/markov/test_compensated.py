from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import spectraq as sq
from analytic.markov.compensated import net_inflow
from analytic.markov.dense import stationary


def test_the_residual_is_that_of_exact_sums_though_the_flows_cancel():
    rng = np.random.default_rng(1)
    rates = 10 ** rng.uniform(-9, 3, (30, 30)) * (1 - np.eye(30))
    weights = stationary(rates.copy())
    flows = np.vectorize(Fraction)(weights[:, None] * rates)
    exact = (flows.sum(axis=0) - flows.sum(axis=1)).astype(float)
    assert net_inflow(sparse.csr_array(rates), weights) == pytest.approx(exact, rel=1e-9, abs=1e-28)


def test_a_stiff_chain_is_solved_where_a_long_double_is_a_double(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    keys = {"capacity": 400, "breakdowns.failure_rate": 1e-8, "breakdowns.repair_rate": 1e-7}
    model = sq.load("demo", {f"stations.cpu.{key}": value for key, value in keys.items()})
    by_chain, by_levels = (sq.solve(model, name).rows for name in ("ctmc", "matrix-geometric"))
    jobs = [
        next(r.value for r in rows if r.metric == "mean_jobs") for rows in (by_chain, by_levels)
    ]
    assert jobs[0] == pytest.approx(jobs[1], rel=1e-7)
    assert jobs[0] == pytest.approx(40.5899, abs=1e-4)
