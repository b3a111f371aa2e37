"""The arguments and options that several commands share, most of them in groups."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, fields, is_dataclass, replace
from enum import StrEnum
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from analytic.auto.atlas_ranks import with_arguments
from scenarios.errors import ScenarioError, SpectraqError, UsageError
from scenarios.model.scenario import Scenario
from scenarios.overrides import parse_setting
from scenarios.reader import load
from scenarios.results.table import Table
from spectraq.cli.output import Format, Output
from spectraq.progress import terminal_monitor
from validation.parallel.dask import connected


class EngineName(StrEnum):
    COMPILED = "compiled"
    SIMPY = "simpy"


class VariantName(StrEnum):
    JOB_DRIVEN = "job-driven"
    PDF_DRIVEN = "pdf-driven"


Noted = TypeVar("Noted", bound=Table)


def option(name: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    return Option(name, help=text, metavar=metavar, case_sensitive=False, **more)


Sets = Annotated[
    list[str] | None,
    option("--set", "Override a parameter, or a value by its dotted path.", "NAME=VALUE"),
]
FormatChoice = Annotated[
    Format | None, option("--format", "By default a table, or what --out's ending suggests.")
]
Out = Annotated[Path | None, option("--out", "Write the result to this file.", "PATH")]
Metrics = Annotated[
    list[str] | None, option("--metric", "Show this metric, or 'all'. Repeatable.", "NAME")
]
Report = Annotated[
    Path | None, option("--report", "Write a self-contained HTML report.", "FILE.html")
]

Tolerance = Annotated[
    float | None,
    option("--tolerance", "Relative error wanted: by default 0.001 of bounds, 0.01 of galerkin."),
]
OwnOptions = Annotated[
    list[str] | None, option("--option", "Set one of a method's own options.", "NAME=VALUE")
]

Confidence = Annotated[float, option("--confidence", "Level of the intervals.")]
Seed = Annotated[int | None, option("--seed", "By default a fresh one, which is reported.")]
Workers = Annotated[int | None, option("--workers", "By default one for each core.")]
MaxTime = Annotated[
    float | None,
    option(
        "--max-time",
        "For each simulation (by default 600, or 60 in a plan) and each method.",
        "SECONDS",
    ),
]
Scheduler = Annotated[
    str | None, option("--scheduler", "Run on the Dask cluster at this address.", "ADDRESS")
]
Variant = Annotated[VariantName, option("--variant", "pdf-driven simulates each station alone.")]
Replications = Annotated[
    float | None,
    option("--replications", "Run the horizon so many times, not to a precision.", "N"),
]
CurvePlot = Annotated[
    Path | None, option("--plot", "Draw the horizon in a .png, .svg or .pdf.", "FILE")
]


@dataclass(frozen=True)
class Files:
    """The scenario that a command reads, and where its result goes."""

    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled example.")
    ]
    sets: Sets = None
    format: FormatChoice = None
    out: Out = None

    def output(self, **others: Path | None) -> Output:
        return Output(self.format, ("the scenario", self.scenario), out=self.out, **others)

    def named_in(self, result: Noted) -> Noted:
        """The result, with this scenario filled in to the commands that its notes give."""
        notes = (with_arguments(note, self.scenario, self.sets or ()) for note in result.notes)
        return replace(result, notes=tuple(notes))

    @contextmanager
    def opened(self) -> Iterator[Scenario]:
        """The model. Whatever goes wrong with it afterwards is reported under the file's name."""
        with terminal_monitor():
            model = load(self.scenario, settings_of(self.sets))
        try:
            yield model
        except SpectraqError as error:
            if not isinstance(error, ScenarioError):
                error.args = (f"{self.scenario}: {error}",)
            raise


@dataclass(frozen=True)
class Solving:
    """The options that go to the analytic methods."""

    tolerance: Tolerance = None
    percentiles: Annotated[
        bool | None,
        option("--percentiles/--no-percentiles", "Response percentiles; by default, unless slow."),
    ] = None
    own_options: OwnOptions = None

    def keywords(self) -> dict[str, Any]:
        flags = {"tolerance": self.tolerance, "percentiles": self.percentiles}
        own = settings_of(self.own_options)
        for name in own.keys() & {"model", "method", "horizon", "steps", "max_time"}:
            raise UsageError(f"{name} is not a method's own option. See --help for its flag.")
        return own | {k: v for k, v in flags.items() if v is not None}


@dataclass(frozen=True)
class Simulating:
    """The options of a simulation."""

    engine: Annotated[EngineName, option("--engine", "Which simulation engine to run.")] = (
        EngineName.COMPILED
    )
    precision: Annotated[
        float,
        option("--precision", "Relative half-width wanted for each mean_jobs, or unavailability."),
    ] = 0.01
    confidence: Confidence = 0.95
    seed: Seed = None
    workers: Workers = None
    max_time: MaxTime = None
    completions: Annotated[
        float | None, option("--completions", "Run for this many service completions instead.", "N")
    ] = None
    scheduler: Scheduler = None

    @contextmanager
    def keywords(self) -> Iterator[Any]:
        """Any cluster stays connected until the block ends."""
        given = vars(self) | {"engine": self.engine.value}
        with executor_at(given.pop("scheduler")) as executor:
            yield given | {"executor": executor}


@dataclass(frozen=True)
class Span:
    """The options that ask for a transient in place of the steady state."""

    horizon: Annotated[
        float | None, option("--horizon", "Follow the model from its start until this time.", "T")
    ] = None
    steps: Annotated[
        int | None, option("--steps", "Cut the horizon into so many steps; by default 50.", "N")
    ] = None
    series: Annotated[
        Path | None, option("--series", "Write every metric over the horizon here.", "FILE.csv")
    ] = None

    def require_horizon(self, **files: Path | None) -> None:
        """For the series, and for any other `files` that show metrics over time."""
        for name, path in (files | {"series": self.series}).items():
            if path and self.horizon is None:
                raise UsageError(f"--{name} needs --horizon, as it shows metrics over time.")


def ungrouped(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with each group in its signature spelt out as its fields."""
    groups: dict[str, Any] = {}
    spelt_out: list[Parameter] = []
    for name, parameter in signature(command).parameters.items():
        if is_dataclass(group := parameter.annotation):
            groups[name] = group
            spelt_out += signature(groups[name]).parameters.values()
        else:
            spelt_out.append(parameter)

    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    keywords = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in spelt_out]
    run.__signature__ = Signature(keywords)  # type: ignore[attr-defined]
    return run


def settings_of(sets: list[str] | None) -> dict[str, Any]:
    return dict(map(parse_setting, sets or ()))


def executor_at(scheduler: str | None) -> AbstractContextManager[Executor | None]:
    """The cluster's executor, or None to work on this machine."""
    return nullcontext() if scheduler is None else connected(scheduler)
