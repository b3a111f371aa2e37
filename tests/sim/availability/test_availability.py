"""Availability on both engines. See `assert_covers` for the false-alarm rate."""

import pytest

import spectraq as sq
from tests.helpers.support import ENGINES, assert_covers, simulate, values
from tests.helpers.systems import DATABASE, alike, everything, part

#: During one repair of `slow`, the others fail and are repaired some fifty times.
SLOW_REPAIR = sq.Availability(
    up="slow or a or b",
    components={"slow": part(1e-7, 1e-3), "a": part(0.02, 5.0), "b": part(0.03, 10.0)},
)
NOT_MONOTONE = sq.Availability(
    up="a and b or not a and not b", components={"a": part(0.2, 1.0), "b": part(0.1, 0.5)}
)
DOWN_AT_REST = everything(0.05).replace(up="m1 and a")
OVERLOADED = alike(10, 1, 1.0, 1)[0]


def agrees_with_the_chain(model, engine, precision=None):
    assert_covers(simulate(model, engine, precision=precision), values(sq.solve(model, "ctmc")))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("model", [everything(0.15), NOT_MONOTONE, DOWN_AT_REST, OVERLOADED])
def test_frequent_outages(engine, model):
    agrees_with_the_chain(model, engine)


@pytest.mark.parametrize("model", [everything(1e-5), SLOW_REPAIR, alike(5, 1, 1e-14, 2)[0]])
def test_biasing_sees_rare_outages(model):
    agrees_with_the_chain(model, "compiled", precision=0.05)


def test_an_error_of_one_percent_in_a_rate_would_show():
    agrees_with_the_chain(alike(3, 1, 0.01, 1)[0], "compiled", precision=0.004)


def test_database():
    result = simulate(sq.load("database"), precision=0.05)
    assert_covers(result, {"system.unavailability": DATABASE})
    estimate = result["system"].unavailability
    assert estimate.high - estimate.low <= 2 * 0.05 * estimate


@pytest.mark.study
def test_module_repair_agrees_with_its_bounds():
    model = sq.load("module-repair")
    assert_covers(simulate(model), values(sq.solve(model, tolerance=1e-4)))


@pytest.mark.study
@pytest.mark.parametrize("model", [everything(1e-4), everything(0.05), SLOW_REPAIR, OVERLOADED])
def test_intervals_cover_as_often_as_they_claim(model):
    """True coverage of 95% fails this once in 2000 times."""
    truth = sq.solve(model, "ctmc")["system"].unavailability
    runs = [simulate(model, seed=s, precision=0.1)["system"].unavailability for s in range(100)]
    assert sum(run.low <= truth <= run.high for run in runs) >= 87


def test_simpy_admits_that_it_saw_no_outage():
    result = simulate(alike(3, 1, 1e-5, 1)[0], "simpy", completions=500)
    assert not result.converged
    assert "outages (only 0)" in result.notes[0]
    assert result["system"].unavailability.high > 0


def test_simpy_refuses_a_clock_too_coarse_for_the_repairs():
    with pytest.raises(sq.LimitError, match="--engine compiled"):
        simulate(alike(1, 1, 1e-14, 1)[0], "simpy")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("rate", "up", "expected"), [(0, "a", 0), (1, "b", 0), (1, "not b", 1)])
def test_a_system_that_no_failure_changes(engine, rate, up, expected):
    model = sq.Availability(up=up, components={"a": part(rate, 1), "b": part(0)})
    assert_covers(simulate(model, engine), {"system.unavailability": expected})


def test_the_seed_decides_and_not_the_workers():
    runs = [sq.simulate(everything(1e-3), seed=3, precision=0.1, workers=w) for w in (1, 3)]
    assert runs[0].rows == runs[1].rows


def test_compare_and_check():
    comparison = sq.compare(everything(1e-3), seed=1, precision=0.03, workers=1)
    verdicts = {name: about["verdict"] for name, about in comparison.methods.items()}
    assert verdicts == dict.fromkeys(["ctmc", "bounds", "simulation"], "agrees")
    assert sq.check("module-repair").run["applicable"] == ["bounds"]
