import csv
import io
import json
from dataclasses import replace

import pytest

import spectraq as sq
from validation.reproduce.catalogue import PAPERS
from validation.reproduce.entries import to_the_digit
from validation.reproduce.items import Item


def test_the_folder_has_the_page_the_rows_and_the_figures(cli, tmp_path):
    run = cli("reproduce zatschler:4.5 Sztrik:table-2 --out a/b --format json --workers 1")
    folder = tmp_path / "a" / "b"
    rows = json.loads(run.out)["rows"]
    assert run.status == 0
    assert rows == json.loads((folder / "results.json").read_text())["rows"]
    assert {row["item"] for row in rows} == {"section-4.5", "table-2"}
    page = (folder / "index.html").read_text(encoding="utf-8")
    assert "eigenvalue 3. Printed: 0.887580. Ours: 0.8887580." in page
    assert "data:image/svg+xml" in page
    assert "<svg" in (folder / "zatschler-figure-4.3.svg").read_text(encoding="utf-8")
    first = next(csv.DictReader(io.StringIO((folder / "zatschler-figure-4.3.csv").read_text())))
    assert float(first["y"]) == pytest.approx(0.0433529, abs=1e-7)


def test_a_second_run_replaces_the_first(cli):
    assert "Open reproduction" in cli("reproduce sztrik:table-2").out
    rows = list(csv.DictReader(io.StringIO(cli("reproduce sztrik:table-3 --format csv").out)))
    assert len(rows) == 30


def test_listing_runs_nothing(cli, tmp_path):
    assert "lui:table-4.2" in cli("reproduce lui --list").out
    assert len(json.loads(cli("reproduce chakka:8 --list --format json").out)["rows"]) == 6
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set n=3", "takes no --set"),
        ("chaka", "chakka"),
        ("chakka:table-9.9", "has no table-9.9"),
        ("chakka:figure-5.1", "run times on the author's machine"),
        ("sztrik --effort 0", "effort = 0"),
        ("sztrik --effort nan", "effort = nan"),
        ("sztrik --seed -1", "seed = -1"),
        ("sztrik --workers 0", "workers = 0"),
        ("sztrik --out index.html", "as a folder"),
        ("sztrik --out .", "not from a reproduction"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_written(cli, tmp_path, arguments, message):
    (tmp_path / "index.html").write_text("Someone's own page")
    run = cli(f"reproduce {arguments}")
    assert run.status == 2
    assert message in run.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["Someone's own page"]


def break_an_item(monkeypatch, error):
    def broken(effort):
        yield to_the_digit("before the failure", "1.0", 1.0)
        raise error

    paper = PAPERS["sztrik"]
    items = [paper.items[0], Item(("table-9",), "broken", broken), paper.items[1]]
    monkeypatch.setitem(PAPERS, "sztrik", replace(paper, items=items))


def test_an_item_that_fails_loses_nothing_else(cli, monkeypatch, tmp_path):
    break_an_item(monkeypatch, ZeroDivisionError("<oops>"))
    run = cli("reproduce sztrik --workers 1 --format json")
    result = json.loads(run.out)
    assert run.status == 3
    assert len(result["rows"]) == 5 + 1 + 35
    assert result["notes"] == ["sztrik:table-9 was not finished: ZeroDivisionError('<oops>')"]
    assert "&lt;oops&gt;" in (tmp_path / "reproduction" / "index.html").read_text(encoding="utf-8")


def test_an_interrupted_run_keeps_what_was_finished(monkeypatch, tmp_path):
    break_an_item(monkeypatch, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        sq.reproduce("sztrik", tmp_path, workers=1)
    saved = json.loads((tmp_path / "results.json").read_text())
    assert (len(saved["rows"]), len(saved["notes"])) == (5, 2)
    assert json.loads(sq.load_result(tmp_path / "results.json").to_json()) == saved
    for either in {**saved, "notes": []}, {k: v for k, v in saved.items() if k != "unfinished"}:
        (tmp_path / "other.json").write_text(json.dumps(either))
        assert sq.load_result(tmp_path / "other.json").notes == saved["notes"]


def test_workers_give_the_same_rows(tmp_path):
    here, there = (sq.reproduce("sztrik", tmp_path, workers=count) for count in (1, 2))
    assert here.to_frame().equals(there.to_frame())
