"""Reading availability models, and above all their `up` condition."""

import contextlib
import pickle
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spectraq as sq
from scenarios.model.condition import parse_condition
from tests.helpers.systems import conditions, everything, part

NAMES = ["a", "b", "c"]
WORDS = [*NAMES, "and", "OR", "not", "at_least", "(", ")", ",", "2", "k", "²", "__import__", "\x00"]


def system(up="a or b", **more):
    parts = {name: part(0.01, 1.0) for name in NAMES} | more.pop("components", {})
    return sq.Availability(up=up, components=parts, **more)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(conditions(NAMES))
def test_a_condition_means_what_it_says(condition):
    text, is_up = condition
    parsed = parse_condition(text, NAMES, {})
    for working in product([True, False], repeat=3):
        failed = {name for name, works in zip(NAMES, working, strict=True) if not works}
        assert parsed.holds(working) == is_up(failed)
        assert parsed.holds([None, *working[1:]]) in (None, is_up(failed))


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=12).map(" ".join))
def test_any_text_gives_a_model_or_a_fault_of_up(text):
    try:
        model = system(text, parameters={"k": 1})
    except sq.ScenarioError as error:
        assert [fault.path for fault in error.faults] == [("up",)]
    else:
        assert model.condition.holds([True] * 3) in (True, False)


@pytest.mark.parametrize(
    "path",
    [
        "up",
        "components",
        "components.a",
        "components.a.failure_rate",
        "components.a.priority",
        "components.a.spreads",
        "components.a.spreads.to",
        "components.a.spreads.probability",
        "components.m1.repair_rate",
        "modules",
        "modules.m",
        "modules.m.components",
        "modules.m.replace_at",
        "parameters",
        "repair",
        "repair.called_in",
    ],
)
def test_any_value_gives_a_model_or_faults(path):
    table = everything(0.1).to_dict()
    for value in (-1, 0, 5, "x", True, [], [1], ["a", "a"], [["a"]], {}, {"x": 1}):
        *parents, key = path.split(".")
        node = table
        for parent in parents:
            node = node[parent]
        node[key] = value
        with contextlib.suppress(sq.ScenarioError):
            assert all(unit.rate > 0 for unit in sq.load(table).units)


def test_not_binds_tightest_and_or_loosest():
    condition = system("not a and b or c").condition
    assert [condition.holds(w) for w in ([True] * 3, [True, False, False])] == [True, False]


def test_at_least_can_take_a_parameter():
    model = system("at_least(k, a, b, c)", parameters={"k": 1})
    assert sq.solve(model.set(k=3))["system"].unavailability == pytest.approx(1 - 1.01**-3)


def module(**more):
    return {"m": {"components": ["x", "y"], "repair_rate": 1, **more}}


PAIR = {"x": part(0.1), "y": part(0.1)}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"up": "a or bb"}, "there is no component bb. Did you mean b?"),
        ({"up": "a b"}, "needs `and`, `or` or the end after `a`, but has `b`"),
        ({"up": "(a or b"}, "but ends there"),
        ({"up": "a&&b"}, "Write and, or, not."),
        ({"up": "__import__('os')"}, "there is no component __import__"),
        ({"up": "at_least(3, a, b)"}, "at least 3 of 2"),
        ({"up": "(" * 5000 + "a"}, "nested over 50 deep"),
        ({"up": "not " * 5000 + "a"}, "nested over 50 deep"),
        ({"up": "a or " * 30_000 + "a"}, "over 100,000 characters"),
        ({"components": {"a": part(0.1)}}, "components.a.repair_rate: it would never be repaired"),
        ({"components": {"a": part(1, 1, spreads={"probability": 1, "to": "a"})}}, "a itself"),
        ({"components": {"a": part(1, 1, spreads={"probability": 1, "to": "z"})}}, "no such comp"),
        ({"modules": module(components=["a", "b"])}, "the module m is repaired whole"),
        ({"components": PAIR, "modules": module(replace_at=3)}, "more than its 2 components"),
        ({"components": PAIR | {"y": part(0)}, "modules": module()}, "might never be replaced"),
        ({"components": PAIR, "modules": module() | {"n": module()["m"]}}, "x is in m too"),
        ({"repair": {"called_in": {"above": 2}}}, "no repair ever waits"),
    ],
)
def test_faults_give_cause_and_remedy(changes, words):
    with pytest.raises(sq.ScenarioError) as caught:
        system(**changes)
    assert words in str(caught.value)


@pytest.mark.parametrize("name", ["terminals", "database", "module-repair"])
def test_a_model_survives_being_saved(name):
    model = sq.load(name)
    assert sq.load(model.to_dict()) == model == pickle.loads(pickle.dumps(model))
