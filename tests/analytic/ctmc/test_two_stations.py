"""Two stations of which one is finite, as a strip."""

import pytest

import spectraq as sq
from tests.helpers.agreement import assert_agree, exact, network, poisson
from tests.helpers.support import EXACT


def tandem(rate, capacity=1, first=None, **second):
    return network(
        {"jobs": poisson(rate, "a")},
        a={"service": 1, "to": "b", **(first or {})},
        b={"service": 1, "capacity": capacity, "when_full": "block", **second},
    )


@pytest.mark.parametrize("method", [*EXACT, "ctmc"])
def test_chakkas_tandem(method):
    result = sq.solve(sq.load("blocking-tandem"), method)
    assert result["first"].mean_jobs == pytest.approx(2.741962424039, rel=1e-10)
    assert result["first"].utilization == pytest.approx(4 / 9, rel=1e-10)
    assert result["second"].p_full == pytest.approx(0.209394903545, rel=1e-10)
    assert result["second"].mean_response == pytest.approx(2.847892238158, rel=1e-10)


@pytest.mark.parametrize("method", [*EXACT, "ctmc"])
def test_blocking_lowers_the_capacity(method):
    """Behind a buffer of K at equal rates, a saturated station passes on K / (K + 1)."""
    with pytest.raises(sq.UnstableError, match=r"a is overloaded.* 0\.9 .* 0\.75 .*load 1\.2"):
        sq.solve(tandem(0.9, capacity=3), method)


@pytest.mark.parametrize("method", EXACT)
def test_exact_saturation_is_refused_and_just_below_it_is_solved(method):
    with pytest.raises(sq.UnstableError, match="load 1"):
        sq.solve(tandem(0.5), method)
    assert sq.solve(tandem(0.49999), method)["b"].throughput == pytest.approx(0.49999, rel=1e-9)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    "model",
    [
        network(  # The finite one comes first, and loses what is fed back.
            {"jobs": poisson(2, "a", batch={"geometric": 0.3})},
            a={"service": {"rate": 0.5, "batch": 2}, "capacity": 4, "to": "b"},
            b={"service": 0.7, "servers": 2, "to": {"a": 0.3}},
        ),
        tandem(0.3, 3, {"breakdowns": {"failure_rate": 0.1, "repair_rate": 1}}, patience_rate=0.2),
        tandem(0.4, 2, {"capacity": 300, "service": {"rate": 1, "batch": 3}}),
        tandem(0.8, 2, {"capacity": 300}),
        network(
            {"jobs": poisson(2, ["b", "a"], dispatch="least-delay")},
            a={"service": 2.5},
            b={"service": 0.7, "capacity": 3},
        ),
    ],
)
def test_agrees_with_the_chain(model, method):
    assert_agree(exact(model, method), exact(model, "ctmc"))


def test_a_capacity_of_a_million_is_like_none():
    finite, unbounded = (sq.solve(tandem(0.4, 2, more))["a"] for more in ({"capacity": 10**6}, {}))
    assert finite.mean_wait == pytest.approx(unbounded.mean_wait, rel=1e-10)


def test_one_queue_given_the_other():
    result = sq.solve(sq.load("blocking-tandem"), "spectral")
    blocked = result["first"].jobs.given({"second.jobs": 5})
    assert blocked.probability == pytest.approx(result["second"].p_full)


def test_refusals():
    with pytest.raises(sq.NotApplicableError, match="must have a capacity"):
        sq.solve(sq.load("batch-loop"), "spectral")
    with pytest.raises(sq.LimitError, match="5,001 phases"):
        sq.solve(tandem(0.1, 5000), "spectral")
    with pytest.raises(sq.NotApplicableError, match="more than two stations"):
        sq.solve(sq.load("unreliable-tandem-3"), "spectral")
