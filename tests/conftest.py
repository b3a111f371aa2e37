import shlex
import sys
from types import SimpleNamespace

import matplotlib
import pytest

from spectraq.cli import main
from validation.compare import overlap

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def solvers_stay_in_this_process(monkeypatch):
    """Else the comparison that happens to compile the kernel would not see its test's patches."""
    monkeypatch.setattr(overlap, "available_cores", lambda: 1)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command line in this process, in an empty folder: `cli("solve demo").out`."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["spectraq", *shlex.split(line)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ending.value.code or 0, out=out, err=err)

    return run
