"""The states of a station's servers, and the chain of their failures and repairs."""

import math
from collections import defaultdict
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scenarios.model.breakdowns import Delay
from scenarios.model.station import Station
from sim.inputs.chains import Chain
from sim.replication import Array

#: Heterogeneous servers are put in groups of like ones until they have no more states than this.
MAX_HETEROGENEOUS_STATES = 100


class Halt(IntEnum):
    NONE = 0
    RECONFIGURATION = 1
    REBOOT = 2


class _Group(NamedTuple):
    """Servers that are tallied together, numbered from 0, and their mean rates."""

    members: list[int]
    service_rate: float
    failure_rate: float
    repair_rate: float


class ServerStates:
    """A state's index is the sum of the broken servers' `strides`, plus a halt times `running`."""

    def __init__(self, station: Station) -> None:
        self._station, self._rules = station, station.breakdowns
        self._rates = [(s.service_rate, s.failure_rate, s.repair_rate) for s in station.unlike]
        self._groups = self._grouped()
        self._sizes = np.array([len(group.members) for group in self._groups])
        self._steps = np.cumprod([1, *(self._sizes + 1)])
        #: The number of states without a halt.
        self.running = int(self._steps[-1])
        self.size = self.running * (1 if self._rules.coverage is None else len(Halt))
        self.strides = [0] * station.server_count
        for group, step in zip(self._groups, self._steps.tolist(), strict=False):
            for number in group.members:
                self.strides[number] = step

    @cached_property
    def _working(self) -> Array:
        """The servers that are not broken, as [running state, group]."""
        broken = np.arange(self.running)[:, None] // self._steps[:-1] % (self._sizes + 1)
        return np.asarray(self._sizes - broken, float)

    @property
    def operative(self) -> Array:
        return np.pad(self._working.sum(axis=1), (0, self.size - self.running))

    @property
    def speeds(self) -> Array:
        """In each state, the total service rate of heterogeneous servers."""
        speeds = self._working @ [group.service_rate for group in self._groups]
        return np.pad(speeds, (0, self.size - self.running))

    @property
    def known(self) -> bool:
        """Whether every delay has a known mean. A Python function need not tell its own."""
        rates = [rate for group in self._groups for rate in group[1:]]
        return not np.isnan([*rates, self.rate("reconfiguration"), self.rate("reboot")]).any()

    @property
    def exact(self) -> bool:
        """Whether the chain gives the very share of time in each state.

        General times leave those as they are, unless a repair waits or is cut short.
        """
        rules, count = self._rules, self._station.server_count
        queued = (rules.crews or count) < count
        together = rules.global_failure_rate or rules.global_repair_rate
        if rules.only_when_busy or (together and (rules.failure_time or rules.repair_time)):
            return False
        if self._station.unlike:
            return not queued and len(self._groups) == len(set(self._rates))
        return not (queued and rules.repair_time)

    def describe(self, state: int) -> str:
        halt, running = divmod(state, self.running)
        working = f"{self._working[running].sum():.0f} of {self._station.server_count} servers"
        if halt:
            return f"time in a {Halt(halt).name.lower()} with {working} working"
        return f"time with {working} working"

    def rate(self, delay: Delay) -> float:
        time = self._rules.time(delay)
        return 1 / time.expectation if time else 0.0

    def chain(self, busy: float = math.inf) -> Chain:
        """`busy` is the mean number of busy servers, for those that fail only then."""
        rules, working, here = self._rules, self._working, np.arange(self.running)
        total = working.sum(axis=1)
        exposed = np.minimum(busy / np.maximum(total, 1), 1.0) if rules.only_when_busy else 1.0
        halts = (total > 1) & (rules.coverage is not None)
        covered = rules.coverage or 0.0
        moves: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
            (here, self.running - 1, rules.global_failure_rate or 0.0),
            (here, 0, rules.global_repair_rate or 0.0),
        ]
        for group, step, up, crews in zip(
            self._groups, self._steps, working.T, self._crews().T, strict=False
        ):
            failing = up * exposed * group.failure_rate
            moves += [
                (here, here - step, crews * group.repair_rate),
                (here, here + step, np.where(halts, 0.0, failing)),
                (here, here + step + self.running, np.where(halts, failing * covered, 0.0)),
                (here, here + step + 2 * self.running, np.where(halts, failing * (1 - covered), 0)),
            ]
        if rules.coverage is not None:
            moves += [
                (here + self.running, here, self.rate("reconfiguration") or 1.0),
                (here + 2 * self.running, here, self.rate("reboot") or 1.0),
            ]
        return Chain(self.size, *np.hstack([np.broadcast_arrays(*move) for move in moves]))

    def _crews(self) -> Array:
        """The crews at work on each group, as [running state, group].

        Without pre-emption a long repair holds up the others, so the slowest is taken to go first.
        """
        rules, broken = self._rules, self._sizes - self._working
        crews = rules.crews or self._station.server_count
        if rules.policy == "shared":
            share = np.minimum(crews / np.maximum(broken.sum(axis=1, keepdims=True), 1), 1.0)
            return np.asarray(broken * share)
        if rules.policy == "preemptive":
            position = np.argsort(rules.priority or range(self._station.server_count))
            order = np.argsort([position[group.members].min() for group in self._groups])
        else:
            order = np.argsort([group.repair_rate for group in self._groups])
        taken = np.minimum(broken[:, order].cumsum(axis=1), crews)
        return np.asarray(np.diff(taken, axis=1, prepend=0)[:, np.argsort(order)])

    def _grouped(self) -> list[_Group]:
        if not self._station.unlike:
            everyone = list(range(self._station.server_count))
            return [_Group(everyone, 0.0, self.rate("failure"), self.rate("repair"))]
        rates = np.array(self._rates)
        logs, width = np.log(np.maximum(rates, 1e-300)), 1e-9
        while True:
            groups = defaultdict(list)
            for number, key in enumerate((logs - logs.min(axis=0)) // width):
                groups[tuple(key)].append(number)
            states = math.prod(len(members) + 1 for members in groups.values())
            if states <= MAX_HETEROGENEOUS_STATES or len(groups) == 1:
                return [_Group(each, *rates[each].mean(axis=0)) for each in groups.values()]
            width = max(2 * width, 0.1)
