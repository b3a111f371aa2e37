"""The options that settle how a file is read, and the error that asks for one."""

from typing import Literal, NamedTuple

from scenarios.errors import UsageError

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first", "year-first"]
Unit = Literal["nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours", "days"]
Overnight = Literal["keep", "skip"]

NANOSECONDS: dict[Unit, int] = {
    "nanoseconds": 1,
    "microseconds": 10**3,
    "milliseconds": 10**6,
    "seconds": 10**9,
    "minutes": 60 * 10**9,
    "hours": 3600 * 10**9,
    "days": 86400 * 10**9,
}


class Reading(NamedTuple):
    """None leaves it to what the file shows."""

    #: A heading, or a number from 1.
    column: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    #: Whether the values are moments, so that the times are the gaps between them.
    timestamps: bool | None = None
    #: What the times are counted in, where the file shows its own unit, as dates and `5 ms` do.
    unit: Unit | None = None
    encoding: str | None = None
    #: Whether the gap from one day's last timestamp to the next day's first counts.
    overnight: Overnight | None = None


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
