"""Time limits, Ctrl-C and finished work, when a cluster does not do its part."""

import signal
import sys
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

import spectraq as sq
from scenarios.process import WorkerLostError
from sim.parallel import delegated, executors
from sim.parallel.stopwatch import Stopwatch
from tests.helpers.support import ENGINES, queue
from validation.parallel import map as spreading
from validation.parallel import sending
from validation.parallel.map import completed


class Failing(Executor):
    """Runs so many tasks. The rest it keeps for ever, or refuses with an error."""

    _max_workers = 2

    def __init__(self, tasks, error=None):
        self.left, self.error, self.kept, self.lock = tasks, error, [], threading.Lock()

    def submit(self, function, /, *arguments):
        future = Future()
        with self.lock:
            self.left -= 1
            if self.left >= 0:
                future.set_result(function(*arguments))
            elif self.error:
                raise self.error
            else:
                self.kept.append(future)
        return future


@pytest.fixture
def empty_cluster():
    distributed = pytest.importorskip("distributed")
    own = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **own) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_time_limits_hold_on_a_cluster_with_no_workers(empty_cluster):
    for options in {"engine": "compiled"}, {"engine": "simpy"}, {"completions": 1000}:
        result = sq.simulate(queue(), max_time=0.1, workers=2, executor=empty_cluster, **options)
        assert (result.converged, result.run["stopped_by"]) == (False, "max-time")
        assert (result.run["events"], result["q"].mean_jobs) == (0, None)
    with pytest.raises(WorkerLostError, match="no workers"):
        sq.sweep("demo", {"arrival_rate": [1, 2]}, max_time=0.1, executor=empty_cluster)
    with pytest.raises(sq.ConvergenceError, match="first round"):
        sq.simulate(queue(), variant="pdf-driven", max_time=0.1, executor=empty_cluster)


def test_a_study_with_no_time_limit_says_that_it_waits_and_ends(empty_cluster, caplog, monkeypatch):
    monkeypatch.setattr(spreading, "DEFAULT_WAIT_SECONDS", 0.1)
    with pytest.raises(WorkerLostError, match="no workers"):
        sq.sweep("demo", {"arrival_rate": [1, 2]}, executor=empty_cluster)
    assert "no workers yet" in caplog.text


@pytest.mark.parametrize("engine", ENGINES)
def test_ctrl_c_keeps_what_was_done_before_the_workers_left(engine, monkeypatch):
    executor, watch = Failing(tasks=4), Stopwatch.watch

    def impatient(*arguments):
        if executor.kept:
            signal.raise_signal(signal.SIGINT)
        return watch(*arguments)

    monkeypatch.setattr(Stopwatch, "watch", impatient)
    options = {"engine": engine, "seed": 1, "precision": 1e-4, "max_time": 1e9}
    result = sq.simulate(queue(), executor=executor, **options)
    assert result.run["stopped_by"] == "interrupt"
    assert result.run["events"] > 0
    assert all(future.cancelled() for future in executor.kept)


@pytest.mark.parametrize(
    "options", [{}, {"engine": "simpy"}, {"horizon": 5}, {"variant": "pdf-driven"}], ids=str
)
def test_a_simulation_keeps_what_was_done_before_the_scheduler_went(options, monkeypatch):
    monkeypatch.setattr(delegated, "REMOTE_SHIFT_SECONDS", 60)  # So that a task is a whole round.
    gone = OSError("scheduler has gone")
    options = {"seed": 1, "precision": 1e-4, "max_time": 1e9, **options}
    result = sq.simulate(queue(), executor=Failing(2, gone), **options)
    assert (result.converged, result.run["stopped_by"]) == (False, "executor")
    assert result["q"].mean_jobs > 0
    assert "scheduler has gone" in result.notes[0]
    with pytest.raises(WorkerLostError, match="scheduler has gone"):
        sq.simulate(queue(), executor=Failing(0, gone), **options)


def test_every_answer_that_came_is_handed_on_before_the_error():
    answers = []
    with pytest.raises(WorkerLostError, match="scheduler has gone"):
        answers.extend(completed(abs, range(9), executor=Failing(3, OSError("scheduler has gone"))))
    assert sorted(answers) == [(0, 0), (1, 1), (2, 2)]


def test_a_library_that_differs_is_named(monkeypatch):
    def unpacked(_):
        raise ValueError("SFC64 is not a known BitGenerator")

    class Older(Failing):
        def submit(self, function, senders, *arguments):
            return self.pool.submit(function, senders | {"numpy": "99.0"}, *arguments)

    monkeypatch.setattr(delegated, "_unpacked", unpacked)
    expected = f"It has numpy {executors.versions()['numpy']} in place of 99.0. Install"
    with ThreadPoolExecutor(1) as Older.pool, pytest.raises(WorkerLostError, match=expected):
        sq.simulate(queue(), executor=Older(0))


def test_a_function_runs_here_if_the_workers_lack_what_it_imports(tmp_path, monkeypatch):
    def work(item):
        import neighbour

        return neighbour.FACTOR * item

    class Elsewhere(Failing):
        def submit(self, *task):
            with monkeypatch.context() as patch:
                patch.setattr(sys, "path", sys.path[1:])
                return super().submit(*task)

    (tmp_path / "neighbour.py").write_text("FACTOR = 3")
    monkeypatch.syspath_prepend(tmp_path)
    assert sending.parcel(work).imports == ["neighbour"]
    notes = []
    answers = completed(work, [1, 2], executor=Elsewhere(9), note=notes.append)
    assert sorted(answers) == [(0, 3), (1, 6)]
    assert "no module named neighbour" in notes[0]
    del sys.modules["neighbour"]


def test_a_dashboard_is_not_taken_for_a_scheduler(cli, empty_cluster):
    done = cli(f"simulate demo --scheduler {empty_cluster.dashboard_link}")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "tcp://" in done.err
