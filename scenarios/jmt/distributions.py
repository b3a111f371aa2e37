"""JMT's distributions, whose parameters come in a fixed order, as a scenario's."""

import math
from collections.abc import Callable
from pathlib import PureWindowsPath
from typing import Any

from scenarios.jmt.document import Parameter, Unsupported
from scenarios.model.scope import current_folder

Table = dict[str, Any]

NO_TIME: Table = {"time": {"distribution": "deterministic", "mean": 0}}


def _phases(initial: list[float], generator: list[list[float]]) -> Table:
    return {"distribution": "phase-type", "initial": initial, "generator": generator}


def _by_moments(family: str, mean: float, scv: float) -> Table:
    return {"distribution": family, "mean": mean, "scv": scv}


def _weibull(scale: float, shape: float) -> Table:
    first, second = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
    return _by_moments("weibull", scale * first, second / first**2 - 1)


_FAMILIES: dict[str, Callable[..., Table]] = {
    "Exponential": lambda rate: {"distribution": "exponential", "mean": 1 / rate},
    "DeterministicDistr": lambda time: {"distribution": "deterministic", "mean": time},
    "Erlang": lambda rate, k: {"distribution": "erlang", "mean": k / rate, "stages": round(k)},
    "HyperExp": lambda p, first, second: _phases([p, 1 - p], [[-first, 0], [0, -second]]),
    "CoxianDistr": lambda a, b, leave: _phases([1, 0], [[-a, a * (1 - leave)], [0, -b]]),
    "GammaDistr": lambda shape, scale: _by_moments("gamma", shape * scale, 1 / shape),
    "Lognormal": lambda m, s: _by_moments("lognormal", math.exp(m + s**2 / 2), math.expm1(s**2)),
    "Weibull": _weibull,
    "Pareto": lambda a, low: {"distribution": "pareto", "mean": a * low / (a - 1), "shape": a},
    "Normal": lambda mean, sd: {"distribution": "normal", "mean": mean, "sd": sd},
    "Uniform": lambda low, high: {"distribution": "uniform", "low": low, "high": high},
}


def time_of(strategy: Parameter) -> Table:
    """The distribution in a strategy that holds one, followed by its parameters."""
    if len(strategy.parts) != 2:
        raise Unsupported(f"the strategy {strategy.kind}")
    family, values = strategy.parts[0].kind, strategy.parts[1].parts
    if family == "PhaseTypeDistr":
        return _phases(_matrix(values[0])[0], _matrix(values[1]))
    if family == "Replayer":
        return _replayed(values[0].text or "")
    if family not in _FAMILIES:
        raise Unsupported(f"the distribution {family} here")
    try:
        return _FAMILIES[family](*(value.number for value in values))
    except (ArithmeticError, TypeError, ValueError):
        raise Unsupported(f"the distribution {family} with these parameters") from None


def rate_or(key: str, strategy: Parameter, rate_key: str = "rate") -> Table:
    """The distribution under `key`; or just its rate, if it is exponential."""
    time = time_of(strategy)
    if time["distribution"] == "exponential":
        return {rate_key: strategy.parts[1].parts[0].number}
    return {key: time}


def service_of(strategy: Parameter) -> Table:
    if strategy.kind in ("ZeroServiceTimeStrategy", "DisabledServiceTimeStrategy"):
        return NO_TIME
    if strategy.kind == "LoadDependentStrategy":
        raise Unsupported("a load-dependent service time that is drawn once, as service starts")
    return rate_or("time", strategy)


def arrivals_of(strategy: Parameter) -> Table:
    family = strategy.parts[0].kind
    if family == "MMPP2Distr":
        first, second, forth, back = (value.number for value in strategy.parts[1].parts)
        d0 = [[-first - forth, forth], [back, -second - back]]
        return {"d0": d0, "d1": [[first, 0], [0, second]]}
    if family == "MAPDistr":
        return dict(zip(("d0", "d1"), map(_matrix, strategy.parts[1].parts), strict=True))
    return rate_or("interarrival", strategy)


def _matrix(rows: Parameter) -> list[list[float]]:
    return [[entry.number for entry in row.parts] for row in rows.parts]


def _replayed(written: str) -> Table:
    """The path is one on its author's machine, so the file is looked for beside the model."""
    name = PureWindowsPath(written).name
    if not (name and (current_folder() / name).is_file()):
        raise Unsupported(f"a replay of {name or 'a file'}, unless that is put beside the model")
    return {"distribution": "empirical", "file": name, "replay": True}
