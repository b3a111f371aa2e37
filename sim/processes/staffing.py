"""Servers that work, but are away: off duty by a roster, or switched off until a setup ends."""

from collections.abc import Callable
from functools import partial

from scenarios.model.station import Station
from sim.processes.context import Context
from sim.processes.countdown import Alarm, Countdown, Order
from sim.processes.servers import Pool, Server


class Staffing:
    """`changed` is called whenever a server comes or goes by itself."""

    def __init__(
        self, context: Context, name: str, station: Station, pool: Pool, changed: Callable[[], None]
    ) -> None:
        self._context, self._name, self._pool, self._changed = context, name, pool, changed
        self._roster, self._finishes_job = station.roster, not station.shares
        self._draw = station.setup and context.times(context.changes, station.setup, "setup", name)
        self._on: set[Server] = set()
        #: The servers in setup, in the order in which they began.
        self._setups: dict[Server, Countdown] = {}
        if self._roster:
            self._begin_shift(0)

    def at_hand(self) -> list[Server]:
        """The servers that can serve now, fastest first. One off duty only finishes its job."""
        return [
            server
            for server in self._pool.operative
            if (server.on_duty or (server.busy and self._finishes_job))
            and (server in self._on or not self._draw)
        ]

    def follow_demand(self, jobs: int) -> None:
        """Idle servers switch off. One is in setup for each job that has no server of its own."""
        if not self._draw:
            return
        self._on = {server for server in self._on if server.busy}
        off = [s for s in self._pool.operative if s.on_duty and s not in self._on]
        wanted = jobs - len(self._on)
        kept = [server for server in self._setups if server in off][:wanted]
        for server in self._setups.keys() - kept:
            self._setups.pop(server).stop()
        for server in [server for server in off if server not in kept][: wanted - len(kept)]:
            done = partial(self._end_setup, server)
            setup = self._setups[server] = Countdown(self._context.env, Order.REPAIR, done)
            setup.start(self._draw(), speed=1.0)

    def _end_setup(self, server: Server) -> None:
        del self._setups[server]
        self._on.add(server)
        self._changed()

    def _begin_shift(self, shift: int) -> None:
        """Shifts are counted on from one period to the next."""
        roster, env = self._roster, self._context.env
        assert roster
        part = shift % len(roster.starts)
        self._context.tallies.enter(("roster", self._name), part, self)
        for server in self._pool.servers:
            server.on_duty = server.number <= roster.counts[part]

        def change(_: Alarm) -> None:
            self._begin_shift(shift + 1)
            self._changed()

        periods, following = divmod(shift + 1, len(roster.starts))
        if roster.period or not periods:
            start = periods * (roster.period or 0.0) + roster.starts[following]
            Alarm(env, max(start - env.now, 0.0), Order.REPAIR, change)
