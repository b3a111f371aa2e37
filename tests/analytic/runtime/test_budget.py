"""Deadlines, the watchdog, and what is reported while a solver runs."""

import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from analytic.runtime import budget
from scenarios.errors import LimitError


def spin():
    while True:
        with suppress(Exception):
            sum(range(100))


def test_outside_a_budget_there_is_no_limit():
    budget.check()
    budget.report("nobody is listening")
    assert budget.seconds_left() == math.inf


def test_a_solver_can_return_its_last_step(monkeypatch):
    now = [0]
    monkeypatch.setattr(budget, "clock", lambda: now[0])

    def iterate():
        with suppress(budget.Expired):
            for now[0] in itertools.count(step=100):
                budget.check()
        return now[0]

    assert budget.within(1000, "iteration", iterate) == 1000


def test_a_loop_that_never_checks_is_stopped_in_any_thread():
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(budget.within, 0.01, "other", spin)
        with pytest.raises(LimitError, match=r"loop ran out of time after 0\.01 s"):
            budget.within(0.01, "loop", spin)
        assert isinstance(other.exception(), budget.OutOfTimeError)
    assert budget.seconds_left() == math.inf


def test_an_inner_budget_ends_with_the_outer_one():
    def outer():
        with suppress(LimitError):
            budget.within(1000, "inner", spin)

    with pytest.raises(LimitError, match="outer ran out of time"):
        budget.within(0.01, "outer", outer)


def test_running_out_of_memory_is_a_limit():
    with pytest.raises(LimitError, match="greedy ran out of memory"):
        budget.within(None, "greedy", lambda: bytearray(2**60))


def test_progress_is_shown_under_the_solvers_name():
    def work():
        budget.report("12 states")
        return budget.activity(threading.get_ident())

    assert budget.within(None, "ctmc", work) == "ctmc: 12 states"
    assert budget.activity(threading.get_ident()) == ""
