"""The studies on models with classes, copies and cycles, against formulas."""

import json
import math
from pathlib import Path

import pytest
from scipy import stats

import spectraq as sq
from scenarios.jmt.measures import Measure
from scenarios.results.selection import selector_of
from tests.helpers.support import queue

RUN = {"engine": "simpy", "seed": 1, "workers": 1, "completions": 6000}


def desk(**parameters):
    """Cobham: the mean waits are 0.6 / 0.8 for gold, and 0.6 / (0.8 * 0.4) for basic."""
    return sq.Network(
        parameters={"class": 0.4, **parameters},
        classes={"gold": {"priority": 1}, "basic": {"priority": 2}},
        sources={
            "few": {"rate": 0.2, "class": "gold", "to": "desk"},
            "many": {"rate": "class", "class": "basic", "to": "desk"},
        },
        stations={"desk": {"discipline": "priority", "service": {"rate": 1}}},
    )


def terminals(jobs, with_class=False):
    """The machine repairman, with a think time of 5 and a service time of 1."""
    think = {"servers": "infinite", "service": {"rate": 0.2}, "to": "cpu"}
    return sq.Network(
        classes={"users": {"population": jobs, "start": "think"}} if with_class else {},
        stations={
            "cpu": {"service": {"rate": 1}, "to": "think"},
            "think": think if with_class else think | {"servers": jobs, "initial_jobs": jobs},
        },
    )


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def cycle(jobs):
    throughput = 1 - erlang_b(jobs, 5)
    return throughput, jobs / throughput - 5


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("response_p99.9", ("response_p99.9", None, None)),
        ("gold.wait_p80", ("wait_p80", None, "gold")),
        ("Desk.Gold.response_p99.9", ("response_p99.9", "desk", "gold")),
        ("system.all", ("all", "system", None)),
    ],
)
def test_a_metric_may_name_a_station_and_a_class(text, meant):
    assert selector_of(text, desk()) == meant


@pytest.mark.parametrize(
    ("text", "words"),
    [("wait_p100", "below 100"), ("gould.mean_jobs", "Did you mean gold"), ("desk.", "no metric")],
)
def test_a_wrong_metric_is_explained(text, words):
    with pytest.raises(sq.UsageError, match=words):
        sq.solve(desk(), metrics=text)


def test_any_percentile_is_solved_simulated_and_judged():
    """In M/M/1, P(W > t) = ρ exp(-(μ - λ) t). The false-alarm rate is 0.4%."""
    comparison = sq.compare(queue(1, 2), "product-form", metrics=["wait_p80", "jobs_p50"], **RUN)
    exact, simulated = (row for row in comparison.rows if row.metric == "wait_p80")
    assert exact.value == pytest.approx(math.log(0.5 / 0.2))
    assert simulated.reference == exact.value
    assert simulated.verdict != "differs"
    assert simulated.low < simulated.value < simulated.high


def test_a_percentile_that_a_method_lacks_is_noted():
    result = sq.solve(queue(1, 2), "qna", metrics="wait_p80")
    assert "qna gives no wait_p80. Use --method product-form, or simulate." in result.notes


@pytest.mark.parametrize(
    "answer",
    [
        {"desk": {"gold": {"mean_wait": 0.75}}},
        {("desk", "gold"): {"mean_wait": 0.75}},
        {"desk.gold.mean_wait": 0.75},
        {"gold": {"mean_wait": 0.75}},
    ],
)
def test_a_users_method_gives_rows_for_a_class(answer):
    assert sq.solve(desk(), lambda model: answer)["desk"]["gold"].mean_wait == 0.75


@pytest.mark.study
def test_a_wrong_class_is_refuted_by_two_runs_though_the_total_is_right():
    def swapped(model):
        return {"mean_wait": 1.5, "gold.mean_wait": 1.875}

    swapped.kind = "exact"
    comparison = sq.compare(desk(), swapped, **RUN | {"completions": None, "precision": 0.15})
    (check,) = comparison.run["second_run"]["checks"]
    assert (check["class"], check["verdict"]) == ("gold", "differs")
    assert "mean_wait of gold at desk" in comparison.failures[0]


def test_a_sweep_keeps_its_classes_when_it_is_resumed_and_opened(tmp_path):
    out, options = tmp_path / "s.json", {"metrics": "gold.jobs_p50", "workers": 1}
    first = sq.sweep(desk(), {"class": [0.4]}, out=out, **options)
    resumed = sq.sweep(desk(), {"class": [0.4, 0.5]}, out=out, **options)
    assert resumed.run["resumed"] == 1
    assert resumed.rows[: len(first.rows)] == first.rows
    assert sq.load_result(out).rows == resumed.rows
    assert resumed.columns[:4] == ["parameters.class", "method", "station", "class"]
    waits = resumed.to_frame().query("station == 'desk' and metric == 'mean_wait'")
    assert list(waits[waits["class"] == "gold"].value) == pytest.approx([0.6 / 0.8, 0.7 / 0.8])
    with pytest.raises(sq.UsageError, match="percentiles has changed"):
        sq.sweep(desk(), {"class": [0.4, 0.5]}, out=out, metrics="jobs_p60", workers=1)


def test_without_classes_a_parameter_keeps_the_column_class(tmp_path):
    model = queue().to_dict() | {"parameters": {"class": 1}}
    model["sources"]["jobs"]["rate"] = "class"
    sweep = sq.sweep(model, {"class": [1]}, out=tmp_path / "s.json", workers=1)
    assert sweep.columns[:4] == ["class", "method", "station", "metric"]
    assert sq.load_result(tmp_path / "s.json").rows == sweep.rows


def test_a_plan_takes_a_target_on_one_class():
    plan = sq.plan(desk(), "gold.mean_wait <= 0.875", most="class", confirm=False)
    assert plan.targets == ("desk.gold.mean_wait <= 0.875",)
    assert plan.value == pytest.approx(0.5, abs=2e-4)


def test_a_large_call_centre_is_staffed_as_erlang_c_says():
    def late(agents, load=4860):
        b = erlang_b(agents, load)
        return b / (1 - load / agents * (1 - b)) * math.exp(-(agents - load) * 20 / 180)

    agents = sq.plan(queue(27, 1 / 180), "wait_p80 <= 20", least="servers", confirm=False).value
    assert late(agents) <= 0.2 < late(agents - 1)


def test_the_search_goes_on_while_nearly_every_impatient_caller_waits():
    """With patience as long as service, the number present is Poisson."""
    model = queue(1000, 1, patience_rate=1)
    agents = sq.plan(model, "p_wait <= 20%", least="servers", confirm=False).value
    assert stats.poisson.sf(agents - 1, 1000) <= 0.2 < stats.poisson.sf(agents - 2, 1000)


def test_a_closed_network_without_classes_reports_its_cycle():
    """The simulation's false-alarm rate is 0.4%."""
    comparison = sq.compare(terminals(4), "product-form", seed=1, workers=1, completions=100_000)
    system = comparison["product-form"]["system"]
    assert (system.throughput, system.mean_response) == pytest.approx(cycle(4))
    assert system.mean_wait == pytest.approx(cycle(4)[1] - 1)
    simulated = comparison["simulation"]["system"].at_confidence(0.999)["mean_response"]
    assert simulated.low < cycle(4)[1] < simulated.high < 1.5 * simulated.low
    assert comparison.passed


def test_a_population_is_planned():
    model = terminals(2, with_class=True)
    limit = (cycle(4)[1] + cycle(5)[1]) / 2
    plan = sq.plan(model, f"mean_response <= {limit}", most="population=1:6", confirm=False, **RUN)
    assert (plan.value, plan.planned.classes["users"].population) == (4, 4)


def test_copies_are_planned_and_shown_one_by_one():
    """Each of k copies is M/M/1, with a mean response of 1 / (1 - 1.2 / k)."""
    model = queue(1.2, 1, copies=2)
    plan = sq.plan(model, "mean_response <= 2", least="copies", confirm=False, **RUN)
    assert plan.value == 3
    result = sq.simulate(model, each_copy=True, **RUN)
    each = [result[f"q[{i}]"].throughput for i in (1, 2)]
    assert sum(each) == pytest.approx(result["q"].throughput, rel=0.05)
    with pytest.raises(sq.UsageError, match="no station has copies"):
        sq.solve(queue(), each_copy=True)


def test_jmts_saved_results_are_judged_but_fail_nothing(tmp_path):
    model = queue(1, 2)
    model.saved_measures.append(Measure("q", None, "mean_jobs", 1.01, 0.98, 1.04, 0.99))
    model.saved_measures.append(Measure("q", None, "throughput", 3.0))
    comparison = sq.compare(model, "product-form", max_error=0.01, **RUN)
    saved = [(r.reference, r.verdict) for r in comparison.rows if r.method == "jmt"]
    assert saved == [(pytest.approx(1), "agrees"), (pytest.approx(1), "differs")]
    assert comparison.passed
    assert comparison.methods["product-form"]["verdict"] != "differs"
    (path := tmp_path / "c.json").write_text(comparison.to_json())
    assert sq.load_result(path)["jmt"]["q"].mean_jobs.high == 1.04


def test_check_gives_no_load_for_closed_classes(cli):
    Path("m.toml").write_text(terminals(3, with_class=True).to_toml())
    saved = json.loads(cli("check m.toml --format json").out)
    assert {row["value"] for row in saved["rows"]} == {None}
    assert saved["stable"] is True
