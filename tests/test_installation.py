"""The package as users get it, run from another folder."""

import json
import os
import subprocess
import sysconfig
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

import spectraq as sq
from hatch_build import NESTED, nest, rewritten
from tests.helpers.support import ROOT

PLUG_IN = """
import os

def own(model):
    import analytic, scenarios, sim, validation

    assert os.getpid() != int(os.environ["PARENT"]), "It should run in a child process."
    return analytic.SHARE + scenarios.SHARE + sim.SHARE + validation.SHARE
"""
SESSION = """
import json, os
import analytic, scenarios, sim, validation
import spectraq as sq

os.environ["PARENT"] = str(os.getpid())
model = sq.load("mmc", c=2, arrival_rate=1.0)
simulated = sq.simulate(model, engine="simpy", workers=2, seed=1, completions=2000)
print(json.dumps({
    "file": sq.__file__,
    "plug-in": sq.solve(model, "plug_in.py:own", max_time=60)["pool"].mean_jobs,
    "simulated": simulated["pool"].mean_jobs,
    "hidden": [name for name in sq.__all__ if type(getattr(sq, name)) is type(sq)],
}))
"""


def build(builder, source, folder, version="standard"):
    return Path(next(builder(str(source)).build(directory=str(folder), versions=[version])))


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build(WheelBuilder, ROOT, tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def home(tmp_path):
    """A user's folder, with modules of their own that are named as our packages are."""
    folder = tmp_path / "home"
    folder.mkdir()
    for name in NESTED:
        (folder / f"{name}.py").write_text("SHARE = 0.75\n")
    (folder / "plug_in.py").write_text(PLUG_IN)
    return folder


@pytest.fixture
def python(wheel, home, tmp_path):
    """Runs Python in `home` with the unpacked wheel and our dependencies, but not the checkout.

    The environment is a new one, which sees our libraries but does not read their .pth files.
    """
    venv.create(tmp_path / "venv", symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": str(tmp_path / "venv")}))
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "NUMBA"))}

    def run(*arguments, status=0):
        command = [tmp_path / "venv/bin/python", *arguments]
        done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


def test_the_wheel_has_one_import_name_and_all_the_data(wheel):
    names = set(contents(wheel))
    tops = {name.partition("/")[0] for name in names}
    assert tops == {"spectraq", f"spectraq-{sq.__version__}.dist-info"}
    assert {f"spectraq/scenarios/examples/{name}.toml" for name in sq.examples()} <= names
    assert {"page.html", "page.css", "atlas_ranks.json"} <= {Path(name).name for name in names}
    assert "spectraq/validation/reproduce/printed/chakka.toml" in names
    assert "spectraq/py.typed" in names
    assert not any("__pycache__" in name for name in names)


def test_the_wheel_works_beside_a_users_modules_of_the_same_names(python, tmp_path):
    found = json.loads(python("-c", SESSION).stdout)
    assert Path(found["file"]).is_relative_to(tmp_path)
    assert found["plug-in"] == 3.0
    assert found["hidden"] == []
    model = sq.load("mmc", c=2, arrival_rate=1.0)
    here = sq.simulate(model, engine="simpy", workers=1, seed=1, completions=2000)
    assert found["simulated"] == here["pool"].mean_jobs

    command = "-m spectraq simulate raw-strip --precision 0.2 --seed 1 --workers 2 --format csv"
    first, second = python(*command.split()), python(*command.split())
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert "mean_jobs" in first.stdout
    assert first.stdout == second.stdout


def test_an_editable_install_points_to_the_checkout(tmp_path):
    files = contents(build(WheelBuilder, ROOT, tmp_path, "editable"))
    assert [text for name, text in files.items() if ".dist-info" not in name] == [bytes(ROOT)]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("from sim.a import (\n    b,\n)", "from spectraq.sim.a import (\n    b,\n)"),
        ("def f():\n    from sim import a", "def f():\n    from spectraq.sim import a"),
        ("import sim.a  # Why.", "import spectraq.sim.a; from spectraq import sim  # Why."),
        ("λ = 1; import os, sim.a as b", "λ = 1; import os; import spectraq.sim.a as b"),
        ("import simpy\nfrom .sim import a", "import simpy\nfrom .sim import a"),
    ],
)
def test_imports_are_rewritten_in_place(before, after):
    assert rewritten(before.encode()).decode() == after


@pytest.fixture
def repository(tmp_path):
    for name in "spectraq", *NESTED:
        (tmp_path / name).mkdir()
    (tmp_path / "sim/engine.py").write_text("names = 'sim.py', 'validation', 'sim.csv'")
    return tmp_path


@pytest.mark.parametrize(
    "line",
    [
        "import os, \\\n    sim",
        "importlib.import_module('sim')",
        "import_module(f'analytic.{name}.methods')",
        "run([python, '-m', 'sim.engine'])",
        "run([python, '-c', 'import sys; from sim.engine import serve'])",
    ],
)
def test_a_top_level_name_that_survives_fails_the_build(line, repository):
    (repository / "validation/late.py").write_text(line)
    with pytest.raises(ValueError, match=r"__name__\.\nvalidation/late.py, line 1: .*$"):
        nest(repository, repository / "built")


def test_a_module_that_a_nested_package_would_hide_fails_the_build(repository):
    (repository / "spectraq/sim.py").touch()
    with pytest.raises(ValueError, match="spectraq.sim is where"):
        nest(repository, repository / "built")


@pytest.mark.study
def test_the_sdist_builds_the_same_wheel(wheel, tmp_path):
    with tarfile.open(build(SdistBuilder, ROOT, tmp_path)) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    (source,) = (tmp_path / "source").iterdir()
    assert contents(build(WheelBuilder, source, tmp_path)) == contents(wheel)


@pytest.mark.study
def test_mypy_sees_the_types_from_outside(python, home):
    lines = "import spectraq as sq", "reveal_type(sq.solve('mmc'))", "sq.solve('mmc', max_time='1')"
    (home / "use.py").write_text("\n".join(lines))
    said = python("-m", "mypy", "--strict", "use.py", status=1).stdout
    assert f'Revealed type is "spectraq.{sq.Result.__module__}.Result"' in said
    assert 'use.py:3: error: Argument "max_time"' in said
    assert "Found 1 error" in said


@pytest.mark.study
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_installation_runs_from_another_folder(source, wheel, home, tmp_path):
    venv.create(tmp_path / "venv", with_pip=True)
    target = wheel if source == "wheel" else f"git+file://{ROOT}"
    python = tmp_path / "venv/bin/python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", target], check=True)
    for engine in "compiled", "simpy":
        options = ["--engine", engine, "--precision", "0.1", "--seed", "1", "--format", "json"]
        command = [tmp_path / "venv/bin/spectraq", "compare", "demo", *options]
        done = subprocess.run(command, cwd=home, env={}, capture_output=True, check=True)
        assert json.loads(done.stdout)["methods"]["spectral"]["verdict"] == "agrees"
