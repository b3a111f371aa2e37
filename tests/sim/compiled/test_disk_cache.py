"""Whatever is wrong with the cache or with Numba, a run goes on or says why it cannot."""

import errno
import importlib
import os
import runpy
import sys

import numba
import pytest
from numba.core import caching

from scenarios.errors import SpectraqError
from sim.compiled import disk_cache, jit
from sim.repair_order.compiled.kernel import apply_ticks
from sim.repair_order.trials import Clock
from sim.settings import Settings
from spectraq.progress import TerminalMonitor
from tests.helpers.processors import drawn, processors
from validation.repair_order.search import measure


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Loads a tiny kernel as a new process would, and tells whether it had to be compiled."""
    source = tmp_path / "tiny.py"
    source.write_text("from sim.compiled.jit import entry\n@entry\ndef twice(x): return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(disk_cache, "problems", [])
    monkeypatch.setattr(disk_cache, "_warned", False)

    def load():
        sys.modules.pop("tiny", None)
        twice, announced = importlib.import_module("tiny").twice, []
        jit.prepare(twice, (1.0,), lambda: announced.append(True))
        assert twice(21.0) == 42
        return bool(announced)

    yield load
    sys.modules.pop("tiny", None)


DAMAGE = {
    "emptied": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[:100] + bytes(len(data) - 120) + data[-20:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(compiles, tmp_path, suffix, damage):
    assert [compiles(), compiles()] == [True, False]
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_full_disk_is_reported_once_and_the_run_goes_on(compiles, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert [compiles(), compiles()] == [True, True]
    [warning] = caplog.messages
    assert "No space left" in warning
    assert "NUMBA_CACHE_DIR" in warning


def test_with_no_writable_folder_nothing_is_promised(compiles, monkeypatch, caplog, capsys):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert compiles()
    assert "NUMBA_CACHE_DIR" in caplog.text
    TerminalMonitor(draws=False).compiling()
    assert "once" not in capsys.readouterr().err


def test_the_entries_of_older_sources_go(compiles, tmp_path, monkeypatch):
    for digest in "0" * 10, "a" * 10:
        monkeypatch.setattr(jit, "_digest", lambda digest=digest: digest)
        assert compiles()
    assert ["a" * 10 in path.name for path in tmp_path.rglob("*.nb?")] == [True, True]


def test_numba_switched_off_names_the_other_engine(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(SpectraqError, match="NUMBA_DISABLE_JIT.*--engine simpy"):
        runpy.run_path(jit.__file__)


def test_an_internal_that_has_gone_names_the_other_engine(monkeypatch):
    monkeypatch.delattr(numba.extending, "overload_method")
    with pytest.raises(SpectraqError, match="overload_method.*--engine simpy"):
        runpy.run_path(jit.__file__)


def test_an_option_that_has_gone_names_the_other_engine(compiles, monkeypatch):
    monkeypatch.setitem(jit._OPTIONS, "withdrawn", True)
    with pytest.raises(SpectraqError, match="withdrawn.*--engine simpy"):
        compiles()


def test_the_kernel_for_orders_of_repair_explains_a_failure_too(monkeypatch):
    def changed(*_):
        raise AttributeError("withdrawn")

    monkeypatch.setattr(apply_ticks, "compile", changed)
    clock = Clock(processors(drawn(3, seed=1)).stations["q"], preempts=True)
    with pytest.raises(SpectraqError, match="cannot compile.*withdrawn"):
        measure(clock, [None], Settings(seed=1), lambda: True)
