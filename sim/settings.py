"""The options of a simulation, checked."""

import secrets
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Literal, Protocol, Self, TypedDict, get_args

from scenarios.errors import UsageError, suggestion

Engine = Literal["compiled", "simpy"]

#: This is precise enough for the verdicts of a comparison, which need 10%.
PRECISION_TO_JUDGE = 0.09


class Monitor(Protocol):
    """Follows a run, to show its progress."""

    def compiling(self) -> None: ...

    def update(self, activity: str, share_done: float | None) -> None: ...


class Options(TypedDict, total=False):
    """The settings that users give, as keywords or on the command line."""

    engine: Engine
    precision: float
    confidence: float
    seed: int | None
    workers: int | None
    max_time: float | None
    completions: int | None
    executor: Executor | None
    precision_of: Mapping[str, float] | None
    control_variates: bool


@dataclass(frozen=True)
class Settings:
    """How to simulate. The same settings and seed give the same numbers with any `workers`."""

    engine: Engine = "compiled"
    #: The relative half-width wanted for mean_jobs at every station.
    precision: float = 0.01
    confidence: float = 0.95
    #: By default a fresh one, which the result records.
    seed: int | None = None
    #: By default, one for each core.
    workers: int | None = None
    #: Seconds, not counting compilation. By default 600, as some models never get anywhere.
    max_time: float | None = None
    #: Run for this many service completions in all, in place of running to a precision.
    completions: int | None = None
    monitor: Monitor | None = field(default=None, compare=False)
    #: Runs the replications, in place of `workers` on this machine.
    executor: Executor | None = field(default=None, compare=False)
    #: The relative half-width wanted for further metrics, such as {"cpu.response_p99": 0.02}.
    precision_of: Mapping[str, float] | None = None
    control_variates: bool = True
    #: Metrics that the caller will judge, and the precision that it needs to. Unlike those of
    #: `precision_of`, they only keep control variates from shortening the run.
    judged: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, options: Options, monitor: Monitor | None = None, others: Iterable[str] = ()
    ) -> Self:
        """`others` are the caller's own keywords, which a misspelt option may have meant."""
        for name in options.keys() - Options.__annotations__.keys():
            hint = suggestion(name, [*Options.__annotations__, *others])
            raise UsageError(f"There is no option {name}. {hint}")
        return cls(**options, monitor=monitor)

    def __post_init__(self) -> None:
        if self.engine not in get_args(Engine):
            hint = suggestion(str(self.engine), get_args(Engine))
            raise UsageError(f"There is no engine {self.engine}. {hint}")
        if not isinstance(further := self.precision_of or {}, Mapping):
            raise UsageError(
                f"precision_of = {further!r}: must give each metric its precision, such as "
                '{"response_p99": 0.02}.'
            )
        shares = [
            ("precision", self.precision, "0.01 for 1%"),
            ("confidence", self.confidence, "0.95"),
            *((f"precision of {name}", value, "0.01 for 1%") for name, value in further.items()),
        ]
        for name, value, example in shares:
            if not (isinstance(value, Real) and 0 < float(value) < 1):
                raise UsageError(f"{name} = {value}: must be between 0 and 1, such as {example}.")
        if further and self.completions:
            raise UsageError("precision-of has no effect with completions. Leave out one of them.")
        if self.max_time is not None and not self.max_time > 0:
            raise UsageError(f"max-time = {self.max_time}: must be a number of seconds above 0.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise UsageError(
                f"executor = {self.executor!r}: must be a concurrent.futures executor."
            )
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbits(32))
        for name, least in ("seed", 0), ("workers", 1), ("completions", 1):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole(name, value, least))

    def judging(self, metrics: Iterable[str], precision: float = PRECISION_TO_JUDGE) -> Self:
        return replace(self, judged=dict.fromkeys(metrics, precision))

    @property
    def time_limit(self) -> float:
        return self.max_time or 600.0

    @property
    def unusual(self) -> dict[str, Any]:
        """The settings that a result records only where they are not the usual ones."""
        further = {"precision_of": dict(self.precision_of)} if self.precision_of else {}
        return further | ({} if self.control_variates else {"control_variates": False})

    def announce_compiling(self) -> None:
        if self.monitor:
            self.monitor.compiling()


def whole(name: str, value: Any, least: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or value < least or (name != "seed" and value > 1e18):
        raise UsageError(f"{name} = {value}: must be a whole number of {least} or more.")
    return int(value)
