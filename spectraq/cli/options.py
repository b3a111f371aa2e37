"""The arguments and options that several commands share."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from scenarios.errors import ScenarioError, SpectraqError, UsageError
from scenarios.model.scenario import Scenario
from scenarios.overrides import parse_setting
from scenarios.reader import load
from sim.settings import Options


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


class EngineName(StrEnum):
    COMPILED = "compiled"
    SIMPY = "simpy"


class VariantName(StrEnum):
    JOB_DRIVEN = "job-driven"
    PDF_DRIVEN = "pdf-driven"


def option(name: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    return Option(name, help=text, metavar=metavar, case_sensitive=False, **more)


ScenarioPath = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled example.")
]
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

Tolerance = Annotated[
    float | None, option("--tolerance", "Relative width wanted of bounds; by default 0.001.")
]
Percentiles = Annotated[
    bool | None,
    option("--percentiles/--no-percentiles", "Response percentiles; by default, unless slow."),
]
MethodOptions = Annotated[
    list[str] | None, option("--option", "Set one of a method's own options.", "NAME=VALUE")
]

Engine = Annotated[EngineName, option("--engine", "Which simulation engine to run.")]
Precision = Annotated[
    float,
    option("--precision", "Relative half-width wanted for each mean_jobs, or unavailability."),
]
Confidence = Annotated[float, option("--confidence", "Level of the intervals.")]
Seed = Annotated[int | None, option("--seed", "By default a fresh one, which is reported.")]
Workers = Annotated[int | None, option("--workers", "By default one for each core.")]
MaxTime = Annotated[
    float | None, option("--max-time", "Stop after this long; by default 600.", "SECONDS")
]
Completions = Annotated[
    float | None, option("--completions", "Run for this many service completions instead.", "N")
]
Variant = Annotated[VariantName, option("--variant", "pdf-driven simulates each station alone.")]
Horizon = Annotated[
    float | None, option("--horizon", "Follow the model from its start until this time.", "T")
]
Steps = Annotated[
    int | None, option("--steps", "Cut the horizon into so many steps; by default 50.", "N")
]
Replications = Annotated[
    float | None,
    option("--replications", "Run the horizon so many times, not to a precision.", "N"),
]
Series = Annotated[
    Path | None, option("--series", "Write every metric over the horizon here.", "FILE.csv")
]
CurvePlot = Annotated[
    Path | None, option("--plot", "Draw the horizon in a .png, .svg or .pdf.", "FILE")
]
Scheduler = Annotated[
    str | None, option("--scheduler", "Run on the Dask cluster at this address.", "ADDRESS")
]


def settings_of(sets: list[str] | None) -> dict[str, Any]:
    return dict(map(parse_setting, sets or ()))


@contextmanager
def opened(scenario: str, sets: list[str] | None) -> Iterator[Scenario]:
    """The model. Whatever goes wrong with it afterwards is reported under the file's name."""
    model = load(scenario, settings_of(sets))
    try:
        yield model
    except SpectraqError as error:
        if not isinstance(error, ScenarioError):
            error.args = (f"{scenario}: {error}",)
        raise


@contextmanager
def executor_at(scheduler: str | None) -> Iterator[Executor | None]:
    """The cluster's executor, or None to work on this machine."""
    if scheduler is None:
        yield None
        return
    from validation.cluster import connected

    with connected(scheduler) as executor:
        yield executor


def require_distinct(scenario: str, **paths: Path | None) -> None:
    """Refuse to write two things to one file, or anything over the scenario."""
    taken = {Path(scenario).resolve(): "the scenario"} if Path(scenario).is_file() else {}
    for name, path in paths.items():
        if path and not (path.exists() and not path.is_file()):
            flag = f"--{name.replace('_', '-')}"
            if (owner := taken.setdefault(path.resolve(), flag)) != flag:
                raise UsageError(f"{flag} {path} would overwrite {owner}. Name another file.")


def method_options(context: Context) -> dict[str, Any]:
    """Those of a command's options that go to the analytic methods."""
    flags = {name: context.params.get(name) for name in ("tolerance", "percentiles")}
    given = {name: value for name, value in flags.items() if value is not None}
    return settings_of(context.params.get("method_options")) | given


def simulation_options(context: Context) -> Any:
    """Those of a command's options that are options of a simulation."""
    given = {name: context.params.get(name) for name in Options.__annotations__}
    return {k: str(v) if isinstance(v, str) else v for k, v in given.items() if v is not None}


def request(context: Context) -> Any:
    """The options that say what `simulate` and `compare` are to simulate."""
    given = {name: context.params[name] for name in ("horizon", "steps", "replications")}
    return given | {"variant": str(context.params["variant"])}
