"""Runs replications side by side: in threads if they are free of the GIL, else in processes.

Each replication has its own random stream and stays with one worker, so the numbers do not depend
on how many workers there are. Work is done in short shifts, between which the caller can report
progress or stop.
"""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, Self

from scenarios.errors import SpectraqError
from sim.replication import Goal, Histograms, Maker, Reading, Start

SHIFT_SECONDS = 0.2


class Stretch(NamedTuple):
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

    def work(self) -> float:
        """Work for one shift, taking turns. Returns the share of the goals that are reached."""
        end = time.perf_counter() + SHIFT_SECONDS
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

    def collect(self) -> list[Stretch]:
        """A replication that is short of its goals ends with a reading of where it is."""
        stretches = []
        for each, readings, goals in zip(
            self._replications, self._readings, self._goals, strict=True
        ):
            unfinished = [each.read()] if len(readings) < len(goals) else []
            stretches.append(Stretch([*readings, *unfinished], each.take_histograms()))
        return stretches


class RemoteWorker:
    """A Worker in a process of its own.

    Unlike multiprocessing, this neither forks nor imports the user's script again, so scripts
    need no `__main__` guard. The process ends when its input closes, even if we are killed.
    """

    def __init__(self, maker: Maker, starts: Sequence[Start]) -> None:
        paths = [str(Path(__file__).parent.parent), *sys.path]
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-c",
                f"import sys; sys.path[:] = {paths!r}; import {__name__} as w; w.serve()",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent to handle.
        )
        self._ask(maker, starts)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *arguments: self._ask(name, arguments)

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _ask(self, *message: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
        except (EOFError, OSError):
            problem = "A worker process ended, perhaps for lack of memory. Try --workers 1."
            raise SpectraqError(problem) from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def serve() -> None:
    """The other end of a RemoteWorker."""
    questions, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    worker = None
    while True:
        answer = None
        try:
            first, second = pickle.load(questions)
            if worker is None:
                worker = Worker(first, second)
            else:
                answer = getattr(worker, first)(*second)
        except EOFError:
            return
        except Exception as error:
            answer = error
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except BrokenPipeError:
            os._exit(0)


class Team:
    """All the replications of a run, dealt out among the workers."""

    def __init__(self, maker: Maker, starts: Sequence[Start], workers: int, remote: bool) -> None:
        self.size = len(starts)
        count = min(workers, self.size)
        self._threads = ThreadPoolExecutor(count)
        kind = RemoteWorker if remote and count > 1 else Worker
        self._workers: list[Any] = list(
            self._threads.map(lambda w: kind(maker, starts[w::count]), range(count))
        )

    def run(
        self, goals: Sequence[Sequence[Goal]], carry_on: Callable[[float], bool]
    ) -> tuple[list[Stretch], bool]:
        """Each replication's stretch, and whether all reached their goals.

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
            if isinstance(worker, RemoteWorker):
                worker.close()
        self._threads.shutdown()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
