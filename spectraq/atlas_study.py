"""Which approximation works where."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from analytic.solve import MethodLike
from sim.settings import Settings
from spectraq.api import as_list
from spectraq.progress import terminal_monitor
from validation.atlas import run
from validation.atlas.families import chosen
from validation.atlas.table import Atlas

__all__ = ["Atlas", "atlas"]


def atlas(
    families: str | Sequence[str] = (),
    methods: MethodLike | Sequence[MethodLike] = (),
    *,
    networks: int = run.NETWORKS,
    parameters: Mapping[str, Any] | None = None,
    method_options: Mapping[str, Any] | None = None,
    precision: float | None = None,
    completions: int | None = None,
    patience: float = run.PATIENCE_SECONDS,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Atlas:
    """Measure methods against a reference on so many random `networks` from each family.

    By default it takes every family and every approximation, which is some minutes' work.
    `parameters` replaces the families' ranges, as in {"load": (0.8, 0.9), "stations": 4}. A
    simulated reference aims at `precision` in a run of at most so many `completions`. A method is
    left out of a network on which it expects to take more than `patience` seconds.
    """
    with terminal_monitor() as monitor:
        settings = Settings(
            seed=seed, workers=workers, completions=completions, executor=executor, monitor=monitor
        )
        return run.atlas(
            chosen(as_list(families), parameters or {}),
            as_list(methods),
            settings,
            networks=networks,
            precision=precision,
            patience=patience,
            options=method_options,
        )
