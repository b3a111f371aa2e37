"""Verdicts. Each comparison here calls a right method wrong with a probability under 0.4%."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import spectraq as sq
from tests.helpers.support import queue
from validation.compare.verdicts import Answer, judged
from validation.plots.distributions import distributions_figure

RUN = {"seed": 1, "workers": 1}
SHORT = {"completions": 3000, **RUN}


@dataclass
class Skewed:
    """The exact answer with an error planted in its mean."""

    error: float
    kind: str = "exact"
    name: str = "skewed"

    def why_not(self, model):
        return None

    def solve(self, model):
        result = sq.solve(model)
        factor = {"mean_jobs": 1 + self.error}
        rows = [replace(r, value=r.value * factor.get(r.metric, 1)) for r in result.rows]
        return replace(result, rows=tuple(rows))


def row_of(comparison, method, metric="mean_jobs"):
    return next(r for r in comparison.rows if (r.method, r.metric) == (method, metric))


@pytest.fixture(scope="module")
def demo():
    return sq.compare("demo", precision=0.02, **RUN)


def test_exact_methods_agree_and_the_approximation_differs(demo):
    verdicts = {name: about["verdict"] for name, about in demo.methods.items()}
    assert (
        verdicts["spectral"] == verdicts["matrix-geometric"] == verdicts["simulation"] == "agrees"
    )
    assert verdicts["geometric"] == "differs"
    assert demo.passed
    assert demo.reference == "matrix-geometric"
    assert "breakdowns" in demo.skipped["product-form"]
    assert all(about["seconds"] > 0 for about in demo.methods.values())


def test_errors_are_signed_and_relative_and_the_simulations_has_an_interval(demo):
    exact = demo["spectral"]["cpu"].mean_jobs
    geometric, simulated = row_of(demo, "geometric"), row_of(demo, "simulation")
    assert geometric.reference == pytest.approx(exact)
    assert geometric.error == pytest.approx(geometric.value / exact - 1)
    assert simulated.error_low == pytest.approx(simulated.low / exact - 1)
    assert simulated.error_high == pytest.approx(simulated.high / exact - 1)


def test_the_distance_is_kolmogorovs():
    comparison = sq.compare(queue(1, 1, servers=2), "geometric", **RUN)
    levels = np.arange(50)
    gap = np.abs(2 / 3 * 0.5**levels - 0.5 ** (levels + 1)).max()  # M/M/2 against ratio 1/2.
    assert comparison.methods["geometric"]["distance"]["q"] == pytest.approx(gap)
    assert comparison.methods["simulation"]["distance"]["q"] < 0.01


def test_an_exact_method_with_a_planted_error_is_refuted():
    comparison = sq.compare("mmck", Skewed(0.03), **RUN)
    assert row_of(comparison, "skewed").verdict == "differs"
    assert "mean_jobs at pool" in comparison.failures[0]


def test_two_exact_methods_must_agree_far_more_closely_than_simulation_can_tell():
    assert not sq.compare("mmck", ["spectral", Skewed(1e-4)], **RUN).passed


@pytest.mark.parametrize(("limit", "passed"), [(None, True), (0.06, True), (0.04, False)])
def test_max_error(limit, passed):
    comparison = sq.compare("mmck", Skewed(-0.05, "approximate"), max_error=limit, **RUN)
    assert comparison.passed == passed


def test_max_error_says_when_it_had_nothing_to_test():
    comparison = sq.compare("demo", "qna", max_error=0, metrics="response_p99", **SHORT)
    assert "max-error cannot test qna in the metrics shown." in comparison.notes


@pytest.mark.study
def test_max_error_states_no_error_as_a_fact_that_rests_on_too_short_a_run():
    comparison = sq.compare("factory", Skewed(100, "approximate"), max_error=0.05, **SHORT)
    assert comparison.failures
    assert all("has not converged" in failure for failure in comparison.failures)


def test_auto_is_given_the_methods_options():
    options = {"percentiles": False}
    comparison = sq.compare("demo", "auto", method_options=options, **SHORT)
    assert {row.method for row in comparison.rows if row.metric == "response_p95"} == {"simulation"}
    assert comparison.run["options"] == options


def test_an_approximation_that_is_likely_off_in_one_metric_does_not_agree():
    time = {"time": {"distribution": "lognormal", "mean": 1, "scv": 2}}
    model, options = queue(1, time, servers=2, capacity=3), {"precision": 0.02, **RUN}
    seen = sq.simulate(model, **options)["q"]

    def mixed(model):
        return {
            "mean_jobs": float(seen.mean_jobs),
            "mean_response": seen.mean_response.high * 1.011,
        }

    comparison = sq.compare(model, mixed, **options)
    verdicts = [row.verdict for row in comparison.rows if row.method == "mixed"]
    assert verdicts == ["agrees", "too noisy to tell"]
    assert comparison.methods["mixed"]["verdict"] == "too noisy to tell"


def test_a_short_run_is_too_noisy_to_refute_anything():
    comparison = sq.compare("multiprocessor", Skewed(0.5), completions=3000, **RUN)
    assert row_of(comparison, "skewed").verdict == "too noisy to tell"
    assert comparison.passed


def test_a_rare_loss_is_too_noisy_and_not_a_refutation():
    comparison = sq.compare(queue(1, 2, capacity=25), **RUN)
    assert row_of(comparison, "simulation", "loss_probability").verdict == "too noisy to tell"
    assert comparison.passed


def test_without_an_exact_method_the_simulation_is_the_reference():
    time = {"time": {"distribution": "lognormal", "mean": 1, "scv": 2}}
    erlang_b = 0.5 / (1 + 1 + 0.5)  # It holds for any service distribution.

    def near(model):
        return 1 - erlang_b

    def far(model):
        return 1.2 * (1 - erlang_b)

    comparison = sq.compare(queue(1, time, servers=2, capacity=2), [near, far], **RUN)
    assert comparison.reference == "simulation"
    assert [row_of(comparison, name).verdict for name in ("near", "far")] == ["agrees", "differs"]
    assert row_of(comparison, "far").error_low < 0.2 < row_of(comparison, "far").error_high


@pytest.mark.parametrize(
    ("value", "verdict"), [(101.5, "agrees"), (102.5, "too noisy to tell"), (103.5, "differs")]
)
def test_an_approximation_between_the_printed_and_the_widened_interval(value, verdict):
    simulated = Answer(sq.Row("simulation", "q", "mean_jobs", 100, 99, 101), 98, 102, 0.0)
    approximate = Answer(sq.Row("mine", "q", "mean_jobs", value), value, value, 0.01)
    assert judged(approximate, simulated).verdict == verdict


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("tolerance", [1e-6, 0.01])
@pytest.mark.parametrize(("share", "verdict"), [(0.999, "agrees"), (1.001, "differs")])
def test_a_verdict_changes_at_the_tolerance(sign, tolerance, share, verdict):
    def answer(method, value, tolerance):
        return Answer(sq.Row(method, "q", "mean_jobs", value), value, value, tolerance)

    mine = answer("mine", 50 * (1 + sign * share * tolerance), tolerance)
    assert judged(mine, answer("exact", 50, 1e-6)).verdict == verdict


@pytest.mark.parametrize(("half", "verdict"), [(9.99, "agrees"), (10.01, "too noisy to tell")])
def test_agreement_needs_an_interval_within_ten_per_cent(half, verdict):
    ends = 100 - half, 100 + half
    simulated = Answer(sq.Row("simulation", "q", "mean_jobs", 100, *ends), *ends, 0.0)
    exact = Answer(sq.Row("exact", "q", "mean_jobs", 100), 100, 100, 1e-6)
    assert judged(simulated, exact).verdict == verdict


def test_unknown_stability_stands_beside_an_approximations_number(cli):
    """What a server blocked by two others can pass on is not known without solving."""
    service = {"service": {"time": {"distribution": "lognormal", "mean": 1, "scv": 8}}}
    blocking = service | {"servers": 2, "capacity": 3, "when_full": "block"}
    stations = {"a": service | {"to": "b"}, "b": blocking}
    model = sq.Network(sources={"jobs": {"rate": 0.5, "to": "a"}}, stations=stations)
    Path("m.toml").write_text(model.to_toml())
    done = cli("compare m.toml --method exponential --completions 3000 --seed 1 --workers 1")
    table = done.out.split("\n\n")[1]
    lines = [
        line for line in table.splitlines() if line.startswith(("exponential ", "simulation "))
    ]
    assert lines
    assert all(("stability not known" in line) == ("exponential" in line) for line in lines)


def test_json_csv_and_frame_hold_the_same_rows(demo):
    saved, frame = json.loads(demo.to_json()), demo.to_frame()
    assert list(frame.columns) == list(saved["rows"][0]) == demo.to_csv().splitlines()[0].split(",")
    assert list(frame.columns[:9]) == [
        "method", "station", "metric", "value", "low", "high", "reference", "error", "verdict"
    ]  # fmt: skip
    assert len(frame) == len(saved["rows"]) == len(demo.to_csv().splitlines()) - 1
    assert {"format", "version", "scenario", "notes", "seed", "events", "converged"} <= set(saved)


def test_saved_results_open_again_whole(demo, tmp_path):
    for result in demo, demo["simulation"], demo["spectral"]:
        (tmp_path / "saved.json").write_text(result.to_json())
        opened = sq.load_result(tmp_path / "saved.json")
        assert (opened.rows, opened.model) == (result.rows, result.model)
        assert json.loads(opened.to_json()) == json.loads(result.to_json())


@pytest.mark.parametrize(
    "study",
    [
        lambda: sq.sweep("mmck", {"K": [3, 4], "arrival_rate": [1.5]}),
        lambda: sq.plan("mmck", "loss_probability <= 0.05", least="K", **RUN),
        lambda: sq.repair_order("unlike-fcfs"),
        lambda: sq.check("jackson"),
    ],
    ids=["sweep", "plan", "ranking", "check"],
)
def test_saved_studies_open_again_whole(study, tmp_path):
    result = study()
    (tmp_path / "saved.json").write_text(result.to_json())
    opened = sq.load_result(tmp_path / "saved.json")
    assert opened.rows == result.rows
    assert json.loads(opened.to_json()) == json.loads(result.to_json())


def test_the_plot_draws_each_method_over_the_band(demo):
    axes = sq.plot_distribution(demo, tail=True, ax=Figure().subplots())
    line = next(line for line in axes.lines if line.get_label() == "spectral")
    assert line.get_ydata() == pytest.approx(demo["spectral"]["cpu"].jobs.sf(line.get_xdata()))
    assert (axes.get_yscale(), len(axes.collections)) == ("log", 1)


def test_names_stay_text_in_plots_and_csv(tmp_path):
    name = r"=$\nonsense$"
    model = sq.Network(
        title=name,
        sources={"jobs": {"rate": 1, "to": name}},
        stations={name: {"service": {"rate": 2}}},
    )
    comparison = sq.compare(model, precision=0.05, **RUN)
    distributions_figure(comparison).savefig(
        tmp_path / "plot.png"
    )  # As mathematics, it would raise.
    assert f",'{name}," in comparison.to_csv()
