"""The system's mean_waiting, where some waits never end or no job ever leaves."""

import pytest

import spectraq as sq
from tests.helpers.support import ENGINES

SYSTEM_WAITING = "system", "mean_waiting"
FORK = {"forks": {"f": {"to": ["b", "c"], "join": "j"}}, "joins": {"j": {"to": "a"}}}
ONE_UNIT = {"time": {"distribution": "deterministic", "mean": 1}}
BRANCHES = {name: {"service": ONE_UNIT, "to": "j"} for name in "bc"}


def simulated(engine, **model):
    return sq.simulate(sq.Network(**model), engine=engine, seed=1, completions=1000, workers=1)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_waits_of_forking_jobs_count_though_they_never_leave(engine):
    # One job is in service at a, one at the branches, and the other three wait.
    first = {"service": ONE_UNIT, "initial_jobs": 5, "to": "f"}
    result = simulated(engine, stations={"a": first, **BRANCHES}, **FORK)
    assert result["system"].mean_waiting == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_jobs_that_starve_count_though_they_have_several_origins(engine):
    # The first class keeps the server for good, so one job is in service and the other four wait.
    classes = {
        "first": {"population": 2, "start": "a"},
        "x": {"population": 2, "start": "a", "priority": 2},
        "y": {"population": 1, "start": "a", "priority": 2},
    }
    switches = {"x": {"to": {"a": {"y": 1}}}, "y": {"to": {"a": {"x": 1}}}}
    station = {"service": {"rate": 1}, "discipline": "priority-preemptive", "to": "a"}
    result = simulated(engine, classes=classes, stations={"a": station | {"classes": switches}})
    given = {row.job_class: row.value for row in result.rows if row.key[:2] == SYSTEM_WAITING}
    assert given == pytest.approx({None: 4, "first": 1})


@pytest.mark.parametrize("engine", ENGINES)
def test_forking_jobs_that_may_starve_have_no_mean_waiting(engine):
    classes = {
        "first": {"population": 2, "start": "a"},
        "forking": {"population": 3, "start": "a", "priority": 2},
    }
    station = {"service": {"rate": 1}, "discipline": "priority-preemptive", "to": "a"}
    station |= {"classes": {"forking": {"to": "f"}}}
    result = simulated(engine, classes=classes, stations={"a": station, **BRANCHES}, **FORK)
    given = {row.job_class: row.value for row in result.rows if row.key[:2] == SYSTEM_WAITING}
    assert given == pytest.approx({"first": 1})
    assert result["a"].mean_waiting == pytest.approx(4)
