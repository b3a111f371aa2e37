"""A replayed log keeps each row's arrival with its own service. The values are worked by hand."""

import pytest

import spectraq as sq
from tests.helpers.support import ENGINES, queue

VISITS = ["09:00:00,1", "09:00:10,50", "09:01:50,1", "09:01:55,1"]
#: Each stay ends just before the next arrival, so only a job with another row's stay makes a queue.
TIGHT = ["09:00:00,9", "09:00:10,99", "09:01:50,4", "09:01:55,24", "09:02:20,30"]

engines = pytest.mark.parametrize("engine", ENGINES)


@pytest.fixture
def log(tmp_path):
    def columns(rows, header="arrived,stay", day="2021-03-01 ", name="visits.csv"):
        (tmp_path / name).write_text("\n".join([header, *(day + row for row in rows)]))
        replay = {"distribution": "empirical", "file": tmp_path / name, "replay": True}
        return [replay | {"column": column} for column in header.split(",")]

    return columns


def desk(arrivals, service, **station):
    return queue(None, {"time": service}, {"jobs": {"interarrival": arrivals}}, **station)


def job_seconds(model, engine, horizon=120, station="q", replications=1):
    run = sq.simulate(model, engine=engine, horizon=horizon, replications=replications, workers=1)
    return run[station].mean_jobs * horizon


@engines
@pytest.mark.parametrize(
    "rows",
    [
        VISITS,
        VISITS[::-1],
        [VISITS[i] for i in (2, 0, 3, 1)],
        ["08:00:00,NA", *VISITS[:2], "09:00:30,", *VISITS[2:]],
    ],
)
def test_over_a_horizon(log, engine, rows):
    assert job_seconds(desk(*log(rows)), engine, replications=3) == pytest.approx(53)


@engines
def test_a_column_of_gaps_with_missing_values(log, engine):
    """Jobs come at 5 and 115, and the second is cut short by the horizon."""
    columns = log(["5,1", "NA,70", "100,-", "10,50", "90,2"], "gap,stay", day="")
    assert job_seconds(desk(*columns), engine) == pytest.approx(1 + 5)


@engines
def test_a_lost_job_takes_its_service_with_it(log, engine):
    model = desk(*log(["09:00:00,20", "09:00:10,50", "09:01:50,3"]), capacity=1)
    assert job_seconds(model, engine) == pytest.approx(23)


@engines
def test_a_job_keeps_its_row_when_it_is_overtaken(log, engine):
    arrived, first, second = log(["09:00:00,50,2", "09:00:10,5,30", "09:10:00,1,1"], "arrived,a,b")
    model = sq.Network(
        sources={"jobs": {"interarrival": arrived, "to": "a"}},
        stations={
            "a": {"service": {"time": first}, "servers": 2, "to": "b"},
            "b": {"service": {"time": second}},
        },
    )
    assert job_seconds(model, engine, 51, "b") == pytest.approx(30 + 1)


@engines
def test_patience_is_of_the_row_and_other_jobs_take_the_column_in_order(log, engine):
    """The initial job stays 40. The first row gives up after 3, and the second waits 30."""
    arrived, stay, patience = log(
        ["09:00:00,40,3", "09:00:10,7,60", "09:10:00,1,1"], "arrived,stay,patience"
    )
    model = desk(arrived, stay, patience=patience, initial_jobs=1)
    assert job_seconds(model, engine, replications=2) == pytest.approx(40 + 3 + 30 + 7)


@engines
def test_a_steady_state_starts_at_any_row_and_wraps_round(log, engine):
    rows = [TIGHT[i] for i in (3, 0, 4, 1, 2)] + ["09:00:05,n/a"]
    run = sq.simulate(desk(*log(rows)), engine=engine, completions=8000, seed=1, workers=1)
    assert run["q"].mean_wait == pytest.approx(0, abs=1e-9)
    assert run["q"].mean_jobs == pytest.approx(166 / 175, rel=0.01)


@engines
def test_a_steady_state_with_losses_converges(log, engine):
    """The long job always finds the server busy, so the jobs that are served take 15 and 5."""
    model = desk(*log(["09:00:00,15", "09:00:10,500", "09:00:40,5"]), capacity=1)
    run = sq.simulate(model, engine=engine, precision=0.02, seed=1, workers=1, max_time=20)
    assert run.converged
    assert run["q"].mean_jobs == pytest.approx(20 / 60, rel=0.02)


def test_files_with_as_many_rows_are_one_log(log):
    (arrived,) = log([row.split(",")[0] for row in VISITS], "arrived")
    (stay,) = log([row.split(",")[1] for row in VISITS], "stay", day="", name="stays.csv")
    assert job_seconds(desk(arrived, stay), "simpy") == pytest.approx(53)


def test_the_pairs_outlive_the_file(log, tmp_path):
    model = desk(*log(VISITS))
    (tmp_path / "visits.csv").unlink()
    assert job_seconds(sq.load(model.to_dict()), "simpy") == pytest.approx(53)


def test_a_log_that_cannot_be_paired_is_refused(log):
    with pytest.raises(sq.ScenarioError, match="too few rows with both") as refusal:
        desk(*log(["09:00:00,1", "09:00:10,NA", "09:00:20,NA"]))
    assert len(refusal.value.faults) == 1
    values = {"distribution": "empirical", "replay": True, "log": "calls"}
    with pytest.raises(sq.ScenarioError, match="no source replays as many values"):
        desk(values | {"values": [1, 2]}, values | {"values": [1, 2, 3]})
