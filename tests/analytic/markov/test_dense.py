"""The short cuts that larger matrices take, against 50-digit arithmetic."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest

import spectraq as sq
from analytic.markov.dense import fundamental_matrix, generator, stationary
from analytic.qbd.cyclic_reduction import cyclic_reduction
from analytic.qbd.level_vectors import Powers
from analytic.qbd.steady_state import solve_qbd
from analytic.station.exponential.batch_phases import Unrolled
from analytic.station.exponential.queue import station_queue
from tests.helpers.support import queue

mpmath.mp.dps = 50


def stiff_ring(size, decades, seed):
    """Rates that span so many powers of ten, on a ring with a few chords."""
    rng = np.random.default_rng(seed)
    linked = np.roll(np.eye(size), 1, axis=1) + (rng.random((size, size)) < 0.05)
    return linked * 10 ** rng.uniform(-decades / 2, decades / 2, (size, size)) * (1 - np.eye(size))


def precise_times(rates, exits):
    matrix = -mpmath.matrix(rates.tolist())
    for i, leaving in enumerate(exits):
        matrix[i, i] = leaving - sum(matrix[i, :])
    return np.array((matrix**-1).tolist(), dtype=float)


@pytest.mark.parametrize("decades", [1, 15])
def test_every_time_spent_keeps_its_digits(decades):
    rates = stiff_ring(45, decades, seed=decades)
    exits = rates.max(axis=1) * (np.arange(45) % 9 == 0)
    assert fundamental_matrix(rates, exits) == pytest.approx(
        precise_times(rates, exits), rel=1e-12, abs=0
    )


@pytest.mark.parametrize("decades", [1, 15])
def test_every_stationary_probability_keeps_its_digits(decades):
    rates = stiff_ring(30, decades, seed=decades)
    weights = np.append(1.0, rates[0, 1:] @ precise_times(rates[1:, 1:], rates[1:, 0]))
    assert stationary(rates) == pytest.approx(weights / weights.sum(), rel=1e-12, abs=0)


@pytest.mark.parametrize("ratio", [1e-30, 1e30])
def test_stationary_probabilities_may_span_more_than_a_float(ratio):
    rates = np.diag(np.full(39, ratio), 1) + np.diag(np.ones(39), -1)
    likeliest_first = stationary(rates)[:: 1 if ratio < 1 else -1]
    assert likeliest_first[:8] == pytest.approx(1e-30 ** np.arange(8), rel=1e-12, abs=0)


@pytest.mark.parametrize("closed", [slice(3), slice(17, 20), slice(8, 12)])
def test_the_closed_class_may_lie_anywhere(closed):
    rates, expected = np.ones((20, 20)), np.zeros(20)
    rates[closed] = 0.0
    rates[closed, closed] = expected[closed] = 1.0
    assert stationary(rates) == pytest.approx(expected / expected.sum())


@pytest.mark.parametrize("slowness", [1, 1e3, 1e6])
@pytest.mark.parametrize("load", [0.3, 0.999])
def test_reduction_stops_early_only_when_every_return_is_known(load, slowness):
    """The returns are B G, where G solves C + A G + B G² = 0. Newton's step measures the error."""
    breakdowns = {"failure_rate": 0.1 / slowness, "repair_rate": 0.3 / slowness}
    model = queue(3 * load, 1.0, servers=4, breakdowns=breakdowns)
    lateral, up, down = blocks = Unrolled(station_queue(model, "q")).process.regular
    passage = cyclic_reduction(blocks, None).returns / (3 * load)

    b, c, g = (mpmath.matrix(m.tolist()) for m in (up, down, passage))
    a = mpmath.matrix(lateral.tolist())
    for i in range(5):
        a[i, i] = -sum(a[i, :]) - b[i, i] - c[i, i]
    slope = np.kron((a + b * g).tolist(), np.eye(5)) + np.kron(b.tolist(), g.T.tolist())
    residual = np.ravel((c + a * g + b * g * g).tolist())
    error = mpmath.lu_solve(mpmath.matrix(slope.tolist()), mpmath.matrix(residual.tolist()))
    assert (abs(np.array(list(error), dtype=float)) <= 1e-12 * passage.ravel() + 1e-40).all()


@pytest.mark.parametrize(("rate", "capacity"), [(1.0, None), (1.0, 2), (1.0, 30), (9.0, 30)])
def test_diagonal_blocks_give_what_whole_ones_do(rate, capacity):
    kills = {rule: {"rate": 0.2, "kills": rule} for rule in ("head", "tail", "tail-safe")}
    breakdowns = {"failure_rate": 0.1, "repair_rate": 0.5, "coverage": 1, "reconfiguration_rate": 3}
    model = queue(rate, 1.0, kills, servers=3, capacity=capacity, breakdowns=breakdowns)
    process = Unrolled(station_queue(model, "q")).process
    assert process.diagonal
    quick, whole = (
        solve_qbd(each, cyclic_reduction).pi.levels(0, (capacity or 50) + 1)
        for each in (process, replace(process, diagonal=None))
    )
    assert quick == pytest.approx(whole, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "matrix", [[[0.5, 0.1], [0.2, 0.3]], [[0, 0.9], [0.4, 0]], [[0.5, 1], [0, 0.499]]], ids=str
)
def test_the_radius_of_a_mixing_a_periodic_and_a_nearly_defective_matrix(matrix):
    expected = abs(np.linalg.eigvals(matrix)).max()
    assert Powers(np.array(matrix, dtype=float), None).radius() == pytest.approx(expected, 1e-13)


def test_many_servers_agree_with_a_plain_solution_of_the_truncated_chain():
    model = sq.load(
        "multiprocessor", processors=42, arrival_rate=8, **{"stations.cpu.capacity": 60}
    )
    process = Unrolled(station_queue(model, "cpu")).process
    rates = np.zeros((61, 43, 63, 43))
    for level in range(61):
        lateral, up, down = process.blocks(level)
        rates[level, :, level : level + 3] = np.stack([down, lateral, up], axis=1)
    balance = generator(rates[:, :, 1:-1].reshape(61 * 43, -1)).T
    balance[0] = 1.0
    expected = np.linalg.solve(balance, np.eye(len(balance))[0]).reshape(61, 43)
    assert sq.solve(model, percentiles=False)["cpu"].jobs.joint(61) == pytest.approx(expected, 1e-8)
