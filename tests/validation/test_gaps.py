"""What is said of a metric that was asked for, and of the jobs that a load leaves out."""

import pytest

import spectraq as sq
from tests.helpers.support import queue

IMPATIENT = sq.Network(
    classes={"gold": {"priority": 1}, "casual": {"priority": 2}},
    sources={
        "gold": {"class": "gold", "rate": 0.5, "to": "q"},
        "casual": {"class": "casual", "rate": 3, "to": "q"},
    },
    stations={
        "q": {
            "discipline": "priority",
            "service": {"rate": 2},
            "classes": {"casual": {"patience_rate": 1}},
        }
    },
)


@pytest.mark.parametrize(
    ("command", "opening"),
    [
        ("mmc --method qna --metric wait_p80", "qna gives no wait_p80. Use --method product-form"),
        ("terminals --metric response_p99", "recursive gives no response_p99. Use `spectraq sim"),
        ("mmc --metric unavailability", "This model has no unavailability."),
        ("mmc --metric system.p_wait", "This model has no system.p_wait."),
        ("mmc --metric utilization --metric mean_jobs", "At pool, utilization is"),
    ],
)
def test_solve_opens_with_what_was_asked_for(cli, command, opening):
    assert cli(f"solve {command}").out.startswith(opening)


def test_a_table_says_which_methods_lack_its_metric():
    sweep = sq.sweep(queue(1, 2), {"stations.q.servers": [1, 2]}, ["qna"])
    assert "qna gives no response_p95." in sweep.to_markdown("response_p95")


def test_check_gives_each_class_its_load_and_says_which_are_not_counted():
    result = sq.check(IMPATIENT)
    assert (result["q"]["gold"].load, result["q"]["casual"].load) == pytest.approx((0.25, 1.5))
    assert "The load is 0.25, at q, not counting casual." in result.to_markdown()
    assert "not counting casual" in [text.get_text() for text in sq.plot_network(IMPATIENT).texts]


def test_a_load_that_is_not_given_is_not_called_a_bound():
    erlang = {"time": {"distribution": "erlang", "mean": 0.4, "stages": 3}}
    stations = {
        "lathe": {"service": {"rate": 2}, "breakdowns": {"failure_rate": 0.01, "repair_rate": 1}},
        "gauge": {"service": erlang, "capacity": 5, "when_full": "block", "to": {"lathe": 0.1}},
    }
    stations["lathe"]["to"] = "gauge"
    result = sq.check(sq.Network(sources={"jobs": {"rate": 1, "to": "lathe"}}, stations=stations))
    assert result["lathe"].load is None
    assert [note.split(" is ")[0] for note in result.notes] == ["The load at gauge", "No load"]


def test_a_sweep_that_only_the_simulation_answers_has_done_its_work(cli):
    run = cli("sweep quorum --vary quorum=2 --simulate --completions 2000 --workers 1 --seed 1")
    assert run.status == 0 and "auto (no answer)" not in run.out


@pytest.mark.study
def test_narrow_bounds_are_shown_as_the_reference_and_saved_as_before():
    model = sq.load("shortest-queue", rho=0.9)
    comparison = sq.compare(model, "bounds", completions=5000, seed=1, workers=1)
    lines = [line for line in comparison.to_markdown().splitlines() if " reference " in line]
    assert [line.split()[1] for line in lines] == ["bounds"]
    assert {row.reference_method for row in comparison.rows} == {"simulation", None}
