import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import spectraq as sq
from sim.parallel import delegated
from tests.helpers.support import ENGINES, ROOT, queue
from validation.parallel import dask as cluster


class Forgetful(Executor):
    """Runs every task twice, and with nothing remembered, as after the loss of a worker."""

    _max_workers = 2

    def submit(self, function, /, *arguments):
        for _ in range(2):
            delegated._remembered.clear()
            future = Future()
            future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["everything", "raw-strip"])
def test_tasks_are_pure_functions(engine, name, monkeypatch):
    monkeypatch.setattr(delegated, "REMOTE_SHIFT_SECONDS", 0.001)
    options = {"engine": engine, "seed": 2, "completions": 100 if engine == "simpy" else 5000}
    assert (
        sq.simulate(name, executor=Forgetful(), **options).rows == sq.simulate(name, **options).rows
    )


@pytest.mark.parametrize("engine", ["compiled", pytest.param("simpy", marks=pytest.mark.study)])
def test_any_executor_gives_the_local_numbers(engine):
    options = {"engine": engine, "seed": 2, "precision": 0.2}
    with ThreadPoolExecutor(3) as pool:
        there = sq.simulate(queue(0.5), executor=pool, **options)
    assert there.converged
    assert there.rows == sq.simulate(queue(0.5), workers=1, **options).rows


@pytest.mark.parametrize("engine", ENGINES)
def test_the_time_limit_holds_on_an_executor(engine, monkeypatch):
    monkeypatch.setattr(delegated, "REMOTE_SHIFT_SECONDS", 0.05)
    with ThreadPoolExecutor(2) as pool:
        result = sq.simulate(queue(), engine=engine, precision=1e-5, max_time=0.3, executor=pool)
    assert result.run["stopped_by"] == "max-time"
    assert not result.converged


def test_dask_must_be_installed(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = cli("sweep demo --vary arrival_rate=1 --scheduler tcp://127.0.0.1:8786")
    assert done.status == 2
    assert "cluster extra" in done.err


def start(stack, log, *arguments):
    own = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    process = subprocess.Popen(
        [sys.executable, "-m", "dask", *arguments, *own],
        env=os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"},
        stderr=stack.enter_context(log.open("w")),
    )
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def await_line(process, log, pattern):
    while not (found := re.search(pattern, log.read_text())):
        assert process.poll() is None, log.read_text()
        time.sleep(0.05)
    return found[1]


def start_with_one_worker(stack, folder):
    log, worker_log = folder / "scheduler.log", folder / "worker.log"
    scheduler = start(stack, log, "scheduler", "--port", "0")
    address = await_line(scheduler, log, r"Scheduler at:\s+(tcp://127\.0\.0\.1:\d+)")
    worker = start(stack, worker_log, "worker", address, "--no-nanny", "--nthreads=1")
    await_line(worker, worker_log, "(Registered to)")
    return scheduler, address


@pytest.mark.study
def test_a_real_cluster_gives_the_local_numbers_though_a_worker_is_killed(
    cli, tmp_path, monkeypatch
):
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        log = tmp_path / "scheduler.log"
        scheduler = start(stack, log, "scheduler", "--port", "0")
        address = await_line(scheduler, log, r"Scheduler at:\s+(tcp://127\.0\.0\.1:\d+)")
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.1)
            assert "has no workers" in cli(f"simulate demo --scheduler {address}").err
        logs = [tmp_path / f"worker{i}.log" for i in range(2)]
        workers = [
            start(stack, log, "worker", address, "--no-nanny", "--nthreads=1") for log in logs
        ]
        for worker, log in zip(workers, logs, strict=True):
            await_line(worker, log, "(Registered to)")

        def rows(line):
            done = cli(f"{line} --seed 3 --format json")
            assert done.status == 0, done.err
            return json.loads(done.out)["rows"]

        # The workers are sent the user's function; they are not sent its file.
        Path("mine.py").write_text("import os\n\ndef where(model):\n    return os.getpid()\n")
        sweep = "sweep demo --vary arrival_rate=1:4:6"
        ran = rows(f"{sweep} --method mine.py:where --scheduler {address}")
        pids = {row["value"] for row in ran if row["method"] == "where"} - {None}
        assert set() < pids <= {worker.pid for worker in workers}
        for line in (
            f"{sweep} --simulate --precision 0.1",
            "simulate mmc --engine simpy --completions 500",
        ):
            assert rows(f"{line} --scheduler {address}") == rows(f"{line} --workers 1")

        options = {"seed": 3, "precision": 0.02}
        with cluster.connected(address) as executor:
            submit, tasks, lock = executor.submit, [], threading.Lock()

            def submit_and_kill(*arguments):
                with lock:
                    tasks.append(submit(*arguments))
                    if len(tasks) == 8:
                        workers[0].kill()
                    return tasks[-1]

            executor.submit = submit_and_kill
            there = sq.simulate("demo", executor=executor, **options)
        assert len(tasks) > 12
        assert workers[0].poll() is not None
        assert there.rows == sq.simulate("demo", workers=1, **options).rows

        scheduler.kill()
        scheduler.wait()
        monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
        assert "no Dask scheduler" in cli(f"simulate demo --scheduler {address}").err


@pytest.mark.study
@pytest.mark.skipif(sys.platform == "win32", reason="It sends Unix signals.")
@pytest.mark.parametrize("fate", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_dies_or_freezes_gives_one_error_and_loses_no_point(tmp_path, fate):
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        scheduler, address = start_with_one_worker(stack, tmp_path)
        (tmp_path / "mine.py").write_text(
            "import time\n\ndef slow(model):\n    time.sleep(0.5)\n    return 1\n"
        )
        line = (
            "sweep demo --vary arrival_rate=1:2:200 --method mine.py:slow --out a.csv --simulate "
            f"--engine simpy --completions 100 --max-time 8 --scheduler {address}"
        )
        sweep = subprocess.Popen(
            [sys.executable, "-m", "spectraq", *line.split()],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            stderr=subprocess.PIPE,
            text=True,
        )
        stack.callback(sweep.kill)
        while not (tmp_path / "a.csv").exists():
            assert sweep.poll() is None, sweep.stderr.read()
            time.sleep(0.05)
        scheduler.send_signal(signal.Signals[fate])
        _, error = sweep.communicate(timeout=60)
    assert (sweep.returncode, error.count("\n")) == (3, 1), error
    assert "scheduler and workers are running" in error
    assert "slow" in (tmp_path / "a.csv").read_text()


@pytest.mark.study
@pytest.mark.parametrize("engine", ENGINES)
def test_a_simulation_whose_scheduler_dies_ends_with_what_it_has(tmp_path, engine):
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        scheduler, address = start_with_one_worker(stack, tmp_path)
        executor = stack.enter_context(cluster.connected(address))
        submit, tasks = executor.submit, []

        def submit_and_kill(*arguments):
            if len(tasks) == 3:
                scheduler.kill()
            tasks.append(submit(*arguments))
            return tasks[-1]

        executor.submit = submit_and_kill
        result = sq.simulate(queue(), engine=engine, seed=1, precision=1e-3, executor=executor)
    assert (result.converged, result.run["stopped_by"]) == (False, "executor")
    assert result["q"].mean_jobs > 0
    assert "scheduler and workers are running" in result.notes[0]
