"""Where spectraq's code is: in five top-level packages in a checkout, and in one when installed."""

import sys
from pathlib import Path

_NESTED = __name__.startswith("spectraq.")
_ROOT = Path(__file__).resolve().parents[__name__.count(".")]

SOURCE_FOLDERS = [
    _ROOT / name
    for name in ("spectraq", "validation", "sim", "analytic", "scenarios")
    if name == "spectraq" or not _NESTED
]


def search_path() -> list[str]:
    """The `sys.path` with which a child process imports this spectraq and the user's modules.

    A checkout goes first, so that nothing hides its packages. The folder of an installation goes
    last, since other distributions in it could hide the user's modules.
    """
    paths = list(map(str, sys.path))
    return [*paths, str(_ROOT)] if _NESTED else [str(_ROOT), *paths]
