"""Simulate queueing systems, solve them analytically, and see how far the two differ.

    import spectraq as sq

    model = sq.load("multiprocessor", arrival_rate=6.0)
    sq.solve(model)["cpu"].mean_jobs
    sq.simulate(model, seed=1)["cpu"].mean_jobs
    sq.compare(model).to_frame()

The names in `__all__` are the public interface.
"""

from spectraq import _shadowing  # noqa: F401 - It must run before the packages are imported.

# isort: split

from analytic.method import Method
from scenarios.errors import (
    ConvergenceError,
    LimitError,
    NotApplicableError,
    ScenarioError,
    SpectraqError,
    UnstableError,
    UsageError,
)
from scenarios.model.batch import Batch
from scenarios.model.breakdowns import Breakdowns
from scenarios.model.distribution import Distribution
from scenarios.model.environment import Environment
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Server, Signal, Station
from scenarios.model.streams import Schedule, Service, Source
from scenarios.model.strip import Strip
from scenarios.reader import examples, load
from scenarios.results import Estimate, Result, Row
from scenarios.version import __version__
from spectraq.api import check, compare, simulate, solve
from validation.comparison import Comparison
from validation.plots.distributions import plot_distribution
from validation.saved import load_result

__all__ = [
    "Batch",
    "Breakdowns",
    "Comparison",
    "ConvergenceError",
    "Distribution",
    "Environment",
    "Estimate",
    "LimitError",
    "Method",
    "Network",
    "NotApplicableError",
    "Result",
    "Row",
    "Scenario",
    "ScenarioError",
    "Schedule",
    "Server",
    "Service",
    "Signal",
    "Source",
    "SpectraqError",
    "Station",
    "Strip",
    "UnstableError",
    "UsageError",
    "__version__",
    "check",
    "compare",
    "examples",
    "load",
    "load_result",
    "plot_distribution",
    "simulate",
    "solve",
]


def __getattr__(name: str) -> object:
    from importlib import import_module
    from pathlib import Path

    for path in sorted(Path(__file__).parent.glob("*.py")):
        if not path.stem.startswith("_") and not name.startswith("_") and name != "cli":
            module = import_module(f"spectraq.{path.stem}")
            if name in getattr(module, "__all__", ()):
                return getattr(module, name)
    raise AttributeError(name)
