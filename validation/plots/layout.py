"""Where a network's diagram puts its boxes, and how its arrows get between them.

Lengths are in inches, when the diagram is drawn at its own size.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from scenarios.model.network import Network

CELL, BOX = np.array([1.9, 1.2]), np.array([1.15, 0.56])
MAX_COLUMNS = 6
MAX_IN_A_COLUMN = 6
#: With more links than this for each box, a ring is clearer than columns.
MAX_LINKS_A_BOX = 2.5
#: How far an arrow may bow to one side.
_BULGES = (0.0, *(side * size for size in np.arange(0.3, 2.5, 0.25) for side in (1, -1)))

Node = tuple[str, str]  # "source" or "station", and the name.


class Link(NamedTuple):
    start: Node
    #: None for jobs that leave.
    end: Node | None
    probability: float
    kills: bool = False


class Course(NamedTuple):
    """An arc between two points, a spot on it for a label, and the boxes that it passes behind."""

    start: Any
    end: Any
    bend: float
    spot: Any
    hidden: int


def links_of(network: Network) -> list[Link]:
    links = [
        Link(("source", name), ("station", target), share, bool(source.kills))
        for name, source in network.sources.items()
        for target, share in source.routes.items()
    ]
    for name, station in network.stations.items():
        for route in station.routes:
            end = ("station", route.station) if route.station else None
            links.append(Link(("station", name), end, route.probability, bool(route.kills)))
    return links


def positions_of(network: Network) -> dict[Node, Any]:
    """A column for each distance from the sources, or a ring if an arrow would then be hidden.

    One that passes behind a box seems to come from it.
    """
    links = links_of(network)
    layers = _layers(network, links)
    if len(links) <= MAX_LINKS_A_BOX * (len(network.stations) + len(network.sources)):
        positions = _columns(layers)
        if not any(course.hidden for course in courses(links, positions).values()):
            return positions
    nodes = [node for layer in layers for node in layer]
    # Each source goes just before a station that it feeds.
    feeds = {link.start: link.end for link in links if link.start[0] == "source"}
    nodes = sorted(nodes, key=lambda node: nodes.index(feeds.get(node) or node))
    radius = max(len(nodes) * 2.0 / math.tau, 1.7)
    angles = math.pi - math.tau * np.arange(len(nodes)) / len(nodes)
    ring = radius * np.column_stack([np.cos(angles), 0.8 * np.sin(angles)])
    return dict(zip(nodes, ring, strict=True))


def courses(links: Sequence[Link], positions: Mapping[Node, Any]) -> dict[Link, Course]:
    """For each link between two boxes, the straightest arc that passes behind the fewest."""
    pairs = {(link.start, link.end, link.kills) for link in links}
    found = {}
    for link in links:
        if link.end and link.end != link.start:
            start, end = positions[link.start], positions[link.end]
            others = [p for node, p in positions.items() if node not in (link.start, link.end)]
            shared = {(link.end, link.start, False), (link.end, link.start, True)} & pairs
            doubled = link.kills and (link.start, link.end, False) in pairs
            bulges = [b for b in _BULGES if b >= 1.0] if doubled else _BULGES
            bulges = [b for b in bulges if b > 0 or b < -0.7 or not shared]
            # An arrow to a column's far end aims at the near side of its box.
            side = np.array([np.sign(end[0] - start[0]) * BOX[0] * 0.49, 0.0])
            arcs = (
                _arc(start, aim, bulge, np.reshape(others, (-1, 2)))
                for bulge in bulges
                for aim in (end, end - side)
            )
            best = next(arcs)
            while best.hidden and (arc := next(arcs, None)):
                best = min(best, arc, key=lambda course: course.hidden)
            found[link] = best
    return found


def _layers(network: Network, links: Sequence[Link]) -> list[list[Node]]:
    onward: dict[Node, list[Node]] = defaultdict(list)
    for link in links:
        onward[link.start] += [link.end] if link.end else []
    layers = []
    layer: list[Node] = [("source", name) for name in network.sources]
    unplaced = dict.fromkeys(("station", name) for name in network.stations)
    while layer or unplaced:
        layer = layer or [next(iter(unplaced))]
        for node in layer:
            unplaced.pop(node, None)
        layers.append(layer)
        layer = list({end: None for node in layer for end in onward[node] if end in unplaced})
    return layers


def _columns(layers: list[list[Node]]) -> dict[Node, Any]:
    """A long line of columns folds back on itself."""
    positions, top = {}, 0.0
    spread = max(1.0, max(map(len, layers)) / MAX_IN_A_COLUMN * 0.75)
    for band, first in enumerate(range(0, len(layers), MAX_COLUMNS)):
        columns = layers[first : first + MAX_COLUMNS]
        height = max(map(len, columns))
        pitch = 1.0 if height <= MAX_IN_A_COLUMN // 2 else 0.75
        for i, column in enumerate(columns):
            x = MAX_COLUMNS - 1 - i if band % 2 else i
            for k, node in enumerate(column):
                positions[node] = CELL * [
                    x * spread,
                    top - pitch * (k + (height - len(column)) / 2),
                ]
        top -= pitch * height
    return positions


def _arc(start: Any, end: Any, bulge: float, others: Any) -> Course:
    t = np.linspace(0, 1, 101)[:, None]
    across = np.array([end[1] - start[1], start[0] - end[0]])
    length = float(np.hypot(*across))
    control = (start + end) / 2 + bulge / length * across
    path = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
    behind = (np.abs(path[:, None] - others) < BOX * 0.52).all(axis=2)
    clear = np.flatnonzero(~(np.abs(path[:, None] - others) < BOX * 0.7).all(axis=2).any(axis=1))
    wanted = 50 if length < 1.25 * CELL[0] else 65
    spot = path[min(clear, key=lambda i: abs(i - wanted), default=wanted)]
    return Course(start, end, bulge / length, spot, int(behind.any(axis=0).sum()))
