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
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from typing import TypeVar

import numpy as np

from scenarios.process import WorkerLostError
from sim.parallel.executors import cancel, result_of, submit
from sim.parallel.stopwatch import Stopwatch
from sim.parallel.workers import SHIFT_SECONDS, Segment, Worker
from sim.replication import Goal, Histograms, Maker, Start

T = TypeVar("T")
Goals = Sequence[Sequence[Goal]]

#: Long enough to outweigh the cost of sending replications there and back.
REMOTE_SHIFT_SECONDS = 2.0
#: When a run is stopped, a shift that is out has this long to come back.
GRACE_SECONDS = 0.5
MAX_REMEMBERED = 32


class Tasks:
    """One run's tasks. If the executor fails once some have come back, the run ends with those."""

    def __init__(self, executor: Executor, stopwatch: Stopwatch) -> None:
        self._executor, self._stopwatch, self._any_came_back = executor, stopwatch, False

    @property
    def seconds_left(self) -> float:
        return self._stopwatch.limit - self._stopwatch.seconds

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        return submit(self._executor, function, *arguments)

    def result(self, future: Future[T], seconds: float) -> T | None:
        """None if it has not come back after so long, or never will."""
        wait([future], seconds)
        if not future.done():  # `wait` overlooks a cancelled task that its executor has not met.
            return None
        try:
            answer = result_of(future)
        except WorkerLostError as error:
            if not (self._any_came_back or self._stopwatch.stopped_by):
                raise
            self._stopwatch.lose_executor(error)
            return None
        self._any_came_back = True
        return answer


class TravellingWorker:
    """Compiled replications, which go out for each shift and come back changed.

    They travel together, so that the tables that they share are sent once.
    """

    def __init__(self, tasks: Tasks, maker: Maker, starts: Sequence[Start]) -> None:
        self._tasks, self._worker, self._done = tasks, Worker(maker, starts), 0.0
        self._future: Future[tuple[bytes, float]] | None = None

    def assign(self, goals: Goals) -> None:
        self._worker.assign(goals)
        self._done = 0.0

    def work(self) -> float:
        end = time.perf_counter() + SHIFT_SECONDS
        while self._done < 1 and (now := time.perf_counter()) < end:
            if not self._future:
                seconds = min(max(self._tasks.seconds_left, SHIFT_SECONDS), REMOTE_SHIFT_SECONDS)
                self._future = self._tasks.submit(_shift, _packed(self._worker), seconds)
            self._take_back(end - now)
        return self._done

    def collect(self) -> list[Segment]:
        """A shift that does not come back counts for nothing."""
        self._take_back(GRACE_SECONDS)
        self.close()
        return self._worker.collect()

    def close(self) -> None:
        future, self._future = self._future, None
        cancel([future] if future else [])

    def _take_back(self, seconds: float) -> None:
        if self._future and (shift := self._tasks.result(self._future, seconds)):
            packed, self._done = shift
            self._worker, self._future = _unpacked(packed), None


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

    def __init__(self, tasks: Tasks, maker: Maker, starts: Sequence[Start]) -> None:
        self._tasks = tasks
        self._origin = secrets.token_hex(16), pickle.dumps((maker, starts))
        self._rounds: list[Goals] = []
        self._future: Future[list[Segment] | None] = Future()
        unstarted = Worker(maker, starts)
        unstarted.assign([[Goal()] for _ in starts])
        self._latest = unstarted.collect()

    def assign(self, goals: Goals) -> None:
        self._rounds = [*self._rounds, goals]
        seconds = self._tasks.seconds_left + REMOTE_SHIFT_SECONDS
        self._future = self._tasks.submit(_replay, *self._origin, self._rounds, seconds)

    def work(self) -> float:
        return float(self._tasks.result(self._future, SHIFT_SECONDS) is not None)

    def collect(self) -> list[Segment]:
        """A round that was cut short counts for nothing."""
        segments = self._tasks.result(self._future, 0.0)
        self._latest = segments or [
            Segment(readings[-1:], Histograms(*map(np.zeros_like, histograms)))
            for readings, histograms in self._latest
        ]
        self.close()
        return self._latest

    def close(self) -> None:
        cancel([self._future])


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
