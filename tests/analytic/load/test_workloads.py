"""Stability with classes, disciplines and flow control, against the known conditions."""

import pytest

import spectraq as sq
from analytic.load.stability import station_loads
from tests.helpers.class_networks import rate
from tests.helpers.support import queue


def stable(model):
    return sq.check(model).run["stable"]


def problem(model):
    return sq.check(model).run["problem"]


def load(model, name="q"):
    return next(each for each in station_loads(model) if each.station == name)


def network(arrivals, stations, to=None, **more):
    source = {"rate": arrivals, "to": to or next(iter(stations)), **more.pop("source", {})}
    return sq.Network(sources={"jobs": source}, stations=stations, **more)


def two_classes(urgent, routine, **station):
    """Mean services of 1 and 2, unless the station says otherwise."""
    own = {"high": rate(1.0, **station.pop("high", {})), "low": rate(0.5)}
    return sq.Network(
        classes={"high": {"priority": 1}, "low": {"priority": 2}},
        sources={
            "a": {"class": "high", "rate": urgent, "to": "q"},
            "b": {"class": "low", "rate": routine, "to": "q"},
        },
        stations={"q": {"classes": own, **station}},
    )


def reentrant(slow, discipline="priority-preemptive", priorities=(2, 1, 2, 1), quick=0.1):
    """The line of Lu and Kumar (1991): a, b, b and a, with slow second and fourth steps."""
    names = "one", "two", "three", "four"
    return sq.Network(
        classes={name: {"priority": p} for name, p in zip(names, priorities, strict=True)},
        sources={"jobs": {"class": "one", "rate": 1, "to": "a"}},
        stations={
            "a": {
                "discipline": discipline,
                "classes": {"one": rate(1 / quick, to={"b": {"two": 1}}), "four": rate(1 / slow)},
            },
            "b": {
                "discipline": discipline,
                "classes": {
                    "two": rate(1 / slow, to={"b": {"three": 1}}),
                    "three": rate(1 / quick, to={"a": {"four": 1}}),
                },
            },
        },
    )


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs", "random", "priority", "srpt"])
def test_the_load_of_a_station_sums_the_work_of_its_classes(discipline):
    found = load(two_classes(0.5, 0.6, servers=2, discipline=discipline))
    assert (found.arrival_rate, found.load) == pytest.approx((1.1, 0.85))
    assert found.exact
    assert found.stable
    assert stable(two_classes(0.5, 0.75, servers=2, discipline=discipline)) is False


def test_breakdowns_speeds_and_copies_scale_the_capacity():
    fails = {"failure_rate": 1.0, "repair_rate": 3.0}
    model = two_classes(0.5, 0.25, breakdowns=fails, speed=[5, 0.8], copies=4)
    assert load(model).load == pytest.approx(1 / (0.75 * 0.8 * 4))


def test_infinite_servers_and_instant_service_take_any_load():
    assert stable(queue(50.0, 1.0, servers="infinite"))
    assert stable(queue(50.0, {"time": {"distribution": "deterministic", "mean": 0}}))


def test_a_starved_class_is_named_and_so_is_the_stable_one():
    said = problem(two_classes(0.5, 0.4, discipline="priority"))
    assert "low starves" in said
    assert "high has priority and is stable, with a load of 0.5" in said
    assert "stable" not in problem(two_classes(1.5, 0.4, discipline="priority"))
    assert "starves" not in problem(two_classes(0.5, 0.4))


def test_an_impatient_class_takes_capacity_only_if_it_goes_first():
    impatient = {"patience_rate": 1.0}
    assert stable(two_classes(5.0, 0.4, high=impatient))
    assert stable(two_classes(5.0, 0.4, high=impatient, discipline="priority")) is None
    assert stable(two_classes(0.1, 0.4, high=impatient, discipline="priority"))
    assert stable(two_classes(0.1, 0.6, high=impatient, discipline="priority")) is False


@pytest.mark.parametrize(
    ("discipline", "think", "expected"),
    [("ps", 0.1, True), ("priority", 0.1, None), ("priority", 20.0, True)],
)
def test_a_closed_class_takes_capacity_only_if_it_goes_first(discipline, think, expected):
    cpu = rate(1.0, discipline=discipline, classes={"users": {"to": "think"}})
    model = sq.Network(
        classes={"users": {"population": 3, "start": "think"}, "web": {"priority": 2}},
        sources={"web": {"class": "web", "rate": 0.8, "to": "cpu"}},
        stations={"cpu": cpu, "think": rate(1 / think, servers="infinite", to="cpu")},
    )
    assert stable(model) is expected


def test_lu_and_kumars_network_is_unstable_with_every_load_below_one():
    assert [each.load for each in station_loads(reentrant(0.6))] == pytest.approx([0.7, 0.7, 1.2])
    with pytest.raises(sq.UnstableError, match=r"four at a and two at b .* 1\.2 of the time"):
        sq.solve(reentrant(0.6))
    assert stable(reentrant(0.49)) is not False


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (reentrant(0.6, "fcfs"), None),
        (reentrant(0.6, "priority"), None),
        (reentrant(0.35, "fcfs"), True),
        (reentrant(0.45, "fcfs", quick=0.45), True),
        (reentrant(0.6, "ps"), True),
        (reentrant(0.6, "lcfs-preemptive"), True),
        (reentrant(0.6, priorities=(1, 2, 3, 4)), True),
    ],
)
def test_a_loop_of_classes_is_stable_only_where_a_theorem_says_so(model, expected):
    checked = sq.check(model)
    assert checked.run["stable"] is expected
    assert any("every load is below 1" in note for note in checked.notes) is (expected is None)


def test_a_class_with_no_way_out_is_named():
    model = two_classes(0.1, 0.1, high={"to": "q"})
    assert "q as high can never leave" in problem(model)


def test_only_the_first_overloaded_station_is_blamed():
    model = network(3.0, {"a": rate(1.0, discipline="ps", to="b"), "b": rate(2.0)})
    assert [each.stable for each in station_loads(model)] == [False, None]


@pytest.mark.parametrize(
    ("station", "limit"),
    [
        ({"copies": 3}, 3.0),
        ({"setup_rate": 0.1}, 1.0),
        ({"balking": [0, 0.2, 0.75]}, 4.0),
        ({"capacity": 1, "when_full": "retry", "retry_rate": 0.5}, 1.0),
        ({"servers": 5, "capacity": 2, "when_full": "retry", "retry_rate": 0.5}, 2.0),
        ({"balking": [0.5], "when_full": "retry", "retry_rate": 1, "max_retries": 1}, 4 / 3),
        ({"patience_rate": 2.0, "abandon_to": "q"}, 1.0),
        ({"servers": {"starts": [0, 1], "counts": [4, 0], "period": 4}, "discipline": "ps"}, 1.0),
    ],
)
def test_the_limit_of_one_station_with_flow_control(station, limit):
    verdicts = [stable(queue(share * limit, 1.0, **station)) for share in (0.99, 1.01)]
    assert verdicts == [True, False]


@pytest.mark.parametrize(
    "station",
    [
        {"balking": [0, 1]},
        {"capacity": 2, "when_full": "lose-batch"},
        {"capacity": 2, "when_full": "retry", "retry_rate": 1, "max_retries": 3},
        {"patience_rate": 1.0, "abandon_to": {"q": 0.9}},
    ],
)
def test_a_station_that_sheds_jobs_takes_any_load(station):
    assert stable(queue(100.0, 1.0, **station))


def test_a_server_that_goes_off_duty_adds_the_job_that_it_finishes():
    """On duty for 1 of every 10, it serves between 1 and 2 jobs in that time."""
    roster = {"starts": [0, 1], "counts": [1, 0], "period": 10}
    verdicts = [stable(queue(each, 1.0, servers=roster)) for each in (0.09, 0.19, 0.21)]
    assert verdicts == [True, None, False]


def test_overflow_loads_the_station_that_takes_it():
    stations = {"a": rate(1.0, capacity=3, overflow_to="b"), "b": rate(2.0)}
    assert [stable(network(each, stations)) for each in (1.9, 2.5, 3.1)] == [True, None, False]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("round-robin", [True, False, False, False]),
        ("shortest-of-two", [True, True, None, False]),
        ("shortest-queue", [True, True, True, False]),
    ],
)
def test_dispatch_over_unequal_stations(rule, expected):
    """Two slow queues get a third of the jobs under shortest-of-two, even if they are longest."""
    stations = {
        "front": rate(100.0, to=["slow", "fast"], dispatch=rule),
        "slow": rate(1.0, copies=2),
        "fast": rate(8.0),
    }
    assert [stable(network(each, stations)) for each in (2.9, 5.9, 9.9, 10.1)] == expected


def test_every_task_of_a_fork_is_work():
    def forked(arrivals):
        return network(
            arrivals,
            {"disk": rate(1.0, copies=3, to="done"), "reply": rate(2.0)},
            to="split",
            forks={"split": {"to": ["disk", "disk"], "join": "done"}},
            joins={"done": {"needs": 1, "to": "reply"}},
        )

    assert [each.load for each in station_loads(forked(1.2))] == pytest.approx([0.8, 0.6])
    assert stable(forked(1.6)) is False


def test_tasks_that_a_closed_job_does_not_wait_for_may_pile_up():
    def forked(needs):
        return sq.Network(
            classes={"users": {"population": 1, "start": "think"}},
            stations={
                "think": rate(1.0, servers="infinite", to="split"),
                "quick": rate(10.0, to="done"),
                "slow": rate(0.1, to="done"),
            },
            forks={"split": {"to": ["quick", "slow"], "join": "done"}},
            joins={"done": {"needs": needs, "to": "think"}},
        )

    assert [stable(forked(needs)) for needs in (1, 2)] == [None, True]


def test_a_region_lets_through_what_its_closed_network_does():
    """Two equal stations with K jobs serve K / (K + 1)."""

    def pool(arrivals, time=None, **region):
        first = {"service": {"time": time} if time else {"rate": 1.0}, "to": "b"}
        regions = {"pool": {"stations": ["a", "b"], "capacity": 3, **region}}
        return network(arrivals, {"a": first, "b": rate(1.0)}, regions=regions)

    assert load(pool(0.6), "pool").service_capacity == pytest.approx(0.75)
    assert "pool is overloaded" in problem(pool(0.76))
    assert stable(pool(5.0, when_full="lose"))
    fixed = {"distribution": "deterministic", "mean": 1.0}
    assert [stable(pool(each, fixed)) for each in (0.49, 0.76)] == [True, None]
    assert stable(pool(0.51, fixed, capacity=1)) is False


def test_blocking_after_service_limits_a_line():
    """Two equal exponential servers with no buffer between them serve 2/3 (Hunt 1956)."""
    last = rate(1.0, capacity=1, when_full="block-after-service")
    two = {"a": rate(1.0, to="b"), "b": last}
    assert [stable(network(each, two)) for each in (0.66, 0.67)] == [True, False]
    # Three serve 22/39.
    three = two | {"b": last | {"to": "c"}, "c": last}
    assert [stable(network(each, three)) for each in (0.555, 0.575)] == [True, False]
