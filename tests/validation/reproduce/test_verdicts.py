"""The rules that decide whether a printed value agrees with ours."""

import numpy as np
import pytest

from scenarios.results.table import Estimate
from validation.reproduce.entries import between, corrected, sampled, simulated, to_the_digit


@pytest.mark.parametrize(
    ("printed", "value", "verdict"),
    [
        ("98.2", 98.151, "agrees"),
        ("98.2", 98.299, "agrees"),  # Cut off, not rounded.
        ("98.2", 98.149, "differs"),
        ("98.2", 98.301, "differs"),
        ("98.20", 98.22, "differs"),
        ("-0.851", -0.8519, "agrees"),
        ("-0.851", -0.8504, "differs"),
        ("-0.851", 0.851, "differs"),
        ("2.91845e-5", 2.918452e-5, "agrees"),
        ("2.91845e-5", 2.91847e-5, "differs"),
        ("50.405820557249727", 50.40582055726, "agrees"),
        ("50.405820557249727", 50.4058206, "differs"),
        ("1.0", float("nan"), "differs"),
    ],
)
def test_to_the_printed_digit(printed, value, verdict):
    assert to_the_digit("x", printed, value).verdict == verdict


def test_a_known_misprint_does_not_excuse_a_wrong_answer():
    assert corrected("x", "0.887580", 0.888758, "0.888758", "A slip.").verdict == "misprint"
    assert corrected("x", "0.887580", 0.9, "0.888758", "A slip.").verdict == "differs"


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [(1.2, 1.3, "agrees"), (2.1, 2.2, "differs"), (0.5, 0.6, "differs"), (1.9, 2.1, "undecided")],
)
def test_printed_bounds_must_contain_ours(low, high, verdict):
    assert between("x", "1.000", "2.000", Estimate(low, low, high)).verdict == verdict


def test_a_short_simulation_decides_nothing():
    estimate = Estimate(100, 98, 102)
    assert simulated("x", "106.0", estimate, 0.05, converged=True).verdict == "agrees"
    assert simulated("x", "110.0", estimate, 0.05, converged=True).verdict == "differs"
    assert simulated("x", "100.0", estimate, 0.05, converged=False).verdict == "undecided"


def test_two_samples_of_one_population_differ_once_in_a_hundred():
    """The count is binomial with mean 20, and outside these limits for under 1 seed in 1,000."""
    pairs = np.random.default_rng(1).normal(size=(2000, 2, 100))
    verdicts = [sampled("x", f"{theirs.mean():.8f}", ours).verdict for theirs, ours in pairs]
    assert 6 <= verdicts.count("differs") <= 37
