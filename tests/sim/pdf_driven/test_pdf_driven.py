"""The pdf-driven simulator, on networks whose links do carry independent renewal streams."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import spectraq as sq
from scenarios.model.visits import VisitKey, VisitRoute
from scenarios.results.table import Estimate
from sim.pdf_driven.traffic import Shape
from tests.helpers.support import ENGINES, assert_covers, simulate
from validation.compare.diagnose import split


def network(rate=1.0, **stations):
    """Poisson jobs, or those of the source `rate`, enter at the station a."""
    source = rate if isinstance(rate, dict) else {"rate": rate}
    return sq.Network(sources={"jobs": {"to": "a", **source}}, stations=stations)


def station(rate, **more):
    return {"service": {"rate": rate}, **more}


def alone(model, engine="compiled", precision=0.03, **options):
    return simulate(model, engine, precision=precision, variant="pdf-driven", **options)


@pytest.mark.parametrize("engine", ["compiled", pytest.param("simpy", marks=pytest.mark.study)])
def test_jobs_keep_their_class_on_a_link(engine):
    """Both stations share one processor, so each class at b holds its load over 1 - 0.5 jobs.

    Half of the x jobs switch to y on the way, and their system row has both kinds of visit.
    """
    onward = {"x": {"to": {"b": {"x": 0.5, "y": 0.5}}}, "y": {"to": "b"}}
    model = sq.Network(
        classes={"x": {}, "y": {}},
        sources={name: {"rate": 0.5, "job_class": name, "to": "a"} for name in "xy"},
        stations={
            "a": station(4, discipline="ps", classes=onward),
            "b": {"discipline": "ps", "classes": {"x": station(0.8), "y": station(4)}},
        },
    )
    result = alone(model, engine, precision=0.03 if engine == "compiled" else 0.2)
    at_a, x_at_b, y_at_b = 1 / 3, 2.5, 0.5
    expected = {"b.mean_jobs": 0.625, "system.mean_response": at_a + (x_at_b + y_at_b) / 2}
    assert_covers(result, expected, "x")
    assert_covers(result, {"b.mean_jobs": 0.375, "system.mean_response": at_a + y_at_b}, "y")


def lossy_tandem():
    """M/M/1/1 sends on an idle time plus a service time, so b is exactly GI/M/1.

    The root of σ = (1 / (2 - σ))² is (3 - √5) / 2, and the mean is ρ / (1 - σ).
    """
    model = network(a=station(1, capacity=1, to="b"), b=station(1))
    return model, 0.5 / (1 - (3 - math.sqrt(5)) / 2)


@pytest.mark.parametrize(("engine", "precision"), [("compiled", 0.02), ("simpy", 0.1)])
@pytest.mark.study
def test_a_station_is_fed_the_shape_of_its_feeders_departures(engine, precision):
    model, jobs = lossy_tandem()
    result = alone(model, engine, precision)
    expected = {"b.mean_jobs": jobs, "b.throughput": 0.5, "system.loss_probability": 0.5}
    assert_covers(result, expected | {"system.mean_response": 1 + 2 * jobs})
    assert result["b"].mean_jobs.high < 1  # Poisson traffic would give 1.
    assert result.run["variant"] == "pdf-driven"


@pytest.mark.study
def test_gaps_and_batches_are_drawn_apart():
    """M/M^Y/1 holds a geometric number of jobs, which gives both distributions in closed form."""
    serves = {"rate": 1, "batch": {"geometric": 0.5}}
    model = network(1.2, a={"service": serves, "to": "b"}, b={"service": serves})
    ratio = 1.2 / (1 + 0.5 * 1.2)
    empties = (1 - ratio) / (1 - 0.5 * ratio)
    renewal = {
        "d0": [[-1.2, 1.2], [0, -1]],
        "d1": [[0, 0], [empties, 1 - empties]],
        "batch": {"geometric": 0.5 * ratio},
    }
    exact = sq.solve(network(renewal, a={"service": serves}), "ctmc")["a"]
    expected = {"b.mean_jobs": exact.mean_jobs, "b.p_empty": exact.p_empty}
    assert_covers(alone(model, precision=0.02), expected)


def test_loops_and_signals_give_the_product_form():
    signals = {"b": {"probability": 0.1, "kills": "tail"}}
    model = network(
        {"rate": 0.5, "to": {"a": 0.8, "b": 0.2}},
        a=station(4, to={"a": 0.2, "b": 0.6}, signals=signals),
        b=station(3, to={"a": 0.9}),
    )
    at_a = load_b = 0.0
    for _ in range(500):  # Gelenbe's traffic equations.
        at_a = 0.4 + 0.2 * at_a + 0.9 * 3 * load_b
        load_b = (0.1 + 0.6 * at_a) / (3 + 0.1 * at_a)
    expected = {
        "a.mean_jobs": at_a / (4 - at_a),
        "b.mean_jobs": load_b / (1 - load_b),
        "b.kill_probability": 0.1 * at_a / (3 + 0.1 * at_a),
        "system.throughput": 0.2 * at_a + 0.1 * 3 * load_b,
    }
    assert_covers(alone(model), expected)


@pytest.mark.study
def test_a_loop_that_jobs_leave_only_by_being_lost_settles():
    """Flow is conserved only if b loses jobs as fast as they enter."""
    result = alone(network(a=station(6, to="b"), b=station(3, capacity=1, to="a")))
    assert result.converged
    assert result["a"].throughput * result["b"].loss_probability == pytest.approx(1, rel=0.05)


def test_a_renewal_source_is_shared_between_stations():
    """Every other tick on average, from a clock: gaps are geometric, and each station GI/M/1."""
    ticks = {"distribution": "deterministic", "mean": 1}
    model = network({"interarrival": ticks, "to": {"a": 0.5, "b": 0.5}}, a=station(1), b=station(1))
    root = 0.0
    for _ in range(200):
        root = 1 / (2 * math.exp(1 - root) - 1)
    assert_covers(alone(model), dict.fromkeys(["a.mean_jobs", "b.mean_jobs"], 0.5 / (1 - root)))


def test_rare_long_gaps_keep_their_variance():
    shape = Shape((np.array([1.0, 3000.0]), np.array([1e5, 3.0])), (0.5, 0.5))
    source = shape.source(3.0, VisitRoute(1.0, VisitKey("a")))
    assert source.interarrival.expectation == pytest.approx(0.5)
    assert source.interarrival.variability + 1 == pytest.approx(shape.second_moment, rel=0.02)


def test_the_numbers_do_not_depend_on_the_workers():
    options = {"variant": "pdf-driven", "seed": 3, "completions": 5000}
    model = lossy_tandem()[0]
    with ThreadPoolExecutor(2) as executor:
        ways = {"workers": 1}, {"workers": 3}, {"executor": executor}
        first, *others = (sq.simulate(model, **options, **way).rows for way in ways)
    assert others == [first, first]


@pytest.mark.study
def test_a_run_out_of_time_says_so():
    result = alone(sq.load("batch-loop"), max_time=1e-6)
    assert not result.converged
    assert result.notes[0].startswith("Not converged")


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("blocking-tandem", "blocking"),
        ("shortest-queue", "dispatching"),
        ("closed-ring", "closed loop"),
        ("raw-strip", "not a network"),
        ("web-application", "closed loop or class"),
        ("production-line", "blocking after service"),
        ("quorum", "fork and join"),
    ],
)
def test_what_cannot_be_cut_apart_is_refused(cli, name, word):
    for line in f"simulate {name} --variant pdf-driven", f"compare {name} --diagnose":
        done = cli(line)
        assert (done.status, word in done.err) == (2, True)


@pytest.mark.parametrize(
    ("value", "pdf", "dominant", "words"),
    [
        (13.0, 10.2, "shape", "shape (+28.0%) dominates"),
        (12.0, 12.5, "independence", "independence (+25.0%) dominates"),
        (14.0, 12.0, None, "weigh about the same"),
        (10.0, 12.0, None, "about cancel"),
        (10.05, 10.02, None, "no error that stands out"),
    ],
)
def test_the_larger_part_is_named_only_beyond_the_noise(value, pdf, dominant, words):
    noisy, reference = Estimate(pdf, pdf - 0.1, pdf + 0.1), Estimate(10.0, 9.9, 10.1)
    finding = split("q", "m", value, noisy, reference, trusted=True)
    assert finding.shape + finding.independence == pytest.approx(value / 10 - 1)
    assert (finding.dominant, words in finding.sentence) == (dominant, True)
    assert split("q", "m", value, noisy, reference, trusted=False).dominant is None


@pytest.mark.study
def test_renewal_traffic_is_diagnosed_as_a_matter_of_shape(cli, tmp_path):
    model, jobs = lossy_tandem()
    (tmp_path / "m.toml").write_text(model.to_toml())
    line = "compare m.toml --diagnose --method poisson --seed 1 --precision 0.02 --workers 1"
    assert cli(f"{line} --out d.json").status == 0
    saved = sq.load_result("d.json")
    finding = saved.findings[1]
    assert (finding.station, finding.dominant) == ("b", "shape")
    assert finding.error == pytest.approx(1 / jobs - 1, abs=0.06)
    assert abs(finding.independence) < 3 * (finding.independence.high - finding.independence)
    assert finding.sentence in saved.notes
    assert json.loads(saved.to_json()) == json.loads((tmp_path / "d.json").read_text())
    assert finding.sentence in saved.to_markdown(verbose=True)


@pytest.mark.study
@pytest.mark.parametrize("engine", ENGINES)
def test_the_thesis_loop_is_diagnosed_as_a_matter_of_independence(engine):
    model = sq.load("batch-loop", loop=0.5)
    precision = 0.02 if engine == "compiled" else 0.05
    found = sq.compare(model, "weighted", diagnose=True, seed=1, engine=engine, precision=precision)
    assert found.findings[1].dominant == "independence"


@pytest.mark.study
def test_intervals_include_the_error_in_a_feeders_rate():
    """b is at load 0.9, behind a lossy feeder. Under 85 of 100 has a probability of 4e-5."""
    model = network(a=station(1, capacity=1, to="b"), b=station(5 / 9))
    root = 0.0
    for _ in range(5000):
        root = 1 / (1 + 5 / 9 * (1 - root)) ** 2
    runs = (alone(model, precision=0.08, seed=seed)["b"].mean_jobs for seed in range(100))
    assert sum(jobs.low <= 0.9 / (1 - root) <= jobs.high for jobs in runs) >= 85


@pytest.mark.study
def test_an_overload_that_mean_rates_do_not_show_is_found():
    """a passes on 0.5 jobs per unit time, which only its losses decide."""
    with pytest.raises(sq.UnstableError, match="b is overloaded"):
        alone(network(a=station(1, capacity=1, to="b"), b=station(0.4)))
