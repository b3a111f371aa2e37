"""What only the general kernel has to get right: making room, and starting again."""

import numpy as np
import pytest

import spectraq as sq
from sim.compiled.general import layout
from sim.compiled.transient import CompiledRepeats
from sim.engines import estimands_of, maker_for
from sim.replication import Goal, Start, Sum
from sim.transient.streams import Repeats
from tests.helpers.mixed_networks import random_network
from tests.helpers.support import ENGINES, queue
from tests.helpers.traces import Run, arriving, takes, trace


@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "ps", "srpt"])
def test_the_arrays_grow_while_jobs_are_everywhere(discipline):
    """Two large batches fill the heaps, the orbit, a region's line and a join."""
    lengths = {"time": trace(*np.random.default_rng(1).uniform(0.1, 1, 997))}
    retries = {"capacity": 300, "when_full": "retry", "retry_time": trace(np.pi, np.e, 5**0.5)}
    branch = {"service": lengths, "discipline": discipline, "to": "merge"}
    model = sq.Network(
        sources={"jobs": arriving(1, 20, batch=400, to="split")},
        forks={"split": {"to": ["a", "b"], "join": "merge"}},
        joins={"merge": {}},
        stations={"a": branch | retries, "b": branch},
        regions={"pool": {"stations": ["b"], "capacity": 500}},
    )
    compiled, simpy = (Run(model, engine, until=30) for engine in ENGINES)
    columns = [column for column in Sum if column != Sum.WAITING]
    np.testing.assert_allclose(compiled.reading.sums[:, columns], simpy.reading.sums[:, columns])


def test_a_long_chain_of_services_that_take_no_time():
    stations = {"a": takes(0, to={"a": 1 - 1e-5, "b": 1e-5}), "b": takes(1)}
    model = sq.Network(sources={"jobs": arriving(1, to="a")}, stations=stations)
    run = Run(model, "compiled")
    assert run.events(at="b") == [(2, 0)]
    assert run.sums("a", "served")[0] > 1000


def test_a_vast_batch_is_only_counted():
    model = queue(None, 1, {"jobs": arriving(1, batch=10**6)}, capacity=3, discipline="ps")
    assert Run(model, "compiled").sums("system", "admitted lost") == [3, 10**6 - 3]


def test_too_many_jobs_names_where_they_are(monkeypatch):
    monkeypatch.setattr(layout, "MAX_JOBS", 1000)
    stations = {"fast": takes(0.1, to="slow"), "slow": takes(10, discipline="lcfs")}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "fast"}}, stations=stations)
    with pytest.raises(sq.LimitError, match="slow came to hold over 1,000 jobs"):
        Run(model, "compiled", until=5000)


@pytest.mark.parametrize("seed", range(20))
def test_runs_that_restart_in_the_kernel_equal_separate_ones(seed):
    model, times = random_network(seed, replayed=True), np.linspace(0, 20, 5)
    estimands = estimands_of(model)
    separate = Repeats(maker_for(model, "compiled", estimands.bins), estimands, times, None, 1)
    totals = []
    for maker in CompiledRepeats(model, estimands, times), separate:
        stream = maker(Start(np.random.SeedSequence(1).spawn(1)[0]))
        while not stream.advance(Goal(completions=3)):
            pass
        totals.append(stream.read())
    np.testing.assert_allclose(totals[0].steps, totals[1].steps, atol=1e-9)
    np.testing.assert_array_equal(*(each.instants[..., Sum.JOBS] for each in totals))
