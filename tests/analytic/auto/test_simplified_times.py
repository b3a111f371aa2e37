"""`phase-fit` and `exponential`."""

import pytest

import spectraq as sq
from analytic.fitting.moments import match_moments
from tests.helpers.support import queue, simulate, values
from tests.helpers.times import erlang, line, time


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
@pytest.mark.parametrize("scv", [0.03, 0.26, 0.5, 0.8, 1, 1.2, 5, 100])
def test_three_moments_are_matched(family, scv):
    wanted = [sq.Distribution(**time(family, 3e-4, scv=scv)).moment(k) for k in (1, 2, 3)]
    fitted, matched = match_moments(*wanted, max_phases=100)
    assert matched == 3
    assert fitted.order <= 2 / scv + 2
    assert [fitted.to_distribution().moment(k) for k in (1, 2, 3)] == pytest.approx(wanted, 1e-8, 0)


def test_phase_fit_keeps_the_means_of_mg1():
    model = queue(0.8, {"time": time("lognormal", 1, scv=3)})
    result = sq.solve(model, "phase-fit")
    assert result.kind == "approximate"
    assert result.model is model
    assert result["q"].mean_jobs == pytest.approx(0.8 + 0.64 * 4 / 0.4, rel=1e-9)


def test_auto_takes_phase_fit_where_nothing_is_exact(without_galerkin):
    rules = {
        "failure_time": time("weibull", 20, scv=0.6),
        "repair_time": time("lognormal", 1, scv=2),
    }
    model = queue(1.2, {"time": time("lognormal", 1, scv=1.5)}, servers=2, breakdowns=rules)
    result = sq.solve(model, percentiles=False)
    assert result.method == "phase-fit"
    assert "exactly, by matrix-geometric" in " ".join(result.notes)
    simulated = simulate(model, precision=0.01)["q"].mean_jobs
    assert result["q"].mean_jobs == pytest.approx(simulated, rel=0.05)


@pytest.mark.parametrize(
    ("station", "words"),
    [
        ({"service": {"time": time("deterministic", 0.5)}}, "only the mean of stations.q.service"),
        ({"service": {"time": time("pareto", 0.5, scv=1)}}, "only two moments of stations.q"),
        ({"patience": erlang(1)}, "only the mean of stations.q.patience"),
        (
            {
                "service": {"time": erlang(0.3)},
                "breakdowns": {"failure_rate": 1, "repair_rate": 5, "interrupted": "restart"},
            },
            "draw a new length",
        ),
    ],
)
def test_phase_fit_names_what_it_cannot_keep(station, words):
    assert words in " ".join(sq.solve(queue(**station), "phase-fit", percentiles=False).notes)


def test_phase_fit_refuses_infinite_variance():
    with pytest.raises(sq.NotApplicableError, match="infinite variance"):
        sq.solve(queue(0.1, {"time": time("pareto", 1, shape=2)}, servers=2), "phase-fit")


def test_exponential_keeps_only_the_means():
    bursty = {"d0": [[-3, 1], [1, -1]], "d1": [[2, 0], [0, 0]]}
    general = queue(
        None,
        {"time": time("deterministic", 0.5)},
        {"a": bursty, "b": {"interarrival": erlang(4)}},
        patience=erlang(5),
        breakdowns={"failure_time": time("weibull", 10, scv=3), "repair_time": erlang(2)},
    )
    plain = queue(1.25, 2, patience_rate=0.2, breakdowns={"failure_rate": 0.1, "repair_rate": 0.5})
    assert values(sq.solve(general, "exponential")) == pytest.approx(values(sq.solve(plain)))


def test_exponential_serves_a_network():
    service = {"time": time("lognormal", 0.5, scv=4)}
    stations = {"a": {"service": service, "to": "b"}, "b": {"service": service}}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "a"}}, stations=stations)
    result = sq.solve(model, "exponential")
    assert result["system"].mean_jobs == pytest.approx(2)
    assert result.run["solved_by"] == "product-form"


def test_phase_fit_does_not_blur_the_moments_that_qna_uses():
    service = {"time": time("deterministic", 0.5)}
    stations = {"a": {"service": service, "to": "b"}, "b": {"service": service}}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "a"}}, stations=stations)
    assert sq.solve(model, "phase-fit")["a"].mean_jobs == pytest.approx(0.75)


def test_no_error_is_estimated_for_the_simpler_model_in_place_of_the_users():
    model = line(0.3, [time("lognormal", 1, scv=4)] * 2, capacity=3)
    assert "phase-fit" not in sq.check(model).run["applicable"]
    assert "estimated_error" not in sq.solve(model, "exponential").run["evidence"]
