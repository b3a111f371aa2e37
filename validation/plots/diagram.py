"""A network's diagram as plain geometry: boxes, arrows and labels. Lengths are in inches."""

import textwrap
import warnings
from collections.abc import Hashable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import printable
from scenarios.model.network import Network
from validation.plots.captions import (
    facts_about,
    load_caption,
    load_caveat,
    loads_of,
    region_caption,
)
from validation.plots.layout import Edge, Extent, lay_out
from validation.plots.links import Link, Node, links_of, nodes_of

#: Sizes of type in points, and the height of a line in inches.
NAME_SIZE, TEXT_SIZE, LINE = 9.0, 8.0, 0.14
MAX_NAME_LENGTH, MAX_LINE_LENGTH, MAX_FACTS = 24, 20, 7
LOOP_HEIGHT, REGION_MARGIN = 0.26, 0.08
#: How far the boxes that stand for a station's copies show behind its own.
STACK = 0.07


class Rectangle(NamedTuple):
    centre: Any
    size: Any

    @classmethod
    def around(cls, points: Any, margin: float = 0.0) -> "Rectangle":
        low, high = np.min(points, axis=0), np.max(points, axis=0)
        return cls((low + high) / 2, high - low + 2 * margin)

    @property
    def corners(self) -> Any:
        return self.centre + np.outer([-0.5, 0.5], self.size)

    def overlaps(self, other: "Rectangle") -> bool:
        return bool((np.abs(self.centre - other.centre) < (self.size + other.size) / 2).all())


class Box(NamedTuple):
    name: str
    lines: list[str]
    area: Rectangle


class Arrow(NamedTuple):
    link: Link
    path: Any
    label: Rectangle


class Outline(NamedTuple):
    """A region, or one node of it where a rectangle round them all would take in others."""

    region: int
    caption: str
    area: Rectangle


class Diagram(NamedTuple):
    boxes: dict[Node, Box]
    arrows: list[Arrow]
    outlines: list[Outline]

    @property
    def area(self) -> Rectangle:
        areas = [box.area for box in self.boxes.values()] + [each.area for each in self.outlines]
        areas += [arrow.label for arrow in self.arrows]
        points = [area.corners for area in areas] + [arrow.path for arrow in self.arrows]
        return Rectangle.around(np.concatenate(points), 0.08)


def diagram_of(network: Network, max_length: float, downward: bool = False) -> Diagram:
    """Jobs flow to the right, or `downward`. A diagram longer than `max_length` is folded."""
    links, boxes = links_of(network), dict(_boxes(network))
    for link in links:
        if link.end.kind == "exit":
            word = "out" if link.kind == "route" else "lost"
            boxes[link.end] = Box("", [word], Rectangle(None, text_size(word) + 0.06))
    turn = slice(None, None, -1 if downward else 1)
    between = [link for link in links if link.start != link.end]
    loops = {link.start: link for link in links if link.start == link.end}
    for node in loops:  # Loops of several kinds share one arrow.
        own = [link.label for link in links if link.start == link.end == node]
        loops[node] = loops[node]._replace(label="\n".join(filter(None, own)))

    extents: dict[Hashable, Extent] = {}
    for node, box in boxes.items():
        inside = sum(_is_in(network, name, node) for name in network.regions)
        loop = LOOP_HEIGHT + text_size(loops[node].label)[turn][1] if node in loops else 0.0
        along, across = box.area.size[turn]
        extents[node] = Extent(along, across, loop, inside * (REGION_MARGIN + LINE / 2))
    edges = [Edge(link.start, link.end, text_size(link.label)[turn][0]) for link in between]
    layout = lay_out(extents, edges, max_length)

    def on_page(points: Any) -> Any:
        return np.asarray(points)[..., turn] * [1, -1]

    for node, box in boxes.items():
        boxes[node] = box._replace(area=Rectangle(on_page(layout.centres[node]), box.area.size))
    paths = list(map(on_page, layout.paths))
    arrows = []
    for node, link in loops.items():
        side, extent = np.array([0, -layout.directions[node]]), extents[node]
        foot, angle = layout.centres[node] + side * extent.across / 2, np.linspace(0, np.pi, 20)
        path = foot + np.outer(np.cos(angle), [0.14, 0]) + np.outer(np.sin(angle), side * 0.22)
        spot = on_page(foot + side * (extent.before + LOOP_HEIGHT) / 2)
        arrows.append(Arrow(link, on_page(path), Rectangle(spot, text_size(link.label))))
    taken = [box.area for box in boxes.values()] + [arrow.label for arrow in arrows]
    for i, (link, path) in enumerate(zip(between, paths, strict=True)):
        others = np.concatenate([np.zeros((0, 2)), *paths[:i], *paths[i + 1 :]])
        arrows.append(Arrow(link, path, _place_label(link.label, path, taken, others)))
        taken.append(arrows[-1].label)
    return Diagram(boxes, arrows, list(_outlines(network, boxes)))


@cache
def text_size(text: str, points: float = TEXT_SIZE, weight: str = "normal") -> Any:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, lines = FontProperties(size=points, weight=weight), text.splitlines()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        widths = [text_to_path.get_text_width_height_descent(s, font, False)[0] for s in lines]
    return np.array([max(widths, default=0.0) / 72, LINE * len(lines)])


def _boxes(network: Network) -> Iterator[tuple[Node, Box]]:
    """They have their sizes, but no places yet."""
    loads = loads_of(network)
    for node in (*(Node("source", name) for name in network.sources), *nodes_of(network).values()):
        facts = facts_about(network, node)
        lines: list[str] = []
        for fact in facts if len(facts) <= MAX_FACTS else [*facts[: MAX_FACTS - 1], "…"]:
            joins = lines and len(lines[-1]) + len(fact) + 2 <= MAX_LINE_LENGTH
            lines.append(f"{lines.pop()}, {fact}" if joins else fact)
        if node.kind == "station" and (load := loads.get(node.name)):
            lines += load_caption(load), *textwrap.wrap(load_caveat(network, load), MAX_LINE_LENGTH)
        name, half = " ".join(printable(node.name).split()), MAX_NAME_LENGTH // 2
        name = name if len(name) <= MAX_NAME_LENGTH else f"{name[:half]}…{name[1 - half :]}"
        width = max(text_size(name, NAME_SIZE, "bold")[0], text_size("\n".join(lines))[0])
        size = np.array([width + 0.2, LINE * len(lines) + 0.3])
        yield node, Box(name, lines, Rectangle(None, size))


def _place_label(label: str, path: Any, taken: list[Rectangle], others: Any) -> Rectangle:
    """The spot on the path, near its start, that hides no box or label and the fewest arrows."""
    size = text_size(label)
    if not label:
        return Rectangle(path[0], size)
    travelled = np.append(0, np.cumsum(np.hypot(*np.diff(path, axis=0).T)))
    centres, sizes = (np.array(each) for each in zip(*taken, strict=True))
    hidden = (np.abs(path[:, None] - centres) < (sizes + size) / 2 + 0.02).all(axis=2).sum(axis=1)
    on_head = (np.abs(path - path[-1]) < size / 2 + 0.12).all(axis=1)
    crossed = [(np.abs(others - spot) < size / 2 + 0.02).all(axis=1).sum() for spot in path[:150]]
    cost = 100 * hidden + 20 * on_head + np.abs(travelled - min(travelled[-1] / 2, 0.6))
    return Rectangle(path[np.argmin(cost[:150] + np.minimum(crossed, 5))], size)


def is_copied(network: Network, node: Node) -> bool:
    return node.kind == "station" and network.stations[node.name].copy_count > 1


def _is_in(network: Network, region: str, node: Node) -> bool:
    return node.kind not in ("source", "exit") and node.name in network.regions[region].stations


def _outlines(network: Network, boxes: Mapping[Node, Box]) -> Iterator[Outline]:
    """Smaller regions come first, and each outline takes in those of the regions inside it."""
    areas = {node: box.area for node, box in boxes.items() if node.kind != "exit"}
    for node in (node for node in areas if is_copied(network, node)):
        areas[node] = Rectangle(areas[node].centre + STACK / 2, areas[node].size + STACK)
    names = sorted(network.regions, key=lambda name: len(network.regions[name].stations))
    for index, name in enumerate(names):
        members = [node for node in areas if _is_in(network, name, node)]
        others = [box.area for n, box in boxes.items() if n in areas and n not in members]
        caption = printable(region_caption(name, network.regions[name]))
        whole = Rectangle.around(np.concatenate([areas[node].corners for node in members]))
        apart = any(map(whole.overlaps, others))
        for position, group in enumerate([[node] for node in members] if apart else [members]):
            corners = np.concatenate([areas[node].corners for node in group])
            text = printable(name) if position else caption
            heading = corners.max(axis=0) + np.array([0, LINE])
            area = Rectangle.around(np.vstack([corners, heading]), REGION_MARGIN)
            area = area._replace(size=np.maximum(area.size, text_size(text) + 0.1))
            areas |= dict.fromkeys(group, area)
            yield Outline(index, text, area)
