"""JMT's files give the models that they describe, or an error that names every obstacle."""

import codecs
import math
import tomllib

import pytest
from scipy import stats

import spectraq as sq
from tests.helpers import jmt
from tests.helpers.jmt import SINK, element, rate, source, station, typed

LINE = "in>q, q>out"


@pytest.fixture
def load(tmp_path):
    """It also checks that the scenario which `convert` writes gives the same model."""

    def load(content, ending=".jsimg"):
        path = tmp_path / f"model{ending}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        model = sq.load(path)
        assert sq.load(tomllib.loads(model.to_toml())) == model
        return model

    return load


def one_queue(service=None, name="q", inside="", after="", **keys):
    queue = station({"A": service or rate(2)}, **keys)
    nodes = {"in": source({"A": rate(1)}), name: queue, "out": SINK}
    return jmt.jsim(nodes, LINE.replace("q", name), inside=inside, after=after)


@pytest.mark.parametrize("ending", [".jsimg", ".JSIMW"])
def test_a_finite_queue(load, ending):
    assert sq.solve(load(one_queue(size=2), ending))["q"].mean_jobs == pytest.approx(4 / 7)


@pytest.mark.parametrize(
    ("family", "numbers", "same"),
    [
        ("Erlang", (6, 3), stats.erlang(3, scale=1 / 6)),
        ("GammaDistr", (4, 0.1), stats.gamma(4, scale=0.1)),
        ("Weibull", (0.4, 1.5), stats.weibull_min(1.5, scale=0.4)),
        ("Pareto", (4, 0.2), stats.pareto(4, scale=0.2)),
        ("Lognormal", (-1, 0.5), stats.lognorm(0.5, scale=math.exp(-1))),
        ("Normal", (0.2, 0.2), stats.truncnorm(-1, math.inf, 0.2, 0.2)),
        ("Uniform", (0.1, 0.5), stats.uniform(0.1, 0.4)),
        ("CoxianDistr", (3, 3, 0), stats.erlang(2, scale=1 / 3)),
        ("HyperExp", (1, 4, 9), stats.expon(scale=1 / 4)),
    ],
)
def test_parameters_are_in_jmts_order(load, family, numbers, same):
    time = load(one_queue(jmt.time(family, *numbers))).stations["q"].service_time
    assert [time.moment(k) for k in (1, 2, 3)] == pytest.approx([same.moment(k) for k in (1, 2, 3)])


def test_the_larger_priority_wins_and_only_under_a_strategy_for_it(load):
    def model(put):
        times = {"low": rate(1), "high": rate(1)}
        nodes = {"in": source(times), "q": station(times, servers=3, put=put), "out": SINK}
        return load(jmt.jsim(nodes, LINE, {"low": {"priority": 0}, "high": {"priority": 7}}))

    ranked = model("TailStrategyPriority")
    assert (ranked.classes["high"].priority, ranked.classes["low"].priority) == (1, 2)
    assert ranked.stations["q"].discipline == "priority"
    assert model("TailStrategy").stations["q"].discipline == "fcfs"


def test_routers_and_class_switches_fold_into_routes(load):
    """A closed class skips the sink, and the row of a class switch is scaled to sum to 1."""
    times = {"A": rate(1), "B": rate(2)}
    nodes = {
        "think": station(times, kind="Delay"),
        "lb": jmt.passing(),
        "flip": jmt.switch({"A": {"A": 1, "B": 3}, "B": {"A": 2, "B": 0}}),
        "out": SINK,
    }
    closed = {"type": "closed", "referenceSource": "think"}
    classes = {"A": closed | {"customers": 4}, "B": closed | {"customers": 0}}
    model = load(jmt.jsim(nodes, "think>lb, lb>lb, lb>out, lb>flip, flip>think", classes))
    assert list(model.stations) == ["think"] and model.visits.population == 4
    assert [dict(visit.successors) for visit in model.visits.values()] == [
        {("think", "A"): 0.25, ("think", "B"): 0.75},
        {("think", "A"): 1.0},
    ]


def test_a_dispatcher_can_choose_a_sink(load):
    turn = {"A": typed("RoundRobinStrategy")}
    nodes = {"in": source({"A": rate(1)}, turn), "q": station({"A": rate(2)}), "out": SINK}
    model = load(jmt.jsim(nodes, f"{LINE}, in>out"))
    assert (model.sources["in"].dispatch, model.sources["in"].to) == ("round-robin", ("q", "out"))
    assert model.stations["out"].infinite and model.visits.at("out")[0].instant


def test_a_fork_finds_its_join_and_caps_the_jobs_in_flight(load):
    two = {"A": typed("PartialJoin", jmt.value("Integer", 3))}
    disk = station({"A": rate(9)})
    nodes = {"in": source({"A": rate(1)}), "f": jmt.fork(2, 5), "a": disk, "b": disk}
    nodes |= {"j": jmt.join(two), "out": SINK}
    model = load(jmt.jsim(nodes, "in>f, f>a, f>b, a>j, b>j, j>out"))
    assert model.forks["f"] == sq.Fork(to=["a", "a", "b", "b"], join="j")
    assert model.joins["j"].needs == 3
    assert model.regions["f in flight"] == sq.Region(stations=["f", "a", "b", "j"], capacity=5)


def test_full_queues_and_impatience(load):
    assert load(one_queue(size=3, rule="waiting queue")).stations["q"].capacity is None
    shared = load(one_queue(size=3, rule="waiting queue", kind="PSServer"))
    assert shared.regions["q room"].capacity == 3
    more = (
        jmt.per_class("ServiceStrategy", {"A": rate(0.5)}),
        jmt.per_class("Impatience", {"A": jmt.time("Exponential", 3, strategy="Reneging")}),
    )
    queue = load(one_queue(size=3, rule="retrial", more=more)).stations["q"]
    assert (queue.when_full, queue.retry_rate, queue.patience_rate) == ("retry", 0.5, 3)


def test_a_region(load):
    region = element(
        "blockingRegion",
        element("regionNode", nodeName="q"),
        element("globalConstraint", maxJobs=-1),
        element("classConstraint", jobClass="A", maxJobsPerClass=4),
        element("dropRules", jobClass="A", dropThisClass="true"),
        name="pool",
    )
    found = load(one_queue(inside=region)).regions["pool"]
    assert found == sq.Region(stations=["q"], capacity=4, when_full="lose")


def test_every_node_that_cannot_be_expressed_is_named(load):
    nodes = {
        "in": source({"A": rate(1)}),
        "memo": jmt.queue() + jmt.section("Cache") + jmt.router(None),
        "longest": station({"A": rate(2)}, put="LJFStrategy"),
        "place": jmt.section("Storage"),
        "out": SINK,
    }
    with pytest.raises(sq.ScenarioError) as refusal:
        load(jmt.jsim(nodes, "in>memo, memo>longest, longest>out"))
    assert {fault.path[0] for fault in refusal.value.faults} == {"memo", "longest", "place"}


def test_saved_results_are_matched_by_name_and_dropped_once_the_model_changes(load):
    inside = element("measure", name="m", type="Queue Length", referenceNode="q")
    sample = element("sample", lowerBound=0.9, upperBound=1.2)
    saved = element("measure", sample, name="m", type=4, finalValue=1.05, state=1, alpha=0.99)
    model = load(one_queue(inside=inside, after=element("results", saved)))
    assert model.saved_measures == [("q", None, "mean_jobs", 1.05, 0.9, 1.2, 0.99)]
    assert model.set({"stations.q.servers": 2}).saved_measures == []


def test_a_what_if_is_offered_as_a_sweep(load, caplog):
    fields = {"Type": "Arrival rates", "Is single class": "false", "To": 150, "Steps": 6}
    analysis = [element("field", name=name, value=value) for name, value in fields.items()]
    model = load(
        one_queue(after=element("jmodel", element("parametric", *analysis, enabled="true")))
    )
    assert "--vary factor=1:1.5:6" in caplog.text
    assert sq.solve(model.set(factor=1.5))["q"].mean_jobs == pytest.approx(3)


@pytest.mark.parametrize("visits", [(1, 1), (4, 0.5), (0.2, 0.3)])
def test_jmva_gets_routes_that_give_its_visits(load, visits):
    """Each station is an M/M/1 queue at a load of its demand, as jobs come at rate 1."""
    stations = {n: ("listation", {"A": (0.2, v)}) for n, v in zip("ab", visits, strict=True)}
    model = load(jmt.jmva([element("openclass", name="A", rate=1)], stations), ".jmva")
    result = sq.solve(model)
    assert [result[n].mean_jobs for n in "ab"] == pytest.approx([v / (5 - v) for v in visits])
    assert result["system"].throughput == pytest.approx(1)


def test_jmva_shares_a_processor_among_unlike_classes_and_follows_the_load(load):
    classes = [element("closedclass", name=name, population=2) for name in "AB"]
    stations = {
        "users": ("delaystation", {"A": (5, 1), "B": (5, 1)}),
        "cpu": ("ldstation", {"A": ("1;0.5", 1), "B": ("4;2", 1)}),
    }
    cpu = load(jmt.jmva(classes, stations), ".jmva").stations["cpu"]
    assert (cpu.discipline, cpu.speed) == ("ps", (1, 2))


@pytest.mark.parametrize(
    ("declared", "encoding", "mark", "name"),
    [
        ("ISO-8859-1", "latin-1", b"", "café"),
        ("ISO-8859-1", "utf-8", codecs.BOM_UTF8, "café"),
        ("UTF-16", "utf-16", b"", "café"),
        ("Shift_JIS", "shift_jis", b"", "窓口"),
        ("windows-1251", "cp1251", b"", "касса"),
    ],
)
def test_any_encoding_reads_as_the_clean_file(load, declared, encoding, mark, name):
    clean = one_queue(name=name)
    text = f'<?xml version="1.0" encoding="{declared}"?>\n{clean}'.replace("\n", "\r\n")
    assert load(mark + text.encode(encoding)) == load(clean)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (one_queue()[:300], "cut off"),
        ("", "cut off"),
        ("<html><body/></html>", "not a model"),
        ('<!DOCTYPE a [<!ENTITY e "text">]><archive>&e;</archive>', "document type"),
        (one_queue(rate("fast")), "in place of a number"),
        (one_queue(rate(0)), "with these parameters"),
        (one_queue().replace('target="out"', 'target="gone"'), "not as JMT writes it"),
    ],
    ids=range(7),
)
def test_a_damaged_or_foreign_file_gets_a_clear_error(load, content, words):
    with pytest.raises(sq.ScenarioError, match=words):
        load(content)
