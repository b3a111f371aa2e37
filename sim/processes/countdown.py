"""An amount of work that is done at a speed which may change, or be zero."""

import math
from collections.abc import Callable
from enum import IntEnum

import simpy


class Order(IntEnum):
    """Events at the same instant happen in this order."""

    SERVICE = -4
    REPAIR = -3
    FAILURE = -2
    PATIENCE = -1
    ARRIVAL = 1  # As for any timeout.


class Alarm(simpy.Event):
    """A timeout that has a place in the order of simultaneous events."""

    def __init__(
        self, env: simpy.Environment, delay: float, order: Order, call: Callable[["Alarm"], None]
    ) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [call], True, None
        env.schedule(self, order, delay)  # type: ignore[arg-type]


class Countdown:
    """Calls `done` when the work that it was given runs out."""

    __slots__ = ("_alarm", "_alarm_due", "_done", "_due", "_env", "_left", "_order", "_speed")

    def __init__(
        self, env: simpy.Environment, order: Order, done: Callable[[], None], work: float = math.inf
    ) -> None:
        self._env, self._order, self._done = env, order, done
        self._due = self._alarm_due = math.inf
        self._left, self._speed = work, 0.0
        self._alarm: Alarm | None = None

    def start(self, work: float, speed: float = 0.0) -> None:
        """Begin afresh, with this much to do."""
        self._left, self._speed, self._due = work, 0.0, math.inf
        self.run_at(speed)

    @property
    def left(self) -> float:
        """The work that is still to be done."""
        return max(self._due - self._env.now, 0.0) * self._speed if self._speed else self._left

    def stop(self) -> float:
        """Pause, and return the work that is left."""
        if self._speed:
            self.run_at(0.0)
        return self._left

    def run_at(self, speed: float) -> None:
        if speed == self._speed:
            return
        now = self._env.now
        if self._speed:
            self._left = max(self._due - now, 0.0) * self._speed
        self._speed, self._due = speed, now + self._left / speed if speed else math.inf
        # SimPy cannot cancel an event. An alarm that will ring too early is kept and set again
        # when it does, so that pausing often does not fill the event list.
        if self._due < self._alarm_due:
            self._set_alarm(now)

    def _set_alarm(self, now: float) -> None:
        delay = self._due - now
        self._alarm = Alarm(self._env, delay if delay > 0 else 0.0, self._order, self._ring)
        self._alarm_due = self._due

    def _ring(self, alarm: Alarm) -> None:
        if alarm is not self._alarm:
            return
        finished, self._alarm_due = self._due <= self._alarm_due, math.inf
        if finished:
            self._left, self._speed, self._due = math.inf, 0.0, math.inf
            self._done()
        elif self._due < math.inf:
            self._set_alarm(self._env.now)
