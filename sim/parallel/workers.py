"""Runs replications side by side: in threads if they are free of the GIL, else in processes.

Each replication has its own random stream and stays with one worker, so the numbers do not depend
on how many workers there are. Work is done in short shifts, between which the caller can report
progress or stop.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, Self

from scenarios.process import Subprocess
from sim.replication import Goal, Histograms, Maker, Reading, Start

SHIFT_SECONDS = 0.2


class Segment(NamedTuple):
    """A replication's readings at each goal that it was given, and its histograms over them."""

    readings: list[Reading]
    histograms: Histograms


class Worker:
    """Some replications, each working through its list of goals."""

    def __init__(self, maker: Maker, starts: Sequence[Start]) -> None:
        self._replications = [maker(start) for start in starts]
        self._goals: Sequence[Sequence[Goal]] = []
        self._readings: list[list[Reading]] = []
        self._next = 0

    def assign(self, goals: Sequence[Sequence[Goal]]) -> None:
        self._goals, self._readings = goals, [[] for _ in goals]

    def work(self, seconds: float = SHIFT_SECONDS) -> float:
        """Work for one shift, taking turns. Returns the share of the goals that are reached."""
        end = time.perf_counter() + seconds
        total = sum(map(len, self._goals))
        reached = sum(map(len, self._readings))
        while reached < total and time.perf_counter() < end:
            self._next = (self._next + 1) % len(self._replications)
            replication, readings = self._replications[self._next], self._readings[self._next]
            goals = self._goals[self._next]
            if len(readings) < len(goals) and replication.advance(goals[len(readings)]):
                readings.append(replication.read())
                reached += 1
        return reached / total

    def collect(self) -> list[Segment]:
        """A replication that is short of its goals ends with a reading of where it is."""
        segments = []
        for each, readings, goals in zip(
            self._replications, self._readings, self._goals, strict=True
        ):
            unfinished = [each.read()] if len(readings) < len(goals) else []
            segments.append(Segment([*readings, *unfinished], each.take_histograms()))
        return segments

    def close(self) -> None:
        """Nothing is held but memory."""


class RemoteWorker:
    """A Worker in a process of its own."""

    def __init__(self, maker: Maker, starts: Sequence[Start]) -> None:
        self._process = Subprocess()
        self._process.call(_take_on, maker, starts)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._process.call, _ask, name)

    def close(self) -> None:
        self._process.close()


#: In a RemoteWorker's process, the Worker that it stands for.
_resident: list[Worker] = []


def _take_on(maker: Maker, starts: Sequence[Start]) -> None:
    _resident.append(Worker(maker, starts))


def _ask(name: str, *arguments: Any) -> Any:
    return getattr(_resident[0], name)(*arguments)


class WorkerPool:
    """All the replications of a run, dealt out among the workers.

    `make_worker` makes something that behaves as a Worker does, to be used in its place.
    """

    def __init__(
        self,
        maker: Maker,
        starts: Sequence[Start],
        workers: int,
        remote: bool,
        make_worker: Callable[[Maker, Sequence[Start]], Any] | None = None,
    ) -> None:
        self.size = len(starts)
        count = min(workers, self.size)
        self._threads = ThreadPoolExecutor(count)
        kind = make_worker or (RemoteWorker if remote and count > 1 else Worker)
        self._workers: list[Any] = list(
            self._threads.map(lambda w: kind(maker, starts[w::count]), range(count))
        )

    def run(
        self, goals: Sequence[Sequence[Goal]], carry_on: Callable[[float], bool]
    ) -> tuple[list[Segment], bool]:
        """Each replication's segment, and whether all reached their goals.

        `carry_on` is told the share that is done after each shift, and may stop the work.
        """
        count = len(self._workers)
        for w, worker in enumerate(self._workers):
            worker.assign(goals[w::count])
        while True:
            done = sum(self._threads.map(lambda worker: worker.work(), self._workers)) / count
            if done == 1 or not carry_on(done):
                break
        collected = list(self._threads.map(lambda worker: worker.collect(), self._workers))
        return [collected[r % count][r // count] for r in range(self.size)], done == 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()
