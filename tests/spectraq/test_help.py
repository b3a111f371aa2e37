"""`help` on a public function is enough to use it."""

import inspect
import re

import pytest

import spectraq as sq
from analytic.registry import METHODS
from sim.settings import Options

FUNCTIONS = [each for name in sq.__all__ if inspect.isfunction(each := getattr(sq, name))]


def section(function, heading):
    """The names that a section of the docstring describes."""
    found = re.search(rf"^{heading}:\n((?: .*\n?)+)", inspect.getdoc(function), re.MULTILINE)
    return re.findall(r"^    \**(\w+): \S", found[1], re.MULTILINE) if found else []


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_parameters_the_result_and_the_errors_are_documented(function):
    signature = inspect.signature(function)
    assert section(function, "Args") == list(signature.parameters)
    assert ("\nReturns:\n" in inspect.getdoc(function)) == (signature.return_annotation is not None)
    errors = section(function, "Raises")
    assert errors or not signature.parameters
    assert all(issubclass(getattr(sq, name), sq.SpectraqError) for name in errors)


def test_only_a_models_parameters_and_a_users_own_options_go_unnamed():
    open_ended = {function for function in FUNCTIONS if inspect.getfullargspec(function).varkw}
    assert open_ended == {sq.load, sq.solve}
    built_in = {option for method in METHODS.values() for option in method.options}
    assert built_in <= inspect.signature(sq.solve).parameters.keys()


@pytest.mark.parametrize("function", [sq.simulate, sq.compare, sq.sweep, sq.plan])
def test_a_simulations_options_are_shown_with_their_defaults(function):
    shown = inspect.signature(function).parameters
    assert Options.__annotations__.keys() <= shown.keys()
    assert (shown["precision"].default, shown["seed"].default) == (0.01, None)


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: sq.solve("mmck", percentile=False), "percentiles"),
        (lambda: sq.simulate("mmck", precison=0.1), "precision"),
        (lambda: sq.compare("mmck", max_eror=0.1), "max_error"),
        (lambda: sq.sweep("mmck", {"K": [3]}, simulat=True), "simulate"),
        (lambda: sq.plan("mmck", "p_full < 0.1", lest="K"), "least"),
    ],
)
def test_a_misspelt_option_gets_the_right_one(call, meant):
    with pytest.raises(sq.UsageError, match=f"Did you mean {meant}"):
        call()
