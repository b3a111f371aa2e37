"""The diagram of a network: its stations, and the ways that jobs go between them."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source
from validation.plots.layout import BOX, CELL, Course, Link, Node, courses, links_of, positions_of
from validation.plots.style import axes_or_new, line_style, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STATIONS = 60
#: With more links than this, their labels would hide each other; width shows the probability.
MAX_LABELLED_LINKS = 32
LONGEST_NAME = 14


def can_be_drawn(model: Scenario) -> bool:
    return isinstance(model, Network) and len(model.stations) <= MAX_STATIONS


def diagram_size(network: Network) -> tuple[float, float]:
    """The size in inches at which the text fits the boxes."""
    width, height = np.ptp(list(positions_of(network).values()), axis=0) + CELL * [1, 1.25]
    return float(width), float(height)


def plot_network(model: Scenario, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a network's sources, stations and routes. Negative customers and signals are dashed.

    Args:
        model: A `Network`, such as `load` gives.
        ax: The Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        UsageError: The model is not a network, or has more than 60 stations.
    """
    from matplotlib.patches import FancyBboxPatch

    if not (isinstance(model, Network) and can_be_drawn(model)):
        raise UsageError(f"A diagram needs a network of at most {MAX_STATIONS} stations.")
    positions, size = positions_of(model), diagram_size(model)
    if ax is None:
        ax = axes_or_new(None)
        ax.figure.set_size_inches(size)  # type: ignore[union-attr]
    room = np.multiply(ax.figure.bbox.size, ax.get_position(original=True).size) / ax.figure.dpi
    font = 9 * min(1.0, 1.3 * room[0] / size[0], 1.3 * room[1] / size[1])
    corners = np.array(list(positions.values()))
    (left, bottom), (right, top) = corners.min(axis=0) - CELL / 2, corners.max(axis=0) + CELL / 2
    ax.set(xlim=(left, right), ylim=(bottom - 0.15, top + 0.15), aspect="equal")
    ax.set_axis_off()

    boxes = {}
    for (kind, name), position in positions.items():
        is_station = kind == "station"
        look: Any = {"fc": "#E8F1F8", "ec": "0.15"} if is_station else {"fc": "white", "ec": "0.6"}
        rounding = f"round,pad=0,rounding_size={0.05 if is_station else 0.27}"
        box = FancyBboxPatch(
            position - BOX / 2, BOX[0], BOX[1], boxstyle=rounding, zorder=3, **look
        )
        boxes[kind, name] = ax.add_patch(box)
        about = _station(model.stations[name]) if is_station else _source(model.sources[name])
        short = name if len(name) <= LONGEST_NAME else f"{name[:7]}…{name[-6:]}"
        centred: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4}
        ax.text(
            position[0], position[1] + 0.15, literal(short), size=font, weight="bold", **centred
        )
        ax.text(position[0], position[1] - 0.09, about, size=0.8 * font, linespacing=1.0, **centred)
    links = links_of(model)
    between = courses(links, positions)
    labelled = len(between) <= MAX_LABELLED_LINKS
    for link in links:
        _draw_link(ax, link, between.get(link), boxes, 0.8 * font if labelled else 0.0)
    return ax


def _draw_link(
    ax: "Axes", link: Link, course: Course | None, boxes: dict[Node, Any], font: float
) -> None:
    from matplotlib.patches import FancyArrowPatch

    box, ends = boxes[link.start], {}
    here = np.array([box.get_x(), box.get_y()]) + BOX / 2
    if course and link.end:
        start, end, bend, spot, _ = course
        ends = {"patchA": box, "patchB": boxes[link.end]}
    elif link.end is None:
        ahead = np.array([other.get_bbox().min for other in boxes.values()]) + BOX / 2 - here
        crowded = ((ahead * [1, -1] > 0.1) & (abs(ahead) < 0.95 * CELL)).all(axis=1).any()
        side = np.array([-1 if crowded else 1, 1])  # To the left, if a box is close on the right.
        start, end, bend = here + BOX * side * [0.45, -0.5], here + BOX * side * [0.68, -0.85], 0.0
        spot = end + side * [0.05, -0.08]
    else:
        start, end, bend = here + BOX * [0.2, 0.5], here + BOX * [-0.2, 0.5], 1.1
        spot = here + BOX * [0, 1.08]
    share = 1.0 if math.isnan(link.probability) else link.probability
    colour = line_style(1)["color"] if link.kills else "0.25"
    arrow = FancyArrowPatch(
        start,
        end,
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={bend}",
        mutation_scale=10,
        color=colour,
        linestyle="--" if link.kills else "-",
        linewidth=0.4 + share,
        shrinkA=0,
        shrinkB=1,
        **ends,
    )
    ax.add_patch(arrow)
    text = "" if share == 1 else f"{share:.2g}"
    if font and (text := text if link.end else f"out {text}".strip()):
        backing = {"fc": "white", "ec": "none", "pad": 0.6}
        ax.text(*spot, text, size=font, color=colour, ha="center", va="center", bbox=backing)  # type: ignore[call-arg]


def _station(station: Station) -> str:
    count = station.server_count
    room = f", holds {station.capacity}" if station.capacity else ""
    rate = f"rate {station.nominal_rate / count:.3g}" if not station.unlike else "unlike"
    fails = ", can fail" if station.can_fail else ""
    return f"{count} server{'s' if count > 1 else ''}{room}\n{rate}{fails}"


def _source(source: Source) -> str:
    rate = f"rate {source.rate:.3g}" if isinstance(source.rate, float) else "modulated"
    timing = "renewal" if source.interarrival else "scheduled" if source.schedule else rate
    batches = None if source.batch.single else "in batches"
    detail = "negative" if source.kills else source.dispatch or batches
    return f"{timing}\n{detail}" if detail else timing
