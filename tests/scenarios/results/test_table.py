import json

import pytest

import spectraq as sq
from scenarios.results.table import RowKey

EVERY_JOB = sq.Row("mine", "pool", "mean_jobs", 3.0, 2.5, 3.5)
ONE_CLASS = sq.Row("mine", "pool", "mean_jobs", 1.0, job_class="batch")


def result(*rows):
    return sq.Result(sq.load("mmck"), rows, method="mine")


def test_rows_without_a_class_are_written_without_one():
    plain = result(EVERY_JOB)
    assert (
        plain.to_csv() == "method,station,metric,value,low,high\nmine,pool,mean_jobs,3.0,2.5,3.5\n"
    )
    assert list(plain.to_frame()) == list(json.loads(plain.to_json())["rows"][0]) == plain.columns


def test_only_the_row_of_a_class_names_it(tmp_path):
    mixed = result(EVERY_JOB, ONE_CLASS)
    assert mixed.to_csv().splitlines() == [
        "method,station,class,metric,value,low,high",
        "mine,pool,,mean_jobs,3.0,2.5,3.5",
        "mine,pool,batch,mean_jobs,1.0,,",
    ]
    assert ["class" in row for row in mixed.to_dict()["rows"]] == [False, True]
    (tmp_path / "saved.json").write_text(mixed.to_json())
    assert sq.load_result(tmp_path / "saved.json").rows == mixed.rows


def test_a_class_is_not_taken_for_all_jobs():
    mixed = result(EVERY_JOB, ONE_CLASS)
    assert mixed["pool"].mean_jobs == 3
    assert mixed.by_key[RowKey("pool", "mean_jobs")] is EVERY_JOB
    assert mixed.by_key[RowKey("pool", "mean_jobs", "batch")] is ONE_CLASS


def test_an_empty_column_of_numbers_holds_floats():
    assert result(ONE_CLASS).to_frame()["low"].dtype == float


def test_a_file_of_an_unknown_kind_is_refused(tmp_path):
    saved = result(EVERY_JOB).to_dict() | {"kind": "forecast"}
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    with pytest.raises(sq.UsageError, match=r"not a saved result.*forecast"):
        sq.load_result(tmp_path / "saved.json")
