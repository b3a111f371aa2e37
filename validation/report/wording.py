"""Phrases that tables, plots and reports share."""

from collections.abc import Mapping, Sequence
from typing import Any


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def level(confidence: float) -> str:
    """With all its digits, as 99.9% must not read as 100%."""
    return f"{confidence * 100:.10g}%"


def seed_and_level(run: Mapping[str, Any]) -> str:
    """The end of a sentence about a study; nothing if it simulated nothing."""
    if "seed" not in run:
        return ""
    return f"; ± is a {level(run['confidence'])} interval; seed {run['seed']}"
