"""Classes and flow control over a horizon, and in the event log, in runs worked out on paper."""

import csv

import numpy as np
import pytest

import spectraq as sq
from tests.helpers.support import ENGINES, queue
from tests.helpers.traces import arriving, fixed, takes
from validation.plots.transient import transient_figure

pytestmark = pytest.mark.parametrize("engine", ENGINES)

#: The low job is served from 1.5 to 2.5 and from 4.5 to 9.5, and the high one between.
PREEMPTION = sq.Network(
    classes={"low": {"priority": 2}, "high": {}},
    sources={
        "low": arriving(1.5, job_class="low", to="q"),
        "high": arriving(2.5, job_class="high", to="q"),
    },
    stations={
        "q": {"discipline": "priority-preemptive", "classes": {"low": takes(6), "high": takes(2)}}
    },
)


def over(model, engine, horizon, replications=3, **options):
    return sq.simulate(
        model,
        engine=engine,
        horizon=horizon,
        steps=horizon,
        replications=replications,
        seed=1,
        workers=1,
        **options,
    )


def test_each_class_has_curves(engine):
    result = over(PREEMPTION, engine, 5)
    assert result.curve("q").values.tolist() == [0, 0, 1, 2, 2, 1]
    for name in "q", "system":
        assert result.curve(name, job_class="high").values.tolist() == [0, 0, 0, 1, 1, 0]
        waiting = result.curve(name, "mean_waiting", job_class="low").values
        assert waiting[1:].tolist() == [0, 0, 0.5, 1, 0.5]
        assert result[name]["low"].mean_waiting == pytest.approx(0.4)
    assert list(result.series().columns[:4]) == ["method", "station", "class", "metric"]
    with pytest.raises(sq.UsageError, match="No curve has the class hihg"):
        result.curve("q", job_class="hihg")


def test_a_group_of_copies_is_empty_by_the_copy(engine):
    model = queue(None, {"time": fixed(2)}, {"jobs": arriving(1)}, copies=4)
    assert over(model, engine, 4).curve("q", "p_empty").values[1:].tolist() == [1, 0.75, 0.75, 1]


def test_utilization_is_of_the_servers_on_duty_then(engine):
    roster = {"starts": [0, 1, 2], "counts": [4, 2, 0], "period": 10}
    result = over(queue(None, {"time": fixed(2)}, servers=roster, initial_jobs=1), engine, 3)
    np.testing.assert_allclose(result.curve("q", "utilization").values[1:], [0.25, 0.5, np.nan])
    assert result["q"].utilization == pytest.approx(2 / 6)


def logged(model, engine, path, columns):
    over(model, engine, 10, replications=1, event_log=path)
    with path.open(newline="") as file:
        return [" ".join(line[name] for name in columns) for line in csv.DictReader(file)]


def test_the_log_has_the_class(engine, tmp_path):
    lines = logged(PREEMPTION, engine, tmp_path / "log.csv", ["time", "class", "event"])
    assert lines == ["1.5 low arrival", "2.5 high arrival", "4.5 high service", "9.5 low service"]


def test_the_log_has_the_copy_and_retries(engine, tmp_path):
    keys = {"capacity": 1, "when_full": "retry", "retry_time": fixed(50), "copies": 2}
    jobs = arriving(1, 2, 3, dispatch="round-robin")
    model = queue(None, {"time": fixed(20)}, {"jobs": jobs}, **keys)
    lines = logged(model, engine, tmp_path / "log.csv", ["job", "copy", "event"])
    assert lines == ["0 1 arrival", "1 2 arrival", "2 1 retry"]


def test_the_figure_has_a_panel_for_each_class_in_the_order_of_the_metrics(engine):
    figure = transient_figure(over(PREEMPTION, engine, 5), ["mean_jobs", "availability"])
    assert [ax.get_title() for ax in figure.axes] == ["q", "q, low", "q, high", "q"]
