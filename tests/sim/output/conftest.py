import itertools

import pytest

from sim.parallel.stopwatch import Stopwatch


@pytest.fixture
def counted_clock(monkeypatch):
    """It moves on only when it is read, so that a run does the same work on any machine."""
    ticks = itertools.count(step=0.04)
    monkeypatch.setattr(Stopwatch, "seconds", property(lambda _: next(ticks)))
