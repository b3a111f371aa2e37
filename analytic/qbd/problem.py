"""How a model becomes a QBD, and how its steady state is read as metrics."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from analytic.qbd.process import QBD
from analytic.qbd.steady_state import SteadyState


class MetricOptions(NamedTuple):
    """What reading a steady state depends on, besides the state."""

    #: Probabilities below this are lost in the solver's rounding.
    resolution: float = 0.0
    #: Whether to give response-time percentiles. None means yes, unless they would be slow.
    percentiles: bool | None = None


class SolverOutput(NamedTuple):
    """By station: the metrics, and the object whose attributes join them in the result."""

    metrics: Mapping[str, Mapping[str, float | None]]
    details: Mapping[str, Any]
    notes: tuple[str, ...] = ()


class QBDProblem(NamedTuple):
    """A model as a QBD, with the map from its stationary distribution to metrics."""

    qbd: QBD
    metrics: Callable[[SteadyState, MetricOptions], SolverOutput]
