"""Replications on a concurrent.futures executor, whose workers remember nothing for us.

Every task is a pure function of its arguments. An executor that loses a worker can therefore run
the task again elsewhere, and the numbers are those of a local run.
"""

import pickle
import secrets
import time
import zlib
from collections import OrderedDict
from collections.abc import Sequence
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from scenarios.errors import SpectraqError
from scenarios.process import WorkerLostError
from sim.parallel.workers import SHIFT_SECONDS, Segment, Worker
from sim.replication import Goal, Histograms, Maker, Start

T = TypeVar("T")
Goals = Sequence[Sequence[Goal]]

#: Long enough to outweigh the cost of sending replications there and back.
REMOTE_SHIFT_SECONDS = 2.0
MAX_REMEMBERED = 32


def as_executor(executor: Any) -> Executor:
    """A Dask client may stand for its executor."""
    is_client = hasattr(executor, "get_executor")
    return executor.get_executor(pure=False) if is_client else executor  # type: ignore[no-any-return]


def width(executor: Executor) -> int | None:
    """How many tasks the executor runs at once, if it tells, as the standard ones do."""
    return getattr(executor, "_max_workers", None)


def result_of(future: Future[T]) -> T:
    """The result of a task that hands back, and does not raise, any error but ours."""
    try:
        return future.result()
    except (SpectraqError, MemoryError):
        raise
    except (Exception, CancelledError) as error:
        raise WorkerLostError(
            f"The executor could not finish a task ({type(error).__name__}: {error}). "
            "Check that its workers are running, and have this version of spectraq."
        ) from error


class TravellingWorker:
    """Compiled replications, which go out for each shift and come back changed.

    They travel together, so that the tables that they share are sent once.
    """

    def __init__(self, executor: Executor, maker: Maker, starts: Sequence[Start]) -> None:
        self._executor, self._worker, self._done = executor, Worker(maker, starts), 0.0

    def assign(self, goals: Goals) -> None:
        self._worker.assign(goals)
        self._done = 0.0

    def work(self) -> float:
        if self._done < 1:
            packed, self._done = result_of(self._executor.submit(_shift, _packed(self._worker)))
            self._worker = _unpacked(packed)
        return self._done

    def collect(self) -> list[Segment]:
        return self._worker.collect()


def _shift(packed: bytes) -> tuple[bytes, float]:
    worker = _unpacked(packed)
    done = worker.work(REMOTE_SHIFT_SECONDS)
    return _packed(worker), done


def _packed(worker: Worker) -> bytes:
    return zlib.compress(pickle.dumps(worker), 1)  # Histograms and rings are mostly zeros.


def _unpacked(packed: bytes) -> Worker:
    return pickle.loads(zlib.decompress(packed))  # type: ignore[no-any-return]


class ReplayedWorker:
    """SimPy replications. Their generators cannot be sent, so a task replays them from the seed."""

    def __init__(
        self, executor: Executor, time_limit: float, maker: Maker, starts: Sequence[Start]
    ) -> None:
        self._executor, self._deadline = executor, time.perf_counter() + time_limit
        self._origin = secrets.token_hex(16), pickle.dumps((maker, starts))
        self._rounds: list[Goals] = []
        unstarted = Worker(maker, starts)
        unstarted.assign([[Goal()] for _ in starts])
        self._latest = unstarted.collect()

    def assign(self, goals: Goals) -> None:
        self._rounds = [*self._rounds, goals]
        seconds = self._deadline - time.perf_counter() + REMOTE_SHIFT_SECONDS
        self._future = self._executor.submit(_replay, *self._origin, self._rounds, seconds)

    def work(self) -> float:
        wait([self._future], SHIFT_SECONDS)
        return float(self._segments() is not None)

    def collect(self) -> list[Segment]:
        """A round that was cut short counts for nothing."""
        self._latest = self._segments() or [
            Segment(readings[-1:], Histograms(*map(np.zeros_like, histograms)))
            for readings, histograms in self._latest
        ]
        self._future.cancel()
        return self._latest

    def _segments(self) -> list[Segment] | None:
        return result_of(self._future) if self._future.done() else None


#: Where a process left some replications, and after how many rounds. It only saves replaying.
_remembered: OrderedDict[str, tuple[Worker, int]] = OrderedDict()


def _replay(name: str, origin: bytes, rounds: list[Goals], seconds: float) -> list[Segment] | None:
    """The segments of the last round; None if the time runs out."""
    deadline = time.perf_counter() + seconds
    worker, played = _remembered.pop(name, (None, 0))
    if worker is None or played >= len(rounds):
        worker, played = Worker(*pickle.loads(origin)), 0
    for goals in rounds[played:]:
        worker.assign(goals)
        while worker.work() < 1:
            if time.perf_counter() > deadline:
                return None
        segments = worker.collect()
    _remembered[name] = worker, len(rounds)
    if len(_remembered) > MAX_REMEMBERED:
        with suppress(KeyError):
            _remembered.popitem(last=False)
    return segments
