"""A job, and what a station knows of it."""

from sim.processes.countdown import Countdown
from sim.processes.random import LogRow
from sim.processes.servers import Server


class Job:
    __slots__ = (
        "arrived", "born", "length", "number", "patience", "row", "server", "service",
        "ticket", "waited", "waited_before", "waiting_since", "work",
    )  # fmt: skip

    arrived: float
    #: Its position in this station's order of arrival.
    ticket: int
    waited: float
    #: None while it is being served.
    waiting_since: float | None
    #: How long its service takes, and how much of that is left; None before they are drawn.
    length: float
    work: float | None
    service: Countdown
    patience: Countdown | None

    def __init__(self, number: int, now: float, row: LogRow | None) -> None:
        self.number, self.born, self.row, self.waited_before = number, now, row, 0.0
        self.server: Server | None = None
