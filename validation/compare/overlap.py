"""Solving while the simulator's kernel compiles.

The compiler holds Python's lock, so one of the two needs a process of its own. It is the solvers
that go, as the compilation takes longer and should not wait for a new process to start.
"""

import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from typing import Generic, TypeVar

from scenarios.process import Subprocess, UnsendableError, packed, unpacked
from scenarios.results.table import Result
from sim.parallel.cores import available_cores
from sim.settings import Settings

T = TypeVar("T")


def solve_and_simulate(
    solve: Callable[[], T],
    simulate: Callable[..., Result],
    settings: Settings,
    *,
    may_overlap: bool,
) -> tuple[T, Result]:
    """`solve` ends before the simulation's clock starts, so its errors do not wait for the run."""
    if not may_overlap or settings.workers == 1 or available_cores() == 1:
        return solve(), simulate(settings)
    with closing(_Overlap(solve, settings)) as overlap:
        watched = replace(settings, monitor=overlap)
        simulation = simulate(watched, when_compiled=overlap.finish)
    return overlap.answer, simulation


class _Overlap(Generic[T]):
    """A monitor that starts the work in a child process at the news of a compilation."""

    answer: T

    def __init__(self, work: Callable[[], T], settings: Settings) -> None:
        self._work, self._monitor = work, settings.monitor
        self._child: Subprocess | None = None
        self._waiter = threading.Thread(target=self._ask, daemon=True)
        self._question = self._reply = b""

    def compiling(self) -> None:
        if self._monitor:
            self._monitor.compiling()
        if not self._question:
            with suppress(UnsendableError, OSError):
                self._question = packed(self._work)
                self._child = Subprocess(one_blas_thread=False)
                self._waiter.start()

    def update(self, activity: str, share_done: float | None) -> None:
        if self._monitor:
            self._monitor.update(activity, share_done)

    def finish(self) -> None:
        """If no child has an answer, for whatever reason, the work is done here."""
        while self._waiter.is_alive():
            self._waiter.join(0.1)  # On Windows, Ctrl-C cannot end a wait that has no limit.
        self.close()
        with suppress(UnsendableError):
            self.answer = unpacked(self._reply)
            return
        self.answer = self._work()

    def close(self) -> None:
        if child := self._child:
            child.kill()
            if self._waiter.is_alive():
                self._waiter.join()
            child.close()
            self._child = None

    def _ask(self) -> None:
        assert self._child
        with suppress(Exception):
            self._reply = self._child.call(_answer, self._question)


def _answer(work: bytes) -> bytes:
    return packed(unpacked(work)())
