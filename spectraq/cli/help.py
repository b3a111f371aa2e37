"""`--help`: the options in groups, and an example at the end."""

from typing import Any

from typer import BadParameter
from typer.core import TyperCommand

from scenarios.errors import UsageError
from spectraq.cli import options

_OWN = "Options"
_GROUPS = {
    "Methods": (*options.SOLVING, "max_time"),
    "Simulation": (*options.SIMULATING, "variant", "measures", "event_log"),
    "Over time": (*options.TRANSIENT, "replications"),
    "Output": (*options.ROWS, *options.OUTPUT, "verbose", "plot", "figure", "plot_width", "report"),
}


class GroupedCommand(TyperCommand):
    """A command whose docstring ends with a paragraph "Example: spectraq ..."."""

    def __init__(self, *args: Any, help: str, **kwargs: Any) -> None:
        about, _, example = help.partition("Example:")
        super().__init__(*args, help=about, **kwargs)
        self._example = " ".join(example.split())

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A value that an option cannot take is reported as every other error is."""
        try:
            return super().parse_args(ctx, args)
        except BadParameter as error:
            raise UsageError(f"{error.format_message()} See `{ctx.command_path} --help`.") from None

    def format_options(self, ctx: Any, formatter: Any) -> None:
        names = {param.name for param in self.params}
        group_of = {name: group for group, own in _GROUPS.items() for name in own}
        if "seed" not in names:  # Nothing is simulated, so a limit on time is for the methods.
            group_of["max_time"] = "Methods"
        groups: dict[str, list[tuple[str, str]]] = {g: [] for g in ("Arguments", _OWN, *_GROUPS)}
        for param in self.get_params(ctx):
            if record := param.get_help_record(ctx):
                is_argument = param.param_type_name == "argument"
                group = "Arguments" if is_argument else group_of.get(param.name or "", _OWN)
                groups[group].append(record)
        for group, records in groups.items():
            if records:
                with formatter.section(group):
                    formatter.write_dl(records, col_max=22)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\nExample:\n  {self._example}\n")
