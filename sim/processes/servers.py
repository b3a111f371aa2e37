"""A station's servers: how each wears out, waits for a crew and is repaired."""

from collections.abc import Callable
from functools import partial

from scenarios.model.breakdowns import Delay
from scenarios.model.distribution import exponential
from scenarios.model.station import Station
from sim.inputs.servers import Halt, ServerStates
from sim.processes.context import Context
from sim.processes.countdown import Countdown, Order
from sim.processes.random import Draw


class Server:
    def __init__(self, pool: "Pool", number: int, rate: float, life: Draw, repair: Draw) -> None:
        self.number, self.service_rate = number, rate
        self.draw_life, self.draw_repair = life, repair
        self.busy = self.has_crew = False
        self.on_duty = True
        self.wear = Countdown(pool.env, Order.FAILURE, partial(pool.fail, self))
        self.repair = Countdown(pool.env, Order.REPAIR, partial(pool.restore, self))
        self.wear.start(life())


class Pool:
    """`interrupt` is told of each server that breaks, and `changed` once a change is complete."""

    def __init__(
        self,
        context: Context,
        name: str,
        station: Station,
        interrupt: Callable[[Server], None],
        changed: Callable[[], None],
    ) -> None:
        self.env, self._context, self._rng = context.env, context, context.changes
        self._rules = rules = station.breakdowns
        self._name, self._interrupt, self._changed = name, interrupt, changed
        self.wears_only_when_busy = bool(rules.only_when_busy)
        self._states = ServerStates(station)
        self._crews = rules.crews or station.server_count
        self._halt_times = [self._times("reconfiguration"), self._times("reboot")]
        self._halt = Countdown(self.env, Order.REPAIR, self._end_halt)
        self._all_fail = Countdown(self.env, Order.FAILURE, self._fail_all)
        self._all_return = Countdown(self.env, Order.REPAIR, self._restore_all)
        for countdown in self._all_fail, self._all_return:
            countdown.start(self._rng.exponential())

        self.halted = Halt.NONE
        self.servers = listed = self._make_servers(station)
        self._fastest_first = sorted(listed, key=lambda server: -server.service_rate)
        #: In the order in which they failed.
        self._broken: list[Server] = []
        for server in listed[len(listed) - (rules.initial_broken or 0) :]:
            self._take_out(server)
        #: The servers that can serve now, fastest first.
        self.operative: list[Server] = []
        self._review()

    def fail(self, server: Server) -> None:
        self._interrupt(server)
        self._take_out(server)
        if self._rules.coverage is not None and len(self.operative) > 1:
            covered = self._rng.uniform() < self._rules.coverage
            self.halted = Halt.RECONFIGURATION if covered else Halt.REBOOT
            self._halt.start(self._halt_times[not covered](), speed=1.0)
        self._announce()

    def restore(self, server: Server) -> None:
        self._bring_back(server)
        self._announce()

    def follow_busy_servers(self) -> None:
        for server in self.operative:
            server.wear.run_at(float(server.busy or not self.wears_only_when_busy))

    def _fail_all(self) -> None:
        for server in reversed(self.operative):
            self._interrupt(server)
        for server in sorted(self.operative, key=lambda server: server.number):
            self._take_out(server)
        self._all_fail.start(self._rng.exponential())
        self._announce()

    def _restore_all(self) -> None:
        for server in list(self._broken):
            self._bring_back(server)
        self._all_return.start(self._rng.exponential())
        self._announce()

    def _end_halt(self) -> None:
        self.halted = Halt.NONE
        self._announce()

    def _take_out(self, server: Server) -> None:
        server.wear.stop()
        server.repair.start(server.draw_repair())
        self._broken.append(server)

    def _bring_back(self, server: Server) -> None:
        server.repair.stop()
        server.wear.start(server.draw_life())
        server.has_crew = False
        self._broken.remove(server)

    def _announce(self) -> None:
        self._review()
        self._changed()

    def _review(self) -> None:
        """Set every countdown's speed. While the station is halted, they all stand still."""
        broken, states = set(self._broken), self._states
        state = sum(states.strides[server.number - 1] for server in broken)
        state += self.halted * states.running
        self._context.tallies.enter(("servers", self._name), state, self)
        working = [server for server in self._fastest_first if server not in broken]
        self.operative = [] if self.halted else working
        if self.halted:
            for server in working:
                server.wear.stop()
        self.follow_busy_servers()

        self._assign_crews()
        rules, running = self._rules, not self.halted
        for server in self._broken:
            shared = rules.policy == "shared"
            effort = min(1.0, self._crews / len(broken)) if shared else float(server.has_crew)
            server.repair.run_at(effort if running else 0.0)
        self._all_fail.run_at((rules.global_failure_rate or 0.0) if running and working else 0.0)
        self._all_return.run_at((rules.global_repair_rate or 0.0) if running and broken else 0.0)

    def _assign_crews(self) -> None:
        policy, priority = self._rules.policy, self._rules.priority
        if policy == "preemptive":
            for server in self._broken:
                server.has_crew = False
        waiting = [server for server in self._broken if not server.has_crew]
        free = self._crews - (len(self._broken) - len(waiting))
        if policy == "random":
            waiting.sort(key=lambda server: self._rng.uniform())
        elif policy in ("preemptive", "non-preemptive"):
            waiting.sort(key=lambda s: priority.index(s.number) if priority else s.number)
        for server in waiting[:free]:
            server.has_crew = True

    def _make_servers(self, station: Station) -> list[Server]:
        def at(rate: float) -> Draw:
            return self._rng.times(exponential(rate) if rate else None)

        kinds = [(s.service_rate, at(s.failure_rate), at(s.repair_rate)) for s in station.unlike]
        if not kinds:
            kinds = [(0.0, self._times("failure"), self._times("repair"))] * station.server_count
        return [Server(self, number, *kind) for number, kind in enumerate(kinds, start=1)]

    def _times(self, delay: Delay) -> Draw:
        return self._context.times(self._rng, self._rules.time(delay), delay, self._name)
