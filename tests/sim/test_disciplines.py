"""Classes and disciplines, in short runs that are worked out on paper."""

from collections import Counter

import pytest

import spectraq as sq
from sim.replication import EventKind
from tests.helpers.support import ENGINES, queue
from tests.helpers.traces import Run, arriving, fixed, takes, trace

pytestmark = pytest.mark.parametrize("engine", ENGINES)

DOWN_FROM_4_TO_6 = {"failure_time": trace(4, 1000, 1000), "repair_time": fixed(2)}


def two_classes(low, high, more=None, **station):
    """Jobs of a low class, of length 6, and of a high class, of length 2, at these times."""
    sources = {
        "low": arriving(*low, job_class="low", to="q"),
        "high": arriving(*high, job_class="high", to="q"),
    }
    return sq.Network(
        classes={"low": {"priority": 2}, "high": {}},
        sources=sources | (more or {}),
        stations={"q": {"classes": {"low": takes(6), "high": takes(2)}} | station},
    )


@pytest.mark.parametrize(
    ("keys", "departures"),
    [
        ({}, [(7, 0), (13, 1), (19, 2)]),
        ({"discipline": "lcfs"}, [(7, 0), (13, 2), (19, 1)]),
        ({"discipline": "lcfs-preemptive"}, [(9, 2), (14, 1), (19, 0)]),
        ({"discipline": "ps"}, [(16.5, 0), (18.5, 1), (19, 2)]),
        ({"discipline": "ps", "servers": 2}, [(9, 0), (10, 1), (11, 2)]),
        ({"servers": "infinite"}, [(7, 0), (8, 1), (9, 2)]),
        ({"speed": [1, 2, 3]}, [(4, 0), (7, 1), (13, 2)]),
        ({"discipline": "ps", "speed": [1, 2, 3]}, [(7, 0), (8, 1), (9, 2)]),
    ],
    ids=str,
)
def test_jobs_of_length_6_that_arrive_at_times_1_2_and_3(engine, keys, departures):
    model = queue(None, {"time": fixed(6)}, {"jobs": arriving(1, 2, 3)}, **keys)
    assert Run(model, engine).events() == departures


@pytest.mark.parametrize(
    ("discipline", "departures"),
    [("sjf", [(7, 0), (9, 2), (14.5, 1)]), ("srpt", [(5, 2), (9, 0), (14.5, 1)])],
)
def test_the_shortest_first(engine, discipline, departures):
    """The second job is shorter than the first, but not than what is left of it."""
    lengths = {"time": trace(6, 5.5, 2)}
    model = queue(None, lengths, {"jobs": arriving(1, 2, 3)}, discipline=discipline)
    assert Run(model, engine).events() == departures


@pytest.mark.parametrize(
    ("discipline", "departures", "low", "high"),
    [
        ("priority", [(7, 0), (9, 2), (15, 1)], [7, 7, 1, 12], [4, 4, 1, 2]),
        ("priority-preemptive", [(5, 2), (9, 0), (15, 1)], [9, 9, 1, 12], [0, 0, 0, 2]),
    ],
)
def test_priorities(engine, discipline, departures, low, high):
    run = Run(two_classes([1, 2], [3], discipline=discipline), engine)
    assert run.events() == departures
    assert run.sums("q", "wait waiting delayed serving", "low") == low
    assert run.sums("q", "wait waiting delayed serving", "high") == high


def test_a_job_that_lost_its_server_goes_ahead_of_a_higher_class(engine):
    model = two_classes([1], [2], discipline="priority", breakdowns=DOWN_FROM_4_TO_6)
    assert Run(model, engine).events() == [(9, 0), (11, 1)]


def test_a_preempted_job_resumes_though_an_interrupted_one_restarts(engine):
    breakdowns = {"failure_time": fixed(50), "repair_time": fixed(1), "interrupted": "restart"}
    model = two_classes([1, 46], [2], discipline="priority-preemptive", breakdowns=breakdowns)
    assert Run(model, engine).events() == [(4, 1), (9, 0), (57, 2)]


def test_patience_runs_on_after_preemption(engine):
    """The low job waits from 2 to 3, and from 4 until its 2.5 are used up."""
    model = two_classes([2], [1, 4], discipline="priority-preemptive", patience=fixed(2.5))
    assert Run(model, engine).events(EventKind.ABANDONMENT) == [(5.5, 1)]


def test_sharing_splits_the_utilization_and_waits_only_while_the_server_is_down(engine):
    run = Run(two_classes([1], [3], discipline="ps", breakdowns=DOWN_FROM_4_TO_6), engine)
    assert run.events() == [(9, 1), (11, 0)]
    assert run.sums("q", "serving wait waiting delayed", "low") == [6, 2, 2, 0]
    assert run.sums("q", "serving jobs empty", "high") == [2, 6, 94]


def test_a_service_batch_takes_its_own_class(engine):
    classes = {"low": {"service": {"time": fixed(6), "batch": 3}}, "high": takes(2)}
    model = two_classes([1, 3], [2], classes=classes)
    assert Run(model, engine).events() == [(7, 0), (7, 2), (9, 1)]


@pytest.mark.parametrize(
    ("rule", "job_class", "killed"),
    [
        ("tail", None, [4, 3]),
        ("tail", "low", [4, 2]),
        ("tail-safe", "high", [3, 1]),
        ("head", None, [0, 1]),
        ("head", "low", [0, 2]),
        ("head", "high", []),
    ],
)
def test_whom_a_negative_batch_kills(engine, rule, job_class, killed):
    killer = arriving(6, kills=rule, batch=2, to="q", job_class=job_class)
    model = two_classes([1, 3, 5], [2, 4], {"killer": killer}, discipline="priority")
    assert Run(model, engine).events(EventKind.KILL) == [(6, job) for job in killed]


def test_random_order_favours_nobody(engine):
    """Of three jobs that come together each is first 200 times in 600, ± 11.5. Alarms: 1e-5."""
    source = {"interarrival": fixed(10), "batch": 3}
    model = queue(None, {"time": fixed(1)}, {"jobs": source}, discipline="random")
    firsts = Counter(job % 3 for _, job in Run(model, engine, until=6005).events()[::3])
    assert all(abs(firsts[position] - 200) < 54 for position in range(3))


def test_a_job_that_switches_class_counts_in_the_system_by_its_origin(engine):
    model = sq.Network(
        classes={"new": {}, "old": {}},
        sources={"jobs": arriving(1, 2, job_class="new", to="q")},
        stations={"q": {"classes": {"new": takes(2, to={"q": {"old": 1}}), "old": takes(3)}}},
    )
    run = Run(model, engine)
    assert run.events() == [(3, 0), (5, 1), (8, 0), (11, 1)]
    assert run.sums("q", "served response", "old") == [2, 11]
    assert run.sums("system", "admitted served response wait jobs", "new") == [2, 2, 16, 6, 16]


def test_a_closed_cycle_leaves_out_the_reference_station(engine):
    """Both think until 5, and are back at 7 and 9. They leave again at 12 and 14."""
    model = sq.Network(
        classes={"users": {"population": 2, "start": "think"}},
        stations={"think": takes(5, servers="infinite", to="cpu"), "cpu": takes(2, to="think")},
    )
    sums = Run(model, engine, until=13).sums("system", "served cycles response wait jobs", "users")
    assert sums == [3, 2, 6, 2, 26]
