"""Control variates: their means are right, and they shorten a run."""

import numpy as np
import pytest
from scipy import stats

import spectraq as sq
from scenarios.model.features import Feature
from sim.engines import estimands_of, maker_for
from sim.output import control_variates
from sim.output.control_variates import network_controls
from sim.output.intervals import Controls, ratio_estimate
from sim.replication import Goal, Start, Sum
from tests.helpers.support import ENGINES, FALSE_ALARM, queue

HALTS = {"coverage": 0.7, "reconfiguration_rate": 2, "reboot_rate": 0.5}
ALL_AT_ONCE = {"global_failure_rate": 0.1, "global_repair_rate": 0.2}
TIMED = {"time": {"distribution": "deterministic", "mean": 0.5}}


def sums_of(model, engine, horizon, rows=0):
    maker = maker_for(model, engine, estimands_of(model).bins)
    found = []
    for seed in np.random.SeedSequence(1).spawn(32):
        replication, readings = maker(Start(seed)), []
        for end in horizon / 10, horizon:
            while not replication.advance(Goal(time=end)):
                pass
            readings.append(replication.read().sums[rows])
        found.append(readings[1] - readings[0])
    return np.array(found)


def test_the_outage_of_one_server_is_the_mean_age_of_its_repair():
    model = queue(0.1, breakdowns={"failure_rate": 0.2, "repair_rate": 0.5})
    rates = {column: rate for _, column, rate in network_controls(model)[0]}
    assert rates[Sum.OUTAGE] == pytest.approx(0.2 / 0.7 / 0.5)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("service", "more"), [(2.0, HALTS), (2.0, ALL_AT_ONCE), (TIMED, HALTS | ALL_AT_ONCE)], ids=str
)
def test_each_control_has_its_stated_mean(engine, service, more):
    """Each assertion fails with a probability of FALSE_ALARM, nominally."""
    breakdowns = {"failure_rate": 0.1, "repair_rate": 0.7, "crews": 1, **more}
    model = queue(0.2, service, servers=3, breakdowns=breakdowns)
    sums = sums_of(model, engine, 300 if engine == "simpy" else 30_000)
    controls = network_controls(model)[0]
    assert {column for _, column, _ in controls} == {Sum.SERVING, Sum.OPERATIVE, Sum.OUTAGE}
    for _, column, rate in controls:
        assert stats.ttest_1samp(sums[:, column] / sums[:, Sum.TIME], rate).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    "station",
    [
        {"discipline": "ps", "servers": 2},
        {"discipline": "srpt"},
        {
            "discipline": "priority-preemptive",
            "breakdowns": {"failure_rate": 0.1, "repair_rate": 1},
        },
        {"discipline": "lcfs", "speed": [1, 2, 3]},
        {"servers": "infinite", "breakdowns": ALL_AT_ONCE},
    ],
    ids=str,
)
def test_the_controls_of_classes_have_their_stated_means(station):
    """One open class becomes another, beside a closed one whose work is not known.

    Each assertion fails with a probability of FALSE_ALARM, nominally.
    """
    classes = {
        "new": {"service": {"rate": 4}, "to": {"q": {"old": 0.5}}},
        "old": {"service": TIMED},
        "closed": {"service": {"rate": 3}, "to": "think"},
    }
    model = sq.Network(
        classes={
            "new": {},
            "old": {},
            "closed": {"priority": 2, "population": 1, "start": "think"},
        },
        sources={"jobs": {"class": "new", "rate": 0.6, "to": "q"}},
        stations={
            "q": station | {"classes": classes},
            "think": {"servers": "infinite", "service": {"rate": 1}, "to": "q"},
        },
    )
    sums = sums_of(model, "compiled", 3000, rows=slice(None))
    controls = {control for each in network_controls(model).values() for control in each}
    assert len(controls) >= 2
    for row, column, rate in controls:
        rates = sums[:, row, column] / sums[:, row, Sum.TIME]
        assert stats.ttest_1samp(rates, rate).pvalue > FALSE_ALARM


def test_a_feature_that_the_controls_do_not_know_leaves_none(monkeypatch):
    known = control_variates.KNOWN_FEATURES - {Feature.BREAKDOWNS}
    monkeypatch.setattr(control_variates, "KNOWN_FEATURES", known)
    unreliable = queue(0.1, breakdowns={"failure_rate": 0.2, "repair_rate": 0.5})
    assert all(spec.controls for spec in estimands_of(queue(0.1)).specs)
    assert not any(spec.controls for spec in estimands_of(unreliable).specs)


def test_the_work_at_each_station_follows_from_the_traffic_equations():
    """λa = 1 + λb / 2 and λb = 0.8 λa. The jobs at `first` are soon gone, and bring no flow."""
    stations = {
        "first": {"service": {"rate": 1}, "initial_jobs": 5, "to": "a"},
        "a": {"service": {"rate": 4}, "to": {"b": 0.8}},
        "b": {"service": {"rate": 1}, "servers": 2, "to": {"a": 0.5}},
    }
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "a"}}, stations=stations)
    a, b = (1, Sum.SERVING, pytest.approx(5 / 12)), (2, Sum.SERVING, pytest.approx(4 / 3))
    assert network_controls(model) == {0: (), 1: (a,), 2: (b,), 3: (a, b)}


def test_the_square_of_an_outage_explains_what_its_length_does_not():
    """For exponential outages, length alone leaves a quarter of the variance of the square."""
    model = queue(0.5, 5, breakdowns={"failure_rate": 0.001, "repair_rate": 0.02})
    sums = sums_of(model, "compiled", 300_000)
    time = sums[:, Sum.TIME]
    excess = np.transpose([sums[:, c] - rate * time for _, c, rate in network_controls(model)[0]])
    both, length = (
        ratio_estimate(sums[:, Sum.JOBS], time, 1 - FALSE_ALARM, False, Controls(controls))
        for controls in (excess, excess[:, :-1])
    )
    assert both.high - both.low < 0.75 * (length.high - length.low)
    assert both.low < sq.solve(model)["q"].mean_jobs < both.high
