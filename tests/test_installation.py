"""The package as users get it, run from another folder."""

import json
import subprocess
import sys
import venv
import zipfile

import pytest

import spectraq as sq
from tests.support import ROOT


def pip(python, *arguments):
    subprocess.run([python, "-m", "pip", *map(str, arguments), "--quiet"], check=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip(sys.executable, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_examples_and_the_templates(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {f"scenarios/examples/{name}.toml" for name in sq.examples()} <= set(names)
    assert any(name.startswith("validation/report/") and ".html" in name for name in names)
    assert not any(name.startswith(("tests/", "benchmarks/")) for name in names)


@pytest.mark.study
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_installation_runs_from_another_folder(source, wheel, tmp_path):
    venv.create(tmp_path / "venv", with_pip=True)
    pip(
        tmp_path / "venv/bin/python",
        "install",
        wheel if source == "wheel" else f"git+file://{ROOT}",
    )
    for engine in "compiled", "simpy":
        options = ["--engine", engine, "--precision", "0.1", "--seed", "1", "--format", "json"]
        command = [tmp_path / "venv/bin/spectraq", "compare", "demo", *options]
        done = subprocess.run(command, cwd=tmp_path, env={}, capture_output=True, check=True)
        assert json.loads(done.stdout)["methods"]["spectral"]["verdict"] == "agrees"
