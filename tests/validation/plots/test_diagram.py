"""The diagram of a network."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import spectraq as sq
from tests.helpers.mixed_networks import random_network
from tests.helpers.support import queue
from validation.plots.diagram import diagram_of
from validation.plots.links import links_of

NAMES = [f"station {i}" for i in range(30)]
SHAPES = {
    "one": {NAMES[0]: []},
    "loop": {NAMES[0]: NAMES[:3], NAMES[1]: NAMES[2:3], NAMES[2]: NAMES[:1]},
    "line": {name: NAMES[i + 1 : i + 2] for i, name in enumerate(NAMES)},
    "fan": {name: [] if i else NAMES[1:] for i, name in enumerate(NAMES)},
    "tangle": {a: [NAMES[(k * i + 1) % 30] for k in (1, 7)] for i, a in enumerate(NAMES)},
}


def shaped(shape):
    stations = {
        name: {"service": {"rate": 9}, "to": dict.fromkeys(onward, 0.03)}
        for name, onward in SHAPES[shape].items()
    }
    return sq.Network(sources={"jobs": {"rate": 1, "to": NAMES[0]}}, stations=stations)


def labels_of(model):
    return {
        (link.start.name, "" if link.end.kind == "exit" else link.end.name): link.label
        for link in links_of(model)
    }


def texts_of(model):
    return [text.get_text() for text in sq.plot_network(model).texts]


def assert_legible(diagram):
    """No box hides another or an arrow, and each arrow runs from its start to its end."""
    areas = [box.area for box in diagram.boxes.values()]
    assert not any(one.overlaps(other) for one, other in combinations(areas, 2))
    for link, path, _ in diagram.arrows:
        for area in areas:
            assert not (np.abs(path - area.centre) < area.size / 2 - 1e-6).all(axis=1).any()
        for node, point in (link.start, path[0]), (link.end, path[-1]):
            centre, size = diagram.boxes[node].area
            assert (np.abs(point - centre) <= size / 2 + 1e-6).all()


@pytest.mark.parametrize(
    "shape", [*list(SHAPES)[:-1], pytest.param("tangle", marks=pytest.mark.study)]
)
def test_a_diagram_is_legible(shape):
    assert_legible(diagram_of(shaped(shape), 12))


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(s, marks=pytest.mark.study) for s in range(4, 60))]
)
def test_a_network_with_every_feature_is_legible_both_ways(seed):
    model = random_network(seed)
    assert_legible(diagram_of(model, 8))
    assert_legible(diagram_of(model, np.inf, downward=True))


def test_names_fit_their_boxes_in_one_column():
    ax = sq.plot_network(sq.load("factory"), width="column")
    ax.figure.draw_without_rendering()
    assert ax.figure.get_figwidth() == 3.4
    assert min(text.get_fontsize() for text in ax.texts) >= 7
    boxes = [patch.get_window_extent() for patch in ax.patches]
    for name in (text for text in ax.texts if text.get_fontweight() == "bold"):
        assert any(box.count_contains(name.get_window_extent().corners()) == 4 for box in boxes)


def test_routes_name_their_classes_and_loads_follow_the_traffic_equations():
    model = sq.Network(
        classes={"new": {}, "again": {}},
        sources={"jobs": {"rate": 1, "to": "make", "class": "new"}},
        stations={
            "make": {"service": {"rate": 2}, "to": "test"},
            "test": {"service": {"rate": 5}, "classes": {"new": {"to": {"make": {"again": 0.2}}}}},
        },
    )
    assert labels_of(model) == {
        ("jobs", "make"): "",
        ("make", "test"): "",
        ("test", "make"): "new→again: 0.2",
        ("test", ""): "new: 0.8\nagain",
    }
    assert {"load 0.6", "load 0.24"} <= set(texts_of(model))


def test_forks_regions_copies_overflow_and_abandonment_are_drawn():
    service = {"service": {"rate": 4}}
    model = sq.Network(
        sources={"jobs": {"rate": 1, "to": "desk"}},
        stations={
            "desk": service | {"to": "split", "capacity": 3, "overflow_to": "spare"},
            "spare": service | {"patience_rate": 1, "abandon_to": {"later": 0.25}},
            "later": service | {"servers": "infinite"},
            "disk": service | {"copies": 3, "to": "merge"},
        },
        forks={"split": {"to": ["disk", "disk"], "join": "merge"}},
        joins={"merge": {"needs": 1}},
        regions={"pool": {"stations": ["disk"], "capacity": 5}},
    )
    labels, texts = labels_of(model), " ".join(texts_of(model))
    assert labels["desk", "spare"] == "overflow"
    assert labels["spare", "later"] == "abandon\n0.25"
    assert labels["split", "disk"] == "2 tasks"
    for words in "3 copies", "needs 1", "pool: holds 5", "infinitely many servers", "lost":
        assert words in texts


def test_check_draws_even_an_overloaded_model(cli):
    Path("m.toml").write_text(queue(3).to_toml())
    assert cli("check m.toml --plot m.svg").status == 3
    assert "overloaded: 1.5" in Path("m.svg").read_text("utf-8")
    refused = cli("check terminals --plot t.png")
    assert refused.status == 2
    assert "network" in refused.err
