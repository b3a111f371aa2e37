"""Terminals that think and fail, around a CPU that fails too (Sztrik and Gál 1990)."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from scenarios.errors import Fault
from scenarios.model.part import Part, rule
from scenarios.model.scenario import Scenario
from scenarios.model.values import Count, Rate, one_of, whole

CPU, TERMINALS, REPAIR = "cpu", "terminals", "repair"
MAX_TERMINALS = 100_000


class _Fallible(Part):
    failure_rate: Rate | None = None
    repair_rate: Rate | None = None

    @property
    def rates(self) -> tuple[float, float]:
        """The rates of failure and of repair, with zero for one that is not given."""
        return self.failure_rate or 0.0, self.repair_rate or 0.0

    @rule
    def _failures_are_repaired(self) -> Iterator[Fault]:
        if self.failure_rate and not self.repair_rate:
            problem = "what fails would never be repaired. Give a rate above zero."
            yield Fault(problem, ("repair_rate",), self.repair_rate)
        if self.failure_rate is None and self.repair_rate is not None:
            problem = "has no effect without failure_rate. Add that, or remove this."
            yield Fault(problem, ("repair_rate",), self.repair_rate)


class Pool(_Fallible):
    """Identical terminals. One can fail only while it thinks."""

    count: Annotated[int, whole(1, MAX_TERMINALS)] = Field(description="the number of terminals")
    think_rate: Rate = Field(description="the rate at which a thinking terminal sends a job")


class Cpu(_Fallible):
    """One server. It fails busy or idle, and nothing thinks or is served until it is repaired."""

    service_rate: Rate = Field(description="the rate at which jobs are served")

    @rule
    def _serves(self) -> Iterator[Fault]:
        if not self.service_rate:
            yield Fault("no job would ever end. Give a rate above zero.", ("service_rate",), 0)


class Crews(Part):
    crews: Count | None = None


class Terminals(Scenario):
    """Each terminal thinks, sends one job and waits for it. The CPU is repaired first.

    Args:
        terminals: A table with their `count` and `think_rate`, and a `failure_rate` and a
            `repair_rate` if they fail.
        cpu: A table with its `service_rate`, and a `failure_rate` and a `repair_rate` if it fails.
        repair: A table with the number of `crews`. By default no repair waits.
        title: Shown above tables and plots.
        parameters: Named numbers, which any value may use in arithmetic, such as "0.66 * K".

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    kind: Annotated[Literal["terminals"], one_of(Literal["terminals"])] = "terminals"
    terminals: Pool = Field(description="a table with count and think_rate")
    cpu: Cpu = Field(description="a table with service_rate")
    repair: Crews | None = None

    @property
    def crews(self) -> int:
        """By default there is one for each terminal and one for the CPU."""
        return (self.repair and self.repair.crews) or self.terminals.count + 1

    @property
    def station_names(self) -> list[str]:
        return [TERMINALS, REPAIR, CPU]

    def constants(self, station: str, job_class: str | None = None) -> dict[str, float]:
        if station == CPU and not self.cpu.failure_rate:
            return {"availability": 1.0}
        if station == TERMINALS and not self.terminals.failure_rate:
            return {"mean_working": float(self.terminals.count)}
        if station == REPAIR and not (self.cpu.failure_rate or self.terminals.failure_rate):
            return {"mean_busy": 0.0, "utilization": 0.0}
        return {}
