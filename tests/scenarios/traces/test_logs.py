"""Logs and job traces as programs write them. All hold the same gaps, with a mean of 61 s."""

import gzip
import json
import random
from datetime import UTC, datetime, timedelta, timezone
from itertools import accumulate
from pathlib import Path

import pytest

import spectraq as sq
from scenarios.traces.reading import Reading, TraceError
from scenarios.traces.trace import read_trace
from tests.helpers.support import run

GAPS = (22, 77, 113, 107, 102, 13, 37, 20, 68, 51) * 3
OFFSETS = [0, *accumulate(GAPS)]
#: The moments pass midnight and New Year.
START = datetime(2021, 12, 31, 23, 50, tzinfo=UTC)
UNIX = int(START.timestamp())
WORK = tuple(10 * (1 + i % 5) for i in range(len(OFFSETS)))


def lines(form, header="", start=START):
    """`form` may use t, n (the row, from 1), s (seconds), unix, work and ref (a gapped number)."""
    rows = [
        form.format(
            t=start + timedelta(seconds=s), n=i + 1, s=s, unix=UNIX + s, work=work, ref=i * i + 700
        )
        for i, (s, work) in enumerate(zip(OFFSETS, WORK, strict=True))
    ]
    return [header, *rows] if header else rows


@pytest.fixture
def read(tmp_path):
    def trace(rows, use=None, **options):
        path = tmp_path / "trace.log"
        path.write_text("\n".join(rows) + "\n", encoding="utf-8")
        return read_trace(path, Reading(**options), use)

    return trace


LOGS = {
    "common": '192.0.2.{n} - - [{t:%d/%b/%Y:%H:%M:%S %z}] "GET /a?b=1,2;3 HTTP/1.1" 200 {ref}',
    "combined": '192.0.2.1 - ann [{t:%d/%b/%Y:%H:%M:%S} -0700] "GET / HTTP/1.1" 200 {work} "-" '
    '"Mozilla/5.0 (X11; Linux) \\"a\\" (KHTML, like Gecko)" 0.{work}',
    "proxied": '192.0.2.1, 192.0.2.2 - - [{t:%d/%b/%Y:%H:%M:%S %z}] "GET / HTTP/1.1" 200 -',
    "error log": "[{t:%a %b %d %H:%M:%S.%f %Y}] [core:error] [pid {ref}] file, not found",
    "nginx error": "{t:%Y/%m/%d %H:%M:%S} [error] 7#7: *{n} open() failed, client: 192.0.2.1",
    "syslog": "{t:%b} {t.day:2} {t:%H:%M:%S} host sshd[{ref}]: session {n} opened",
    "syslog 5424": "<34>1 {t:%Y-%m-%dT%H:%M:%S}.003Z host su - ID47 - it's \"done",
    "python": "{t:%Y-%m-%d %H:%M:%S},123 - app - INFO - job {n}, of many",
    "python with bars": "{t:%Y-%m-%d %H:%M:%S},123 | INFO | done",
    "log4j": "[{t:%Y-%m-%d %H:%M:%S},007] INFO [main] started; {work} left",
    "level first": "INFO  [main] {t:%Y-%m-%d %H:%M:%S},500 Server.java:{work} - ready",
    "coloured": "\x1b[1;32m{t:%Y-%m-%d}\xa0{t:%H:%M:%S}\x1b[0m INFO ready",
    "logfmt": 'level=info time="{t:%Y-%m-%dT%H:%M:%SZ}" msg="a b" status=200',
    "rfc 2822": "{t:%a, %d %b %Y %H:%M:%S %z}",
    "mail": "Date: {t:%a, %d %b %Y %H:%M:%S} GMT",
    "date command": "{t:%a %b %d %H:%M:%S} EST {t:%Y}",
    "javascript": "{t:%a %b %d %Y %H:%M:%S} GMT+0100 (Central European Time)",
    "long": '"{t:%A, %B %d, %Y %I:%M:%S %p}"',
    "basic iso": "{t:%Y%m%dT%H%M%SZ}",
    "dotted": "{t:%d.%m.%Y %H.%M.%S}",
    "digits": "{t:%Y%m%d%H%M%S}",
    "json": '{{"id": {ref}, "at": {{"time": "{t:%Y-%m-%dT%H:%M:%SZ}"}}, "status": 200}}',
    "json unix": '{{"level": 30, "ts": {unix}.25, "pid": 7, "msg": "a, b"}}',
}
TABLES = {
    "LineId,Time,Level": "{n},{t:%a %b %d %H:%M:%S %Y},notice",
    "TicketID,Opened": "{ref},{t:%Y-%m-%d %H:%M:%S}",
    "#,when,bytes": '{n},"{t:%a, %d %b %Y %H:%M:%S %z}",{work}',
    "visitor,Date,Desk,Time": "{n},{t:%d/%m/%Y},a,{t:%H:%M:%S}",
    "In;Desk;Day": "{t:%H:%M:%S};a;{t:%d.%m.%Y}",
    "Date,Time,Level": '{t:%Y-%m-%d},"{t:%H:%M:%S},747",INFO',
    "request_time,v": "{unix},0",
    "date,desk,time": "{t:%Y%m%d},a,{t:%H%M%S}",
    "#Software: a server\n#Fields: date time cs-method sc-status": "{t:%Y-%m-%d %H:%M:%S} GET 200",
}


@pytest.mark.parametrize("form", LOGS.values(), ids=LOGS)
def test_a_log_gives_its_gaps_whichever_row_comes_first(read, form):
    trace = read(lines(form))
    assert trace.times == read(lines(form)[::-1]).times == GAPS
    assert "is read as timestamps" in trace.notes[0]


@pytest.mark.parametrize("header", TABLES)
def test_a_table_gives_the_gaps_of_its_dates(read, header):
    assert read(lines(TABLES[header], header)).times == GAPS


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%d %b %Y %H:%M:%S %Z"])
def test_offsets_may_change_from_row_to_row(read, form):
    zones = [timezone(timedelta(hours=hours)) for hours in (1, -5, 5.5)]
    zones += [timezone(timedelta(hours=2), "CEST"), timezone(timedelta(hours=-8), "PST")]
    moments = [(START + timedelta(seconds=s)).astimezone(zones[s % 5]) for s in OFFSETS]
    assert read([moment.strftime(form) for moment in moments]).times == GAPS


def test_dates_without_a_year_may_have_a_leap_day(read):
    days = ["Feb 28", "Feb 29", "Mar  1"]
    assert read([f"{day} 09:00:00 up" for day in days], unit="days").times == (1, 1)
    trace = read([f"{day} 09:00:00 up" for day in days[::2]], unit="days")
    assert trace.times == (1,)
    assert "February is taken to have 28 days." in trace.notes


def test_a_stack_trace_is_no_entry(read):
    rows = lines(LOGS["python"])
    rows[3:3] = ["Traceback (most recent call last):", '  File "a.py", line 3, in f', "KeyError: 7"]
    trace = read(rows)
    assert trace.times == GAPS
    assert "are left out: 3, first at line 4" in trace.notes[-1]


@pytest.mark.parametrize(
    ("header", "form", "column"),
    [
        ("", '192.0.2.1 - - [{t:%d/%b/%Y:%H:%M:%S %z}] "GET / HTTP/1.1" 200 9 {work}', "9"),
        ("", "{t:%Y-%m-%d %H:%M:%S} {work}", "3"),
        ("when took", "{t:%Y-%m-%d %H:%M:%S} {work}", "took"),
        ("", "{t:%Y-%m-%d %H:%M:%S} INFO took {work} ms", "5"),
        ("", "{t:%Y-%m-%dT%H:%M:%SZ} path=/a duration={work}ms", "duration"),
        ("", '{{"ts": {unix}, "http": {{"duration_ms": {work}}}}}', "http.duration_ms"),
        ("# A trace\n# job arrival service", "{n} {s} {work}", "service"),
        ("# service times", "{n} {work}", None),
        ("seq,ms", "{ref},{work}", None),
        ("Date,Desk,Duration", "{t:%Y-%m-%d},a,0:00:{work}", "Duration"),
        ("Date,Desk,Spent", "{t:%Y-%m-%d},a,0:00:{work}", "Spent"),
        ("", "{work} ms", None),
    ],
)
def test_service_times_are_found_beside_the_arrivals(read, header, form, column):
    assert read(lines(form, header), column=column).times == WORK


@pytest.mark.parametrize("header", [[], ["time,level"]])
def test_a_comma_before_milliseconds_parts_no_columns(read, header):
    rows = ["2021-03-01 09:00:00,750,INFO", "2021-03-01 09:00:02,000,INFO"]
    assert read(header + rows).times == (1.25,)


def test_values_with_several_units_are_in_seconds(read):
    assert read(["5 ms", "1.5s", "250 µs", "2 min"]).times == (0.005, 1.5, 0.00025, 120)
    assert read(["5 ms", "7 ms"], unit="seconds").times == (0.005, 0.007)


@pytest.mark.parametrize(
    ("zeros", "unit"), list(enumerate(["seconds", "milliseconds", "microseconds", "nanoseconds"]))
)
def test_unix_times_may_be_in_any_order(read, zeros, unit):
    rows = lines("{unix}" + "000" * zeros)
    random.Random(1).shuffle(rows)
    trace = read(["Time", *rows])
    assert trace.times == tuple(gap * 1000**zeros for gap in GAPS)
    assert f"The times are in {unit}." in trace.notes[0]
    assert read(rows, unit="seconds").times == GAPS


def test_the_load_of_unsorted_unix_times(cli):
    rows = lines("{unix}")
    Path("epoch.csv").write_text("\n".join(["Time", *rows[1::2], *rows[::2]]))
    Path("epoch.toml").write_text(
        '[sources.jobs]\ninterarrival = { distribution = "empirical", file = "epoch.csv" }\n'
        'to = "q"\n[stations.q]\nservice = { rate = 0.01 }\n'
    )
    assert sq.check("epoch.toml")["q"].load == pytest.approx(100 / 61)


@pytest.mark.parametrize(
    ("header", "form", "option"),
    [
        ("LineId,Time", "{n},le {t:%d} à {t:%H} heures", "column"),
        ("", "{n}", "column"),
        ("duration", "16145892{work}", "timestamps"),
        ("request_id", "{ref}", "column"),
        ("visit,name", "{ref},Ann", "timestamps"),
        ("arrived,stay", "{t:%Y-%m-%d %H:%M:%S},{work}", "column"),
        ("", "{t:%Y-%m-%d %H:%M:%S} {work}", "column"),
    ],
)
def test_row_numbers_and_doubtful_columns_raise_a_question(read, header, form, option):
    with pytest.raises(TraceError, match=f"Give {option}="):
        read(lines(form, header), use="arrivals")


def test_numbered_rows_may_have_gaps_or_be_shuffled(read):
    numbers = [n for n in range(500, 540) if n % 7][: len(WORK)]
    for column in numbers, random.Random(1).sample(range(31), 31):
        rows = [f"{number},{work}" for number, work in zip(column, WORK, strict=True)]
        assert read(["call,x", *rows]).times == WORK


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", "null", "None", "-", "#N/A"])
@pytest.mark.parametrize("form", ["{}", "a,{}"])
@pytest.mark.parametrize("row", [0, 2])
def test_a_missing_value_is_skipped_with_a_note(read, mark, form, row):
    values = ["1.5", "2", "4"]
    values.insert(row, mark)
    trace = read([form.format(value) for value in ["service", *values]])
    assert trace.times == (1.5, 2, 4)
    assert trace.notes == (
        "Column service is read as lengths of time.",
        f"Rows with a missing value in column service are left out: 1, first at line {row + 2}.",
    )


def test_archives_and_json_arrays(read, tmp_path):
    path = tmp_path / "access.log.2.gz"
    path.write_bytes(gzip.compress("\n".join(lines(LOGS["common"])).encode()))
    assert read_trace(path, Reading()).times == GAPS
    records = [{"id": i, "duration": work} for i, work in enumerate(WORK)]
    assert read([json.dumps(records, indent=2)]).times == WORK


def test_rows_beyond_the_sample_are_read_and_checked(read):
    rows = ["id,service", *(f"{i},{i % 7}.5" for i in range(2500))]
    assert read([*rows, "Total,9"]).times == tuple(i % 7 + 0.5 for i in range(2500))
    with pytest.raises(TraceError, match='line 2502 has "2x"'):
        read([*rows, "2500,2x"])


def fitted(cli, rows, options=""):
    Path("trace").write_text("\n".join(rows))
    done = cli(f"fit trace --model moments --format json {options}")
    assert done.status == 0, done.err
    result = json.loads(done.out)
    return result["of"], result["rows"][0]["data"], " ".join(result["notes"])


def test_fit_says_which_column_it_took(cli):
    of, mean, notes = fitted(cli, lines(TABLES["LineId,Time,Level"], "LineId,Time,Level"))
    assert (of, mean) == ("arrivals", 61)
    assert notes.startswith("Column Time is read as timestamps (dates)")
    assert fitted(cli, lines(LOGS["common"]))[:2] == ("arrivals", 61)
    assert cli("fit trace --of service").status == 2


def test_fit_reads_the_standard_workload_format(cli):
    rows = lines("{n} {s} 0 {work} 1 -1 -1 1 100 -1 1 1 1 -1 -1 -1 -1 -1", "; Version: 2.2\n;")
    rows[-1] = rows[-1].replace(" 0 10 ", " 0 -1 ")
    assert fitted(cli, rows, "--column 2")[:2] == ("arrivals", 61)
    of, mean, notes = fitted(cli, rows, "--column 4")
    assert (of, mean) == ("service", 30)
    assert "missing value in column run time are left out: 1" in notes
    assert '--column "submit time" or --column "wait time"' in cli("fit trace").err


def test_fit_reads_sessions_day_by_day(cli):
    form, header = "{t:%d/%m/%Y},1,{t:%H:%M:%S},{work}", "Date,Session,Arrive,Serv_time_sec"
    rows = lines(form, header, datetime(2021, 4, 13, 16))
    rows += lines(form, start=datetime(2021, 4, 14, 9))
    _, mean, notes = fitted(cli, rows, "--column Arrive --timestamps")
    assert mean == 61
    assert "Those overnight are left out: 1" in notes
    whole = fitted(cli, rows, "--column Arrive --overnight keep")
    assert whole[1] == pytest.approx((17 * 3600 + OFFSETS[-1]) / 61)
    assert fitted(cli, rows, "--column Serv_time_sec")[:2] == ("service", sum(WORK) / len(WORK))


def test_whole_dates_keep_their_nights_unless_told(read):
    rows = [row for day in (1, 2) for row in lines("{t}", start=datetime(2021, 3, day, 9))]
    trace = read(rows)
    assert trace.times == (*GAPS, 86400 - OFFSETS[-1], *GAPS)
    assert "The record stops overnight" in trace.notes[-1]
    assert read(rows, overnight="skip").times == GAPS * 2


@pytest.mark.parametrize("options", ["--format csv", "--out names.csv"])
def test_output_for_programs_is_utf8_in_any_locale(tmp_path, options):
    scenario = '[sources.j]\nrate = 0.5\nto = "東京"\n[stations."東京"]\nservice = { rate = 1.0 }\n'
    (tmp_path / "names.toml").write_text(scenario, encoding="utf-8")
    locale = {"PYTHONIOENCODING": "cp1252", "LC_ALL": "C", "PYTHONUTF8": "0"}
    done = run("solve", "names.toml", *options.split(), cwd=tmp_path, env=locale, encoding="utf-8")
    assert "東京" in (done.stdout or (tmp_path / "names.csv").read_text(encoding="utf-8"))
