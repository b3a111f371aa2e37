"""Classes and flow control, as the table of visits resolves them and as the rules refuse them."""

import math

import pytest

import spectraq as sq
from scenarios.model.features import Feature, features
from scenarios.model.visits import VisitKey

SERVICE = {"service": {"rate": 1}}
INSTANT = {"service": {"time": {"distribution": "deterministic", "mean": 0}}}
SHOP = """
[classes]
browse = { population = 6, start = "users" }
query = {}
feed = { priority = 2 }

[sources.feed]
class = "feed"
rate = 0.1
to = "db"

[stations.users]
servers = inf
service = { rate = 0.25 }
to = { db = { query = 1 } }

[stations.db]
discipline = "priority"
service = { rate = 2 }
patience_rate = 1
classes.query = { to = { users = { browse = 1 } }, patience_rate = 0 }
classes.feed.service = { rate = 4 }
"""


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    return sq.load(tmp_path / "shop.toml")


def test_a_class_has_a_visit_only_where_it_can_arrive(shop):
    assert list(shop.visits) == [("users", "browse"), ("db", "query"), ("db", "feed")]
    users, query, feed = shop.visits.values()
    assert (users.initial_jobs, users.reference, users.closed) == (6, True, True)
    assert (query.service[0].rate, query.impatient, query.closed) == (2, False, True)
    assert (feed.service[0].rate, feed.patience_rate, feed.priority) == (4, 1, 2)


def test_switching_links_classes_into_chains(shop):
    assert [chain[:2] for chain in shop.visits.chains] == [
        (("browse", "query"), 6),
        (("feed",), None),
    ]
    assert shop.visits.origins == ("browse", "feed")
    assert {Feature.CLASSES, Feature.CLOSED, Feature.INFINITE_SERVERS} < features(shop)


def test_a_model_with_classes_survives_saving(shop, tmp_path):
    assert shop.to_dict()["sources"]["feed"]["class"] == "feed"
    assert sq.load(shop.to_dict()) == shop
    (tmp_path / "again.toml").write_text(shop.to_toml())
    assert sq.load(tmp_path / "again.toml") == shop


def test_a_classs_keys_can_be_set(shop):
    changed = shop.set({"classes.browse.population": 9, "stations.db.classes.feed.service.rate": 5})
    assert changed.visits.population == 9
    assert changed.visits[VisitKey("db", "feed")].service[0].rate == 5


def test_python_builds_the_same_model_as_a_file():
    built = sq.Network(
        classes={"a": sq.JobClass(priority=2)},
        sources={"s": sq.Source(rate=1, to="q", job_class="a")},
        stations={"q": sq.Station(classes={"a": sq.ClassAtStation(service=sq.Service(rate=2))})},
    )
    table = {
        "classes": {"a": {"priority": 2}},
        "sources": {"s": {"rate": 1, "to": "q", "class": "a"}},
        "stations": {"q": {"classes": {"a": {"service": {"rate": 2}}}}},
    }
    assert built == sq.load(table)


@pytest.mark.parametrize("written", ["infinite", "inf", "Infinite", math.inf])
def test_infinite_servers_have_several_spellings(written):
    assert sq.Station(servers=written, **SERVICE).infinite


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sources.feed.class": None}, ["sources.feed.class", "is missing"]),
        ({"sources.feed.class": "fed"}, ["no such class", "feed"]),
        ({"sources.feed.class": "query"}, ["has no jobs"]),
        ({"stations.db.service": None}, ["stations.db.classes.query.service", "can arrive"]),
        ({"stations.db.classes.query.to": {}}, ["db.classes.query.to", "closed", "sum to 1"]),
        ({"stations.db.classes.query.patience_rate": 1}, ["closed", "abandon_to"]),
        ({"stations.db.capacity": 9}, ["closed", "capacity", "overflow_to"]),
        ({"sources.virus": {"rate": 1, "to": "db", "kills": "tail"}}, ["closed", "killed"]),
        ({"stations.db.classes.feed.to": {"users": {"browse": 1}}}, ["sources.feed", "closed"]),
        ({"stations.db.discipline": "ps"}, ["discipline", "patience_rate"]),
        ({"stations.users.service.batch": 2}, ["infinite", "service.batch"]),
        ({"stations.users.capacity": 5}, ["capacity", "6 jobs"]),
        ({"stations.db.initial_jobs": 1}, ["initial_jobs", "which class"]),
        ({"classes.browse.start": None}, ["classes.browse.start", "is missing"]),
        ({"stations.db.speed": [1, 0]}, ["speed", "above zero"]),
    ],
)
def test_bad_classes_are_refused_with_the_key(shop, settings, words):
    with pytest.raises(sq.ScenarioError) as refusal:
        shop.set(settings)
    assert [word for word in words if word not in str(refusal.value)] == []


def fan_out(**changes):
    table = {
        "sources": {"s": {"rate": 0.5, "to": "split"}},
        "forks": {"split": {"to": ["a", "b"], "join": "merge"}},
        "joins": {"merge": {"to": "c"}},
        "stations": {"a": SERVICE | {"to": "merge"}, "b": SERVICE | {"to": "merge"}, "c": SERVICE},
    }
    return sq.load(table).set({key.replace("__", "."): value for key, value in changes.items()})


def test_jobs_are_followed_through_forks_and_joins():
    model = fan_out(regions__pool={"stations": ["c"], "capacity": 2})
    assert model.fed == model.draining == {"a", "b", "c"}
    assert model.row_names == ["a", "b", "c", "merge", "pool"]
    assert model.visits.forks[VisitKey("split")].needs == 2
    assert sq.load(model.to_dict()) == model


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stations__a__to": {"merge": 0.5}}, ["forks.split", "leave after a"]),
        ({"stations__a__to": "split"}, ["forks.split", "again"]),
        ({"stations__c__to": {"merge": 0.5}}, ["joins.merge", "without its fork"]),
        ({"joins__merge__needs": 3}, ["needs", "2 tasks"]),
        ({"forks__split__join": "c"}, ["is not a join"]),
        ({"regions__r": {"stations": ["split", "a"], "capacity": 1}}, ["region r", "b does"]),
        ({"regions__a": {"stations": ["a"], "capacity": 1}}, ["a station has this name"]),
        ({"stations__c__retry_rate": 1}, ["retry_rate", "no effect"]),
        ({"stations__c": SERVICE | {"capacity": 1, "when_full": "retry"}}, ["retry_rate"]),
        ({"stations__c": SERVICE | {"capacity": 1, "overflow_to": "c"}}, ["overflow_to", "loop"]),
        (
            {
                "stations__c": SERVICE | {"capacity": 1, "overflow_to": "split"},
                "stations__a": INSTANT | {"to": "merge"},
            },
            ["c.overflow_to", "split", "loop"],
        ),
        ({"stations__c": INSTANT | {"to": "c"}}, ["takes no time"]),
        ({"stations__c__setup_time": INSTANT["service"]["time"]}, ["setup_time", "above zero"]),
        ({"stations__c__dispatch": "round-robin"}, ["dispatch", "copies"]),
        ({"stations__c__migrate": False}, ["migrate", "no effect"]),
        ({"stations__c__servers": {"starts": [0, 8], "counts": [2]}}, ["needs 2 counts"]),
    ],
)
def test_bad_flow_control_is_refused_with_the_key(changes, words):
    with pytest.raises(sq.ScenarioError) as refusal:
        fan_out(**changes)
    assert [word for word in words if word not in str(refusal.value)] == []


def test_any_percentile_comes_from_the_distribution():
    """In M/M/1 the response is exponential at the rate that is spare, here 0.5."""
    result = sq.solve({"sources": {"s": {"rate": 0.5, "to": "q"}}, "stations": {"q": SERVICE}})
    exact = 2 * math.log(1000)
    assert getattr(result["q"], "response_p99.9") == pytest.approx(exact)
    more = result.with_metrics(["response_p99.9", "mean_jobs", "nonsense"])
    (row,) = set(more.rows) - set(result.rows) - {r for r in more.rows if r.station == "system"}
    assert (row.metric, row.value) == ("response_p99.9", pytest.approx(exact))


def test_a_station_cannot_have_the_name_of_a_copy():
    group = {"service": {"rate": 1}, "copies": 2, "each_copy": True, "to": "app[2]"}
    stations = {"app": group, "app[2]": {"service": {"rate": 1}}}
    with pytest.raises(sq.ScenarioError, match=r"gives a copy the name app\[2\]"):
        sq.Network(sources={"jobs": {"rate": 0.5, "to": "app"}}, stations=stations)


@pytest.mark.parametrize("service", [{"rate": 0}, {"batch": 1}])
def test_a_service_with_no_rate_is_a_fault_where_jobs_have_lengths(service):
    station = {"service": service, "discipline": "sjf"}
    with pytest.raises(sq.ScenarioError, match=r"service\.rate"):
        sq.Network(sources={"jobs": {"rate": 0.5, "to": "q"}}, stations={"q": station})
