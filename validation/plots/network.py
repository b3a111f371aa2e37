"""The diagram of a network: its stations, and the ways that jobs go between them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios.errors import UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source
from validation.plots.style import axes_or_new, line_style, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STATIONS = 60
MOST_COLUMNS = 6
MOST_IN_A_COLUMN = 6
#: With more links than this, their labels would hide each other; width shows the probability.
MOST_LABELLED_LINKS = 45
LONGEST_NAME = 14
#: In inches, as are the diagram's coordinates when it is drawn at its own size.
CELL, BOX = np.array([1.9, 1.3]), np.array([1.1, 0.56])

Node = tuple[str, str]  # "source" or "station", and the name.


class Link(NamedTuple):
    start: Node
    #: None for jobs that leave.
    end: Node | None
    probability: float
    kills: bool = False


def can_be_drawn(model: Scenario) -> bool:
    return isinstance(model, Network) and len(model.stations) <= MOST_STATIONS


def diagram_size(network: Network) -> tuple[float, float]:
    """The size in inches at which the text fits the boxes."""
    width, height = np.ptp(list(_places(network).values()), axis=0) + CELL * [1, 1.25]
    return float(width), float(height)


def plot_network(model: Scenario, *, ax: "Axes | None" = None) -> "Axes":
    """Sources, stations and routes. Negative customers and signals are dashed."""
    from matplotlib.patches import FancyBboxPatch

    if not (isinstance(model, Network) and can_be_drawn(model)):
        raise UsageError(f"A diagram needs a network of at most {MOST_STATIONS} stations.")
    places, size = _places(model), diagram_size(model)
    if ax is None:
        ax = axes_or_new(None)
        ax.figure.set_size_inches(size)  # type: ignore[union-attr]
    room = ax.figure.bbox.size / ax.figure.dpi * ax.get_position(original=True).size
    font = 9 * min(1.0, *(1.3 * room / size))
    corners = np.array(list(places.values()))
    (left, bottom), (right, top) = corners.min(axis=0) - CELL / 2, corners.max(axis=0) + CELL / 2
    ax.set(xlim=(left, right), ylim=(bottom - 0.15, top + 0.15), aspect="equal")
    ax.set_axis_off()

    boxes = {}
    for (kind, name), place in places.items():
        is_station = kind == "station"
        look = {"fc": "#E8F1F8", "ec": "0.15"} if is_station else {"fc": "white", "ec": "0.6"}
        rounding = f"round,pad=0,rounding_size={0.05 if is_station else 0.27}"
        box = FancyBboxPatch(place - BOX / 2, *BOX, boxstyle=rounding, zorder=3, **look)  # type: ignore[misc]
        boxes[kind, name] = ax.add_patch(box)
        about = _station(model.stations[name]) if is_station else _source(model.sources[name])
        short = name if len(name) <= LONGEST_NAME else f"{name[:7]}…{name[-6:]}"
        centred: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4}
        ax.text(place[0], place[1] + 0.15, literal(short), size=font, weight="bold", **centred)
        ax.text(place[0], place[1] - 0.09, about, size=0.8 * font, linespacing=1.0, **centred)
    links = list(_links(model))
    for link in links:
        _draw_link(ax, link, places, boxes, 0.8 * font * (len(links) <= MOST_LABELLED_LINKS))
    return ax


def _links(network: Network) -> Iterator[Link]:
    for name, source in network.sources.items():
        for target, share in source.routes.items():
            yield Link(("source", name), ("station", target), share, bool(source.kills))
    for name, station in network.stations.items():
        for route in station.routes:
            end = ("station", route.station) if route.station else None
            yield Link(("station", name), end, route.probability, bool(route.kills))


def _places(network: Network) -> dict[Node, Any]:
    """A column for each distance from the sources. A long line folds back on itself."""
    onward: dict[Node, list[Node]] = defaultdict(list)
    for link in _links(network):
        onward[link.start] += [link.end] if link.end else []
    layers: list[list[Node]] = []
    layer: list[Node] = [("source", name) for name in network.sources]
    unplaced = dict.fromkeys(("station", name) for name in network.stations)
    while layer or unplaced:
        layer = layer or [next(iter(unplaced))]
        for node in layer:
            unplaced.pop(node, None)
        layers.append(layer)
        layer = list({end: None for node in layer for end in onward[node] if end in unplaced})

    # A tall layer is drawn in one column all the same, unless the network is only a tangle.
    links = sum(map(len, onward.values()))
    if max(map(len, layers)) > MOST_IN_A_COLUMN and links > 2 * len(network.stations):
        return _ring([node for layer in layers for node in layer])
    places, top = {}, 0.0
    for band in range(0, len(layers), MOST_COLUMNS):
        columns = layers[band : band + MOST_COLUMNS]
        height = max(map(len, columns))
        pitch = 1.0 if height <= MOST_IN_A_COLUMN else 0.6
        for i, column in enumerate(columns):
            x = MOST_COLUMNS - 1 - i if band // MOST_COLUMNS % 2 else i
            for k, node in enumerate(column):
                y = top - pitch * (k + (height - len(column)) / 2)
                places[node] = CELL * [x * max(1, height / MOST_IN_A_COLUMN * pitch), y]
        top -= pitch * height
    return places


def _ring(nodes: list[Node]) -> dict[Node, Any]:
    radius = max(len(nodes) * 1.35 / math.tau, 1.5)
    angles = math.pi - math.tau * np.arange(len(nodes)) / len(nodes)
    return {
        node: radius * np.array([math.cos(angle), 0.8 * math.sin(angle)])
        for node, angle in zip(nodes, angles, strict=True)
    }


def _draw_link(
    ax: "Axes", link: Link, places: dict[Node, Any], boxes: dict[Node, Any], font: float
) -> None:
    from matplotlib.patches import FancyArrowPatch

    here, ends = places[link.start], {}
    if link.end is None:
        start, end, bend = here + BOX * [0.45, -0.5], here + BOX * [0.7, -0.95], 0.0
        spot = end + np.array([0.0, -0.07])
    elif link.end == link.start:
        start, end, bend = here + BOX * [0.2, 0.5], here + BOX * [-0.2, 0.5], 1.1
        spot = here + BOX * [0, 1.08]
    else:
        start, end = here, places[link.end]
        ends = {"patchA": boxes[link.start], "patchB": boxes[link.end]}
        others = np.array([p for node, p in places.items() if node not in (link.start, link.end)])
        bend, spot = _clear_path(start, end, others.reshape(-1, 2), 0.12 + 0.18 * link.kills)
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


def _clear_path(start: Any, end: Any, others: Any, least: float) -> tuple[float, Any]:
    """The gentlest bend that passes behind the fewest boxes, and a spot on it for a label."""
    t = np.linspace(0, 1, 41)[:, None]
    across = np.array([end[1] - start[1], start[0] - end[0]])
    length = float(np.hypot(*across))

    def path(bend: float) -> Any:
        control = (start + end) / 2 + bend * across
        return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end

    def hidden(bend: float) -> int:
        return int((np.abs(path(bend)[:, None] - others) < BOX * 0.6).all(axis=2).any(axis=0).sum())

    bulges = (least * 1.6, 0.8, -0.8, 1.2, -1.2, 1.5, -1.5)
    bend = min((bulge / length for bulge in bulges), key=hidden)
    return bend, path(bend)[20 if length < 1.1 * CELL[0] else 24]


def _station(station: Station) -> str:
    count = station.server_count
    room = f", holds {station.capacity}" if station.capacity else ""
    rate = f"rate {station.nominal_rate / count:.3g}" if not station.unlike else "unlike"
    return f"{count} server{'s' * (count > 1)}{room}\n{rate}{', can fail' * station.can_fail}"


def _source(source: Source) -> str:
    rate = f"rate {source.rate:.3g}" if isinstance(source.rate, float) else "modulated"
    timing = "renewal" if source.interarrival else "scheduled" if source.schedule else rate
    batches = None if source.batch.single else "in batches"
    detail = "negative" if source.kills else source.dispatch or batches
    return f"{timing}\n{detail}" if detail else timing
