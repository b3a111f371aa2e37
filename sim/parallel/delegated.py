"""Replications on a concurrent.futures executor, whose workers remember nothing for us.

Every task is a pure function of its arguments. An executor that loses a worker can therefore run
the task again elsewhere, and the numbers are those of a local run. No wait here is longer than a
moment, so time limits and Ctrl-C hold even if the executor never answers.
"""

import pickle
import secrets
import time
import zlib
from collections import OrderedDict
from collections.abc import Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from typing import Any

import numpy as np

from scenarios.process import WorkerLostError
from sim.parallel.executors import cancel, result_of, submit
from sim.parallel.workers import SHIFT_SECONDS, Segment, Worker
from sim.replication import Goal, Histograms, Maker, Start

Goals = Sequence[Sequence[Goal]]

#: Long enough to outweigh the cost of sending replications there and back.
REMOTE_SHIFT_SECONDS = 2.0
#: When a run is stopped, a shift that is out has this long to come back.
GRACE_SECONDS = 0.5
MAX_REMEMBERED = 32


class TravellingWorker:
    """Compiled replications, which go out for each shift and come back changed.

    They travel together, so that the tables that they share are sent once.
    """

    def __init__(
        self, executor: Executor, time_limit: float, maker: Maker, starts: Sequence[Start]
    ) -> None:
        self._executor, self._deadline = executor, time.perf_counter() + time_limit
        self._worker, self._done = Worker(maker, starts), 0.0
        self._future: Future[tuple[bytes, float]] | None = None

    def assign(self, goals: Goals) -> None:
        self._worker.assign(goals)
        self._done = 0.0

    def work(self) -> float:
        end = time.perf_counter() + SHIFT_SECONDS
        while self._done < 1 and (now := time.perf_counter()) < end:
            if not self._future:
                seconds = min(max(self._deadline - now, SHIFT_SECONDS), REMOTE_SHIFT_SECONDS)
                self._future = submit(self._executor, _shift, _packed(self._worker), seconds)
            self._take_back(end - now)
        return self._done

    def collect(self) -> list[Segment]:
        """A shift that does not come back counts for nothing."""
        with suppress(WorkerLostError):
            self._take_back(GRACE_SECONDS)
        self.close()
        return self._worker.collect()

    def close(self) -> None:
        future, self._future = self._future, None
        cancel([future] if future else [])

    def _take_back(self, seconds: float) -> None:
        if (future := self._future) and _is_done(future, seconds):
            packed, self._done = result_of(future)
            self._worker, self._future = _unpacked(packed), None


def _is_done(future: Future[Any], seconds: float) -> bool:
    wait([future], seconds)
    return future.done()  # `wait` overlooks a cancelled task that its executor has not yet met.


def _shift(packed: bytes, seconds: float) -> tuple[bytes, float]:
    worker = _unpacked(packed)
    done = worker.work(seconds)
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
        self._future: Future[list[Segment] | None] = Future()
        unstarted = Worker(maker, starts)
        unstarted.assign([[Goal()] for _ in starts])
        self._latest = unstarted.collect()

    def assign(self, goals: Goals) -> None:
        self._rounds = [*self._rounds, goals]
        seconds = self._deadline - time.perf_counter() + REMOTE_SHIFT_SECONDS
        self._future = submit(self._executor, _replay, *self._origin, self._rounds, seconds)

    def work(self) -> float:
        wait([self._future], SHIFT_SECONDS)
        return float(self._segments() is not None)

    def collect(self) -> list[Segment]:
        """A round that was cut short counts for nothing."""
        self._latest = self._segments() or [
            Segment(readings[-1:], Histograms(*map(np.zeros_like, histograms)))
            for readings, histograms in self._latest
        ]
        self.close()
        return self._latest

    def close(self) -> None:
        cancel([self._future])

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
