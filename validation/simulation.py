"""Simulation with the check that the simulators cannot make for themselves."""

from analytic.stability import require_steady_state
from scenarios.model.scenario import Scenario
from scenarios.results import Result
from sim.settings import Settings
from sim.simulate import simulate


def simulate_steady_state(model: Scenario, settings: Settings) -> Result:
    """Refuse a model that its mean rates show to be overloaded, and simulate any other."""
    loads = require_steady_state(model)
    proven = bool(loads) and all(load.stable for load in loads)
    return simulate(model, settings, may_be_overloaded=not proven)
