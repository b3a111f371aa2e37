"""A kernel has the handlers that its model needs, and no others."""

import pickle

import numpy as np
import pytest

import spectraq as sq
from sim.compiled.network import CompiledNetwork
from sim.output.estimands import network_estimands
from sim.replication import Goal, Start


def replication_of(**station):
    model = sq.Network(
        sources={"jobs": {"rate": 1, "to": "q"}},
        stations={"q": {"service": {"rate": 2}, **station}},
    )
    return CompiledNetwork(model, network_estimands(model).bins)(Start(np.random.SeedSequence(1)))


@pytest.mark.parametrize(
    ("station", "needed"),
    [
        ({"breakdowns": {"failure_rate": 0.1, "repair_rate": 1}}, set()),
        ({"service": {"rate": 2, "batch": 2}}, {"complete"}),
        (
            {"service": {"time": {"distribution": "deterministic", "mean": 0.5}}},
            {"draw", "settle_special"},
        ),
        ({"patience_rate": 1}, {"complete", "settle_special", "abandon"}),
    ],
)
def test_only_what_is_needed_is_linked(station, needed):
    replication = replication_of(**station)
    assert replication.advance(Goal(time=100.0))
    [addresses] = replication._arrays.handlers
    assert {name for name in addresses.dtype.names if addresses[name]} == needed


def test_the_addresses_of_another_process_are_replaced():
    replication = replication_of(patience_rate=1)
    replication.advance(Goal(time=100.0))
    moved = pickle.loads(pickle.dumps(replication))
    moved._arrays.handlers[:] = 1
    for each in replication, moved:
        each.advance(Goal(time=200.0))
    np.testing.assert_array_equal(moved.read().sums, replication.read().sums)


def test_a_missing_handler_is_an_error_and_no_crash(monkeypatch):
    replication = replication_of(service={"rate": 2, "batch": 2})
    monkeypatch.setattr(replication._layout, "handlers", lambda arrays: [])
    with pytest.raises(RuntimeError, match="complete has not been linked"):
        replication.advance(Goal(time=100.0))
