"""What is taken from the event log: the further measures, and the CSV file."""

import csv
import json
from collections import Counter

import pytest

import spectraq as sq
from tests.helpers.support import ENGINES, assert_covers, queue, simulate, values


def assert_near(estimate, expected):
    """Within 2.6 half-widths of a 95% interval: a probability of about 1e-5 of a false alarm."""
    assert abs(estimate - expected) <= 1.3 * (estimate.high - estimate.low) < 0.3 * expected


@pytest.mark.parametrize("engine", ENGINES)
def test_ages_and_gaps_in_a_tandem(engine):
    """An arrival finds M/M/1 empty after a mean gap of 1/λ + 1/μ; ages add up along the path."""
    stations = {"a": {"service": {"rate": 3}, "to": "b"}, "b": {"service": {"rate": 5}}}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "a"}}, stations=stations)
    result = simulate(model, engine, measures=True)
    ages = {"a.mean_age_at_arrival": 0, "b.mean_age_at_arrival": 0.5, "b.mean_age_at_service": 0.75}
    assert_covers(result, ages)
    assert_near(result["a"].arrivals_given[0].mean_interarrival, 1 + 1 / 3)
    assert_near(result["b"].arrivals_given[0].mean_interarrival, 1 + 1 / 5)
    assert_near(result["b"].age_at_arrival.quantile(0.5), 0.693147 / 2)
    assert result["b"].age_at_kill is None


@pytest.mark.parametrize("engine", ENGINES)
def test_a_batch_counts_whole_whatever_is_lost(engine):
    """The one job that fits is killed or served at the total rate 4."""
    sources = {"jobs": {"rate": 1, "batch": 3}, "kills": {"rate": 2, "kills": "tail"}}
    result = simulate(queue(None, 2, sources, capacity=1), engine, measures=True)
    assert_covers(result, {"q.mean_age_at_kill": 0.25})
    given = result["q"].arrivals_given
    assert {jobs: each.mean_batch for jobs, each in given.items()} == {0: 3, 1: 3}
    assert given[1].batch.pmf(3) == 1


def test_the_measures_change_no_other_number():
    plain, more = (values(simulate(queue(), precision=0.05, measures=m)) for m in (False, True))
    assert plain.items() < more.items()


def test_a_closed_ring_throttles_its_arrivals(cli):
    line = "simulate closed-ring --measures --completions 60000 --seed 1"
    saved = json.loads(cli(f"{line} --format json").out)
    given = next(iter(saved["measures"].values()))["arrivals_given"]
    population = sum(s.initial_jobs for s in sq.load("closed-ring").stations.values())
    assert all(each["jobs"] + each["mean_batch"] <= population for each in given)
    assert not [row for row in saved["rows"] if "age" in row["metric"]]
    assert "jobs found" in cli(line).out


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("length", [{"completions": 300}, {"horizon": 5, "replications": 40}])
def test_the_log_accounts_for_every_job(tmp_path, engine, length):
    first, second = '=SUM(1,"2")', "line\nbreak"
    stations = {
        first: {"service": {"rate": 2}, "to": {second: 0.8}, "capacity": 3},
        second: {"service": {"rate": 1}, "patience_rate": 1},
    }
    model = sq.Network(sources={"jobs": {"rate": 1, "batch": 2, "to": first}}, stations=stations)
    path = tmp_path / "log.csv"
    result = sq.simulate(model, engine=engine, seed=1, event_log=path, **length)
    with path.open(newline="") as file:
        lines = list(csv.DictReader(file))

    counts = Counter()
    for line in lines:
        counts[line["station"], line["event"]] += int(line["batch"]) if not line["job"] else 1
    jobs = result.run["jobs"]
    assert counts[f"'{first}", "service"] == jobs[first]["served"]
    assert counts[f"'{first}", "loss"] == jobs[first]["lost"] > 0
    assert counts[second, "abandonment"] == jobs[second]["abandoned"] > 0
    assert sum(line["to"] == second for line in lines) == jobs[second]["arrived"]
    entries = Counter((e["replication"], e["job"]) for e in lines if e["age"] == "0.0")
    assert len(entries) == entries.total() == jobs[first]["arrived"] - jobs[first]["lost"]


def test_a_refused_run_leaves_an_old_log_alone(cli, tmp_path):
    (tmp_path / "log.csv").write_text("old")
    (tmp_path / "m.toml").write_text(queue(3, 2).to_toml())
    assert cli("simulate m.toml --event-log log.csv").status == 3
    assert cli("simulate raw-strip --event-log log.csv").status == 2
    assert "overwrite the scenario" in cli("simulate m.toml --event-log m.toml").err
    assert "no folder" in cli("simulate m.toml --event-log no/log.csv").err
    assert (tmp_path / "log.csv").read_text() == "old"
