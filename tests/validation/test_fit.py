"""`spectraq fit`. The samples are seeded; each tolerance is four standard errors or more."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import spectraq as sq
from analytic.fitting.interarrival import Gaps
from analytic.fitting.modulated import Modulated
from tests.helpers.support import queue


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def modulated_moments(rng, spells):
    """Arrivals at rates 5 and 0.5, in spells that end at rates 0.1 and 0.04."""
    lengths = rng.exponential(np.tile([10, 25], spells))
    counts = rng.poisson(lengths * np.tile([5, 0.5], spells))
    ends = np.repeat(lengths.cumsum(), counts)
    return np.sort(ends - rng.random(counts.sum()) * np.repeat(lengths, counts))


def test_simple_data_get_simple_models(rng):
    gaps = rng.exponential(2, 3000)
    assert sq.fit(gaps, of="arrivals").keys == {"rate": pytest.approx(1 / gaps.mean())}
    assert sq.fit(rng.gamma(4, 1, 3000), of="service").keys["service"]["time"]["stages"] == 4


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_pasted_service_time_is_the_fit(rng, scale):
    times = scale * rng.lognormal(0, 1, 4000)
    fitted = sq.fit(times, of="service")
    time = sq.Station(**tomllib.loads(fitted.toml)).service_time
    assert time.expectation == pytest.approx(times.mean(), rel=1e-6)
    assert time.variability == pytest.approx(fitted.statistics["scv"][1], rel=1e-9)
    assert fitted.distance < 0.025
    assert fitted.notes == ()


def test_the_model_moments_keeps_three(rng):
    statistics = sq.fit(rng.lognormal(0, 1.3, 500), model="moments").statistics
    for name in "mean", "scv", "skewness":
        assert statistics[name][1] == pytest.approx(statistics[name][0], rel=1e-5)


def test_a_modulated_process_is_recovered(rng):
    fitted = sq.fit(modulated_moments(rng, 200), timestamps=True)
    source = sq.Source(**tomllib.loads(fitted.toml), to="q")
    assert np.diag(source.d1) == pytest.approx([5, 0.5], rel=0.1)
    assert [source.d0[0][1], source.d0[1][0]] == pytest.approx([0.1, 0.04], rel=0.35)
    measured, modelled = fitted.autocorrelation
    assert modelled == pytest.approx(measured, abs=0.06)
    assert sq.solve(queue(None, 6, {"a": fitted.keys}))["q"].throughput == pytest.approx(
        1 / fitted.times.mean(), rel=1e-6
    )


def test_a_fit_that_drops_the_correlation_says_so(rng):
    fitted = sq.fit(modulated_moments(rng, 30), timestamps=True, model="phase-type")
    assert "Successive times are correlated" in fitted.notes[-1]


def test_independent_bursty_gaps_are_not_taken_for_modulated(rng):
    gaps = rng.exponential(rng.choice([0.2, 4], 3000, p=[0.8, 0.2]))
    assert list(sq.fit(gaps, of="arrivals").keys) == ["interarrival"]


def test_jobs_that_arrive_together_make_batches(rng):
    moments = rng.exponential(1, 3000).cumsum()
    fitted = sq.fit(np.repeat(moments, rng.geometric(0.4, 3000)), timestamps=True)
    assert fitted.keys["batch"]["geometric"] == pytest.approx(0.6, abs=0.03)
    assert fitted.keys["rate"] == pytest.approx(1, abs=0.08)
    listed = sq.fit(np.repeat(moments, rng.choice([1, 3], 3000)), timestamps=True)
    assert listed.keys["batch"]["pmf"] == pytest.approx([0.5, 0, 0.5], abs=0.04)
    assert listed.statistics["mean"][1] == pytest.approx(listed.times.mean(), rel=1e-6)


def test_pairs_make_the_gaps_alternate():
    """Gaps 0, X, 0, X, ... have mean 1/2 and variance 3/4, and E[product] is 0 or 1/2."""
    gaps = Gaps(sq.Source(rate=1, batch=2, to="q"))
    assert gaps.autocorrelation(3) == pytest.approx([-1 / 3, 1 / 3, -1 / 3])


def test_the_likelihood_is_the_product_of_the_matrices(rng):
    gaps, d1 = rng.exponential(1, 11), np.diag([3, 0.4])
    d0 = np.array([[-0.2, 0.2], [0.7, -0.7]]) - d1
    vector = np.array([3 * 0.7, 0.4 * 0.2]) / 2.18
    for gap in gaps:
        vector = vector @ expm(d0 * gap) @ d1
    process = Modulated(np.array([3, 0.4]), np.array([0.2, 0.7]))
    assert process.log_likelihood(gaps) == pytest.approx(np.log(vector.sum()), rel=1e-12)


def test_the_likelihood_of_a_long_record_with_equal_rates_is_poissons(rng):
    gaps = rng.exponential(1, 120_000)
    process = Modulated(np.array([2.0, 2.0]), np.array([0.2, 0.7]))
    assert process.log_likelihood(gaps) == pytest.approx((np.log(2) - 2 * gaps).sum(), rel=1e-10)


def test_the_command_prints_toml_to_paste(cli, rng):
    np.savetxt("times.csv", rng.lognormal(0, 0.4, 1500), header="service_time", comments="")
    done = cli("fit times.csv --plot fit.svg")
    assert "autocorrelation at lag 1" in done.out
    pasted = tomllib.loads(done.out[done.out.index("# Paste under [stations") :])
    assert pasted == json.loads(cli("fit times.csv --format json").out)["keys"]
    assert sq.solve(queue(0.5, pasted["service"])).kind == "exact"
    assert "autocorrelation" in Path("fit.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            "two.csv",
            "two.csv: has 2 columns that may hold the times. Give --column a or --column b",
        ),
        ("two.csv --column a", "5 times or more, not 2"),
        ("two.csv --model mmpp", "Choose from auto"),
        ("two.csv --phases 0", "from 1 to 100"),
        ("two.csv --out two.csv", "would overwrite"),
        ("two.csv --set colum=a", "Did you mean column"),
        ("none.csv", "none.csv: there is no such file"),
    ],
)
def test_the_command_explains_bad_input(cli, arguments, message):
    Path("two.csv").write_text("a,b\n1.5,2.5\n0.5,3.5\n")
    done = cli(f"fit {arguments}")
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize("times", [[1, 2, -3, 4, 5], [0] * 9, [[1, 2]], [1, float("nan")], ["a"]])
def test_bad_times_are_refused(times):
    with pytest.raises(sq.UsageError, match="list of numbers"):
        sq.fit(times)
