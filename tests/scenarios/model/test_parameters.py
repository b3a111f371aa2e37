"""A model gives the same answers whether its numbers are written out or named as parameters.

No answer may be a crash, or a fault in a sub-model that the product made up itself.
"""

import math
import re
from functools import partial

import pytest

import spectraq as sq
from analytic.runtime import budget
from analytic.solve import applicable
from tests.helpers.odd_models import KINDS, odd_model
from tests.helpers.random_models import random_network, random_station

SHORT_RUN = {"seed": 1, "workers": 1, "completions": 2000}
#: In the studies, a question that takes more seconds than this is left out.
TIME_BUDGET = 5
#: Examples that are only checked in CI, and solved in the studies.
SLOW = (
    "database",
    "everything",
    "factory",
    "module-repair",
    "mmc",
    "unreliable-tandem-3",
    "unreliable-tandem-4",
)


def with_parameters(model):
    """The same model, with every number in it replaced by a parameter of its own."""
    parameters = {}

    def named(value):
        if isinstance(value, dict):
            return {key: named(item) for key, item in value.items()}
        if isinstance(value, list):
            return [named(item) for item in value]
        if isinstance(value, bool | str):
            return value
        parameters[name := f"p{len(parameters)}"] = value
        return name

    table = named({k: v for k, v in model.to_dict().items() if k != "parameters"})
    if "levels" in table:
        table["levels"] = {named(int(level)): own for level, own in table["levels"].items()}
    if isinstance(model, sq.Availability):
        table["up"] = re.sub(r"(?<=at_least\()\d+", lambda hit: named(int(hit[0])), model.up)
    return sq.load(table | {"parameters": {**model.parameters, **parameters}})


def with_numbers(model):
    table = model.to_dict()
    if not isinstance(model, sq.Availability):  # Its condition may name a parameter.
        table.pop("parameters", None)
    return sq.load(table)


def of_methods(model, seconds=math.inf):
    """Questions by name, each a function from a model to something that can be compared."""
    methods = [m.name for m in applicable(model) if m.seconds(model) < seconds]
    questions = {name: partial(solved, method=name) for name in methods}
    return questions | {
        "methods": lambda model: [method.name for method in applicable(model)],
        "check": lambda model: sq.check(model).rows,
    }


def of_commands(model):
    over_time = {"horizon": 1, "steps": 2}
    simulations = {
        "compiled": SHORT_RUN,
        "simpy": SHORT_RUN | {"engine": "simpy"},
        "pdf-driven": SHORT_RUN | {"variant": "pdf-driven"},
        "measures": SHORT_RUN | {"measures": True},
        "horizon": over_time | {"seed": 1, "workers": 1, "replications": 8},
    }
    questions = {
        f"simulate {name}": partial(simulated, **options) for name, options in simulations.items()
    }
    if isinstance(model, sq.Network):
        path = f"stations.{model.station_names[0]}.capacity"
        target = "system.mean_jobs <= 2"
        questions["sweep"] = lambda model: sq.sweep(model, {path: [6, 7]}, workers=1).rows
        questions["plan"] = lambda model: sq.plan(model, target, most="load", confirm=False).value
    return questions | {
        "solve": partial(solved, method="auto"),
        "solve horizon": lambda model: sq.solve(model, **over_time).to_csv(),
        "compare": lambda model: sq.compare(model, "auto", **SHORT_RUN).rows,
        "repair-order": lambda model: sq.repair_order(model, seed=1, precision=0.05).rows,
    }


def solved(model, method):
    result = sq.solve(model, method)
    first = result[result.stations[0]]
    try:
        return result.rows, first.departures.moments if "departures" in dir(first) else None
    except sq.NotApplicableError:
        return result.rows, None


def simulated(model, **options):
    return sq.simulate(model, **options).to_csv()


def answer(question, model, seconds):
    """A refusal is an answer too, unless it finds fault with a scenario."""
    try:
        return repr(budget.within(seconds, "the question", partial(question, model)))
    except (sq.ScenarioError, budget.OutOfTimeError):
        raise
    except sq.SpectraqError as error:
        return type(error)


def assert_same_answers(model, *kinds_of_question, seconds=None):
    plain, named = with_numbers(model), with_parameters(model)
    for questions in kinds_of_question:
        for name, question in questions(plain).items():
            try:
                expected = answer(question, plain, seconds)
                assert answer(question, named, seconds) == expected, name
            except budget.OutOfTimeError:
                continue


quick_methods = partial(of_methods, seconds=0.02)


@pytest.mark.parametrize("name", sq.examples())
@pytest.mark.study
def test_examples_under_the_quick_methods(name):
    model = sq.load(name)
    assert_same_answers(model, partial(of_methods, seconds=0) if name in SLOW else quick_methods)


@pytest.mark.parametrize("name", ["unlike-fcfs", "terminals"])
def test_examples_under_every_command(name):
    assert_same_answers(sq.load(name), of_commands)


@pytest.mark.study
def test_a_network_that_is_cut_into_stations():
    question = partial(simulated, variant="pdf-driven", **SHORT_RUN)
    assert_same_answers(sq.load("g-network"), lambda model: {"pdf-driven": question})


@pytest.mark.parametrize("kind", KINDS)
def test_odd_models_under_the_quick_methods(kind):
    for seed in range(10 if kind == "network" else 2):
        assert_same_answers(odd_model(kind, seed), quick_methods)


@pytest.mark.study
@pytest.mark.parametrize("name", sq.examples())
def test_examples_under_everything(name):
    assert_same_answers(sq.load(name), of_methods, of_commands, seconds=TIME_BUDGET)


@pytest.mark.study
@pytest.mark.parametrize(
    ("make", "seed"),
    [
        *((partial(odd_model, "network"), seed) for seed in range(200)),
        *((partial(odd_model, kind), seed) for kind in [*KINDS][1:] for seed in range(20)),
        *((make, seed) for make in (random_station, random_network) for seed in range(20)),
    ],
)
def test_random_models_under_everything(make, seed):
    assert_same_answers(make(seed), of_methods, of_commands, seconds=TIME_BUDGET)
