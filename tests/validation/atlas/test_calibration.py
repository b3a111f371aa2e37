import pytest

from validation.atlas.calibration import calibration
from validation.atlas.trial import Answer, Reference, Trial


def test_a_calibration_worked_by_hand():
    """The errors are 0.5%, -3% and 10%, against a noise of 1% and estimates of 1%, 2.5% and 5%."""

    def by_station(*values):
        return dict(zip("abc", values, strict=True))

    reference = Reference("simulation", by_station(1, 1, 1), by_station(0.01, 0.01, 0.01))
    estimates = by_station(0.01, 0.025, 0.05)
    answers = {
        "own": Answer("answered", by_station(1.005, 0.97, 1.1), estimated_error=estimates),
        "near": Answer("answered", by_station(1, 0.8, 1)),
        "far": Answer("answered", by_station(1.5, 1, 1)),
        "absent": Answer("refused"),
    }
    trials = [Trial("f", 1, reference, answers), Trial("f", 2, reference._replace(converged=False))]
    found = calibration(trials, "own")
    assert found.networks == 1
    assert found.excess == pytest.approx([0.09] * 3)
    assert found.rivals_excess == pytest.approx([0.19] * 3)
    assert (found.covered, found.excess_covered) == pytest.approx((1 / 3, 2 / 3))
    assert found.ratio == pytest.approx((2.5 / 3 + 5 / 10) / 2)
    assert calibration(trials, "near") is None
