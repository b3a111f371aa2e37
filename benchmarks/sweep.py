"""An analytic sweep of 1,000 points, as a whole process, with its points saved as they come."""

import csv
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed

POINTS = 1000


def run() -> Iterator[Figure]:
    for cores, more in ("all cores", []), ("one core", ["--workers", "1"]):
        with tempfile.TemporaryDirectory() as folder:
            seconds = _sweep(Path(folder) / "sweep.csv", more)
        what = f"multiprocessor, {POINTS:,} points, {cores}"
        yield Figure(what, seconds, "s") if more else Figure(what, seconds, "s", "at most", 10)


def _sweep(out: Path, more: list[str]) -> float:
    command = [sys.executable, "-m", "spectraq", "sweep", "multiprocessor", *more]
    command += ["--vary", f"arrival_rate=1:6.5:{POINTS}", "--out", str(out)]
    seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    with out.open(newline="") as file:
        rows = [
            r for r in csv.DictReader(file) if (r["station"], r["metric"]) == ("cpu", "mean_jobs")
        ]
    require_close("The number of points", len(rows), POINTS, 0)
    for row in rows[::111]:
        model = sq.load("multiprocessor", arrival_rate=float(row["arrival_rate"]))
        expected = sq.solve(model, "spectral", percentiles=False)["cpu"].mean_jobs
        require_close("The sweep", float(row["value"]), expected, 1e-9)
    return seconds
