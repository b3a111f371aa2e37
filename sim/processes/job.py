"""A job, and what a station knows of it."""

from typing import TYPE_CHECKING, Any

from sim.processes.countdown import Countdown
from sim.processes.random import LogRow
from sim.processes.servers import Server
from sim.replication import EventKind

if TYPE_CHECKING:
    from sim.processes.forks import Family
    from sim.processes.origins import Origin
    from sim.processes.regions import Region
    from sim.processes.workload import Workload

#: The most that one queue, orbit or gate may hold.
MAX_JOBS = 2**19


class Job:
    """A job, which belongs to its origin; or a task, which belongs to the family of its job."""

    __slots__ = (
        "arrived", "born", "cycle_start", "length", "number", "owner", "patience", "position",
        "regions", "retries", "row", "server", "service", "started", "ticket", "waited",
        "waited_before", "waiting_since", "work", "workload",
    )  # fmt: skip

    #: Its class, at the queue where it is.
    workload: "Workload"
    arrived: float
    #: Its number in this queue's order of arrival, and its key in the line that it is in.
    ticket: int
    position: Any
    #: Whether it has been in service during this stay.
    started: bool
    #: Its wait during this stay, up to `waiting_since`, which is None while it is being served.
    waited: float
    waiting_since: float | None
    #: How much work its service is, and how much of that is left; None before they are drawn.
    length: float
    work: float | None

    def __init__(
        self, number: int, now: float, row: LogRow | None, owner: "Origin | Family"
    ) -> None:
        self.number, self.born, self.row, self.owner = number, now, row, owner
        self.waited_before, self.retries = 0.0, 0
        #: The regions in which it has a place.
        self.regions: tuple[Region, ...] = ()
        #: When a closed job left its reference station; None while it is there.
        self.cycle_start: float | None = None
        self.server: Server | None = None
        self.service: Countdown | None = None
        self.patience: Countdown | None = None

    def begin_stay(self, workload: "Workload", ticket: int, now: float) -> None:
        self.workload, self.ticket, self.started, self.work = workload, ticket, False, None
        self.arrived, self.waiting_since, self.waited, self.retries = now, now, 0.0, 0

    def end_stay(self, now: float) -> None:
        if self.waiting_since is not None:
            self.end_wait(now)
        if self.waited:
            self.add_wait(self.waited)
        if self.patience:
            self.patience.stop()
            self.patience = None

    def begin_wait(self, now: float) -> None:
        if self.waiting_since is None:
            self.waiting_since = now

    def end_wait(self, now: float) -> None:
        if self.waiting_since is not None:
            self.waited += now - self.waiting_since
            self.waiting_since = None

    def add_wait(self, wait: float) -> None:
        """A wait is over: at a station, in an orbit, outside a region or in one of its tasks."""
        self.waited_before += wait
        self.owner.count_wait(wait)

    def leave_server(self) -> None:
        if self.server:
            self.server.busy, self.server = False, None

    def end(self, fate: EventKind) -> None:
        """It leaves the network: served, lost, killed or having reneged."""
        for region in self.regions:
            region.release(self)
        self.owner.end(self, fate)
