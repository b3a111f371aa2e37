"""What a benchmark reports, and how it times things."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeVar

T = TypeVar("T")


class Figure(NamedTuple):
    """One measurement, with its target if it has one."""

    what: str
    value: float
    unit: str
    wanted: Literal["at least", "at most", ""] = ""
    target: float = 0.0

    @property
    def met(self) -> bool:
        if self.wanted == "at most":
            return self.value <= self.target
        return not self.wanted or self.value >= self.target


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least time that `work` takes, in seconds, and what it returns."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def cpu_timed(work: Callable[[], T]) -> tuple[float, T]:
    """The processor time that `work` takes, with any program that it runs, and what it returns."""
    started = sum(os.times()[:4])
    result = work()
    return sum(os.times()[:4]) - started, result


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    printed: str


def in_own_process(code: str) -> Finished:
    """Run Python code, with spectraq imported as `sq`, where its peak memory can be measured."""
    peak = "next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line)"
    command = [sys.executable, "-c", f"import spectraq as sq\n{code}\nprint({peak})"]
    seconds, output = timed(lambda: subprocess.check_output(command, text=True))
    printed, _, kilobytes = output.strip().rpartition("\n")
    return Finished(seconds, 1024 * int(kilobytes), printed)


def require_close(what: str, value: float, expected: float, tolerance: float) -> None:
    """A fast wrong answer is no result."""
    if not abs(value - expected) <= tolerance * abs(expected):
        raise SystemExit(f"{what} gives {value!r}, not {expected!r} to within {tolerance:g}.")
