"""GI/M/c, against other exact methods and against Takács's alternating sums in high precision."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import spectraq as sq
from tests.helpers.support import queue, values
from tests.helpers.times import erlang, hyper, time


def renewal(interarrival, servers, rate=1.0):
    return queue(None, rate, {"jobs": {"interarrival": interarrival}}, servers=servers)


@pytest.mark.parametrize(("family", "scv", "jobs"), [("lognormal", 6, 5.744), ("pareto", 4, 2.497)])
def test_auto_solves_long_tailed_arrivals_exactly(family, scv, jobs):
    result = sq.solve(renewal(time(family, 0.7, scv=scv), 2))
    assert (result.method, result.kind) == ("takacs", "exact")
    assert result["q"].mean_jobs == pytest.approx(jobs, abs=5e-4)
    assert result.run["evidence"]["residual"] < 1e-12


@pytest.mark.parametrize("servers", [1, 7])
@pytest.mark.parametrize("gaps", [erlang, hyper])
def test_every_metric_is_that_of_matrix_geometric(gaps, servers):
    model = renewal(gaps(1 / (2.4 * servers)), servers, rate=3.0)
    ours, theirs = sq.solve(model, "takacs"), sq.solve(model, "matrix-geometric")
    assert values(ours) == pytest.approx(values(theirs), rel=1e-8)
    assert ours["q"].jobs.pmf(range(30)) == pytest.approx(theirs["q"].jobs.pmf(range(30)))
    assert ours["q"].response.pdf([0.1, 2]) == pytest.approx(theirs["q"].response.pdf([0.1, 2]))


@pytest.mark.parametrize(("servers", "load"), [(1000, 0.97), (1000, 0.005), (20, 0.999999)])
def test_poisson_arrivals_give_erlangs_answer(servers, load):
    ours = sq.solve(renewal(stats.expon(scale=1 / (servers * load)), servers))
    theirs = sq.solve(queue(servers * load, 1.0, servers=servers))
    assert ours.method == "takacs"
    assert values(ours) == pytest.approx(values(theirs), rel=1e-6)


def by_alternating_sums(gaps, c):
    """P(j jobs) for j from 1 to c, with equally likely gaps and a service rate of 1."""

    def phi(s):
        return mpmath.fsum(mpmath.exp(-s * mpmath.mpf(gap)) for gap in gaps) / len(gaps)

    gap = mpmath.findroot(lambda g: (1 - phi(c * g)) / g - 1, (1e-6, 1), solver="anderson")
    products, terms = [mpmath.mpf(1)], [0]
    for j in range(1, c + 1):
        products.append(products[-1] * phi(j) / (1 - phi(j)))
        ratio = (c * (1 - phi(j)) - j) / (c * gap - j)
        terms.append(mpmath.binomial(c, j) / (products[j] * (1 - phi(j))) * ratio)
    scale = 1 / (1 / gap + sum(terms))
    moments = [scale * products[r] * sum(terms[r + 1 :]) for r in range(c)]
    found = [
        sum((-1) ** (r - j) * mpmath.binomial(r, j) * moments[r] for r in range(j, c))
        for j in range(c)
    ]
    return [float(found[j] / (j + 1)) / np.mean(gaps) for j in range(c)]


@pytest.mark.parametrize(
    "gaps", [[0.02], [0.0, 0.001, 0.07], [0.001] * 59 + [1.5], [0.0] * 99 + [1.7]]
)
def test_sixty_servers_against_eighty_digits(gaps):
    with mpmath.workdps(80):
        expected = by_alternating_sums(gaps, 60)
    jobs = sq.solve(renewal({"distribution": "empirical", "values": gaps}, 60))["q"].jobs
    assert jobs.pmf(range(1, 61)) == pytest.approx(expected, rel=1e-8, abs=1e-20)


@pytest.mark.parametrize(
    ("gaps", "law"),
    [
        (time("weibull", 0.4, scv=5), lambda t: stats.weibull_min(t.form, scale=t.scale)),
        (time("pareto", 0.4, shape=1.5), lambda t: stats.pareto(t.form, scale=t.scale)),
        (time("gamma", 0.4, scv=2.5), lambda t: stats.gamma(t.form, scale=t.scale)),
        ({"distribution": "uniform", "low": 0.1, "high": 0.7}, lambda t: stats.uniform(0.1, 0.6)),
        (
            {"distribution": "triangular", "low": 0.1, "mode": 0.4, "high": 0.7},
            lambda t: stats.triang(0.5, 0.1, 0.6),
        ),
        (time("normal", 0.3, sd=0.3), lambda t: stats.truncnorm(-1, 40, 0.3, 0.3)),
        ({"distribution": "empirical", "values": [0, 1]}, lambda t: stats.bernoulli(0.5)),
    ],
)
def test_scipy_distributions_and_ours_solve_the_root_equation(gaps, law):
    law = law(sq.Distribution(**gaps))
    ours, theirs = (sq.solve(renewal(each, 3)) for each in (gaps, law))
    assert values(ours) == pytest.approx(values(theirs), rel=1e-9)
    ratio = ours.run["evidence"]["dominant_eigenvalue"]
    assert law.expect(lambda t: np.exp(-3 * (1 - ratio) * t)) == pytest.approx(ratio, rel=1e-6)


def test_a_replayed_trace_is_not_a_renewal_stream():
    gaps = {"distribution": "empirical", "values": [1, 2], "replay": True}
    with pytest.raises(sq.NotApplicableError, match="replayed trace"):
        sq.solve(renewal(gaps, 2), "takacs")
