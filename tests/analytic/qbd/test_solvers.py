"""The QBD solvers against closed forms, the papers, and chains written out in full here."""

import numpy as np
import pytest

import spectraq as sq
from tests.helpers.support import EXACT, queue

TYPE_3 = {
    "failure_rate": 0.05,
    "repair_rate": 0.1,
    "global_failure_rate": 0.05,
    "global_repair_rate": 0.1,
}


def whole_chain(moves, levels, phases):
    """P[level, phase], where moves(level, phase) yields (level, phase, rate)."""
    rates = np.zeros((levels, phases, levels, phases))
    for level, phase in np.ndindex(levels, phases):
        for to_level, to_phase, rate in moves(level, phase):
            if rate and 0 <= to_level < levels:
                rates[level, phase, to_level, to_phase] += rate
    rates = rates.reshape(levels * phases, -1)
    balance = rates.T - np.diag(rates.sum(axis=1))
    balance[0] = 1
    return np.linalg.solve(balance, np.eye(len(balance))[0]).reshape(levels, phases)


def chakka_type_3(servers, arrival_rates, only_when_busy=False):
    """Chakka (1995), equations 3.1, 3.2 and 3.5."""

    def moves(jobs, up):
        yield jobs + 1, up, arrival_rates[up]
        yield jobs - 1, up, min(jobs, up)
        yield jobs, up - 1, 0.05 * (min(jobs, up) if only_when_busy else up)
        yield jobs, up + 1, 0.1 * (servers - up)
        yield jobs, 0, 0.05
        yield jobs, servers, 0.1

    return moves


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("rate", [0.5, 2.0, 3.5], ids=["light", "saturated", "overloaded"])
@pytest.mark.parametrize("capacity", [2, 3, 5, 6, 7, 8, 37])
def test_finite_multiprocessor(method, rate, capacity):
    expected = whole_chain(chakka_type_3(3, [rate] * 4), capacity + 1, 4)
    cpu = sq.solve(queue(rate, 1, servers=3, capacity=capacity, breakdowns=TYPE_3), method)["q"]
    assert cpu.jobs.joint(capacity + 1) == pytest.approx(expected, rel=1e-8, abs=1e-14)
    assert cpu.loss_probability == pytest.approx(expected[-1].sum(), rel=1e-8)
    levels, pmf = np.arange(capacity + 1), expected.sum(axis=1)
    assert cpu.jobs.moment(3) == pytest.approx(pmf @ levels**3, rel=1e-10)
    assert [cpu.jobs.sf(j) for j in levels] == pytest.approx(1 - pmf.cumsum(), abs=1e-11)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("only_when_busy", [False, True])
def test_distribution_with_arrivals_that_follow_the_servers(method, only_when_busy):
    rates = [0.1, 0.5, 0.9, 1.3]
    expected = whole_chain(chakka_type_3(3, rates, only_when_busy), 150, 4)
    model = queue(
        None,
        1,
        sources={"jobs": {"rate": rates, "environment": "q"}},
        servers=3,
        breakdowns=TYPE_3 | {"only_when_busy": only_when_busy},
    )
    cpu, levels = sq.solve(model, method)["q"], np.arange(150)
    assert cpu.jobs.joint(150) == pytest.approx(expected, abs=1e-12)
    assert cpu.jobs.variance() == pytest.approx(
        np.cov(levels, aweights=expected.sum(1).clip(0), ddof=0)
    )
    waiting = np.maximum(levels[:, None] - np.arange(4), 0)
    assert cpu.mean_wait == pytest.approx((waiting * expected).sum() / (expected @ rates).sum())
    for up in range(4):
        given = expected[:, up] / expected[:, up].sum()
        assert cpu.jobs.given(operative=up).quantile(0.95) == np.searchsorted(given.cumsum(), 0.95)
        assert cpu.jobs.given(operative=up).mean() == pytest.approx(given @ levels)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("capacity", [3, 12, 60])
def test_a_strip_with_long_jumps(method, capacity):
    rng = np.random.default_rng(capacity)
    lateral, *jumps = rng.random((7, 2, 2))
    up, down, at_one = jumps[:3], [3 * rates for rates in jumps[3:5]], jumps[5]
    np.fill_diagonal(lateral, 0)

    def moves(level, phase):
        steps = {0: lateral, -1: down[0], -2: down[1]}
        steps |= dict(enumerate([at_one] if level == 1 else up, start=1))
        return [(level + s, k, rates[phase, k]) for s, rates in steps.items() for k in range(2)]

    strip = sq.Strip(
        lateral=lateral, up=up, down=down, levels={1: {"up": at_one}}, capacity=capacity
    )
    joint = sq.solve(strip, method)["queue"].jobs.joint(capacity + 1)
    assert joint == pytest.approx(whole_chain(moves, capacity + 1, 2), rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("load", [0.5, 1 - 1e-6, 1 + 1e-7, 2.0])
def test_a_capacity_of_a_million(method, load):
    levels = np.arange(10**6 + 1)
    pmf = np.exp((levels - (10**6 if load > 1 else 0)) * np.log(load))
    pmf /= pmf.sum()
    result = sq.solve(queue(load, 1, capacity=10**6), method)["q"]
    assert result.mean_jobs == pytest.approx(pmf @ levels, rel=1e-8)
    assert result.p_full == pytest.approx(pmf[-1], rel=1e-8)
    assert result.jobs_p95 == np.searchsorted(pmf.cumsum(), 0.95)


@pytest.mark.parametrize("method", EXACT)
def test_a_saturated_multiprocessor_is_uniform_far_from_the_ends(method):
    model = sq.load("multiprocessor", {"stations.cpu.capacity": 10**6}, arrival_rate="20 / 3")
    jobs = sq.solve(model, method)["cpu"].jobs
    assert jobs.pmf(10**5) == pytest.approx(jobs.pmf(9 * 10**5), rel=1e-7)
    assert jobs.mean() == pytest.approx(5e5, rel=1e-4)


@pytest.mark.parametrize("method", EXACT)
def test_one_unreliable_server(method):
    """Avi-Itzhak and Naor (1963), model A."""
    arrive, serve, fail, repair = 0.5, 1.0, 0.1, 0.4
    up = repair / (fail + repair)
    mean = (arrive + arrive * serve * fail * up / (repair * (fail + repair))) / (
        serve * up - arrive
    )
    model = queue(arrive, serve, breakdowns={"failure_rate": fail, "repair_rate": repair})
    assert sq.solve(model, method)["q"].mean_jobs == pytest.approx(mean, rel=1e-12)


@pytest.mark.parametrize("method", [*EXACT, "product-form"])
def test_feedback_to_the_same_station(method):
    result = sq.solve(queue(1, 4, to={"q": 0.5}), method)
    assert (result["q"].mean_jobs, result["q"].throughput) == pytest.approx((1, 2))
    assert (result["q"].mean_response, result["system"].mean_response) == pytest.approx((0.5, 1))


@pytest.mark.parametrize("method", [*EXACT, "geometric", "geometric-tail"])
def test_no_arrivals(method):
    result = sq.solve(queue(0, breakdowns={"failure_rate": 1, "repair_rate": 3}), method)["q"]
    assert (result.mean_jobs, result.p_empty) == pytest.approx((0, 1), abs=1e-15)
    assert result.mean_response is None


@pytest.mark.parametrize(
    ("example", "attribute", "printed"),
    [
        (
            "g-queue-finite",
            "spectrum",
            [0.49281008, 0.841412, 1, 1.63072196, 2.40960738, 2.65763786],
        ),
        ("g-queue-two-streams", "eigenvalues", [0.054104017, 0.11388376, 0.49875131, 0.86849535]),
    ],
    ids=["Zatschler 3.8.2", "Zatschler 3.8.7"],
)
def test_printed_eigenvalues(example, attribute, printed):
    found = getattr(sq.solve(example, "spectral")["queue"], attribute)
    assert found == pytest.approx(printed, abs=1e-8)


def test_eigenvalues_of_fixed_batches_are_the_roots_of_their_polynomial():
    """With batches of 4, z^4 (μz - λ - μ) + λ = 0. Three of the roots inside are not positive."""
    result = sq.solve(queue(None, 2, sources={"jobs": {"rate": 0.3, "batch": 4}}), "spectral")["q"]
    expected = np.roots([2, -2.3, 0, 0, 0, 0.3])
    assert np.sort_complex(result.spectrum.round(9)) == pytest.approx(
        np.sort_complex(expected.round(9))
    )


@pytest.mark.parametrize("method", EXACT)
def test_defective_eigenvalues(method):
    """Each phase alone has the root 0.4, and the first feeds the second: one Jordan block."""
    strip = sq.Strip(
        lateral=[[0, 0.6], [0, 0]],
        up=[[1, 0], [0, 1]],
        down=[[1.5, 0], [0, 2.5]],
        levels={0: {"lateral": [[0, 0], [1, 0]]}},
    )

    def moves(level, phase):
        yield level + 1, phase, 1
        yield level - 1, phase, (1.5, 2.5)[phase]
        yield level, 1 - phase, (0.6, 0)[phase] if level else (0, 1)[phase]

    result = sq.solve(strip, method)["queue"]
    assert result.eigenvalues == pytest.approx([0.4, 0.4], abs=1e-7)
    assert result.jobs.joint(60) == pytest.approx(whole_chain(moves, 60, 2), abs=1e-13)


def test_geometric_tail_is_exact_without_phases_and_geometric_is_not():
    model = queue(3, 1, servers=4)
    erlang = sq.solve(model, "product-form")["q"].mean_jobs
    assert sq.solve(model, "geometric-tail")["q"].mean_jobs == pytest.approx(erlang, rel=1e-12)
    assert sq.solve(model, "geometric")["q"].mean_jobs == pytest.approx(0.75 / 0.25, rel=1e-12)


def test_geometric_tail_balances_every_level_below_the_threshold():
    model = queue(1.2, 1, servers=3, breakdowns=TYPE_3)
    joint = sq.solve(model, "geometric-tail")["q"].jobs.joint(6)
    net = np.zeros((7, 4))
    for level, up in np.ndindex(6, 4):
        for to_level, to_up, rate in chakka_type_3(3, [1.2] * 4)(level, up):
            if rate:
                net[to_level, to_up] += rate * joint[level, up]
                net[level, up] -= rate * joint[level, up]
    assert np.abs(net[[0, 1, 2, 4]]).max() < 1e-15 < 1e-4 < np.abs(net[3]).max()


@pytest.mark.parametrize("method", ["geometric", "geometric-tail"])
def test_the_dominant_eigenvalue_becomes_exact_in_heavy_traffic(method):
    model = sq.load("multiprocessor", arrival_rate=6.666)
    exact = sq.solve(model, "spectral")["cpu"]
    result = sq.solve(model, method)
    assert result["cpu"].mean_jobs == pytest.approx(exact.mean_jobs, rel=1e-3)
    assert result.run["evidence"]["dominant_eigenvalue"] == pytest.approx(
        exact.eigenvalues[-1], rel=1e-12
    )


def test_cyclic_reduction_converges_quadratically():
    """Chakka's table 5.2 needs 15,836 linear steps at this load."""
    result = sq.solve(sq.load("multiprocessor", arrival_rate=6.6), "matrix-geometric")
    assert result.run["evidence"]["iterations"] <= 20


def test_a_condition_too_rare_for_spectral_is_refused_and_not_guessed():
    model = queue(10, 1, servers=40, breakdowns={"failure_rate": 0.05, "repair_rate": 0.1})
    with pytest.raises(sq.ConvergenceError, match="matrix-geometric"):
        sq.solve(model, "spectral")["q"].jobs.given(operative=0)
    all_down = sq.solve(model, "matrix-geometric")["q"].jobs.given(operative=0)
    assert all_down.probability == pytest.approx(3.0**-40, rel=1e-9, abs=0)


def test_product_form_gives_the_response_time_of_m_m_1():
    response = sq.solve(queue(1, 2), "product-form")["q"].response
    assert response.quantile(0.99999) == pytest.approx(-np.log(1e-5))
    assert (response.pdf(2), response.moment(3)) == pytest.approx((np.exp(-2), 6))


@pytest.mark.parametrize("rate", [1.5, 2.0], ids=["two poles", "a double pole"])
def test_product_form_and_spectral_give_the_same_closed_form(rate):
    ours, theirs = (
        sq.solve(queue(rate, 1, servers=3), m)["q"].response for m in ("auto", "spectral")
    )
    assert ours.terms([0.3, 1, 5]) == pytest.approx(theirs.cdf([0.3, 1, 5]), rel=1e-9)


def test_auto_says_what_it_chose():
    assert sq.solve("jackson").notes[0] == "auto chose product-form, which is exact."
    assert sq.solve("reboot").method == "matrix-geometric"


def test_a_method_that_does_not_apply_says_why_and_what_does():
    with pytest.raises(sq.NotApplicableError, match="breakdowns. Use matrix-geometric, spectral"):
        sq.solve("reboot", "product-form")


@pytest.mark.parametrize(
    "changes", [{"processors": 5000}, {"sources.jobs.batch": 100_000, "arrival_rate": 1e-6}]
)
def test_a_model_past_the_limit_is_sent_to_simulation(changes):
    with pytest.raises(sq.LimitError, match="[Ss]imulate"):
        sq.solve(sq.load("multiprocessor", changes), "spectral")
