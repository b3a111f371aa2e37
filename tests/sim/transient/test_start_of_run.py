"""What holds only at the start shows over a horizon. `assert_covers` has the false-alarm rate."""

import math

import pytest

from tests.helpers.support import ENGINES, assert_covers, queue, simulate

pytestmark = pytest.mark.parametrize("engine", ENGINES)

BROKEN_AT_FIRST = {"repair_rate": 1, "initial_broken": 1}


def over_two(model, engine):
    return simulate(model, engine, horizon=2, steps=1, replications=128)


def test_a_server_that_starts_broken_and_never_fails_again(engine):
    """It works at time t with the probability 1 - exp(-t)."""
    result = over_two(queue(1, 2, breakdowns=BROKEN_AT_FIRST), engine)
    assert_covers(result, {"q.availability": 1 - (1 - math.exp(-2)) / 2})


@pytest.mark.parametrize(
    ("killer", "more", "probability"),
    [
        ({"schedule": {"starts": [0, 1], "rates": [1, 0]}}, {}, 1 - math.exp(-1)),
        (
            {"environment": "e", "rate": [1, 0]},
            {"environments": {"e": {"generator": [[0, 1], [0, 0]], "initial_phase": 0}}},
            (1 - math.exp(-4)) / 2,
        ),
        (
            {"environment": "q", "rate": [1, 0]},
            {"breakdowns": BROKEN_AT_FIRST},
            (1 - math.exp(-4)) / 2,
        ),
    ],
    ids=["schedule", "environment", "station"],
)
def test_kills_that_die_out(engine, killer, more, probability):
    """The one job is never served, so it is killed if a negative customer comes at all."""
    model = queue(None, 1e-9, {"k": {"kills": "tail", **killer}}, initial_jobs=1, **more)
    expected = dict.fromkeys(["q.kill_probability", "system.kill_probability"], probability)
    assert_covers(over_two(model, engine), expected)
