"""The bounds on unavailability, against exact answers."""

from fractions import Fraction
from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import spectraq as sq
from analytic.availability.aggregates import time_bounds
from analytic.availability.chain import Batch, Chain
from analytic.availability.generator import partial_generator
from analytic.availability.refinement import Refinement
from analytic.availability.space import ABSENT, Space, keys_of
from analytic.markov.dense import fundamental_matrix
from tests.helpers.systems import DATABASE, alike, everything, exactly, part, systems

STRATEGIES = ["adaptive", "multi-step", "one-step"]


def examples(count):
    return settings(max_examples=count, deadline=None, derandomize=True)


def unavailability(model, method="bounds", **options):
    return sq.solve(model, method, **options)["system"].unavailability


def check_every_step(model, truth, strategy, budget, slack=0):
    assume(model.always is None)
    chain = Chain(model)
    refinement = Refinement(chain, 1e-9, chain.return_state_count + budget)
    for step in islice(refinement.steps(strategy, 1), 12):
        assert step.low <= truth * (1 + slack) and truth * (1 - slack) <= step.high, step


@examples(40)
@given(systems(), st.sampled_from(STRATEGIES), st.integers(0, 130))
@pytest.mark.study
def test_every_step_contains_the_value_of_the_whole_chain(system, strategy, budget):
    model, _ = system
    check_every_step(model, unavailability(model, "ctmc"), strategy, budget, slack=1e-14)


@examples(20)
@given(systems(most=4), st.integers(0, 20))
def test_both_methods_hold_against_rational_arithmetic(system, budget):
    truth = exactly(*system)
    assert unavailability(system[0], "ctmc") == pytest.approx(float(truth), rel=1e-11, abs=0)
    check_every_step(system[0], truth, "adaptive", budget)


@pytest.mark.study
@examples(2000)
@given(systems(most=9), st.sampled_from(STRATEGIES), st.integers(0, 520))
def test_every_step_of_many_more_models(system, strategy, budget):
    model, _ = system
    check_every_step(model, unavailability(model, "ctmc"), strategy, budget, slack=1e-14)


@examples(25)
@given(systems(), st.integers(0, 3))
def test_no_state_takes_longer_to_return_than_its_bound(system, overlap):
    model, _ = system
    assume(model.failures)
    check_time_bounds(model)
    pairs = list(pairwise(model.components))[:: overlap + 1]
    check_time_bounds(model.replace(up=" and ".join(f"({a} or {b})" for a, b in pairs)))


def check_time_bounds(model):
    chain = Chain(model)
    space, return_states = Space(chain, chain.return_states(), 2**7), chain.return_state_count
    space.close(0, lambda batch: (move.targets for move in batch.moves()))
    whole = partial_generator(space, time_bounds(model))
    rates = whole.inflow.T.toarray()[return_states:]
    times = fundamental_matrix(rates[:, return_states:], rates[:, :return_states].sum(axis=1))
    assert (times.sum(axis=1) <= whole.time_bounds[return_states:, 1]).all()
    assert (times @ whole.down[return_states:] <= whole.time_bounds[return_states:, 2]).all()


def test_database_needs_few_of_its_four_million_states():
    result = sq.solve("database")
    bound, steps = result["system"].unavailability, result.run["evidence"]["steps"]
    assert bound.low <= DATABASE * (1 + 3e-5) and bound.high >= DATABASE * (1 - 3e-5)
    assert bound.high - bound.low <= 0.001 * bound.low
    assert steps[-1]["states"] < 200_000
    assert {step["algorithm"] for step in steps} == {"one-step", "multi-step", "spread reduction"}
    assert all(a["low"] <= b["low"] and b["high"] <= a["high"] for a, b in pairwise(steps))
    assert result.notes[1].startswith("Step 1, one-step, 23 states: 0 to ")


@pytest.mark.parametrize(
    ("count", "needed", "rate", "crews"),
    [(4, 2, 1e-4, 1), (6, 1, 1e-12, 2), (40, 39, 1e-6, None), (70, 69, 1e-8, 1)],
)
def test_tiny_values_keep_their_digits(count, needed, rate, crews):
    model, truth = alike(count, needed, rate, crews)
    bound = unavailability(model, tolerance=1e-4)
    assert Fraction(bound.low) <= truth <= Fraction(bound.high) <= bound.low * (1 + 1e-4)


@pytest.mark.parametrize("strategy", ["adaptive", "one-step"])
@pytest.mark.parametrize("scale", [1e-6, 1e-2, 0.1])
def test_modules_and_called_in_crews_meet_a_tight_tolerance(scale, strategy):
    bound = unavailability(everything(scale), tolerance=1e-7, strategy=strategy)
    assert bound.low <= unavailability(everything(scale), "ctmc") <= bound.high


def test_a_module_is_replaced_only_when_both_halves_have_failed():
    model = sq.Availability(
        up="a or b",
        components={"a": part(0.001), "b": part(0.001)},
        modules={"m": {"components": ["a", "b"], "repair_rate": 2.5}},
    )
    assert unavailability(model, tolerance=1e-9) == pytest.approx(0.4 / (500 + 1000 + 0.4))


@pytest.mark.parametrize(("up", "expected"), [("a or b", 0), ("not b", 1)])
@pytest.mark.parametrize("rate", [0, 0.5])
@pytest.mark.parametrize("method", ["bounds", "ctmc"])
def test_a_system_that_no_failure_changes(method, rate, up, expected):
    model = sq.Availability(up=up, components={"a": part(rate, 1), "b": part(0)})
    assert unavailability(model, method) == pytest.approx(expected, abs=0)


def test_a_condition_that_always_holds_but_not_plainly():
    model = sq.Availability(up="a or not a", components={"a": part(0.1, 1), "b": part(0.1, 1)})
    assert unavailability(model).high == 0


def test_states_of_one_hash_are_not_confused():
    chain = Chain(alike(96, 1, 0.1, 1)[0])
    first, second = chain.state(()), chain.state((0, 40))
    space = Space(chain, first, 10)
    space._keys = keys_of(second)
    assert space.find(second).tolist() == [ABSENT]


def test_the_level_of_a_move_is_that_of_its_targets():
    chain = Chain(everything(0.1))
    batch = Batch(chain, np.arange(2**7, dtype=np.uint32)[None])
    for move in batch.moves():
        assert np.array_equal(batch.level_and_up(move), Batch(chain, move.targets).level_and_up())


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--option max_states=500", 3, "is certain to be from 1."),
        ("--option strategy=multi-step", 3, "gets no closer"),
        ("--tolerance 1e-15", 3, "Rounding allows no better"),
        ("--tolerance 0", 2, "must be above 0"),
        ("--option strategy=onestep", 2, "Did you mean one-step?"),
        ("--option max_states=many", 2, "must be a whole number"),
        ("--option depth=0", 2, "must be a whole number"),
        ("--method ctmc", 2, "Use bounds"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, options, status, words):
    done = cli(f"solve database {options}")
    assert (done.status, words in done.err) == (status, True), done.err


def test_crews_that_never_catch_up_give_no_bounds():
    with pytest.raises((sq.LimitError, sq.ConvergenceError), match="simulate"):
        unavailability(alike(13, 3, 2.0, 1)[0])
