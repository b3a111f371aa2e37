import codecs
import pickle
from fractions import Fraction

import numpy as np
import pytest

import spectraq as sq
from tests.helpers.support import run

CLEAN = """title = "Café – two servers"

[parameters]
K = 2

[sources.jobs]
rate = "0.66 * K"
to = "cpu"

[stations.cpu]
servers = "K"
service = { rate = 1.0 }
breakdowns = { failure_rate = "1/4000", repair_rate = 0.5 }
"""
SIGNAL = {"probability": 0.1, "kills": "tail"}


@pytest.fixture
def read(tmp_path):
    def read(content, settings=None):
        path = tmp_path / "model.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sq.load(path, settings)

    return read


def faults(read, content, settings=None):
    with pytest.raises(sq.ScenarioError) as caught:
        read(content, settings)
    assert "model.toml" in str(caught.value)
    return [str(fault) for fault in caught.value.faults]


def test_a_file_and_python_objects_give_the_same_model(read):
    built = sq.Network(
        title="Café – two servers",
        parameters={"K": 2},
        sources={"jobs": sq.Source(rate="0.66 * K", to="cpu")},
        stations={
            "cpu": sq.Station(
                servers="K",
                service=sq.Service(rate=np.float64(1)),
                breakdowns=sq.Breakdowns(failure_rate=0.00025, repair_rate=0.5),
            )
        },
    )
    assert read(CLEAN) == built
    assert hash(read(CLEAN)) == hash(built)
    assert built.sources["jobs"].rate == 1.32
    assert built.set(K=3).stations["cpu"].servers == 3


def test_models_are_frozen(read):
    model = read(CLEAN)
    with pytest.raises(ValueError, match="frozen"):
        model.stations["cpu"].servers = 3
    with pytest.raises(TypeError):
        model.stations["other"] = model.stations["cpu"]


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("rate =", "Rate =").replace("[stations", "[STATIONS"),
        CLEAN.replace('to = "cpu"', 'TO = "CPU"').replace('"K"', '"k"'),
    ],
    ids=range(9),
)
def test_however_it_was_saved_a_file_reads_as_the_clean_one(read, content):
    assert read(content) == read(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_only_a_guessed_encoding_is_remarked_on(read, caplog, encoding):
    read(CLEAN.encode(encoding))
    assert len(caplog.messages) == (encoding == "cp1252")


def test_the_command_shows_what_a_guessed_encoding_makes_of_the_title(tmp_path):
    (tmp_path / "m.toml").write_bytes(CLEAN.replace("Café", "Łódź").encode("cp1250"))
    done = run("solve", "m.toml", cwd=tmp_path, env={"PYTHONUTF8": "1"}, encoding="utf-8")
    assert done.returncode == 0
    assert 'Line 1 then reads `title = "£ódŸ – two servers"`. Save it as UTF-8.' in done.stderr


@pytest.mark.parametrize("name", sq.examples())
def test_every_example_survives_each_round_trip(read, name):
    model = sq.load(name)
    assert sq.load(model.to_dict()) == model
    assert read(model.to_toml()) == model
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("name", ["mmck", "raw-strip", "terminals", "database"])
def test_a_model_built_in_python_reloads_as_its_kind(read, name):
    example = sq.load(name)
    keys = {key: value for key, value in example.to_dict().items() if key != "kind"}
    assert read(type(example)(**keys).to_toml()) == example


def test_a_model_with_a_sampler_says_why_it_has_no_file():
    service = sq.Service(time=lambda rng: rng.exponential())
    model = sq.Network(stations={"q": sq.Station(service=service, initial_jobs=1)})
    with pytest.raises(sq.UsageError, match="Python object"):
        model.to_toml()


def test_all_faults_come_in_one_go(read):
    found = faults(
        read,
        """
        [sources.jobs]
        rate = -1
        to = "cpuu"
        [stations.cpu]
        sevrers = 2
        service = { rate = "1 / 0" }
        to = { cpu = 0.5, disk = 0.6 }
        [stations.disk]
        service = { rate = 1 }
        breakdowns = { failure_rate = 0.1 }
        """,
    )
    assert [fault.split(":")[0] for fault in found] == [
        "sources.jobs.rate = -1",
        'sources.jobs.to = "cpuu"',
        "stations.cpu.sevrers = 2",
        'stations.cpu.service.rate = "1 / 0"',
        "stations.cpu.to = { cpu = 0.5, disk = 0.6 }",
        "stations.disk.breakdowns.repair_rate",
    ]
    assert "Did you mean cpu?" in found[1]
    assert "Did you mean servers?" in found[2]
    assert "1.1" in found[4]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"0.66 * K"', "0,5", "line 7 .* 0.5, not 0,5"),
        ('"0.66 * K"', "nan", "jobs.rate = nan: must be a finite"),
        ('"0.66 * K"', "true", "must be a number"),
        ('"0.66 * K"', '"9 ** 9 ** 9"', "too large"),
        ('"0.66 * K"', '"0.66 * L"', "L is not in .parameters."),
        ('"0.66 * K"', "\"__import__('os')\"", "not arithmetic"),
        ('"0.66 * K"', "[1, 2]", "needs an environment"),
        ("K = 2", "K = 2.5", "comes to 2.5, but must be a whole number"),
        ("K = 2", 'K = "K + 1"', "in terms of itself"),
        ('to = "cpu"', "to = { cpu = 0.9 }", "sums to 0.9"),
        ('to = "cpu"', 'to = "cpu"\nenvironment = "cpu"', "has no effect"),
        ('"0.66 * K"', '[1, 2]\nenvironment = "cpu"', "needs 3 values"),
        ("repair_rate = 0.5", "repair_rate = 0.5, reboot_rate = 1", "no effect without coverage"),
        ("repair_rate = 0.5", "repair_rate = 0.5, coverage = 0.5, reboot_rate = 1", "never end"),
        ("repair_rate = 0.5", 'repair_rate = 0.5, policy = "fcfs"', "has no effect"),
        ('servers = "K"', 'servers = "K"\nwhen_full = "lose"', "no effect without capacity"),
        ('servers = "K"', 'servers = "K"\nServers = 3', "repeats servers"),
        ("[parameters]", "format = 2\n[parameters]", "Upgrade"),
        ("[parameters]", 'kind = "netwerk"\n[parameters]', "Did you mean network"),
        ("[parameters]", "[stations.system]\nservice = { rate = 1 }\n[parameters]", "kept for"),
        ("[parameters]", "[environments.e]\ngenerator = [[0]]\n[parameters]", "has no effect"),
    ],
)
def test_a_fault_gets_its_cause_and_remedy(read, old, new, words):
    with pytest.raises(sq.ScenarioError, match=words):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("generator", "words"),
    [
        ([[0, 0], [0, 0]], "more than one closed class"),
        ([[-2, 1], [1, -1]], "must be 0 or -1"),
        ([[1, -1], [1, -1]], "zero or more"),
        ([[0, 1]], "square"),
    ],
)
def test_a_generator_is_checked(generator, words):
    with pytest.raises(sq.ScenarioError, match=words):
        sq.Environment(generator=generator)


def test_other_names_for_the_halts():
    halts = {"failure_rate": 1, "repair_rate": 1, "coverage": 0.5}
    other = sq.Breakdowns(**halts, remodelling_rate=2, restart_rate=3)
    assert other == sq.Breakdowns(**halts, reconfiguration_rate=2, reboot_rate=3)
    changed = sq.load("reboot", {"stations.cpu.breakdowns.restart_rate": 7})
    assert changed.stations["cpu"].breakdowns.reboot_rate == 7


def test_probabilities_within_rounding_of_one_sum_to_one():
    station = sq.Station(service={"rate": 1}, to={"a": 0.7, "b": 0.2, "c": 0.1 - 5e-10})
    assert [route.station for route in station.routes] == ["a", "b", "c"]
    assert sum(route.probability for route in station.routes) == pytest.approx(1, abs=1e-15)


def test_parameters_may_be_keywords_and_depend_on_each_other():
    model = sq.load("mmc", {"parameters.lambda": "c / 4", "sources.jobs.rate": "2 * lambda"})
    assert model.sources["jobs"].rate == 500


@pytest.mark.parametrize("one", [Fraction(1), "49 * (1 / 49)"])
def test_a_parameter_may_be_any_form_of_a_number(one):
    assert sq.load("mmck", c=one).stations["pool"].servers == 1


def test_arithmetic_may_be_taken_from_a_part_that_is_not_yet_in_a_model():
    waiting = sq.Source(rate="c / 4", to="pool")
    assert sq.load("mmc", {"sources.jobs.rate": waiting.rate}).sources["jobs"].rate == 250


def test_a_level_may_be_a_parameter():
    table = sq.load("raw-strip").to_dict()
    table |= {"parameters": {"K": 1}, "levels": {"K": table["levels"]["0"]}}
    assert list(sq.load(table, K=3).levels) == [3]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("g-network", {"stations.a.signals": dict.fromkeys("bB", SIGNAL)}),
        ("g-network", {"stations.a.to": {"b": 0.1, "B": 0.1}}),
        ("raw-strip", {"levels.1 - 1": {"up": np.eye(3)}}),
    ],
)
def test_two_keys_that_mean_the_same_are_refused(name, settings):
    with pytest.raises(sq.ScenarioError, match="names one (station|level) twice"):
        sq.load(name, settings)


def test_settings_reach_any_value(read):
    model = read(
        CLEAN, {"stations.cpu.capacity": 12.0, "Stations.CPU.service.rate": "K * 2", "k": 3}
    )
    station = model.stations["cpu"]
    assert (station.servers, station.capacity, station.service[0].rate) == (3, 12, 6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"KK": 3}, "no such parameter. Did you mean K?"),
        ({"stations.gpu.servers": 3}, "nothing is named gpu. Did you mean cpu?"),
        ({"stations.cpu.servers.x": 3}, "no table to hold x"),
        ({"parameters.spare": 3}, "has no effect"),
    ],
)
def test_a_setting_that_changes_nothing_is_refused(read, settings, words):
    assert words in faults(read, CLEAN, settings)[0]


def test_a_missing_file_suggests_an_example():
    with pytest.raises(sq.ScenarioError, match="Did you mean the example multiprocessor"):
        sq.load("multiprocesor")
