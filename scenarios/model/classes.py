"""Classes of job, and what a station does differently for one of them."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from scenarios.errors import Fault
from scenarios.model.distribution import Time
from scenarios.model.part import Part, rule
from scenarios.model.routing import Destinations, Dispatch, Routes, Ties
from scenarios.model.streams import Service
from scenarios.model.values import (
    ByStation,
    Kills,
    OneOrMore,
    Probability,
    Rate,
    StationName,
    one_of,
    whole,
)

MAX_INITIAL_JOBS = 1_000_000

WhenFullRule = Literal["lose", "block", "block-after-service", "retry", "lose-batch"]
WhenFull = Annotated[WhenFullRule, one_of(WhenFullRule)]
JobCount = Annotated[int, whole(0, MAX_INITIAL_JOBS)]


class JobClass(Part):
    """A class of job. It is open, and comes from a source, unless it has a `population`.

    Args:
        priority: Under a discipline with priorities, 1 (the default) is served first.
        population: The number of jobs in a closed class.
        start: The station where they are at time 0, which is the class's reference station.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    priority: Annotated[int, whole(1)] = 1
    population: JobCount | None = None
    start: StationName | None = None

    @rule
    def _starts_somewhere(self) -> Iterator[Fault]:
        if self.population is not None and self.start is None:
            yield Fault('is missing. Say where the jobs are at first: start = "NAME".', ("start",))
        elif self.start is not None and self.population is None:
            problem = "has no effect without population. Add that, or remove this."
            yield Fault(problem, ("start",), self.start)


class Signal(Part):
    """A served batch leaves the network, and hits a station as a negative batch of its size.

    Args:
        probability: The probability that a served batch does this.
        kills: Which jobs it removes: "tail", "tail-safe" or "head".

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    probability: Probability = Field(description="the chance that a served batch does this")
    kills: Kills = Field(description='the kill rule: "tail", "tail-safe" or "head"')


class ClassAtStation(Part):
    """What one class does at a station, where that differs from the station's own keys.

    Args:
        service, to, dispatch, ties, signals, patience_rate, patience, abandon_to: As for a
            `Station`.
        balking, when_full, retry_rate, retry_time, max_retries, overflow_to: Likewise.
        initial_jobs: The jobs of this class that are here at time 0. For a closed class they are
            part of its population, and the rest are at its `start`.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    service: OneOrMore[Service] | None = None
    to: Destinations | None = None
    dispatch: Dispatch | None = None
    ties: Ties | None = None
    signals: ByStation[Signal] | None = None
    initial_jobs: JobCount | None = None
    patience_rate: Rate | None = None
    patience: Time | None = None
    abandon_to: Routes | None = None
    balking: tuple[Probability, ...] | None = None
    when_full: WhenFull | None = None
    retry_rate: Rate | None = None
    retry_time: Time | None = None
    max_retries: Annotated[int, whole(0)] | None = None
    overflow_to: Routes | None = None

    @property
    def overrides(self) -> dict[str, object]:
        """The station's keys that it replaces. A rate and its distribution go together."""
        given = {key: value for key, value in self._values().items() if value is not None}
        for pair in ("patience_rate", "patience"), ("retry_rate", "retry_time"):
            if given.keys() & pair:
                given = dict.fromkeys(pair) | given
        return {"ties": None} | given if self.dispatch else given
