"""The parts of a network that serve nobody: forks, joins and regions."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from scenarios.errors import Fault
from scenarios.model.part import FrozenMap, Part, rule
from scenarios.model.routing import Routes, excess_faults
from scenarios.model.values import ByClass, Count, Member, NodeName, one_of

MAX_TASKS = 10_000

WhenFull = Literal["wait", "lose"]


class Fork(Part):
    """Splits a job into tasks, which meet again at a join.

    Args:
        to: A station or another fork for each task. Entries that name the same copies go to
            different ones.
        join: The name of the `Join` where the tasks meet.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    to: tuple[NodeName, ...] = Field(description='a station for each task, such as ["a", "b"]')
    join: NodeName = Field(description="the name of the [joins.NAME] where the tasks meet")

    @rule
    def _has_tasks(self) -> Iterator[Fault]:
        if not 0 < len(self.to) <= MAX_TASKS:
            yield Fault(f"must list from 1 to {MAX_TASKS:,} stations, one for each task.", ("to",))


class ClassAtJoin(Part):
    """Where one class goes from a join.

    Args:
        to: As for a `Join`.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    to: Routes = Field(description="where jobs of this class go on to")

    @rule
    def _routes_at_most_everything(self) -> Iterator[Fault]:
        return excess_faults("to", self.to)


class Join(Part):
    """Where a job's tasks wait for each other. It goes on in the class that it had at the fork.

    Args:
        to: Where the job goes on to, as for a station. By default it leaves the network.
        needs: How many tasks must arrive. By default, all. Later ones are dropped on arrival.
        classes: For some classes, a table with another `to`.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    to: Routes = Field(default_factory=FrozenMap)
    needs: Count | None = None
    classes: ByClass[Member[ClassAtJoin]] = Field(default_factory=FrozenMap)

    @rule
    def _routes_at_most_everything(self) -> Iterator[Fault]:
        return excess_faults("to", self.to)


class Region(Part):
    """Stations that together hold only so many jobs, such as those behind a pool of connections.

    Args:
        stations: The stations inside. If it lists a fork, with its join and all between them, a job
            keeps one place there however many tasks it has.
        capacity: The most jobs inside, or a table with the most of each class.
        when_full: "wait" (the default), outside and in order of arrival, or "lose".

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    stations: tuple[NodeName, ...] = Field(description='those inside, such as ["app", "db"]')
    capacity: Annotated[
        Annotated[Count, Tag("<one>")] | Annotated[ByClass[Count], Tag("<table>")],
        Discriminator(lambda written: "<table>" if isinstance(written, dict) else "<one>"),
    ] = Field(description="the most jobs inside, such as 10")
    when_full: Annotated[WhenFull, one_of(WhenFull)] = "wait"

    @property
    def total_capacity(self) -> int | None:
        """The most jobs of all classes together; None if the limits are by class."""
        return self.capacity if isinstance(self.capacity, int) else None

    @property
    def class_capacities(self) -> Mapping[str, int]:
        """The most jobs of each class that has a limit of its own."""
        return {} if isinstance(self.capacity, int) else self.capacity

    @rule
    def _limits_something(self) -> Iterator[Fault]:
        if not self.stations or len(set(self.stations)) < len(self.stations):
            yield Fault("must list each station inside once.", ("stations",), list(self.stations))
        if not self.capacity:
            yield Fault("is empty. Give a number, or one for each class.", ("capacity",))
