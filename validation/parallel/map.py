"""Runs one function on many items: here, in local processes, or on any executor."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any, NamedTuple, TypeVar

from scenarios.process import Subprocess, UnsendableError, WorkerLostError
from sim.parallel.cores import available_cores
from sim.parallel.executors import (
    DaskExecutor,
    as_executor,
    cancel,
    differences,
    result_of,
    submit,
    versions,
    width,
)
from validation.parallel.sending import Parcel, parcel

Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: Less work than this is done here, unless workers were asked for: they take a second to start.
WORTH_WORKERS_SECONDS = 2.0
#: Quick items go out in batches of about this length.
BATCH_SECONDS = 0.25
MAX_BATCH = 100
MAX_TASKS = 512
#: A wait with no limit would be deaf to Ctrl-C on Windows.
POLL_SECONDS = 0.2
#: How long a study with no time limit waits on a cluster that has no workers.
DEFAULT_WAIT_SECONDS = 600.0
#: The longest wait for a scheduler to say whether it has workers.
REPLY_SECONDS = 10.0


def completed(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    note: Callable[[str], None] = lambda text: None,
    max_wait: float | None = None,
) -> Generator[tuple[int, Answer], None, None]:
    """Each item's index and answer, once, in the order in which they are finished.

    `work` must be a pure function, as it is run again if a worker is lost. It may be a lambda or
    a closure. If it cannot be sent to the workers it is run here, and `note` is told why. Close
    the generator to stop the work. `max_wait` limits the wait on a cluster with no workers.
    """
    waiting = deque(range(len(items)))
    if executor is None and workers is None and available_cores() > 1:
        yield from _while_quick(work, items, waiting)
    count = min(workers or available_cores(), len(waiting))
    try:
        if executor is not None and waiting:
            yield from _spread(as_executor(executor), work, items, waiting, max_wait)
        elif count > 1:
            with closing(ProcessPool(count)) as pool:
                yield from _spread(pool, work, items, waiting)
    except UnsendableError as problem:
        note(f"This ran in one process, as it could not be sent to the workers ({problem}).")
    for index in waiting:
        yield index, work(items[index])


class ProcessPool(ThreadPoolExecutor):
    """An executor with a Subprocess behind each of its threads. One that dies is replaced."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._own, self._lock = threading.local(), threading.Lock()
        self._processes: list[Subprocess] = []
        self._closed = False

    def submit(self, function: Callable[..., Answer], /, *arguments: Any) -> Future[Answer]:  # type: ignore[override]
        return super().submit(self._call, function, arguments)

    def close(self) -> None:
        """Stop at once, whatever is running."""
        with self._lock:
            self._closed = True
        for process in self._processes:
            process.kill()
        self.shutdown(cancel_futures=True)
        for process in self._processes:
            process.close()

    def _call(self, function: Callable[..., Answer], arguments: tuple[Any, ...]) -> Answer:
        try:
            return (getattr(self._own, "process", None) or self._start()).call(function, *arguments)
        except WorkerLostError:
            return self._start().call(function, *arguments)

    def _start(self) -> Subprocess:
        with self._lock:
            if self._closed:
                raise WorkerLostError("The workers were stopped.")
            self._own.process = process = Subprocess()
            self._processes.append(process)
        return process


def started_pool(workers: int, needed: type) -> ProcessPool:
    """A pool whose processes import a class while the caller gets their work ready."""
    pool = ProcessPool(workers)
    for _ in range(workers):
        pool.submit(id, needed)
    return pool


class _Report(NamedTuple):
    """What became of a batch: the answers for its first items, and any error at the next."""

    answers: list[Any]
    seconds: float
    error: Exception | None = None


def _while_quick(
    work: Callable[[Item], Answer], items: Sequence[Item], waiting: deque[int]
) -> Iterator[tuple[int, Answer]]:
    while waiting:
        index, started = waiting.popleft(), time.perf_counter()
        answer = work(items[index])
        seconds = time.perf_counter() - started
        yield index, answer
        # The first item pays for imports, and says little about the rest.
        if seconds * (len(waiting) if index else 1) > WORTH_WORKERS_SECONDS:
            return


def _spread(
    executor: Executor,
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    waiting: deque[int],
    max_wait: float | None = None,
) -> Iterator[tuple[int, Answer]]:
    """Whatever is unfinished when this raises is left in `waiting`."""
    sent_work, size = parcel(work), 1
    most = 2 * (width(executor) or MAX_TASKS // 2)
    running: dict[Future[_Report], list[int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < most:
                batch = [waiting[i] for i in range(min(size, 1 + len(waiting) // most))]
                sent_items = parcel([items[i] for i in batch])
                task = submit(executor, _run_batch, sent_work, sent_items, versions())
                running[task] = [waiting.popleft() for _ in batch]
            errors = []  # They wait until every answer that has come is handed on.
            for task in _finished(executor, running, max_wait):
                report, batch = _report_of(task), running.pop(task)
                waiting.extendleft(reversed(batch[len(report.answers) :]))
                yield from zip(batch, report.answers, strict=False)
                if report.error:
                    errors.append(report.error)
                fitting = BATCH_SECONDS * len(report.answers) / max(report.seconds, 1e-6)
                size = min(max(int(fitting), 1), MAX_BATCH)
            if errors:
                raise errors[0]
    finally:
        cancel(running)
        for batch in running.values():
            waiting.extend(batch)


def _finished(
    executor: Executor, tasks: Collection[Future[_Report]], max_wait: float | None
) -> list[Future[_Report]]:
    """Wait for one task at least. A cluster would keep them for ever if it had no workers."""
    cluster = executor if isinstance(executor, DaskExecutor) else None
    patience = min(max_wait or DEFAULT_WAIT_SECONDS, cluster.max_wait) if cluster else math.inf
    since = time.monotonic()
    while not (done := [task for task in tasks if task.done()]):
        if cluster and time.monotonic() > since + patience:
            if not cluster.has_workers(REPLY_SECONDS):
                raise WorkerLostError(
                    f"The cluster has finished nothing for {patience:g} s, and has no workers or "
                    "does not answer. Check that its scheduler and workers are running."
                )
            since = time.monotonic()
        wait(tasks, POLL_SECONDS, FIRST_COMPLETED)
    return done


def _report_of(task: Future[_Report]) -> _Report:
    try:
        return result_of(task)
    except WorkerLostError as error:
        return _Report([], 0.0, error)


def _run_batch(sent_work: Parcel, sent_items: Parcel, senders: dict[str, str]) -> _Report:
    try:
        work, items = sent_work.opened(), sent_items.opened()
    except UnsendableError as error:
        unlike = differences(senders)
        return _Report(
            [], 0.0, UnsendableError(f"{error}; they have {unlike}") if unlike else error
        )
    answers, started, failure = [], time.perf_counter(), None
    with _ONE_BLAS_THREAD:
        for item in items:
            try:
                answers.append(work(item))
            except Exception as error:
                failure = error
            if failure or time.perf_counter() - started > 2 * BATCH_SECONDS:
                break
    return _Report(answers, time.perf_counter() - started, failure)


class _OneBlasThread:
    """The limit is the whole process's, so the last of its threads to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._inside:
                self._limits = threadpool_limits(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()
