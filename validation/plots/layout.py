"""A layered drawing of a directed graph, after Sugiyama, Tagawa and Toda (1981).

Cycles are broken, each node gets a layer, and an edge that spans several layers gets a waypoint in
each, so that no edge passes behind a node. Lengths are in inches. The first coordinate runs along
the flow, and the second across it.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

SWEEPS = 8
#: The space between two nodes of a layer, and the room that a passing edge takes.
SPACING, LANE = 0.14, 0.04
#: The least gap between two layers, and that between two bands of a folded drawing.
MIN_GAP, BAND_GAP = 0.42, 0.35


class Edge(NamedTuple):
    """`room` is what its label needs along the flow."""

    start: Hashable
    end: Hashable
    room: float = 0.0


class Extent(NamedTuple):
    """A node's size, the room that it needs `before` it in its layer, and that all round."""

    along: float
    across: float
    before: float = 0.0
    margin: float = 0.0


class Layout(NamedTuple):
    """Each node's centre and direction of flow, and each edge's points from start to end."""

    centres: dict[Hashable, Any]
    directions: dict[Hashable, int]
    paths: list[Any]


class _Waypoint(NamedTuple):
    edge: int
    layer: int


_Neighbours = Mapping[Hashable, list[Hashable]]


def lay_out(nodes: Mapping[Hashable, Extent], edges: Sequence[Edge], max_length: float) -> Layout:
    """No edge may be a loop. A drawing longer than `max_length` folds back on itself."""
    depth = _depths(list(nodes), edges)
    chains: list[list[Hashable]] = []
    for i, edge in enumerate(edges):
        first, last = sorted(edge[:2], key=depth.__getitem__)
        between = {_Waypoint(i, d): d for d in range(depth[first] + 1, depth[last])}
        chains.append([first, *between, last])
        depth.update(between.items())
    extents = {node: nodes.get(node, Extent(0, LANE)) for node in depth}
    earlier: dict[Hashable, list[Hashable]] = {node: [] for node in depth}
    later: dict[Hashable, list[Hashable]] = {node: [] for node in depth}
    for a, b in (pair for chain in chains for pair in pairwise(chain)):
        later[a].append(b)
        earlier[b].append(a)
    layers = [[n for n in depth if depth[n] == d] for d in range(max(depth.values()) + 1)]
    layers = _ordered(layers, earlier, later)
    across = _spread(layers, extents, earlier, later)

    lengths = [max(extents[n].along + 2 * extents[n].margin for n in layer) for layer in layers]
    gaps = [MIN_GAP] * len(layers)
    for edge in edges:
        gap = depth[edge.start] - (depth[edge.end] < depth[edge.start])
        gaps[gap] = max(gaps[gap], edge.room + MIN_GAP)
    for d, layer in enumerate(layers):  # Steep edges need a wider gap, to be told apart.
        rise = max((abs(across[a] - across[b]) for a in layer for b in later[a]), default=0.0)
        gaps[d] += min(0.2 * rise, 0.8)
    frames = _folded(layers, lengths, gaps, across, extents, max_length)

    def point(node: Hashable, along: float, offset: float) -> Any:
        origin, direction = frames[depth[node]]
        return origin + direction * np.array([along, across[node] + offset])

    ports, paths = _ports(chains, across, extents), []
    for i, chain in enumerate(chains):
        pieces = []
        for a, b in pairwise(chain):
            leaves, enters = ports[i, a, b], ports[i, b, a]
            ends = point(a, lengths[depth[a]] / 2, leaves), point(b, -lengths[depth[b]] / 2, enters)
            pieces += [
                np.linspace(point(a, extents[a].along / 2, leaves), ends[0], 6),
                _curve(*ends, frames[depth[a]][1], frames[depth[b]][1], gaps[depth[a]]),
                np.linspace(ends[1], point(b, -extents[b].along / 2, enters), 6),
            ]
        path = np.concatenate(pieces)
        path = path[np.append(True, np.abs(np.diff(path, axis=0)).sum(axis=1) > 1e-9)]
        paths.append(path if chain[0] == edges[i].start else path[::-1])
    directions = {node: frames[depth[node]][1] for node in nodes}
    return Layout({node: point(node, 0, 0) for node in nodes}, directions, paths)


def _depths(nodes: list[Hashable], edges: Sequence[Edge]) -> dict[Hashable, int]:
    """Longest paths, once the edges that close a cycle in a depth-first search are turned round."""
    onward = {node: [edge.end for edge in edges if edge.start == node] for node in nodes}
    before: dict[Hashable, list[Hashable]] = {node: [] for node in nodes}
    finished: dict[Hashable, bool] = {}

    def visit(node: Hashable) -> None:
        finished[node] = False
        for end in onward[node]:
            if end not in finished:
                visit(end)
            first, second = (node, end) if finished[end] else (end, node)
            before[second].append(first)
        finished[node] = True

    for node in nodes:
        if node not in finished:
            visit(node)
    depth = dict.fromkeys(nodes, 0)
    for node in TopologicalSorter(before).static_order():
        depth[node] = max((depth[each] + 1 for each in before[node]), default=0)
    for node in nodes:  # A source stands just before the first node that it feeds.
        if not before[node]:
            depth[node] = min((depth[n] - 1 for n in nodes if node in before[n]), default=0)
    return depth


def _ordered(
    layers: list[list[Hashable]], earlier: _Neighbours, later: _Neighbours
) -> list[list[Hashable]]:
    """Of some sweeps that sort each layer by its neighbours' barycentres, the least crossed."""
    place = {node: float(i) for layer in layers for i, node in enumerate(layer)}

    def barycentre(node: Hashable, neighbours: _Neighbours) -> float:
        return float(np.mean([place[each] for each in neighbours[node]] or place[node]))

    def crossings(layer: list[Hashable]) -> int:
        ends = np.reshape([(place[a], place[b]) for a in layer for b in later[a]], (-1, 2))
        return int(((ends[:, None] - ends).prod(axis=2) < 0).sum())

    tried = []
    for sweep in range(SWEEPS):
        neighbours = later if sweep % 2 else earlier
        for layer in layers[:: -1 if sweep % 2 else 1]:
            layer.sort(key={node: barycentre(node, neighbours) for node in layer}.__getitem__)
            place.update((node, i) for i, node in enumerate(layer))
        tried.append((sum(map(crossings, layers)), [list(layer) for layer in layers]))
    return min(tried, key=lambda each: each[0])[1]


def _spread(
    layers: list[list[Hashable]],
    extents: Mapping[Hashable, Extent],
    earlier: _Neighbours,
    later: _Neighbours,
) -> dict[Hashable, float]:
    """Each node as near to its neighbours as the order and the sizes allow."""
    from scipy.optimize import isotonic_regression

    across: dict[Hashable, float] = defaultdict(float)
    for sweep in range(4 * SWEEPS + 1):
        for layer in layers[:: -1 if sweep % 2 else 1]:
            steps = (
                (a.across + b.across) / 2 + a.margin + b.margin + b.before + SPACING
                for a, b in pairwise(extents[node] for node in layer)
            )
            packed = np.cumsum([0.0, *steps])
            last = sweep == 4 * SWEEPS  # This one straightens what has a single way in.
            near = [earlier[n] if last and earlier[n] else earlier[n] + later[n] for n in layer]
            wanted = [np.mean([across[each] for each in own] or 0.0) for own in near]
            across.update(zip(layer, packed + isotonic_regression(wanted - packed).x, strict=True))
    return across


def _folded(
    layers: list[list[Hashable]],
    lengths: list[float],
    gaps: list[float],
    across: Mapping[Hashable, float],
    extents: Mapping[Hashable, Extent],
    max_length: float,
) -> list[tuple[Any, int]]:
    """Each layer's origin and direction. Every other band is turned, so the bends do not cross."""
    bands = max(1, int(np.ceil((sum(lengths) + sum(gaps[:-1])) / max_length)))
    count = -(-len(layers) // bands)
    frames, along, edge = [], 0.0, 0.0
    for band, first in enumerate(range(0, len(layers), count)):
        direction, members = (-1) ** band, range(len(layers))[first : first + count]
        reach = [
            direction * (across[n] + side * (extents[n].across / 2 + extents[n].margin + more))
            for d in members
            for n in layers[d]
            for side, more in ((-1, extents[n].before), (1, 0.0))
        ]
        for d in members:
            frames.append(
                (np.array([along + direction * lengths[d] / 2, edge - min(reach)]), direction)
            )
            along += direction * (lengths[d] + (gaps[d] if d != members[-1] else 0.0))
        edge += max(reach) - min(reach) + BAND_GAP
    return frames


def _ports(
    chains: list[list[Hashable]],
    across: Mapping[Hashable, float],
    extents: Mapping[Hashable, Extent],
) -> dict[tuple[int, Hashable, Hashable], float]:
    """Where each edge meets a node, on its way to another: side by side, in their order."""
    sides = defaultdict(list)
    for i, chain in enumerate(chains):
        for a, b in pairwise(chain):
            sides[a, "out"].append((across[b], i, b))
            sides[b, "in"].append((across[a], i, a))
    ports = {}
    for (node, _), ends in sides.items():
        step = min(0.5 * extents[node].across, 0.9 * extents[node].across / len(ends))
        for k, (_, i, other) in enumerate(sorted(ends, key=lambda end: end[:2])):
            ports[i, node, other] = step * (k - (len(ends) - 1) / 2)
    return ports


def _curve(start: Any, end: Any, leaving: int, entering: int, gap: float) -> Any:
    """A cubic Bézier curve that leaves and enters along the flow."""
    reach = gap / 2 if leaving == entering else 0.3 + 0.25 * abs(end[1] - start[1])
    t, pull = np.linspace(0, 1, 25)[:, None], np.array([reach, 0.0])
    first, second = start + leaving * pull, end - entering * pull
    return (1 - t) ** 3 * start + 3 * t * (1 - t) * ((1 - t) * first + t * second) + t**3 * end
