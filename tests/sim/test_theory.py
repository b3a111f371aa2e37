"""Classes, disciplines and flow control against formulas. Each value has `FALSE_ALARM`."""

import math

import pytest

import spectraq as sq
from tests.helpers.support import ENGINES, assert_covers, queue, simulate
from tests.helpers.traces import fixed, takes

pytestmark = pytest.mark.parametrize("engine", ENGINES)
study = pytest.mark.study


def short_and_long(discipline):
    """Jobs of length 1 at rate 0.3, ahead of jobs of length 3 at rate 0.1. Each load is 0.3."""
    return sq.Network(
        classes={"short": {}, "long": {"priority": 2}},
        sources={
            "short": {"rate": 0.3, "job_class": "short", "to": "q"},
            "long": {"rate": 0.1, "job_class": "long", "to": "q"},
        },
        stations={
            "q": {"discipline": discipline, "classes": {"short": takes(1), "long": takes(3)}}
        },
    )


#: The mean work that an arrival finds in service there.
RESIDUAL = (0.3 * 1 + 0.1 * 9) / 2
COBHAM = 1 + RESIDUAL / 0.7, 3 + RESIDUAL / (0.7 * 0.4)


@pytest.mark.parametrize(
    ("discipline", "short", "long"),
    [
        ("priority", *COBHAM),
        ("ps", 1 / 0.4, 3 / 0.4),
        # Schrage and Miller (1966): a long job with less than 1 to go is no longer overtaken.
        ("srpt", 1 + (0.15 + 0.05) / 0.7, RESIDUAL / (0.7 * 0.4) + 2 / 0.7 + 1),
        pytest.param("sjf", *COBHAM, marks=study),
        pytest.param("priority-preemptive", 1 + 0.15 / 0.7, COBHAM[1] - 3 + 3 / 0.7, marks=study),
        pytest.param("lcfs-preemptive", 1 / 0.4, 3 / 0.4, marks=study),
        *(
            pytest.param(blind, 1 + RESIDUAL / 0.4, 3 + RESIDUAL / 0.4, marks=study)
            for blind in ("fcfs", "lcfs", "random")
        ),
    ],
)
def test_response_times_in_m_g_1(engine, discipline, short, long):
    result = simulate(short_and_long(discipline), engine)
    assert_covers(result, {"q.mean_response": short, "q.utilization": 0.3}, "short")
    assert_covers(result, {"q.mean_response": long, "system.mean_response": long}, "long")


def test_waits_in_m_m_2(engine):
    """Erlang's C is 1/3 at this load, and the wait of those that wait is a unit exponential."""
    expected = {"p_wait": 1 / 3, "mean_waiting": 1 / 3, "wait_p95": math.log(20 / 3)}
    result = simulate(queue(1, 1, servers=2), engine)
    assert_covers(result, {f"q.{metric}": value for metric, value in expected.items()})


@study
def test_a_closed_class_on_a_shared_processor(engine):
    """With 0, 1 and 2 jobs at the processor the weights are 1, 1 and 1/2, whatever the times."""
    model = sq.Network(
        classes={"users": {"population": 2, "start": "think"}},
        stations={
            "think": {"servers": "infinite", "service": {"rate": 0.5}, "to": "cpu"},
            "cpu": takes(1, discipline="ps", to="think"),
        },
    )
    expected = {"system.throughput": 0.6, "system.mean_response": 4 / 3, "think.utilization": 1.2}
    assert_covers(simulate(model, engine, precision=0.02), expected, "users")


@study
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        # A setup of mean 2 adds its mean to the response of M/M/1 (Welch 1964).
        ({"setup_rate": 0.5}, {"q.mean_response": 4}),
        # The orbit of the M/M/1 retrial queue holds ρ (ρ + λ/θ) / (1 - ρ) jobs.
        ({"capacity": 1, "when_full": "retry", "retry_rate": 1}, {"q.mean_retrying": 1}),
        # The levels have the weights 1, 1/2 and 1/8.
        ({"balking": [0, 0.5, 1]}, {"q.mean_jobs": 6 / 13, "q.loss_probability": 3 / 13}),
        ({"copies": 2}, {"q.mean_jobs": 2 / 3, "q.p_empty": 0.75}),
    ],
    ids=str,
)
def test_m_m_1_at_half_load_with(engine, keys, expected):
    assert_covers(simulate(queue(0.5, 1, **keys), engine, precision=0.03), expected)


@study
def test_two_parallel_queues(engine):
    """The response is (12 - ρ) / 8 times that of M/M/1 (Nelson and Tantawi 1988)."""
    model = sq.Network(
        sources={"jobs": {"rate": 0.5, "to": "fork"}},
        forks={"fork": {"to": ["q", "q"], "join": "join"}},
        joins={"join": {}},
        stations={"q": {"copies": 2, "service": {"rate": 1}, "to": "join"}},
    )
    assert_covers(simulate(model, engine, precision=0.03), {"system.mean_response": 2.875})


@study
def test_a_region_with_one_place_is_m_g_1(engine):
    """Its service is the two services together, which last 1.5."""
    model = sq.Network(
        sources={"jobs": {"rate": 0.4, "to": "a"}},
        stations={"a": {"service": {"time": fixed(1)}, "to": "b"}, "b": takes(0.5)},
        regions={"pool": {"stations": ["a", "b"], "capacity": 1}},
    )
    expected = {"pool.mean_wait": 1.125, "pool.p_wait": 0.6, "system.mean_response": 2.625}
    assert_covers(simulate(model, engine, precision=0.03), expected)
