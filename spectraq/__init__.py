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
from scenarios.model.availability import Availability
from scenarios.model.batch import Batch
from scenarios.model.breakdowns import Breakdowns
from scenarios.model.classes import ClassAtStation, JobClass, Signal
from scenarios.model.distribution import Distribution
from scenarios.model.environment import Environment
from scenarios.model.network import Network
from scenarios.model.nodes import Fork, Join, Region
from scenarios.model.scenario import Scenario
from scenarios.model.station import Server, Station
from scenarios.model.streams import Roster, Schedule, Service, Source
from scenarios.model.strip import Strip
from scenarios.model.terminals import Terminals
from scenarios.reader import examples, load
from scenarios.results.table import Estimate, Result, Row
from scenarios.results.transient import Transient
from scenarios.version import __version__
from spectraq.api import check, compare, response_along, simulate, solve
from spectraq.fitting import fit
from spectraq.studies import atlas, plan, repair_order, reproduce, sweep
from validation import tables as _tables  # noqa: F401 - It gives each kind of result its layout.
from validation.atlas.result import Atlas
from validation.compare.result import Comparison
from validation.fit import Fit, plot_fit
from validation.plan.result import Plan
from validation.plots.distributions import plot_distribution, plot_distribution_error
from validation.plots.errors import plot_errors
from validation.plots.evidence import plot_convergence, plot_eigenvalues
from validation.plots.network import plot_network
from validation.plots.sweep import plot_sweep, plot_sweep_error
from validation.plots.transient import plot_transient
from validation.report.write import write_report
from validation.saved import load_result
from validation.sweep.result import Sweep

__all__ = [
    "Atlas",
    "Availability",
    "Batch",
    "Breakdowns",
    "ClassAtStation",
    "Comparison",
    "ConvergenceError",
    "Distribution",
    "Environment",
    "Estimate",
    "Fit",
    "Fork",
    "JobClass",
    "Join",
    "LimitError",
    "Method",
    "Network",
    "NotApplicableError",
    "Plan",
    "Region",
    "Result",
    "Roster",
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
    "Sweep",
    "Terminals",
    "Transient",
    "UnstableError",
    "UsageError",
    "__version__",
    "atlas",
    "check",
    "compare",
    "examples",
    "fit",
    "load",
    "load_result",
    "plan",
    "plot_convergence",
    "plot_distribution",
    "plot_distribution_error",
    "plot_eigenvalues",
    "plot_errors",
    "plot_fit",
    "plot_network",
    "plot_sweep",
    "plot_sweep_error",
    "plot_transient",
    "repair_order",
    "reproduce",
    "response_along",
    "simulate",
    "solve",
    "sweep",
    "write_report",
]
