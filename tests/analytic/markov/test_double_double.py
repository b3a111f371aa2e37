"""Double-double matrices against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from analytic.markov.double_double import DoubleDouble

fractions = np.vectorize(Fraction, otypes=[object])


def exact(matrix):
    return fractions(matrix.high) + fractions(matrix.low)


def random_matrix(seed, shape):
    high, low = np.random.default_rng(seed).uniform(-1, 1, (2, *shape))
    return DoubleDouble.of(high) + 1e-17 * low


@pytest.mark.parametrize("inner", [1, 7, 300])
def test_a_product_has_28_digits_at_any_scale(inner):
    left = random_matrix(1, (3, inner)).map(lambda part: part * 2.0**200)
    right = random_matrix(2, (inner, 2)).map(lambda part: part * 2.0**-200)
    assert abs(exact(left @ right) - exact(left) @ exact(right)).max() < 1e-28 * inner


def test_an_inverse_keeps_its_digits_despite_its_condition():
    hilbert = DoubleDouble.of(1 / np.add.outer(np.arange(8), np.arange(1, 9)))
    assert abs(exact(hilbert.inverse()) @ exact(hilbert) - np.eye(8, dtype=int)).max() < 1e-19


def test_a_matrix_too_near_to_singular_has_no_inverse():
    with pytest.raises(np.linalg.LinAlgError):
        DoubleDouble.of(1 / np.add.outer(np.arange(20), np.arange(1, 21))).inverse()
