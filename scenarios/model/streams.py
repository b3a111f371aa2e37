"""Streams of events, each of which brings or removes a batch of jobs."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, ClassVar

from pydantic import Field

from scenarios.errors import Fault
from scenarios.graphs import closed_class
from scenarios.model.batch import Batch, Batches
from scenarios.model.distribution import Length, Positive, ServiceTime, Time
from scenarios.model.environment import off_diagonal, rate_matrix_faults
from scenarios.model.part import Part, rule
from scenarios.model.routing import (
    Destinations,
    Dispatch,
    Ties,
    dispatch_faults,
    is_list,
    listed_routes,
    with_exit,
)
from scenarios.model.values import (
    SUM_TOLERANCE,
    ClassName,
    EnvironmentName,
    Kills,
    Matrix,
    PerPhase,
    Rate,
    highest,
    whole,
)

MAX_SERVERS = 100_000


class Stream(Part):
    """Events at a rate, each with a batch. Lists give one value for each phase."""

    #: The keys that say when the events happen. Exactly one of them is given.
    timings: ClassVar[tuple[str, ...]]

    rate: PerPhase[Rate] | None = None
    batch: Batches = Field(default_factory=lambda: Batch(size=1))

    def lists(self) -> Iterator[tuple[tuple[str, ...], tuple[float, ...]]]:
        """The values that are given phase by phase, each with its key."""
        for key, value in (("rate",), self.rate), (("batch", "geometric"), self.batch.geometric):
            if value is not None and not isinstance(value, float):
                yield key, tuple(value)

    @rule
    def _has_one_timing(self) -> Iterator[Fault]:
        given = [key for key in self.timings if getattr(self, key) is not None]
        if not given:
            others = " or ".join(self.timings[1:])
            yield Fault(f"is missing. Give it, such as rate = 1.0, or else {others}.", ("rate",))
        elif len(given) > 1 and not self._key_faults:
            yield Fault(f"has both {given[0]} and {given[1]}. Keep one.")


class Service(Stream):
    """One stream of completions at each busy server: at a `rate`, or each after a `time`.

    Args:
        rate: Completions per unit time, or a list with one rate for each phase of the environment.
        time: In place of `rate`, the `Distribution` of the service time.
        batch: How many jobs a completion removes: a number, or a `Batch`. By default, one.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    timings: ClassVar = ("rate", "time")

    time: ServiceTime | None = None

    @property
    def highest_rate(self) -> float:
        """Completions per unit time in the fastest phase. It is infinite if they take no time."""
        if self.time is None:
            return highest(self.rate)
        return 1 / self.time.expectation if self.time.expectation else math.inf


class Schedule(Part):
    """An arrival rate that is `rates[i]` from `starts[i]` on. With a `period` it repeats.

    Args:
        starts: When each rate begins. The first is 0.
        rates: The rate from each start.
        period: The time after which it repeats. Without one, the last rate holds for ever.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    starts: tuple[Length, ...] = Field(description="when each rate begins, such as [0, 8]")
    rates: tuple[Rate, ...] = Field(description="the rate from each start, such as [2, 0]")
    period: Positive | None = None

    @property
    def long_run_rate(self) -> float:
        """The mean rate over a period; or the last rate, if there is no period."""
        return _long_run_mean(self.starts, self.rates, self.period)

    @rule
    def _is_in_order(self) -> Iterator[Fault]:
        return _timetable_faults(self.starts, self.period, "rates", self.rates)


class Roster(Part):
    """Servers on duty: `counts[i]` from `starts[i]` on. One that goes off duty finishes its job.

    Args:
        starts: When each count begins. The first is 0.
        counts: The number on duty from each start.
        period: The time after which it repeats. Without one, the last count holds for ever.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    starts: tuple[Length, ...] = Field(description="when each count begins, such as [0, 8]")
    counts: tuple[Annotated[int, whole(0, MAX_SERVERS)], ...] = Field(
        description="the servers on duty from each start, such as [5, 1]"
    )
    period: Positive | None = None

    @property
    def long_run_count(self) -> float:
        """The mean number on duty over a period; or the last count, if there is no period."""
        return _long_run_mean(self.starts, self.counts, self.period)

    @rule
    def _is_in_order(self) -> Iterator[Fault]:
        yield from _timetable_faults(self.starts, self.period, "counts", self.counts)
        if not any(self.counts):
            yield Fault("puts nobody on duty. Raise one.", ("counts",), list(self.counts))


def _long_run_mean(starts: Sequence[float], values: Sequence[float], period: float | None) -> float:
    if period is None:
        return values[-1]
    spans = [end - start for start, end in pairwise([*starts, period])]
    return sum(value * span for value, span in zip(values, spans, strict=True)) / period


def _timetable_faults(
    starts: Sequence[float], period: float | None, key: str, values: Sequence[float]
) -> Iterator[Fault]:
    if starts[:1] != (0,) or any(a >= b for a, b in pairwise(starts)):
        yield Fault("must begin with 0 and then rise.", ("starts",), list(starts))
    elif period is not None and period <= starts[-1]:
        yield Fault("must be above the last of the starts.", ("period",), period)
    if len(values) != len(starts):
        yield Fault(f"needs {len(starts)} {key}, one a start.", (key,), list(values))


class Source(Stream):
    """Arrivals from outside: jobs or, with `kills`, negative customers.

    Exactly one of `rate`, `interarrival`, (`d0`, `d1`) and `schedule` says when they come.

    Args:
        to: The station that it feeds, or the probability of each of several. With `dispatch`, a
            list of those to choose among.
        rate: Batches per unit time in a Poisson stream, or a list with one rate for each phase.
        interarrival: The `Distribution` of independent times between batches.
        d0: The rates of a Markovian arrival process's transitions that bring no arrival.
        d1: The rates of those that bring one.
        schedule: A `Schedule` of Poisson rates.
        batch: How many jobs arrive together: a number, or a `Batch`. By default, one.
        environment: The environment, or the station, whose phase modulates the rate and the batch.
        dispatch: How a station of the list, or one of a station's copies, is chosen:
            "shortest-queue", "least-delay", "round-robin" or "shortest-of-two".
        ties: Under the first two rules, "first" (the default) or "random".
        job_class: The class of its jobs, which a file gives as `class`. Negative customers with a
            class remove only jobs of that class.
        kills: Which jobs a negative customer removes: "tail", "tail-safe" or "head".

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    timings: ClassVar = ("rate", "interarrival", "d0", "schedule")

    to: Destinations = Field(description='the station that it feeds, such as to = "cpu"')
    dispatch: Dispatch | None = None
    environment: EnvironmentName | None = None
    kills: Kills | None = None
    interarrival: Time | None = None
    d0: Matrix | None = None
    d1: Matrix | None = None
    schedule: Schedule | None = None
    ties: Ties | None = None
    job_class: ClassName | None = None

    @property
    def routes(self) -> dict[str, float]:
        """The probability of each station that a batch can go to. In a list it is NaN."""
        return {r.station: r.probability for r in with_exit(listed_routes(self.to)) if r.station}

    @property
    def hidden_rates(self) -> list[list[float]]:
        """The rates between the phases of a Markovian arrival process, with or without arrivals."""
        rows = zip(self.d0 or (), self.d1 or (), strict=True)
        return off_diagonal([a + b for a, b in zip(*pair, strict=True)] for pair in rows)

    @rule
    def _sends_everything_somewhere(self) -> Iterator[Fault]:
        yield from dispatch_faults(self.to, self.dispatch, self.ties)
        routes = listed_routes(self.to)
        total = math.fsum(route.probability for route in routes)
        if any(route.job_class for route in routes):
            yield Fault("cannot change a class here. Give each class a source.", ("to",))
        elif not is_list(self.to) and abs(total - 1) > SUM_TOLERANCE:
            problem = f"sums to {total:.12g}, but every arrival goes somewhere. Make it sum to 1."
            yield Fault(problem, ("to",), dict(self.to))

    @rule
    def _is_a_markovian_arrival_process(self) -> Iterator[Fault]:
        if self.d0 is None or self.d1 is None:
            if (self.d0, self.d1) != (None, None):
                yield Fault("needs both d0 and d1. Add the other.")
            return
        size, without_arrival = len(self.d0), off_diagonal(self.d0)
        faults = [
            fault.under(key)
            for key, matrix in (("d0", without_arrival), ("d1", self.d1))
            for fault in rate_matrix_faults(matrix, size, with_diagonal=False)
        ]
        yield from faults
        for i in range(0 if faults else size):
            leaving = math.fsum([*without_arrival[i], *self.d1[i]])
            if self.d0[i][i] and not math.isclose(-self.d0[i][i], leaving, rel_tol=1e-9):
                problem = f"must be {0 - leaving:.12g}, so that this row of d0 + d1 sums to 0."
                yield Fault(problem, ("d0", i, i), self.d0[i][i])
        if not faults and not closed_class(self.hidden_rates):
            yield Fault("d0 + d1 has more than one closed class. Add rates that connect them.")
