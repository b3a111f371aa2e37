"""Which broken server to repair first."""

from sim.settings import Settings
from spectraq.api import Model, as_model
from spectraq.progress import terminal_monitor
from validation.ranking import Ranking

__all__ = ["repair_order"]


def repair_order(
    model: Model,
    station: str | None = None,
    *,
    preemptive: bool | None = None,
    precision: float = 0.002,
    confidence: float = 0.95,
    seed: int | None = None,
    max_time: float | None = None,
) -> Ranking:
    """Rank orders of repair for a station's unlike servers by processing capacity.

    The strategies are Chakka's seven heuristics, first come first served, the scenario's own, and
    the optimum, or beyond 7 servers the result of a local search. Priorities pre-empt unless
    `preemptive` is False or the scenario's policy is "non-preemptive". Capacities are exact where
    the chain is small. Otherwise they are simulated, to a relative half-width of `precision`.
    """
    from validation.repair_order import rank_repairs

    with terminal_monitor() as monitor:
        settings = Settings(
            precision=precision,
            confidence=confidence,
            seed=seed,
            max_time=max_time,
            monitor=monitor,
        )
        return rank_repairs(as_model(model), station, preemptive, settings)
