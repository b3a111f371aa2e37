"""The colours, lines and markers that all plots share."""

import zlib
from collections.abc import Iterable
from typing import Any

from analytic.registry import METHODS
from scenarios.errors import printable
from sim.simulate import SIMULATION
from validation.compare.result import PDF_DRIVEN
from validation.compare.saved_measures import JMT

SIMULATION_GREY = "0.6"

# Okabe and Ito's colours. Each has its own dashes too, for greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = (
    "-",
    (0, (5, 3)),
    (0, (1, 1.5)),
    (0, (6, 2, 1, 2)),
    (0, (3, 1)),
    (0, (6, 2, 1, 2, 1, 2)),
    (0, (10, 2)),
    (0, (2, 3)),
)
_MARKERS = "os^Dv<>p"
_FILLS = ("full", "none", "left", "bottom", "right")
_BUILT_IN = (*reversed(METHODS), PDF_DRIVEN, JMT)
_APPROXIMATE_COLOURS = (*_COLOURS[1:6], "#8C564B", "#999933", "#00555A")

# Users' methods are darker, and have markers that no built-in method has.
_OWN_COLOURS = ("#000000", "#332288", "#882255")
_OWN_MARKERS = ("*", "P", "X", (4, 1, 0), (6, 1, 0))
_OWN_DASHES = _DASHES[1:5]

Style = dict[str, Any]


def line_style(index: int) -> Style:
    """For curves that are told apart by something other than their method."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def is_own(method: str) -> bool:
    """Whether it is a user's, and not built in."""
    return method not in (*_BUILT_IN, SIMULATION)


def method_styles(methods: Iterable[str]) -> dict[str, Style]:
    """Each method's look, with users' own methods first. No two share a marker.

    The look follows from the name, so it is the same in every figure. The exception is a user's
    method whose marker another has taken.
    """
    names = sorted(methods, key=lambda name: not is_own(name))
    styles = {name: _built_in_style(name) for name in names if not is_own(name)}
    free: list[int] = []
    for position, name in enumerate(sorted(filter(is_own, names))):
        code, count = zlib.crc32(name.encode(errors="replace")), len(_OWN_MARKERS)
        free = free or list(range(count))
        free.remove(shape := code % count if code % count in free else free[0])
        styles[name] = {
            "color": _OWN_COLOURS[code % len(_OWN_COLOURS)],
            "linestyle": _OWN_DASHES[code % len(_OWN_DASHES)],
            "linewidth": 2.0,
            "marker": _OWN_MARKERS[shape],
            "fillstyle": _FILLS[position // count % len(_FILLS)],
            "markersize": 7.5,
            "zorder": 4,
        }
    return {name: styles[name] for name in names}


def _built_in_style(name: str) -> Style:
    """Exact methods are blue and solid, as their lines coincide. The rest have dashes."""
    if name == SIMULATION:
        return {"color": "0.3", "linestyle": "-", "linewidth": 0.8, "marker": "o", "markersize": 4}
    index, shapes = _BUILT_IN.index(name), _MARKERS[1:]
    lap, shape = divmod(index, len(shapes))
    exact = name in METHODS and METHODS[name].kind == "exact"
    return {
        "color": _COLOURS[0] if exact else _APPROXIMATE_COLOURS[index % len(_APPROXIMATE_COLOURS)],
        "linestyle": "-" if exact else _DASHES[1 + (index + lap) % (len(_DASHES) - 1)],
        "linewidth": 1.3,
        "marker": shapes[shape],
        "fillstyle": _FILLS[lap % len(_FILLS)],
        "markerfacecoloralt": "white",
        "markersize": 5.0,
    }


def sparse_markers(position: int, count: int) -> Style:
    """A few markers along a long curve, staggered so that curves which coincide show them all."""
    return {"markevery": (0.02 + 0.25 * position / count, 0.25)}


def literal(text: str) -> str:
    """A user's text, so that Matplotlib draws it as it is and not as mathematics."""
    escaped = printable(text).replace("$", r"\$")
    return f"\u200b{escaped}" if text.startswith("_") else escaped  # Legends skip "_name".
