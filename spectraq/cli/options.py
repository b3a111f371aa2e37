"""How a command declares its options, and those that several commands share.

An option has the name of the library's keyword that it stands for. So a command names only those
that it uses itself, and passes on the rest as they are.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, get_origin

import typer

from analytic.auto.atlas_ranks import with_arguments
from scenarios.errors import ScenarioError, SpectraqError, UsageError
from scenarios.model.scenario import Scenario
from scenarios.overrides import parse_setting
from scenarios.reader import load_to_vary
from scenarios.results.table import Table
from sim.settings import Engine
from spectraq.cli.output import Format, Output
from spectraq.progress import terminal_monitor
from validation.parallel.dask import connected
from validation.simulation import Variant

Command = Callable[..., None]
Noted = TypeVar("Noted", bound=Table)


class Option(NamedTuple):
    """By default its `flag` is its name, in the singular. Without `help` it is hidden."""

    kind: Any
    help: str
    metavar: str | None = None
    flag: str | None = None
    default: Any = None

    def declared(self, name: str) -> Any:
        word = (name.removesuffix("s") if get_origin(self.kind) is list else name).replace("_", "-")
        negatable = self.kind is bool and self.default is not False
        flag = self.flag or (f"--{word}/--no-{word}" if negatable else f"--{word}")
        return typer.Option(
            *flag.split(),
            help=self.help,
            metavar=self.metavar,
            case_sensitive=False,
            hidden=not self.help,
        )


class Argument(Option):
    def declared(self, name: str) -> Any:
        return typer.Argument(help=self.help, metavar=self.metavar)


def takes(**options: Option) -> Callable[[Command], Command]:
    """Give a command the signature that Typer reads.

    A repeatable option that is not given is an empty list, and those of FILES come as `files`.
    """

    def decorate(command: Command) -> Command:
        def run(**given: Any) -> None:
            for name, option in options.items():
                if get_origin(option.kind) is list:
                    given[name] = given[name] or []
            if "scenario" in given:
                given["files"] = Files(**{name: given.pop(name) for name in FILES})
            command(**given)

        parameters = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=option.default).replace(
                annotation=Annotated[option.kind, option.declared(name)]
            )
            for name, option in options.items()
        ]
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        return run

    return decorate


REQUIRED = Parameter.empty

SETS = Option(list[str], "Override a parameter, or a value by its dotted path.", "NAME=VALUE")
ROWS = {
    "metrics": Option(
        list[str], "Show this, such as wait_p80 or cpu.batch.mean_jobs; or all. Repeatable.", "NAME"
    ),
    "each_copy": Option(bool, "Add rows for each copy of a station.", default=False),
}
REPORT = Option(Path, "Write a self-contained HTML report.", "FILE.html")
VARIANT = Option(Variant, "pdf-driven simulates each station alone.", default="job-driven")
REPLICATIONS = Option(float, "Run the horizon so many times, not to a precision.", "N")
CURVE_PLOT = Option(Path, "Draw the horizon in a .png, .svg or .pdf.", "FILE")
PLOT_WIDTH = Option(str, "Size the plot for print: column, page or a number of inches.", "WIDTH")

OUTPUT = {
    "format": Option(
        Format,
        "table, json, csv, latex or markdown. By default, what the ending of --out says.",
        "NAME",
    ),
    "out": Option(Path, "Write to this .txt, .json, .csv, .tex or .md file.", "PATH"),
}
VERBOSE = Option(bool, "Show all that the summary leaves out.", flag="--verbose -v", default=False)
FILES = {
    "scenario": Argument(
        str,
        "A scenario file, a JMT file, a bundled example, or a queue such as M/M/3.",
        "SCENARIO",
        default=REQUIRED,
    ),
    "sets": SETS,
    "verbose": VERBOSE,
    **OUTPUT,
}
SOLVING = {
    "tolerance": Option(
        float, "Relative error wanted: by default 0.001 of bounds, 0.01 of galerkin."
    ),
    "percentiles": Option(bool, "Response percentiles; by default, unless slow."),
    "option": Option(list[str], "Set one of a method's own options.", "NAME=VALUE"),
}
SIMULATING = {
    "engine": Option(Engine, "Which simulation engine to run.", default="compiled"),
    "precision": Option(
        float, "Relative half-width wanted for each mean_jobs, or unavailability.", default=0.01
    ),
    "precision_of": Option(
        list[str], "A precision for one more metric, such as response_p99=0.02.", "NAME=VALUE"
    ),
    "control_variates": Option(bool, "Sharpen the means with known averages.", default=True),
    "confidence": Option(float, "Level of the intervals.", default=0.95),
    "seed": Option(int, "By default a fresh one, which is reported."),
    "workers": Option(int, "By default one for each core."),
    "max_time": Option(
        float, "For each simulation (by default 600, or 60 in a plan) and each method.", "SECONDS"
    ),
    "completions": Option(float, "Run for this many service completions instead.", "N"),
    "scheduler": Option(str, "Run on the Dask cluster at this address.", "ADDRESS"),
}
TRANSIENT = {
    "horizon": Option(float, "Follow the model from its start until this time.", "T"),
    "steps": Option(int, "Cut the horizon into so many steps; by default 50.", "N"),
    "series": Option(Path, "Write every metric over the horizon here.", "FILE.csv"),
}


def shared(*names: str) -> dict[str, Option]:
    """Some of the options of the methods and of a simulation."""
    return {name: (SOLVING | SIMULATING)[name] for name in names}


@dataclass(frozen=True)
class Files:
    """The scenario that a command reads, and where its result goes."""

    scenario: str
    sets: list[str]
    verbose: bool
    format: Format | None
    out: Path | None

    def output(self, **others: Any) -> Output:
        source = "the scenario", self.scenario
        return Output(self.format, source, verbose=self.verbose, out=self.out, **others)

    def named_in(self, result: Noted) -> Noted:
        """The result, with this scenario filled in to the commands that its notes give."""
        notes = (
            type(note)(with_arguments(note, self.scenario, self.sets)) for note in result.notes
        )
        return replace(result, notes=tuple(notes))

    @contextmanager
    def opened(self, varied: Mapping[str, Any] | None = None) -> Iterator[Scenario]:
        """The model. Whatever goes wrong with it afterwards is reported under the file's name."""
        with terminal_monitor():
            model = load_to_vary(self.scenario, settings_of(self.sets), varied or {})
        try:
            yield model
        except SpectraqError as error:
            if not isinstance(error, ScenarioError):
                error.args = (f"{self.scenario}: {error}",)
            raise


@contextmanager
def as_keywords(given: dict[str, Any]) -> Iterator[Any]:
    """The options as the library takes them. Any cluster stays connected until the block ends."""
    if "option" in given:
        given["method_options"] = take_method_options(given)
    if "precision_of" in given:
        given["precision_of"] = dict(map(_precision_of, given["precision_of"]))
    address = given.pop("scheduler")
    cluster = nullcontext() if address is None else connected(address, given.get("max_time"))
    with cluster as executor:
        yield given | {"executor": executor}


def _precision_of(text: str) -> tuple[str, float]:
    metric, _, value = text.rpartition("=")
    with suppress(ValueError):
        if metric:
            return metric.strip(), float(value)
    raise UsageError(f"--precision-of {text}: write NAME=VALUE, such as response_p99=0.02.")


def take_method_options(given: dict[str, Any]) -> dict[str, Any]:
    own = settings_of(given.pop("option"))
    for name in own.keys() & {"model", "method", "horizon", "steps", "max_time"}:
        raise UsageError(f"{name} is not a method's own option. See --help for its flag.")
    return own | {name: value for name in SOLVING if (value := given.pop(name, None)) is not None}


def require_horizon(horizon: float | None, **files: Path | None) -> None:
    for name, path in files.items():
        if path and horizon is None:
            raise UsageError(f"--{name} needs --horizon, as it shows metrics over time.")


def settings_of(sets: list[str]) -> dict[str, Any]:
    return dict(map(parse_setting, sets))
