"""Uniformisation, by its series and by squaring, against closed forms."""

import math

import numpy as np
import pytest
from scipy import sparse

from analytic.markov.absorbing import Generator
from analytic.markov.uniformisation import Propagator, Squared, Uniformised


@pytest.mark.parametrize("span", [1e-9, 0.4, 300.0])
@pytest.mark.parametrize("by_series", [True, False])
def test_a_server_that_fails_and_is_repaired(span, by_series, monkeypatch):
    monkeypatch.setattr(Propagator, "_costs", lambda *_: (0, 1) if by_series else (1, 0))
    propagator = Propagator(sparse.csr_array([[0, 1.0], [3.0, 0]]))
    after, spent = propagator.step(np.array([1.0, 0.0]), span, 1)
    down = -math.expm1(-4 * span) / 4
    assert after == pytest.approx([1 - down, down], rel=1e-12, abs=0)
    assert spent[0] == pytest.approx((3 * span + down) / 4, rel=1e-12, abs=0)


@pytest.mark.parametrize("time", [0.0, 0.7, 20.0])
def test_two_phases_in_series(time):
    generator = Generator(np.array([[-1.0, 0], [3.0, -3.0]]), np.array([1, 2]), 3.0)
    given = generator, np.array([0.0, 1.0]), np.ones((2, 1))
    survival = (3 * math.exp(-time) - math.exp(-3 * time)) / 2
    for transient in Uniformised(*given, steps=60), Squared(*given):
        assert transient(time) == pytest.approx([survival], rel=1e-12, abs=0)
