"""The diagram of a network: its stations, their loads, and the ways that jobs go between them."""

import math
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from analytic.load.verdict import Load
from scenarios import reader
from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from validation.plots.captions import loads_of
from validation.plots.diagram import (
    LINE,
    NAME_SIZE,
    STACK,
    TEXT_SIZE,
    Arrow,
    Box,
    Diagram,
    Outline,
    Rectangle,
    diagram_of,
    is_copied,
)
from validation.plots.figure import NARROW, Width, asked_width, drawing, inches, new_figure
from validation.plots.links import Node, links_of
from validation.plots.style import line_style, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_STATIONS, MAX_LINKS = 60, 300
#: A diagram folds at this length in inches. To fit a given width it may shrink by SHRINK first.
MAX_LENGTH, SHRINK = 12.0, 0.85

_ALARM = line_style(1)["color"]
_BOXES: dict[str, dict[str, Any]] = {
    "source": {"fc": "white", "ec": "0.55", "rounding": 0.2},
    "station": {"fc": "#E8F1F8", "ec": "0.15", "rounding": 0.04},
    "fork": {"fc": "0.88", "ec": "0.15", "rounding": 0.0},
    "join": {"fc": "0.88", "ec": "0.15", "rounding": 0.0},
}
_ARROWS: dict[str, dict[str, Any]] = {
    "route": {"color": "0.2", "linestyle": "-"},
    "task": {"color": "0.2", "linestyle": "-"},
    "kills": line_style(1),
    "overflow": {"color": line_style(0)["color"], "linestyle": line_style(3)["linestyle"]},
    "abandon": {"color": "#006B4E", "linestyle": line_style(2)["linestyle"]},
}


def can_be_drawn(model: Scenario) -> bool:
    if not isinstance(model, Network) or len(model.stations) > MAX_STATIONS:
        return False
    return len(links_of(model)) <= MAX_LINKS


def plot_network(
    model: Scenario | str | PathLike[str] | Mapping[str, Any],
    *,
    width: Width = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a network: its sources, stations, forks, joins and regions, with routes and loads.

    Args:
        model: A `Network`, or anything that `load` accepts.
        width: Of a new figure: "column", "page" or a number of inches.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The model is not a network, or has more than 60 stations or 300 routes.
    """
    network, given = _drawable(model if isinstance(model, Scenario) else reader.load(model)), ax
    room = inches(width) if ax is None else ax.bbox.width / ax.figure.dpi
    diagram = _fitted(network, room)
    with drawing(ax, width, _size(diagram, room)) as ax:
        _draw(ax, network, diagram, fills_figure=given is None)
    return ax


def network_figure(model: Scenario) -> "Figure":
    network = _drawable(model)
    diagram = _fitted(network, asked_width())
    figure = new_figure(*_size(diagram, asked_width()))
    _draw(figure.subplots(), network, diagram, fills_figure=True)
    return figure


def _drawable(model: Scenario) -> Network:
    if not isinstance(model, Network):
        raise UsageError("Only a queueing network has a diagram, and this model is not one.")
    if not can_be_drawn(model):
        raise UsageError(
            f"A diagram has room for {MAX_STATIONS} stations and {MAX_LINKS} routes. Give like "
            "stations as `copies`, or draw a part at a time."
        )
    return model


def _fitted(network: Network, width: float | None) -> Diagram:
    """A narrow diagram runs down the page, if that lets its type be larger."""
    if width is None:
        return diagram_of(network, MAX_LENGTH)
    across = diagram_of(network, math.inf if width < NARROW else width / SHRINK - 1.5)
    if SHRINK * across.area.size[0] <= width:
        return across
    return min(across, diagram_of(network, math.inf, True), key=lambda each: each.area.size[0])


def _size(diagram: Diagram, width: float | None) -> tuple[float, float]:
    natural, height = diagram.area.size
    return width or natural, height * min(1.0, (width or natural) / natural)


def _draw(ax: "Axes", network: Network, diagram: Diagram, fills_figure: bool) -> None:
    """Type and lines shrink with the diagram, where the axes are too small for it."""
    figure: Any = ax.figure
    if fills_figure:
        figure.set_layout_engine("none")
        ax.set_position((0, 0, 1, 1))
    room = figure.bbox.size * ax.get_position(original=True).size / figure.dpi
    scale = min(1.0, *room / diagram.area.size)
    (left, bottom), (right, top) = Rectangle(diagram.area.centre, room / scale).corners
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    loads = loads_of(network)
    for outline in reversed(diagram.outlines):
        _draw_outline(ax, outline, scale)
    for node, box in diagram.boxes.items():
        load = loads.get(node.name) if node.kind == "station" else None
        _draw_box(ax, node, box, load, is_copied(network, node), scale)
    for arrow in diagram.arrows:
        _draw_arrow(ax, arrow, scale)


def _draw_outline(ax: "Axes", outline: Outline, scale: float) -> None:
    colour = line_style(3 + outline.region % 3)["color"]
    _rectangle(ax, outline.area, 0.08, fc=(colour, 0.1), ec=colour, ls="--", lw=scale, zorder=1)
    (left, _), (_, top) = outline.area.corners
    _text(
        ax, (left + 0.06, top - 0.1), outline.caption, TEXT_SIZE * scale, ha="left", style="italic"
    )


def _draw_box(
    ax: "Axes", node: Node, box: Box, load: Load | None, copied: bool, scale: float
) -> None:
    (x, y), (width, height) = box.area
    if node.kind == "exit":
        _text(ax, (x, y), box.lines[0], TEXT_SIZE * scale, color="0.3")
        return
    look = _BOXES[node.kind] | {"lw": 0.9 * scale, "zorder": 3}
    if load and load.overloaded:
        look |= {"fc": "#FCE5D6", "ec": _ALARM, "lw": 2.2 * scale}
    for shift in (STACK, STACK / 2) if copied else ():
        _rectangle(ax, box.area._replace(centre=box.area.centre + shift), **look | {"zorder": 1.5})
    _rectangle(ax, box.area, **look)
    if load:  # A bar along the foot of the box, which a load of 1 fills.
        length = (width - 0.1) * min(load.load, 1.0)
        bar = Rectangle(
            np.array([x - (width - length) / 2 + 0.05, y - height / 2 + 0.04]), [length, 0.035]
        )
        colour = _ALARM if load.overloaded else line_style(0)["color"]
        _rectangle(ax, bar, 0.0, fc=colour, lw=0, zorder=3.5)
    top = y + height / 2 - 0.13
    _text(ax, (x, top), box.name, NAME_SIZE * scale, weight="bold")
    for i, line in enumerate(box.lines, 1):
        _text(ax, (x, top - 0.015 - i * LINE), line, TEXT_SIZE * scale)


def _draw_arrow(ax: "Axes", arrow: Arrow, scale: float) -> None:
    """Its width grows with the probability."""
    look, tip = _ARROWS[arrow.link.kind], arrow.path[-1]
    shaft = arrow.path[: np.flatnonzero(np.hypot(*(arrow.path - tip).T) > 0.085)[-1] + 1]
    heading = (tip - shaft[-1]) / np.hypot(*(tip - shaft[-1]))
    base, wing = tip - 0.085 * heading, 0.032 * heading[::-1] * [1, -1]
    ax.plot(*np.vstack([shaft, base]).T, linewidth=(0.5 + 0.8 * arrow.link.share) * scale, **look)
    ax.fill(*np.array([tip, base + wing, base - wing]).T, color=look["color"], lw=0, zorder=3.2)
    if label := arrow.link.label:
        backing = {"fc": "white", "ec": "none", "pad": 0.8 * scale}
        _text(ax, arrow.label.centre, label, TEXT_SIZE * scale, color=look["color"], bbox=backing)


def _rectangle(ax: "Axes", area: Rectangle, rounding: float, **look: Any) -> None:
    from matplotlib.patches import FancyBboxPatch

    shape = f"round,pad=0,rounding_size={rounding}"
    ax.add_patch(FancyBboxPatch(area.corners[0], *area.size, boxstyle=shape, **look))  # type: ignore[misc]


def _text(ax: "Axes", at: Any, text: str, size: float, **look: Any) -> None:
    lines = "\n".join(map(literal, text.split("\n")))
    look = {"ha": "center", "va": "center", "zorder": 4, **look}
    ax.text(at[0], at[1], lines, size=size, **look)
