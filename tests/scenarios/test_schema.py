import json
import tomllib

import jsonschema
import pytest

import spectraq as sq
from scenarios.reader import example_path
from scenarios.schema import schema
from tests.helpers.support import ROOT

VALIDATOR = jsonschema.Draft202012Validator(schema())


@pytest.mark.parametrize("name", sq.examples())
def test_every_example_fits_the_schema(name):
    assert VALIDATOR.is_valid(tomllib.loads(example_path(name).read_text("utf-8")))
    assert VALIDATOR.is_valid(sq.load(name).to_dict())


@pytest.mark.parametrize("station", [{"sevrers": 2}, {"when_full": "wait"}, {"service": 3}])
def test_mistakes_do_not(station):
    assert not VALIDATOR.is_valid({"stations": {"cpu": {"service": {"rate": 1}, **station}}})


def test_the_published_schema_has_todays_keys():
    """Run `make schema` to renew it."""

    def keys(whole):
        return {name: set(table["properties"]) for name, table in whole["$defs"].items()}

    published = json.loads((ROOT / "docs/scenario.schema.json").read_text("utf-8"))
    assert keys(published) == keys(schema())
