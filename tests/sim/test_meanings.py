"""What each model feature means, on both engines: exact event times, and results from theory."""

import math

import numpy as np
import pytest

import spectraq as sq
from sim.engines import estimands_of, maker_for
from sim.replication import EventKind, Goal, Start
from tests.helpers.support import ENGINES, assert_covers, queue, simulate, values

pytestmark = pytest.mark.parametrize("engine", ENGINES)


def fixed(length):
    return {"distribution": "deterministic", "mean": length}


def trace(*lengths):
    return {"distribution": "empirical", "values": lengths, "replay": True}


def history(model, engine, until, what=EventKind.SERVICE):
    """The (time, job) of each such kind in one replication."""
    records = []
    maker = maker_for(model, engine, estimands_of(model).bins)
    start = Start(np.random.SeedSequence(1), False, lambda chunk: records.append(chunk.copy()))
    replication = maker(start)
    while not replication.advance(Goal(time=until)):
        pass
    log = np.concatenate(records)
    return [(record["time"], record["job"]) for record in log[log["kind"] == what]]


def down_from_4_to_6(**rules):
    return {"failure_time": trace(4, 1000), "repair_time": fixed(2), **rules}


@pytest.mark.parametrize(("rule", "end"), [("resume", 12), ("restart", 16), ("resample", 9)])
def test_an_interrupted_job(engine, rule, end):
    breakdowns = down_from_4_to_6(interrupted=rule)
    model = queue(None, {"time": trace(10, 3)}, initial_jobs=1, breakdowns=breakdowns)
    assert history(model, engine, 100) == [(end, 0)]


def test_an_interrupted_job_that_is_lost(engine):
    breakdowns = down_from_4_to_6(interrupted="lost")
    model = queue(None, {"time": fixed(10)}, initial_jobs=2, breakdowns=breakdowns)
    assert history(model, engine, 100, EventKind.KILL) == [(4, 0)]
    assert history(model, engine, 100) == [(16, 1)]


def test_a_timed_job_waits_for_a_free_server_ahead_of_later_ones(engine):
    breakdowns = {"failure_time": trace(4, 1000, 1000), "repair_time": fixed(100)}
    model = queue(None, {"time": fixed(10)}, servers=2, initial_jobs=3, breakdowns=breakdowns)
    assert history(model, engine, 100) == [(10, 1), (16, 0), (26, 2)]


def test_a_halt_pauses_service_and_repair(engine):
    """After the halt, from 4 to 7, the older job gets the one server. The other is back at 9."""
    halts = {"coverage": 1, "reconfiguration_time": fixed(3)}
    breakdowns = {"failure_time": trace(4, 1000, 1000), "repair_time": fixed(2), **halts}
    model = queue(None, {"time": fixed(10)}, servers=2, initial_jobs=2, breakdowns=breakdowns)
    assert history(model, engine, 100) == [(13, 0), (15, 1)]


def test_a_departure_comes_before_an_arrival_at_the_same_instant(engine):
    model = queue(None, {"time": fixed(1)}, {"jobs": {"interarrival": fixed(1)}}, capacity=1)
    assert history(model, engine, 5.5) == [(2, 0), (3, 1), (4, 2), (5, 3)]


def test_only_waiting_jobs_renege(engine):
    model = queue(None, {"time": fixed(10)}, initial_jobs=3, patience=trace(1, 15, 12))
    assert history(model, engine, 100, EventKind.ABANDONMENT) == [(12, 2)]
    assert history(model, engine, 100) == [(10, 0), (20, 1)]


@pytest.mark.parametrize(
    ("rule", "size", "killed"),
    [
        ("tail", 2, [3, 2]),
        ("tail", 9, [3, 2, 1, 0]),
        ("tail-safe", 9, [3, 2, 1]),
        ("head", 2, [0, 1]),
    ],
)
def test_whom_a_negative_batch_kills(engine, rule, size, killed):
    killer = {"interarrival": trace(1, 1000), "kills": rule, "batch": size}
    model = queue(None, {"time": fixed(10)}, {"killer": killer}, initial_jobs=4)
    assert history(model, engine, 100, EventKind.KILL) == [(1, job) for job in killed]


def test_a_large_batch_keeps_its_order_from_station_to_station(engine):
    stations = {
        "a": {"initial_jobs": 300, "service": {"time": fixed(1), "batch": 100}, "to": "b"},
        "b": {"service": {"time": fixed(1)}},
    }
    served = history(sq.Network(stations=stations), engine, 1000)
    assert served[-297:] == [(job + 2, job) for job in range(3, 300)]


def test_deadlock_names_the_stations(engine):
    blocking = {"service": {"rate": 1}, "capacity": 2, "when_full": "block"}
    stations = {"a": blocking | {"to": {"b": 0.5}}, "b": blocking | {"to": {"a": 0.5}}}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": {"a": 0.5, "b": 0.5}}}, stations=stations)
    with pytest.raises(sq.UnstableError, match="deadlock at a, b"):
        simulate(model, engine)


@pytest.mark.parametrize(
    ("time", "mean", "scv"),
    [
        ({"distribution": "deterministic", "mean": 0.5}, 0.5, 0),
        ({"distribution": "erlang", "mean": 0.5, "stages": 4}, 0.5, 0.25),
        ({"distribution": "hyperexponential", "mean": 0.3, "scv": 3}, 0.3, 3),
        ({"distribution": "gamma", "mean": 0.3, "scv": 2}, 0.3, 2),
        ({"distribution": "lognormal", "mean": 0.4, "scv": 0.6}, 0.4, 0.6),
        ({"distribution": "weibull", "mean": 0.4, "scv": 0.3}, 0.4, 0.3),
        ({"distribution": "pareto", "mean": 0.5, "scv": 0.02}, 0.5, 0.02),
        ({"distribution": "uniform", "low": 0.2, "high": 0.8}, 0.5, 0.12),
        ({"distribution": "triangular", "low": 0, "mode": 0.3, "high": 1.2}, 0.5, 0.26),
        (
            {"distribution": "normal", "mean": 1e-9, "sd": 0.5},
            (2 * math.pi) ** -0.5,
            math.pi / 2 - 1,
        ),
        (
            {"distribution": "phase-type", "initial": [1, 0], "generator": [[-5, 5], [0, -5]]},
            0.4,
            0.5,
        ),
        ({"distribution": "empirical", "values": [0.1, 0.7]}, 0.4, 0.5625),
    ],
    ids=lambda value: value["distribution"] if isinstance(value, dict) else "",
)
def test_pollaczek_khinchine(engine, time, mean, scv):
    wait = mean**2 * (1 + scv) / (2 * (1 - mean))
    precision = {"compiled": 0.005, "simpy": 0.04}[engine]
    result = simulate(queue(1, {"time": time}), engine, precision=precision)
    assert_covers(result, {"q.utilization": mean, "q.mean_wait": wait})


def test_response_percentiles_of_m_m_1(engine):
    expected = {f"q.response_p{p}": -math.log(1 - p / 100) for p in (50, 95, 99)}
    assert_covers(simulate(queue(1, 2), engine), expected | {"q.jobs_p95": 4, "q.mean_wait": 0.5})


def test_end_to_end_times_in_a_tandem(engine):
    """Each of two M/M/1 stays is exponential with mean 1, and they are independent."""
    stations = {"a": {"service": {"rate": 2}, "to": "b"}, "b": {"service": {"rate": 2}}}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "a"}}, stations=stations)
    erlang_2 = {"system.response_p50": 1.67834699, "system.response_p95": 4.74386452}
    assert_covers(simulate(model, engine), erlang_2 | {"system.mean_wait": 1})


@pytest.mark.parametrize(
    "more",
    [
        {"only_when_busy": True, "crews": 1},
        {"global_failure_rate": 0.1, "global_repair_rate": 0.5},
        {"coverage": 0.6, "reconfiguration_rate": 3, "reboot_rate": 1, "only_when_busy": True},
    ],
    ids=["busy", "global", "halts"],
)
@pytest.mark.parametrize("as_times", [False, True], ids=["rates", "times"])
def test_breakdowns_with_arrivals_that_follow_them(engine, more, as_times):
    def model(delays):
        jobs = {"rate": [0.2, 0.5, 1, 1.5], "environment": "q"}
        return queue(None, 1, {"jobs": jobs}, servers=3, capacity=9, breakdowns=delays | more)

    rates = {"failure_rate": 0.3, "repair_rate": 1}
    times = {
        k.replace("rate", "time"): {"distribution": "exponential", "mean": 1 / v}
        for k, v in rates.items()
    }
    exact = values(sq.solve(model(rates), "spectral"))
    assert_covers(simulate(model(times if as_times else rates), engine), exact)


def test_a_cyclic_schedule_with_zeros(engine):
    schedule = {"starts": [0, 1, 3], "rates": [4, 0, 1], "period": 4}
    result = simulate(queue(None, 1, {"jobs": {"schedule": schedule}}, servers=50), engine)
    assert_covers(result, {"q.throughput": 1.25, "q.mean_jobs": 1.25})


@pytest.mark.parametrize(
    "changes", [{}, {"capacity": 6, "up": [[[0, 1, 1], [5, 0, 0], [1, 3, 0]], np.eye(3)]}]
)
def test_strips(engine, changes):
    strip = sq.load("raw-strip", changes)
    assert_covers(simulate(strip, engine), values(sq.solve(strip)))
