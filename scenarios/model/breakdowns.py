"""How a station's servers fail and are repaired."""

from collections.abc import Iterator
from typing import Annotated, Literal

from scenarios.errors import Fault
from scenarios.model.distribution import Distribution, Time, exponential
from scenarios.model.part import Part, rule
from scenarios.model.values import Count, Probability, Rate, one_of, whole

Policy = Literal["fcfs", "preemptive", "non-preemptive", "shared", "random"]
Interrupted = Literal["resume", "resample", "restart", "lost"]
Delay = Literal["failure", "repair", "reconfiguration", "reboot"]

DELAYS: tuple[Delay, ...] = ("failure", "repair", "reconfiguration", "reboot")

#: Each key has an effect only beside one of these. A `_time` key counts as its `_rate`.
_NEEDS = {
    "repair_rate": ("failure_rate", "global_failure_rate", "initial_broken"),
    "global_repair_rate": ("failure_rate", "global_failure_rate", "initial_broken"),
    "interrupted": ("failure_rate", "global_failure_rate"),
    "crews": ("repair_rate",),
    "only_when_busy": ("failure_rate",),
    "coverage": ("failure_rate",),
    "reconfiguration_rate": ("coverage",),
    "reboot_rate": ("coverage",),
}


class Breakdowns(Part):
    """Failures and repairs, of single servers or of all at once, and the halts that follow.

    When one of two or more operative servers fails and `coverage` is given, the station halts:
    with that probability for a reconfiguration, else for a reboot.

    Args:
        failure_rate: The rate at which each server fails.
        repair_rate: The rate at which a crew repairs one.
        crews: How many repairs can run at once. By default, one for each server.
        only_when_busy: True if idle servers do not fail.
        global_failure_rate: The rate at which all operative servers fail together.
        global_repair_rate: The rate at which all broken servers return together.
        coverage: The probability that a halt is a reconfiguration.
        reconfiguration_rate: The rate at which a reconfiguration ends.
        reboot_rate: The rate at which a reboot ends.
        policy: The order of repair for servers that are listed one by one: "fcfs" (the default),
            "preemptive", "non-preemptive", "shared" or "random".
        priority: For the two policies with priorities, server numbers from 1, most urgent first.
        failure_time, repair_time, reconfiguration_time, reboot_time: A `Distribution`, in place of
            the rate.
        interrupted: What the job on a server that fails does: "resume" (the default), "resample",
            "restart" with the same length, or be "lost".
        initial_broken: How many servers are broken at time 0: the last ones listed.

    Raises:
        ScenarioError: A key or a value is wrong. `faults` lists them all.
    """

    failure_rate: Rate | None = None
    repair_rate: Rate | None = None
    crews: Count | None = None
    only_when_busy: bool | None = None
    global_failure_rate: Rate | None = None
    global_repair_rate: Rate | None = None
    coverage: Probability | None = None
    reconfiguration_rate: Rate | None = None
    reboot_rate: Rate | None = None
    policy: Annotated[Policy, one_of(Policy)] | None = None
    priority: tuple[Count, ...] | None = None
    failure_time: Time | None = None
    repair_time: Time | None = None
    reconfiguration_time: Time | None = None
    reboot_time: Time | None = None
    interrupted: Annotated[Interrupted, one_of(Interrupted)] | None = None
    initial_broken: Annotated[int, whole(0)] | None = None

    @property
    def timed(self) -> bool:
        """Whether any delay is given as a distribution."""
        return any(getattr(self, f"{delay}_time") is not None for delay in DELAYS)

    def time(self, delay: Delay) -> Distribution | None:
        """A delay's distribution, however it was given; None if it never ends."""
        rate, time = getattr(self, f"{delay}_rate"), getattr(self, f"{delay}_time")
        return exponential(rate) if rate else time

    def idle_keys(self, supplied: tuple[str, ...]) -> Iterator[Fault]:
        """Keys that can have no effect, given those `supplied` by the servers themselves."""
        given = {
            key.replace("_time", "_rate"): (key, value)
            for key, value in self._values().items()
            if value is not None
        }
        for name, needs in _NEEDS.items():
            if name in given and not any(need in given or need in supplied for need in needs):
                problem = f"has no effect without {needs[0]}. Add that, or remove this."
                yield Fault(problem, given[name][:1], given[name][1])

    @rule
    def _delays_are_given_once(self) -> Iterator[Fault]:
        for delay in DELAYS:
            if getattr(self, f"{delay}_rate") is not None and getattr(self, f"{delay}_time"):
                yield Fault(f"has both {delay}_rate and {delay}_time. Keep one.")

    @rule
    def _halts_end(self) -> Iterator[Fault]:
        if self.coverage is None:
            return
        for halt, probability in ("reconfiguration", self.coverage), ("reboot", 1 - self.coverage):
            rate = getattr(self, f"{halt}_rate")
            if probability > 0 and not (rate or getattr(self, f"{halt}_time")):
                problem = f"a {halt} would never end at this coverage. Give a rate above zero."
                yield Fault(problem, (f"{halt}_rate",), rate)

    @rule
    def _priority_is_used(self) -> Iterator[Fault]:
        if self.priority and str(self.policy) not in ("preemptive", "non-preemptive"):
            problem = 'has no effect unless policy is "preemptive" or "non-preemptive". Set that.'
            yield Fault(problem, ("priority",), list(self.priority))
