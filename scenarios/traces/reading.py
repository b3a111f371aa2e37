"""The options that settle how a file is read, and the error that asks for one."""

from typing import Literal, NamedTuple

from scenarios.errors import UsageError

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]
Unit = Literal["milliseconds", "seconds", "minutes", "hours", "days"]


class Reading(NamedTuple):
    """None leaves it to what the file shows."""

    #: A heading, or a number from 1.
    column: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    #: Whether the values are moments, so that the times are the gaps between them.
    timestamps: bool | None = None
    #: What the gaps between dates, and times written as h:mm:ss, are counted in.
    unit: Unit | None = None
    encoding: str | None = None


class TraceError(UsageError):
    """A file cannot be read as times. Giving `option` one of the `choices` may settle it."""

    def __init__(self, problem: str, option: str = "", *choices: str) -> None:
        super().__init__(problem, option, *choices)
        self._problem, self._option, self._choices = problem, option, choices

    def for_scenario(self) -> str:
        quote = "" if self._option == "timestamps" else '"'
        return self._with([f"{self._option} = {quote}{each}{quote}" for each in self._choices])

    def for_command(self) -> str:
        flags = {"true": "--timestamps", "false": "--no-timestamps"}
        if self._option == "timestamps":
            return self._with([flags[each] for each in self._choices])
        values = [f'"{each}"' if " " in each else each for each in self._choices]
        return self._with([f"--{self._option.replace('_', '-')} {each}" for each in values])

    def __str__(self) -> str:
        values = [c.title() if self._option == "timestamps" else f'"{c}"' for c in self._choices]
        return self._with([f"{self._option}={each}" for each in values])

    def _with(self, settings: list[str]) -> str:
        return f"{self._problem} Give {' or '.join(settings)}." if settings else self._problem
