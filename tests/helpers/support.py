"""Helpers that tests share."""

import os
import subprocess
import sys
from pathlib import Path

import spectraq as sq

ROOT = Path(__file__).parents[2]
ENGINES = ["compiled", "simpy"]
EXACT = ["spectral", "matrix-geometric"]
PRECISION = {"compiled": 0.02, "simpy": 0.1}

#: The chance that one correct simulated value fails `assert_covers`, nominally.
FALSE_ALARM = 1e-5


def queue(rate=1.0, service=2.0, sources=None, environments=None, **station):
    """A network of one station, "q", fed by Poisson jobs at `rate` and by any other `sources`."""
    feeds = {} if rate is None else {"jobs": {"rate": rate}}
    feeds = {name: {"to": "q", **source} for name, source in (feeds | (sources or {})).items()}
    if service is not None:
        station["service"] = service if isinstance(service, dict | list) else {"rate": service}
    return sq.Network(sources=feeds, stations={"q": station}, environments=environments or {})


def values(result):
    """A result's numbers under "station.metric"."""
    return {f"{row.station}.{row.metric}": row.value for row in result.rows}


def simulate(model, engine="compiled", seed=1, precision=None, **options):
    """A seeded run, in this process, that is short enough for CI.

    It has no control variates, which could hide a fault in an engine.
    """
    precision, options = precision or PRECISION[engine], {"control_variates": False, **options}
    return sq.simulate(model, engine=engine, seed=seed, precision=precision, workers=1, **options)


def assert_covers(simulation, expected, job_class=None):
    """Each expected "station.metric" lies in the simulation's interval at level 1 - FALSE_ALARM."""
    assert simulation.converged
    assert expected
    for key, value in expected.items():
        station, _, metric = key.rpartition(".")
        place = simulation[station][job_class] if job_class else simulation[station]
        estimate = place.at_confidence(1 - FALSE_ALARM)[metric]
        slack = 1e-9 * abs(value)
        assert estimate.low - slack <= value <= estimate.high + slack, (key, value, estimate)


def run(*arguments, cwd=None, **more):
    """Run the command in a process of its own."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **more.pop("env", {})}
    command = [sys.executable, "-m", "spectraq", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment, **more)
