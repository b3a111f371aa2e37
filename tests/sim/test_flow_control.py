"""Flow control, in short runs that are worked out on paper."""

import pytest

import spectraq as sq
from sim.replication import EventKind
from tests.helpers.support import ENGINES, queue
from tests.helpers.traces import Run, arriving, fixed, takes, trace

pytestmark = pytest.mark.parametrize("engine", ENGINES)

HOLDS = {"capacity": 1, "when_full": "block-after-service"}


def network(times, to, stations, source=None, **more):
    sources = {"jobs": arriving(*times, to=to, **(source or {})), **more.pop("sources", {})}
    return sq.Network(sources=sources, stations=stations, **more)


@pytest.mark.parametrize(
    ("dispatch", "copies"), [("round-robin", [0, 1, 2, 0]), ("shortest-queue", [0, 1, 0, 1])]
)
def test_dispatch_over_copies(engine, dispatch, copies):
    stations = {"q": takes(1.5, copies=3, each_copy=True)}
    run = Run(network([1, 2, 3, 4], "q", stations, {"dispatch": dispatch}), engine)
    assert run.events(EventKind.ARRIVAL, fields=["copy"]) == [(copy,) for copy in copies]
    assert run.sums("q", "time served jobs empty") == [100, 4, 6, 294]
    assert run.sums("q[1]", "served jobs empty") == [2, 3, 97]


def test_a_job_has_left_its_queue_when_it_is_dispatched(engine):
    stations = {"a": takes(1, to=["a", "b"], dispatch="shortest-queue", initial_jobs=1)}
    model = sq.Network(stations=stations | {"b": takes(1, to="a")})
    assert Run(model, engine, until=3).events(at="a") == [(1, 0), (2, 0), (3, 0)]


def test_a_blocked_job_holds_its_server_and_counts_as_waiting(engine):
    stations = {"a": takes(1, to="b", initial_jobs=3), "b": takes(5, **HOLDS)}
    run = Run(sq.Network(stations=stations), engine)
    assert run.events(at="a") == [(1, 0), (6, 1), (11, 2)]
    assert run.sums("a", "serving waiting wait") == [3, 15, 15]


def test_blocked_jobs_enter_in_turn_and_cannot_be_killed(engine):
    stations = {
        "late": takes(3, to="q", initial_jobs=1),
        "early": takes(2, to="q", initial_jobs=1),
        "q": takes(5, initial_jobs=1, **HOLDS),
    }
    model = network([4], "early", stations, {"kills": "tail"})
    assert Run(model, engine).events(at="q") == [(5, 2), (10, 1), (15, 0)]


def test_a_long_line_of_blocked_jobs_moves_up_at_once(engine):
    stations = {f"s{i}": takes(0, to=f"s{i + 1}", initial_jobs=1, **HOLDS) for i in range(400)}
    stations["s0"] = takes(0, to="s1", initial_jobs=1)
    model = sq.Network(stations=stations | {"s400": takes(1, initial_jobs=1, **HOLDS)})
    assert Run(model, engine, until=2.5).events(at="s0") == [(1, 0)]


@pytest.mark.parametrize(("retries", "served", "lost"), [(None, 2, 0), (1, 1, 1)])
def test_retries(engine, retries, served, lost):
    """The second job finds the station full at 2 and at 5, and free at 8."""
    keys = {"capacity": 1, "when_full": "retry", "retry_time": fixed(3), "max_retries": retries}
    run = Run(network([1, 2], "q", {"q": takes(6, **keys)}), engine)
    assert run.sums("q", "served lost retrying deferred") == [served, lost, 3 * served, 0]
    expected = [served, lost, 6 * served + 6 * (served - 1), 6 * (served - 1)]
    assert run.sums("system", "admitted lost response wait") == expected


@pytest.mark.parametrize(
    ("keys", "admitted"),
    [
        ({"capacity": 4}, 4),
        ({"capacity": 4, "when_full": "lose-batch"}, 3),
        ({"balking": [0, 0, 1]}, 2),
        ({"balking": [0, 0, 0, 0, 1], "capacity": 4, "when_full": "lose-batch"}, 4),
    ],
    ids=str,
)
def test_admission_of_two_batches_of_three(engine, keys, admitted):
    run = Run(network([1, 2], "q", {"q": takes(6, **keys)}, {"batch": 3}), engine)
    for row in "q", "system":
        assert run.sums(row, "admitted lost") == [admitted, 6 - admitted]


def test_jobs_that_overflow_or_renege_go_on(engine):
    keys = {"capacity": 2, "overflow_to": "b", "patience": fixed(2), "abandon_to": "b"}
    run = Run(network([1, 2, 3], "a", {"a": takes(6, **keys), "b": takes(2)}), engine)
    assert run.events(at="b") == [(5, 2), (7, 1)]
    assert run.sums("a", "lost abandoned") == [1, 1]
    assert run.sums("system", "served lost abandoned wait") == [3, 0, 0, 3]


@pytest.mark.parametrize(
    ("discipline", "departures"),
    [("fcfs", [(4, 0), (4, 1), (8, 2), (12, 3)]), ("ps", [(14, 0), (14, 1), (14, 2), (14, 3)])],
)
def test_a_server_goes_off_duty_at_time_2(engine, discipline, departures):
    roster = {"starts": [0, 2], "counts": [2, 1]}
    model = queue(None, {"time": fixed(4)}, servers=roster, initial_jobs=4, discipline=discipline)
    assert sorted(Run(model, engine).events()) == departures


def test_a_roster_repeats(engine):
    roster = {"starts": [0, 1], "counts": [0, 1], "period": 2}
    model = queue(None, {"time": fixed(1.5)}, servers=roster, initial_jobs=3)
    assert Run(model, engine).events() == [(2.5, 0), (4.5, 1), (6.5, 2)]


def test_the_setup_that_began_last_is_cancelled(engine):
    """Setups begin at 1 and 2. The first server takes both jobs, and is off again by 10."""
    stations = {"q": takes(0.5, servers=2, setup_time=fixed(3))}
    assert Run(network([1, 2, 10], "q", stations), engine).events() == [(4.5, 0), (5, 1), (13.5, 2)]


def test_a_failure_switches_a_server_off(engine):
    breakdowns = {"failure_time": trace(4, 1000), "repair_time": fixed(2)}
    stations = {"q": takes(2, setup_time=fixed(2), breakdowns=breakdowns)}
    assert Run(network([1], "q", stations), engine).events() == [(9, 0)]


@pytest.mark.parametrize(("migrate", "served"), [(None, 2), (False, 1)])
def test_a_job_stays_on_a_slow_server_unless_it_migrates(engine, migrate, served):
    servers = [{"service_rate": 1e-12}, {"service_rate": 1e6}]
    model = queue(None, None, servers=servers, initial_jobs=2, migrate=migrate)
    assert Run(model, engine).sums("q", "served") == [served]


def forked(needs=None, b=None, **more):
    stations = {
        "a": takes(1, to="join"),
        "b": takes(3, to="join", **(b or {})),
        "c": takes(5, to="join"),
    }
    forks = {"fork": {"to": ["a", "b", "c"], "join": "join"}}
    return network([1, 2], "fork", stations, forks=forks, joins={"join": {"needs": needs}}, **more)


@pytest.mark.parametrize(
    ("needs", "system", "join"),
    [(None, [2, 14, 4], [2, 0, 18, 18]), (2, [2, 8, 2], [2, 2, 6, 6])],
)
def test_a_join_waits_for_the_tasks_that_it_needs(engine, needs, system, join):
    run = Run(forked(needs), engine)
    assert run.sums("system", "served response wait") == system
    assert run.sums("join", "served killed response jobs") == join


@pytest.mark.parametrize(("needs", "system"), [(None, [1, 1, 5]), (2, [2, 0, 12])])
def test_a_lost_task_ends_its_job_only_if_it_was_needed(engine, needs, system):
    run = Run(forked(needs, b={"capacity": 1}), engine)
    assert run.sums("system", "served lost jobs") == system
    assert not run.reading.present.any()


def test_a_nested_job_that_is_killed_is_a_killed_task(engine):
    stations = {"a": takes(1, to="outer"), "b": takes(9, to="inner"), "c": takes(2, to="inner")}
    model = network(
        [1],
        "first",
        stations,
        forks={
            "first": {"to": ["a", "second"], "join": "outer"},
            "second": {"to": ["b", "c"], "join": "inner"},
        },
        joins={"inner": {"to": "outer"}, "outer": {}},
        sources={"killer": arriving(5, kills="tail", to="b")},
    )
    run = Run(model, engine)
    assert run.sums("system", "served killed jobs") == [0, 1, 4]
    assert (run.sums("inner", "killed jobs"), run.sums("outer", "killed jobs")) == ([1, 2], [1, 3])


def test_tasks_go_to_distinct_copies(engine):
    model = network(
        range(1, 50, 2),
        "fork",
        {"q": takes(1, copies=3, to="join")},
        forks={"fork": {"to": ["q", "q", "q"], "join": "join"}},
        joins={"join": {}},
    )
    assert Run(model, engine).sums("q", "served wait") == [75, 0]


@pytest.mark.parametrize(
    ("when_full", "region", "system"),
    [("wait", [2, 0, 1, 4, 10, 10], [2, 14, 4]), ("lose", [1, 1, 0, 0, 5, 5], [1, 5, 0])],
)
def test_a_region_with_one_place(engine, when_full, region, system):
    regions = {"pool": {"stations": ["a", "b"], "capacity": 1, "when_full": when_full}}
    model = network([1, 2], "a", {"a": takes(2, to="b"), "b": takes(3)}, regions=regions)
    run = Run(model, engine)
    assert run.sums("pool", "served lost delayed waiting response full") == region
    assert run.sums("system", "served response wait") == system


def test_a_class_at_its_limit_holds_up_no_other(engine):
    model = network(
        [1, 2],
        "q",
        {"q": takes(5, servers="infinite")},
        {"job_class": "x"},
        classes={"x": {}, "y": {}},
        sources={"others": arriving(3, job_class="y", to="q")},
        regions={"pool": {"stations": ["q"], "capacity": {"x": 1, "y": 1}}},
    )
    assert Run(model, engine).events() == [(6, 0), (8, 2), (11, 1)]


@pytest.mark.parametrize(
    ("inside", "expected"), [(["fork", "join"], [2, 10, 4]), ([], [6, 18, 34])], ids=str
)
def test_a_region_counts_a_job_once_if_it_holds_the_fork(engine, inside, expected):
    regions = {"pool": {"stations": ["a", "b", "c", *inside], "capacity": 1}}
    assert Run(forked(regions=regions), engine).sums("pool", "served jobs wait") == expected
