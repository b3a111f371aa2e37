"""Each simulator runs at the model's own rates, closely enough that an error of 1% would show.

Each comparison with `assert_covers` fails with a probability of FALSE_ALARM, nominally.
"""

import pytest

import spectraq as sq
from sim.processes.random import RandomStream
from tests.helpers.support import assert_covers, queue, simulate, values
from tests.sim.test_meanings import history

BREAKDOWNS = {"failure_rate": 0.5, "repair_rate": 2}


@pytest.mark.parametrize(
    "more",
    [{}, {"breakdowns": BREAKDOWNS}, {"breakdowns": BREAKDOWNS, "patience_rate": 1}],
    ids=["fast path", "breakdowns", "general path"],
)
def test_the_kernel(more):
    model = queue(3, 1, servers=2, capacity=5, **more)
    exact = values(sq.solve(model, "ctmc"))
    metrics = "q.mean_jobs", "q.throughput", "q.availability", "q.abandon_probability"
    assert_covers(simulate(model, completions=1_000_000), {key: exact[key] for key in metrics})


def test_simpy_with_every_exponential_time_at_its_mean(monkeypatch):
    monkeypatch.setattr(RandomStream, "exponential", lambda _, rate=1.0: 1 / rate)
    assert history(queue(0.5, 4), "simpy", 7) == [(2.25, 0), (4.25, 1), (6.25, 2)]


def test_the_strip_kernel():
    model = sq.load("raw-strip")
    exact = {"queue.p_empty": sq.solve(model)["queue"].p_empty}
    assert_covers(simulate(model, completions=4_000_000), exact)


def test_the_terminals_kernel():
    """Breakdowns are brief and frequent, so that they add little noise."""
    often = {"failure_rate": 5, "repair_rate": 50}
    rates = {f"{part}.{key}": often[key] for part in ("cpu", "terminals") for key in often}
    model = sq.load("terminals", rates)
    exact = values(sq.solve(model))
    metrics = "cpu.mean_jobs", "cpu.utilization", "cpu.throughput", "terminals.mean_working"
    assert_covers(simulate(model, completions=4_000_000), {key: exact[key] for key in metrics})


def test_the_pdf_driven_simulator_hands_on_a_rate_whole():
    stations = {"a": {"service": {"rate": 4}, "to": {"b": 0.5}}, "b": {"service": {"rate": 4}}}
    model = sq.Network(sources={"jobs": {"rate": 1, "to": "a"}}, stations=stations)
    result = simulate(model, variant="pdf-driven", completions=1_500_000)
    assert_covers(result, {"b.throughput": 0.5})
