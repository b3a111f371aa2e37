"""A child process on machines unlike ours."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from functools import partial

import pytest

from scenarios import installation
from scenarios.process import Subprocess, UnsendableError, WorkerLostError, _described

unix_only = pytest.mark.skipif(sys.platform == "win32", reason="It sends a Unix signal.")


@pytest.fixture
def child():
    with closing(Subprocess()) as process:
        yield process


@pytest.mark.parametrize("ending", ["", ", end='', flush=True"])
def test_what_python_prints_as_it_starts_is_no_reply(tmp_path, monkeypatch, capsys, ending):
    (tmp_path / "sitecustomize.py").write_text(f"print('Welcome'{ending})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with closing(Subprocess()) as child:
        assert [child.call(abs, -1), child.call(abs, -2)] == [1, 2]
    assert "Welcome" in capsys.readouterr().err


def test_an_installed_package_does_not_hide_the_standard_library(tmp_path, monkeypatch):
    (tmp_path / "pathlib.py").write_text("raise ImportError('the old pathlib')")
    monkeypatch.setattr(sys, "path", [*installation.search_path(), str(tmp_path)])
    monkeypatch.setattr(installation, "_NESTED", True)
    monkeypatch.setattr(installation, "_ROOT", tmp_path)
    with closing(Subprocess()) as child:
        assert child.call(abs, -1) == 1


@unix_only
def test_a_child_that_shares_the_console_ignores_ctrl_c(monkeypatch):
    start = subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: start(*a, **k | {"start_new_session": False})
    )
    with closing(Subprocess()) as child:
        os.kill(pid := child.call(os.getpid), signal.SIGINT)
        assert child.call(os.getpid) == pid


def test_the_standard_input_is_not_the_pipe(child):
    assert child.call(os.read, 0, 1) == b""


def test_an_answer_that_cannot_be_sent_does_not_end_the_child(child):
    with pytest.raises(TypeError, match="pickle"):
        child.call(memoryview, b"")
    with pytest.raises(UnsendableError, match="ValueError"):
        child.call(exec, "raise ValueError(lambda: 0)", {})
    assert child.call(abs, -1) == 1


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        (partial(os._exit, 7), "exit status 7"),
        (partial(sys.exit, 5), "exit status 5"),
        pytest.param(partial(signal.raise_signal, 15), "SIGTERM", marks=unix_only),
        pytest.param(partial(signal.raise_signal, 9), "SIGKILL.*memory", marks=unix_only),
    ],
)
def test_the_cause_of_death_is_told(child, end, cause):
    with pytest.raises(WorkerLostError, match=cause) as caught:
        child.call(end)
    assert ("memory" in str(caught.value)) == ("memory" in cause)


def test_a_crash_on_windows_is_told_by_its_code():
    assert "0xC0000005" in _described(3221225477)
