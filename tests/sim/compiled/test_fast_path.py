"""The kernels' fast paths change no number."""

import numpy as np
import pytest

import spectraq as sq
from sim.compiled.network import CompiledNetwork
from sim.output.estimands import network_estimands
from sim.replication import Goal, Start
from tests.helpers.general_networks import random_network as with_general_times
from tests.helpers.mixed_networks import random_network as with_classes
from tests.helpers.random_models import random_network, random_station

EXAMPLES = "jackson multiprocessor demo mmck closed-ring g-network shortest-queue factory"


def flags(arrays):
    """Each kernel keeps them in another table."""
    return getattr(arrays, "visits", arrays.stations)["fast_path"]


def everything_counted(model, fast_path):
    replication = CompiledNetwork(model, network_estimands(model).bins)(
        Start(np.random.SeedSequence(1))
    )
    flags(replication._arrays)[:] &= fast_path
    while not replication.advance(Goal(time=2000.0)):
        pass
    reading = replication.read()
    return reading.sums, reading.present, reading.tallies, *replication.take_histograms()


def takes_the_fast_path(model):
    layout = CompiledNetwork(model, network_estimands(model).bins).layout
    assert not flags(layout.arrays(logging=True)).any()
    return flags(layout.arrays(logging=False)).any()


def assert_unchanged(model):
    ways = everything_counted(model, fast_path=True), everything_counted(model, fast_path=False)
    for short, long in zip(*ways, strict=True):
        np.testing.assert_array_equal(short, long)


@pytest.mark.parametrize("example", EXAMPLES.split())
def test_on_an_example(example):
    assert_unchanged(sq.load(example))


@pytest.mark.parametrize("kills", ["head", "tail", "tail-safe"])
def test_with_kills_at_a_timed_server_and_at_a_pool_behind_it(kills):
    time = {"distribution": "lognormal", "mean": 0.7, "scv": 2}
    breakdowns = {"failure_rate": 0.2, "repair_rate": 1}
    model = sq.Network(
        sources={
            "jobs": {"rate": 1, "to": "a"},
            "kills": {"rate": 0.4, "kills": kills, "to": {"a": 0.5, "b": 0.5}},
        },
        stations={
            "a": {"service": {"time": time}, "capacity": 6, "to": {"a": 0.1, "b": 0.9}},
            "b": {"servers": 3, "service": {"rate": 0.5}, "breakdowns": breakdowns},
        },
    )
    assert_unchanged(model)


@pytest.mark.parametrize(
    ("draw", "count"),
    [
        (random_station, 150),
        (random_network, 150),
        (with_classes, 80),
        pytest.param(with_general_times, 600, marks=pytest.mark.study),
    ],
)
def test_on_random_models(draw, count):
    models = list(filter(takes_the_fast_path, map(draw, range(count))))
    assert len(models) > 10
    for model in models:
        assert_unchanged(model)
