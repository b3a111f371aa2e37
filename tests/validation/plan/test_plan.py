"""Simulations are seeded. A right answer is refuted with a chance of 0.1% for each target."""

import json
import math

import pytest

import spectraq as sq
from tests.helpers.support import queue
from validation.plan.search import Search
from validation.plan.trials import Trial
from validation.plan.variable import variable_of

QUICK = {"seed": 1, "precision": 0.05, "workers": 1}


def erlang_c_wait(servers, offered):
    blocking = 1.0
    for n in range(1, servers + 1):
        blocking = offered * blocking / (n + offered * blocking)
    waiting = blocking / (1 - offered / servers * (1 - blocking))
    return waiting / (servers - offered)


@pytest.mark.parametrize("offered", [3.0, 90.0])
def test_least_servers_are_erlangs(offered):
    least = next(c for c in range(int(offered) + 1, 200) if erlang_c_wait(c, offered) <= 0.05)
    plan = sq.plan(queue(offered, 1.0), "mean_wait <= 0.05", least="servers", confirm=False)
    assert (plan.value, plan.verdict) == (least, None)
    assert plan.planned.stations["q"].servers == least
    assert "overloaded" in {row.outcome for row in plan.rows}


def test_highest_load_of_an_mm1_queue_is_confirmed():
    plan = sq.plan(queue(1.0, 2.0), "response_p95 <= 2", most="load", **QUICK)
    assert 0 <= (2 - math.log(20) / 2) - plan.value < 1e-4
    assert plan.verdict in ("confirmed", "consistent")


def test_least_rate():
    plan = sq.plan(queue(), "mean_response<=0.3", least="stations.q.service.rate", confirm=False)
    assert plan.value == 4.334


@pytest.mark.parametrize(("span", "least"), [("", 0), ("=0:1", 0), ("=0.2:1", 0.2)])
def test_the_least_may_be_zero(span, least):
    model = queue(1.0, 2.0, patience_rate=0.5)  # With nobody giving up, mean_jobs is 1.
    plan = sq.plan(model, "mean_jobs <= 2", least=f"stations.q.patience_rate{span}", confirm=False)
    assert plan.value == least


def test_a_buffer_that_must_be_neither_too_short_nor_too_long():
    """In M/M/1/K at load 1 the loss is 1 / (K + 1), and the response time is (K + 1) / 2."""
    targets = ["loss_probability < 2.3%", "mean_response <= 22.6"]
    model = queue(1.0, 1.0, capacity=5)
    assert sq.plan(model, targets, least="capacity", confirm=False).value == 43
    assert sq.plan(model, targets, most="capacity", confirm=False).value == 44
    assert sq.plan(model, targets, least="capacity=1:12", confirm=False).value is None


def test_more_servers_can_be_worse():
    """Every failure halts the station, so the best number is a small one."""
    halts = {"failure_rate": 0.05, "repair_rate": 1, "coverage": 0, "reboot_rate": 0.5}
    model = queue(1.5, 1.0, servers=2, breakdowns=halts)
    times = {
        c: sq.solve(model.set({"stations.q.servers": c}), percentiles=False)["q"].mean_response
        for c in range(2, 20)
    }
    best = min(times, key=times.get)
    assert 2 < best < 19
    for wanted in "least", "most":
        target = f"mean_response <= {times[best] * 1.0001}"
        assert sq.plan(model, target, **{wanted: "servers"}, confirm=False).value == best


def test_a_narrow_dip_between_steps_is_found():
    def test(value):
        gap = abs(value - 307) - 1.5
        missed = frozenset(["far"] * (gap > 0))
        return Trial(value, "misses" if missed else "meets", missed, gap, rows=(None,))

    assert Search(variable_of(queue(), "capacity=1:1000", least=True), test).best().value == 306


def test_a_target_that_nothing_meets(cli):
    done = cli('plan mmc --target "response_p95 <= 0.01" --least servers --format json')
    answer = json.loads(done.out)
    assert (done.status, answer["value"]) == (3, None)
    assert answer["notes"][0].startswith("No value")


def test_an_overload_that_no_crew_cures():
    model = queue(1.9, 1.0, servers=2, breakdowns={"failure_rate": 1, "repair_rate": 1})
    plan = sq.plan(model, "mean_jobs <= 5", least="crews")
    assert plan.value is None
    assert "overloaded" in plan.notes[1]


def test_an_infinite_mean_is_not_called_an_overload():
    model = queue(1.0, {"time": {"distribution": "pareto", "mean": 0.5, "shape": 1.5}})
    plan = sq.plan(model, "mean_jobs <= 5", most="load=1:3", confirm=False)
    assert plan.value is None
    assert all(r.outcome == ("infinite mean" if r.tried < 2 else "overloaded") for r in plan.rows)


def test_a_model_that_only_simulation_can_answer():
    model = queue(1.0, {"time": {"distribution": "deterministic", "mean": 1}}, capacity=1)
    model = model.set(
        {
            "sources.jobs.rate": None,
            "sources.jobs.schedule": {"starts": [0, 1], "rates": [1, 1], "period": 2},
        }
    )
    plan = sq.plan(model, "loss_probability <= 0.3", least="capacity", **QUICK)
    # M/D/1/K at load 1 loses 1/2 with one place, and 1/(1 + e) with two.
    assert (plan.value, plan.verdict) == (2, "confirmed")
    assert {row.method for row in plan.rows} == {"simulation"}


@pytest.mark.parametrize("bias", [0.01, 30.0])
def test_simulation_overrules_an_approximation(bias):
    def biased(model):
        return {"mean_wait": bias * erlang_c_wait(model.stations["q"].servers, 3.0)}

    options = QUICK | {"precision": 0.02}  # Waiting is a small part of mean_jobs here.
    plan = sq.plan(queue(3.0, 1.0), "mean_wait <= 0.25", least="servers", method=biased, **options)
    assert (plan.value, plan.verdict) == (5, "confirmed")
    assert any("Simulation disagreed" in note for note in plan.notes)


def test_simulation_refutes_a_wrong_exact_method():
    def wrong(model):
        return {"mean_wait": 0.0}

    wrong.kind = "exact"
    plan = sq.plan(queue(3.0, 1.0), "mean_wait <= 0.25", least="servers", method=wrong, **QUICK)
    assert (plan.value, plan.verdict) == (4, "refuted")


def test_crews_for_terminals(cli):
    done = cli('plan terminals --target "mean_working >= 5" --least crews --no-confirm')
    working = [sq.solve(sq.load("terminals", r=r))["terminals"].mean_working for r in (2, 3)]
    assert working[0] < 5 <= working[1]
    assert "crews = 3 is the least" in done.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("demo --least servers", "no target"),
        ("demo --target mean_jobs<=2", "one of --least and --most"),
        ("demo --target mean_jobs --least servers", "in quotes"),
        ("demo --target mean_job<=2 --least servers", "Did you mean mean_jobs?"),
        ("demo --target mean_jobs<=x --least servers", "not a number"),
        ("demo --target cup.mean_jobs<=2 --least servers", "Did you mean cpu?"),
        ("demo --target mean_jobs<=2 --least sevrers", "Did you mean servers?"),
        ("demo --target mean_jobs<=2 --least servers=5:2", "LOW:HIGH"),
        ("demo --target mean_jobs<=2 --least stations.cpu.oops", "unknown key"),
        ("jackson --target mean_jobs<=2 --least servers", "several stations"),
        ("mmc --target mean_jobs<=2 --least crews", "no effect"),
        ("terminals --target mean_jobs<=2 --most load", "sources"),
        ("demo --target mean_wait<=2 --least servers --method geometric", "no mean_wait"),
    ],
)
def test_bad_input_is_refused(cli, arguments, message):
    done = cli(f"plan {arguments}")
    assert done.status == 2
    assert message in done.err


def test_a_closed_model_without_classes_can_have_its_population_planned():
    """With n users who think for 1, the response at a server of rate 1 is 1, 3/2 and then 11/5."""
    stations = {
        "think": {"servers": "infinite", "service": {"rate": 1}, "initial_jobs": 1, "to": "cpu"},
        "cpu": {"service": {"rate": 1}, "to": "think"},
    }
    found = sq.plan(
        sq.Network(stations=stations), "system.mean_response <= 2", most="population", confirm=False
    )
    assert (found.value, found.targets) == (2, ("system.mean_response <= 2",))


def test_a_target_for_terminals_is_about_their_cpu():
    found = sq.plan("terminals", "mean_response <= 0.03", most="n=1:8", confirm=False)
    assert found.targets == ("cpu.mean_response <= 0.03",)
