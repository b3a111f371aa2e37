"""Whole commands, from the start of the process to its end."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.harness import Figure, timed


def run():
    with tempfile.TemporaryDirectory() as cache:

        def command(line):
            arguments = [sys.executable, "-m", "spectraq", *line.split()]
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            return timed(
                lambda: subprocess.run(arguments, env=environment, capture_output=True, check=True)
            )

        def typical(line):
            return statistics.median(command(line.format(seed=seed))[0] for seed in range(5))

        seconds, first = command("compare demo --seed 0")
        assert b"Compiling" in first.stderr
        yield Figure("the first compare, with compilation", seconds, "s", "at most", 12)
        for example in "demo", "multiprocessor":
            seconds = typical(f"compare {example} --seed {{seed}}")
            yield Figure(f"compare {example}", seconds, "s", "at most", 5)
        yield Figure("solve multiprocessor", typical("solve multiprocessor"), "s", "at most", 1)
