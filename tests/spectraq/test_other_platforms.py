"""Windows, by imitation."""

import errno
import os
import sys
from types import SimpleNamespace

import pytest

import spectraq.cli
from tests.helpers.support import run
from validation.sweep import lock
from validation.sweep.journal import Journal

WINDOWS = SimpleNamespace(platform="win32")


def test_a_journal_is_locked_on_windows(tmp_path, monkeypatch):
    held = set()

    def locking(file, mode, length):
        if (place := (os.fstat(file).st_ino, os.lseek(file, 0, os.SEEK_CUR))) in held:
            raise OSError(errno.EACCES, "Permission denied")
        held.add(place)

    monkeypatch.setattr(lock, "sys", WINDOWS)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    first = Journal(tmp_path / "a.csv")
    first.resume({"the model": 1}, [], 7, chosen=True)
    with pytest.raises(spectraq.UsageError, match="Another sweep"):
        Journal(tmp_path / "a.csv")
    first.close()
    assert (tmp_path / "a.csv.points.jsonl").read_text() == '{"the model":1,"seed":7}\n'


def test_a_closed_pipe_is_known_by_its_windows_error(monkeypatch):
    monkeypatch.setattr(spectraq.cli, "sys", WINDOWS)
    assert spectraq.cli._is_closed_pipe(OSError(errno.EINVAL, "Invalid argument"))
    assert not spectraq.cli._is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "a?.csv"))


def test_a_console_without_our_symbols_still_gets_the_answer():
    done = run(
        "simulate",
        "mmck",
        "--engine=simpy",
        "--completions=500",
        "--workers=1",
        "--seed=1",
        env={"PYTHONIOENCODING": "ascii"},
    )
    assert "mean_jobs" in done.stdout
    assert done.stdout.isascii()
    assert "Traceback" not in done.stderr
