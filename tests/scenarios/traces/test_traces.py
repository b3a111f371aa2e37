"""`empirical` with a file, however a spreadsheet saved it."""

import pickle

import pytest

import spectraq as sq
from tests.helpers.support import ENGINES

TIMES = (1.5, 0.25, 1200.0, 3.125)
SCENARIO = """
[parameters]
load = 0.5
[sources.jobs]
rate = "load"
to = "q"
[stations.q]
service = { time = { distribution = "empirical", file = "data/times.csv" } }
"""


@pytest.fixture
def read(tmp_path):
    def values(content, **options):
        path = tmp_path / "trace.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sq.Distribution(distribution="empirical", file=path, **options).values

    return values


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "model" / "data").mkdir(parents=True)
    (tmp_path / "model" / "data" / "times.csv").write_text("service\n0.5\n2\n0.5\n")
    (tmp_path / "model" / "m.toml").write_text(SCENARIO)
    return tmp_path / "model" / "m.toml"


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n0.25\n1200\n3.125",
        "\ufefftime\r\n1.5\r\n0.25\r\n1200\r\n3.125\r\n",
        "id\tDurée\n7\t1.5\n9\t0.25\n4\t1200\n5\t3.125\n".encode("utf-16"),
        "sep=;\nMessung März;\n;\nNr;Dauer\n1;1,5\n;\n2;0,25\n3;1.200,0\n4;3,125\n".encode(
            "cp1252"
        ),
        "Dauer\n1,5\n0,25\n1200,0\n3,125\n",
        "1,5\n0,25\n1 200\n3,125\n",
        'time,\n1.5,\n0.25,\n"1,200.00",\n3.125,\n',
        "Exported,2024\njob,time\na,1.5\nb,2.5E-1\nc,1200\nd,3.125\nTotal,1204.875\n",
        "# a comment\n 1  1.5\n 2  0.25\n 3  1200\n 4  3.125\n",
        ",0\n0,1.5\n1,0.25\n2,1200.0\n3,3.125\n",
        'time,remark\n1.5,"two\nlines"\n0.25,\n1200,\n3.125,"cut sh\n',
        "time\n1.5\n0.25\ntime\n1200\n3.125\n",
        "job,time\na\0,1.5\nb,0.25\nc,1200\nd,3.125\n",
        "1.5,0.25,1200,3.125\n",
        "duration\n0:00:01.5\n00:00.25\n0:20:00\n0:00:03.125\n",
        "timestamp\n1700000000.1\n1700000001.6\n1700000001.85\n1700001201.85\n1700001204.975\n",
    ],
)
def test_every_form_gives_the_same_times(read, content):
    assert read(content) == TIMES


@pytest.mark.parametrize(
    "content",
    [
        "2024-01-31T23:59:00\n2024-02-01T00:00:30\n2024-02-01T13:00:30",
        "2024-01-31T23:59:00Z\n2024-02-01T01:00:30+01:00\n2024-02-01T08:00:30-05:00",
        "when\n31/01/2024 23:59\n01/02/2024 00:00:30\n01/02/2024 13:00:30",
        "1/31/24 11:59:00 PM\n2/1/24 12:00:30 AM\n2/1/24 1:00:30 PM",
        "Tag;Zeit\n31.01.2024;23:59:00\n01.02.2024;00:00:30\n01.02.2024;13:00:30",
        '"Feb 1, 2024 13:00:30"\n"Feb 1, 2024 0:00:30"\n"Jan 31, 2024 23:59:00"',
    ],
)
def test_dates_give_the_gaps_between_them(read, content):
    assert read(content) == (90, 46800)
    assert read(content, unit="minutes") == (1.5, 780)


@pytest.mark.parametrize(
    ("content", "option", "value", "times"),
    [
        ("t\n1,234\n2,500\n", "decimal", "comma", (1.234, 2.5)),
        ("a;t\nx;1.234\ny;850\n", "decimal", "comma", (1234, 850)),
        ("1,5\n2,7\n3,2\n", "decimal", "comma", (1.5, 2.7, 3.2)),
        ("1,5\n2,7\n3,2\n", "decimal", "point", (5, 7, 2)),
        ("wait,work\n1.5,2\n0.5,3\n", "column", "work", (2, 3)),
        ("01/02/2024\n02/02/2024\n", "date_order", "day-first", (86400,)),
        ("01/02/2024\n02/02/2024\n", "date_order", "month-first", (31 * 86400,)),
        ("24-01-30\n24-01-31\n", "date_order", "day-first", (365 * 86400,)),
        ("24-01-30\n24-01-31\n", "date_order", "year-first", (86400,)),
        ("\n".join(map(str, range(5, 80, 3))), "timestamps", True, (3,) * 24),
        ("timestamp\n45000.25\n45000.5\n", "unit", "seconds", (21600,)),
        ("時間、秒\n1.5\n2\n".encode("cp932"), "encoding", "cp932", (1.5, 2)),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, option, value, times):
    with pytest.raises(sq.ScenarioError, match=f"Give {option} = "):
        read(content)
    assert read(content, **{option: value}) == times


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time\n#DIV/0!\n1\n2\n", {}, 'line 2 has "#DIV/0!"'),
        ("5 ms\n1\n2\n", {}, 'line 1 has "5 ms", but line 2 has "1"'),
        ("epoch\n1614589200\n0\n1614589300\n1614589400\n1614589401", {}, "line 3 .* Unix"),
        ("2024-01-31 09:00Z\n2024-01-31 09:05\n", {}, "only some dates have a zone"),
        ("2024-01-31 09:00\n2024-01-31 25:05\n", {}, "line 2 .* not a date"),
        ("13/01/2024\n01/14/2024\n", {}, "no date when read"),
        ("2024-01-31\n9999-12-31\n", {}, "centuries away"),
        (b"\x1f\x8b\x08\0\0", {}, "damaged gzip"),
        ("1\n2\n", {"overnight": "skip"}, "overnight has no effect"),
        ("time\n1\n\n2x\n3\n", {}, 'line 4 has "2x"'),
        ("1\n-2\n3\n", {}, 'line 2 has "-2"'),
        ("time\n<1\n2\n3\n", {}, 'line 2 has "<1"'),
        ('id,time\n1,0.5\n2,"3\n3,4\n4,5\n', {}, "line 3 opens a quote"),
        ("0\n0\n", {}, "no time above zero"),
        ("time\n", {}, "no column of numbers"),
        ("30/02/2024\n31/03/2024\n", {}, "line 1 .* no date"),
        ("service\n1\n2\n", {"column": "servce"}, "Did you mean service"),
        ("1\n2\n", {"decimal": "coma"}, "Did you mean comma"),
        ("1\n2\n", {"encoding": "klingon"}, "encoding named klingon"),
        ("1\n2\n", {"unit": "hours"}, "unit has no effect"),
        ("1\n2\n", {"values": [1.0]}, "both file and values"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, content, options, message):
    with pytest.raises(sq.ScenarioError, match=message) as refusal:
        read(content, **options)
    assert len(refusal.value.faults) == 1


def test_numbered_rows_are_not_taken_for_thousands(read):
    assert read("job ms\n1 200\n2 350\n3 410\n") == (200, 350, 410)
    assert read("1 Jan 2024\n2 Jan 2024\n3 Jan 2024\n", unit="days") == (1, 1)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("job,time\na,1.5\nb,2\nsum,3\n", {}, "Line 4 is taken for a summary"),
        ("duration\n0:01:30\n0:02:00\n", {}, "The times are in seconds"),
        ("job,time\n1,2,5\n2,3,5\n3,1,2\n", {"column": "time"}, "more numbers than line 1"),
        ("Czas obsługi\n1.5\n2\n".encode("cp1250"), {}, "Windows-1252 is a guess"),
    ],
)
def test_what_was_assumed_is_told_once(read, caplog, content, options, words):
    read(content, **options)
    assert [words in message for message in caplog.messages] == [True]


def test_the_file_is_found_beside_the_scenario(scenario, cli):
    model = sq.load(scenario).set(load=0.8)
    assert sq.solve(model)["q"].mean_wait == pytest.approx(0.8 * 1.5 / 0.4)
    assert pickle.loads(pickle.dumps(model)) == model
    missing = cli(f"solve {scenario} --set stations.q.service.time.file=other.csv")
    assert missing.status == 2
    assert 'stations.q.service.time.file = "other.csv": there is no such file' in missing.err


def test_a_saved_result_outlives_the_file(scenario, cli):
    assert cli(f"solve {scenario} --out saved.json").status == 0
    model = sq.load(scenario)
    (scenario.parent / "data" / "times.csv").unlink()
    assert sq.load_result("saved.json").model == model


@pytest.mark.parametrize("engine", ENGINES)
def test_a_replay_keeps_the_order(scenario, engine):
    """Jobs come every 1.5, so only the one after the long job waits, for 0.5."""
    changes = {
        "sources.jobs": {"interarrival": {"distribution": "deterministic", "mean": 1.5}, "to": "q"},
        "stations.q.service.time.replay": True,
    }
    run = sq.simulate(
        sq.load(scenario, changes), engine=engine, completions=3000, workers=1, seed=1
    )
    assert run["q"].mean_wait == pytest.approx(0.5 / 3, rel=0.05)
