"""Files in format 1 must open whole in every later release. Never rewrite those in saved/."""

import json

import pytest

import spectraq as sq
from tests.helpers.support import ROOT

SAVED = sorted((ROOT / "tests/saved").glob("*.json"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_result_opens_whole(path):
    saved = json.loads(path.read_text("utf-8"))
    assert json.loads(sq.load_result(path).to_json()) == saved
