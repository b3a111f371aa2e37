"""Solving while the kernel compiles. A stand-in for the kernel reports a compilation."""

import os
import time
from functools import partial

import pytest

import spectraq as sq
from analytic.station import qbd_methods
from sim.compiled.network import CompiledNetwork
from sim.settings import Settings
from validation.compare import overlap
from validation.simulation import simulate_steady_state

QUICK = {"seed": 1, "completions": 2000}


@pytest.fixture
def children(monkeypatch):
    """Those that are started, on a machine with two cores."""
    started, start = [], overlap.Subprocess
    monkeypatch.setattr(overlap, "available_cores", lambda: 2)
    monkeypatch.setattr(
        overlap, "Subprocess", lambda **how: started.append(start(**how)) or started[-1]
    )
    yield started
    assert all(child._process.poll() is not None for child in started)


def compile_by(monkeypatch, then=lambda: None):
    monkeypatch.setattr(CompiledNetwork, "prepare", lambda _, announce: (announce(), then()))


def run(work, **settings):
    settings = Settings(**QUICK, **settings)
    simulate = partial(simulate_steady_state, sq.load("mmck"))
    return overlap.solve_and_simulate(work, simulate, settings, may_overlap=True)[0]


def test_the_numbers_and_the_notice_are_as_without_it(monkeypatch, children, capsys):
    expected = sq.compare("demo", ["spectral"], workers=1, **QUICK)
    compile_by(monkeypatch)
    monkeypatch.setattr(qbd_methods, "solve_qbd", None)  # It cannot be done here.
    found = sq.compare("demo", ["spectral"], **QUICK)
    assert found.rows == expected.rows
    assert "Compiling the simulator" in capsys.readouterr().err
    assert len(children) == 1


def test_a_cached_kernel_or_a_single_worker_starts_no_process(monkeypatch, children):
    monkeypatch.setattr(CompiledNetwork, "prepare", lambda *_: None)
    assert run(os.getpid) == os.getpid()
    compile_by(monkeypatch)
    assert run(os.getpid, workers=1) == os.getpid()
    assert not children


def test_work_that_fails_in_the_child_is_done_here(monkeypatch, children):
    compile_by(monkeypatch)
    parent = os.getpid()
    assert run(lambda: os.getpid() == parent or os._exit(1)) is True
    assert len(children) == 1


def test_ctrl_c_ends_the_child(monkeypatch, children):
    def interrupt():
        raise KeyboardInterrupt

    compile_by(monkeypatch, then=interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(partial(time.sleep, 600))
    assert len(children) == 1


def test_a_wrong_request_does_not_wait_for_the_compiler(monkeypatch, children):
    compile_by(monkeypatch, then=pytest.fail)
    with pytest.raises(sq.NotApplicableError):
        sq.compare("demo", ["mg-infinity"])
