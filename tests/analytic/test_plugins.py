import functools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import spectraq as sq
from analytic import plugins
from tests.helpers.support import queue, values
from validation.sweep.fingerprint import fingerprint


@pytest.mark.parametrize(
    "answer",
    [
        2,
        np.float32(2),
        np.array([2.0]),
        {"mean_jobs": 2},
        {"q": 2},
        {"q.mean_jobs": 2},
        {"q": {"mean_jobs": 2}},
    ],
)
def test_a_few_numbers_in_any_shape_are_a_method(answer):
    result = sq.solve(queue(), lambda model: answer)
    assert (result.method, result.kind) == ("lambda", "approximate")
    assert values(result) == {"q.mean_jobs": 2.0}


def test_in_a_network_a_bare_metric_is_the_systems():
    assert values(sq.solve("jackson", lambda model: {"mean_response": 3})) == {
        "system.mean_response": 3
    }


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda model: None, "does not apply"),
        (lambda model: {}, "no numbers"),
        (lambda model: "many", "Return a mean number of jobs"),
        (lambda model: {"mean_job": 1}, "Did you mean mean_jobs?"),
        (lambda model: {"cpu": {"mean_jobs": 1}}, "Choose from q, system"),
        (lambda model: 1 / 0, "ZeroDivisionError.* at test_plugins.py, line"),
        (42, "is not a method"),
    ],
)
def test_mistakes_are_explained(function, message):
    with pytest.raises(sq.UsageError, match=message):
        sq.solve(queue(), function)


def test_a_method_may_solve_a_simpler_model_and_keeps_its_distribution():
    def unbounded(model, method):
        return sq.solve(model.set({"stations.q.capacity": None}), method)

    result = sq.solve(queue(capacity=3), functools.partial(unbounded, method="spectral"))
    assert {row.method for row in result.rows} == {"unbounded"}
    assert result["q"].jobs.pmf(5) == pytest.approx(0.5**6)


def test_a_function_may_give_bounds():
    def between(model):
        return sq.Estimate(1.0, 0.5, 1.5)

    between.kind = "bound"
    assert sq.solve(queue(), between)["q"].mean_jobs.high == 1.5
    between.kind = "exakt"
    with pytest.raises(sq.UsageError, match="Did you mean exact"):
        sq.solve(queue(), between)


class Bare:
    name, kind = "bare", "approximate"

    def why_not(self, model):
        return None if "q" in model.stations else "it needs q"

    def solve(self, model):
        return sq.solve(model, "spectral")


@dataclass(frozen=True)
class Full(Bare):
    options = ("capacity",)
    capacity: int = 1

    def seconds(self, model):
        return 1e6

    def twin(self, model):
        return "spectral"

    def solve(self, model):
        return sq.solve(model.set({"stations.q.capacity": self.capacity}), "spectral")


def test_an_object_needs_only_a_name_a_kind_why_not_and_solve():
    assert isinstance(Bare(), sq.Method)
    assert sq.solve(queue(), Bare(), percentiles=False)["q"].mean_jobs == pytest.approx(1)
    with pytest.raises(sq.NotApplicableError, match="bare does not apply: it needs q"):
        sq.solve("demo", Bare)
    method = plugins.as_method(Bare())
    assert (method.seconds(queue()), method.twin(queue()), method.options) == (0, None, ())


def test_an_object_may_have_options_an_estimate_and_a_twin():
    assert sq.solve(queue(), Full(), capacity=2)["q"].mean_jobs == pytest.approx(4 / 7)
    method = plugins.as_method(Full())
    assert (method.seconds(queue()), method.twin(queue())) == (1e6, "spectral")


def test_a_file_can_import_its_neighbours_and_is_read_again_when_edited(cli):
    Path("methods").mkdir()
    Path("methods/my_constants.py").write_text("TWO = 2\n")
    for extra in 1, 2:
        source = f"from my_constants import TWO\n\ndef mine(model):\n    return TWO + {extra}\n"
        Path("methods/own.py").write_text(source)
        done = cli("solve demo --method methods/own.py:mine --format json")
        assert [row["value"] for row in json.loads(done.out)["rows"]] == [2 + extra]


@pytest.mark.parametrize(
    ("source", "method", "message"),
    [
        ("", "other.py:mine", "no file other.py"),
        ("", "own.py", "Name the function too"),
        ("def mine(model): ...", "own.py:mien", "Did you mean mine?"),
        ("def mine(model:", "own.py:mine", "SyntaxError"),
        ("raise SystemExit(0)", "own.py:mine", "cannot be loaded"),
        ("def mine(model): return model.oops", "own.py:mine", "own.py, line 1"),
    ],
)
def test_a_bad_file_is_explained(cli, source, method, message):
    Path("own.py").write_text(source)
    for command in "solve demo", "sweep demo --vary arrival_rate=1,2":
        done = cli(f"{command} --method {method}")
        assert done.status == 2
        assert message in done.err


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package with three entry points: one sound, one that raises and one that will not load."""
    about = tmp_path / "my_plugin-1.0.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: my-plugin\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(
        "[spectraq.methods]\nhalf = my_plugin:half\nfaulty = my_plugin:faulty\nlost = nowhere_:f\n"
    )
    (tmp_path / "my_plugin.py").write_text("half = lambda m: 0.5\nfaulty = lambda m: m.oops\n")
    monkeypatch.syspath_prepend(tmp_path)
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()


def test_an_entry_point_joins_every_comparison_and_a_broken_one_spoils_nothing(installed):
    comparison = sq.compare(queue(), seed=1, precision=0.1, workers=1)
    (row,) = (row for row in comparison.rows if row.method == "half")
    assert row.error == pytest.approx(-0.5)
    assert "AttributeError" in comparison.skipped["faulty"]
    assert "failed to load" in comparison.skipped["lost"]
    for methods in "half", "all":
        sweep = sq.sweep(
            queue(), {"sources.jobs.rate": [1, 1.5]}, methods, workers=2 - (methods == "all")
        )
        errors = [row.error for row in sweep.rows if row.method == "half"]
        assert errors == pytest.approx([-1 / 2, -5 / 6])


def test_a_name_that_is_taken_is_refused():
    def spectral(model):
        return 1

    for methods in spectral, [lambda model: 1, lambda model: 2]:
        with pytest.raises(sq.UsageError, match="Two methods are named"):
            sq.sweep(queue(), {"sources.jobs.rate": [1]}, methods)


def test_a_fingerprint_follows_what_a_function_refers_to():
    def made(source, **names):
        exec(compile(source, "cell.py", "exec"), names)
        return fingerprint(names["f"])

    source = "def g(x): return x * K[0]\ndef f(model): return g(model.rate)"
    same = made(source, K=np.ones(2))
    assert made(f"# A remark\n\n{source}", K=np.ones(2), rate=5) == same
    assert made(source, K=np.zeros(2)) != same
    assert made(source.replace("*", "+"), K=np.ones(2)) != same

    @dataclass
    class Scaled:
        factor: float

        def __call__(self, model):
            return self.factor

    assert fingerprint(Scaled(1)) == fingerprint(Scaled(1)) != fingerprint(Scaled(2))
