"""Calls in a child process. A test that waited for one that is abandoned would never end."""

import _thread
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import spectraq as sq
from analytic.markov.limits import Shape
from analytic.runtime import budget, child
from tests.helpers.support import queue, run, values

RATE = 1.0


@pytest.fixture
def children(monkeypatch):
    """The processes that are started."""
    child.close_idle()
    started, start = [], subprocess.Popen

    def recorded(*arguments, **keywords):
        started.append(start(*arguments, **keywords))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", recorded)
    return started


def stuck(model):
    """One call into C that holds the interpreter's lock, as some of LAPACK's do."""
    return sum(range(10**18))


def test_a_stuck_plug_in_is_killed_and_the_rest_report(children):
    comparison = sq.compare(queue(), [stuck, "spectral"], max_time=0.5, seed=1, workers=1)
    assert "ran out of time after 0.5 s" in comparison.skipped["stuck"]
    assert comparison["spectral"]["q"].mean_jobs == pytest.approx(1)
    assert [each.poll() is not None for each in children] == [True]


def test_ctrl_c_kills_the_child_and_its_progress_is_relayed(children):
    def wait():
        budget.report("waiting")
        time.sleep(1e6)

    def interrupt(thread):
        while budget.activity(thread) != "solver: waiting":
            time.sleep(0.01)
        _thread.interrupt_main()

    threading.Thread(target=interrupt, args=[threading.get_ident()], daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        budget.within(300, "solver", lambda: child.killable(wait))
    assert [each.poll() is not None for each in children] == [True]


def test_quick_solves_start_no_process(children):
    for name in "demo", "mmck", "terminals", "module-repair", "blocking-tandem":
        assert sq.solve(name, max_time=100).converged
    assert values(sq.solve(queue(), lambda model: 2)) == {"q.mean_jobs": 2}
    assert children == []


def test_a_factorisation_in_the_child_gives_the_known_answer(monkeypatch):
    monkeypatch.setattr(Shape, "may_factorise_slowly", True)
    result = sq.solve(queue(capacity=2000), "ctmc")
    assert result.run["evidence"]["states"] == 2001
    assert result["q"].mean_jobs == pytest.approx(1, rel=1e-9)
    assert child.killable(os.getpid) != os.getpid()


def test_a_plug_in_sees_its_module_as_it_is_now(monkeypatch):
    for rate in 2.0, 3.0:
        monkeypatch.setitem(globals(), "RATE", rate)
        assert values(sq.solve(queue(), lambda model: RATE, max_time=100)) == {"q.mean_jobs": rate}


def test_a_plug_in_keeps_its_distributions_and_its_errors():
    model = queue()
    result = sq.solve(model, lambda model: sq.solve(model, "spectral"), max_time=100)
    assert result.model is model
    assert result["q"].jobs.pmf(5) == pytest.approx(0.5**6)
    with pytest.raises(sq.UsageError, match=r"ZeroDivisionError.* at test_child\.py"):
        sq.solve(model, lambda model: 1 / 0, max_time=100)
    with pytest.raises(sq.LimitError, match="ran out of memory"):
        sq.solve(model, lambda model: bytearray(2**60), max_time=100)
    with pytest.raises(sq.LimitError, match="process ended"):
        sq.solve(model, lambda model: os._exit(1), max_time=100)


def test_a_plug_in_that_cannot_be_sent_runs_here_and_is_still_stopped():
    lock = threading.Lock()

    def endless(model):
        while lock:
            pass

    with pytest.raises(sq.LimitError, match="endless ran out of time"):
        sq.solve(queue(), endless, max_time=0.01)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import spectraq as sq\nprint('once')\n"
        "print(sq.solve('mmck', lambda model: 7, max_time=100).rows[0].value)\n"
    )
    env = os.environ | {"PYTHONPATH": str(Path(sq.__file__).parents[1])}
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=env)
    assert (done.stdout.split(), done.stderr) == (["once", "7.0"], "")


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a Unix signal.")
def test_ctrl_c_ends_the_command_inside_a_plug_ins_own_c_call(tmp_path):
    (tmp_path / "own.py").write_text(
        "import hashlib, os, signal, threading\n"
        "def mine(model):\n"
        "    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()\n"
        "    hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)\n"
    )
    done = run("solve", "mmck", "--method", "own.py:mine", cwd=tmp_path, timeout=120)
    assert (done.returncode, done.stderr) == (130, "")
