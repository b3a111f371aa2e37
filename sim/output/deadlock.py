"""Finds stations and regions that wait for each other for ever.

Each that is held up depends on all those that it could be waiting for. Any that depends on one
that may yet move is struck off, so what remains is a deadlock for certain.
"""

from scenarios.errors import DeadlockError
from scenarios.model.network import Network
from scenarios.model.visits import VisitKey
from sim.inputs.tallies import Moment, TallyLayout
from sim.replication import Reading, Sum
from sim.rows import Rows


class DeadlockCheck:
    def __init__(self, network: Network, rows: Rows, layout: TallyLayout) -> None:
        self._layout = layout
        self._network, self._rows, self._visits = network, rows, network.visits
        #: For each station, those that stop it while they are full, and those that hold a server.
        self._stopping, self._holding = map(self._blockers, ("block", "block-after-service"))

    def __call__(self, before: Reading | None, now: Reading) -> None:
        if not (self._stopping or self._holding or self._network.regions):
            return
        held = {name for name in self._holding if before and self._is_held(name, before, now)}
        full = {n for n in self._network.stations if self._stays_full(n, now, n in held)}
        lines = {name for name in self._network.regions if now.sums[self._rows[name], Sum.DEFERRED]}
        stuck = full | held | lines

        def is_stuck(name: str) -> bool:
            if name in lines:
                return self._awaited_by_region(name, now) <= stuck
            if not (full & stuck).isdisjoint(self._stopping.get(name, ())):
                return True
            blockers = {*self._holding.get(name, ()), *self._stopping.get(name, ())}
            awaited = {each for each in blockers if self._has_full(each, now)}
            return name in held and bool(awaited) and awaited <= full & stuck

        while free := {name for name in stuck if not is_stuck(name)}:
            stuck -= free
        if stuck:
            raise self._error(stuck, full, now)

    def _blockers(self, rule: str) -> dict[str, set[str]]:
        blockers: dict[str, set[str]] = {}
        for key, visit in self._visits.items():
            for target in visit.successors:
                if target in self._visits and self._visits[target].when_full == rule:
                    blockers.setdefault(key.station, set()).add(target.station)
        return blockers

    def _has_full(self, name: str, now: Reading) -> bool:
        """Whether one of the station's copies may be full."""
        return bool(now.present[self._rows[name]] >= (self._network.stations[name].capacity or 0))

    def _stays_full(self, name: str, now: Reading, is_held: bool) -> bool:
        """Whether it is full, and only a service can make room. Held jobs cannot be killed."""
        station, jobs = self._network.stations[name], now.present[self._rows[name]]
        if not station.capacity or jobs < station.capacity * station.copy_count:
            return False
        has_line = station.capacity > station.server_count
        if is_held and not has_line:
            return True
        impatient = any(
            visit.impatient and now.present[self._rows[visit.key]]
            for visit in self._visits.at(name)
        )
        return (
            not (impatient and (has_line or station.can_fail))
            and name not in self._network.attacked
        )

    def _is_held(self, name: str, before: Reading, now: Reading) -> bool:
        """Whether all along it had jobs and served none, even with all its servers working."""
        row, station = self._rows[name], self._network.stations[name]
        sums, tally = now.sums[row] - before.sums[row], self._layout.first("servers", name)
        all_working = now.tallies[tally, Moment.SUM] - before.tallies[tally, Moment.SUM]
        may_be_down = station.can_fail or station.breakdowns.initial_broken
        if may_be_down and all_working <= (station.copy_count - 1) * sums[Sum.TIME]:
            return False
        return bool(sums[Sum.TIME]) and not sums[[Sum.SERVING, Sum.SERVED, Sum.EMPTY]].any()

    def _awaited_by_region(self, name: str, now: Reading) -> set[str]:
        """Where the jobs that hold its places may be, or their tasks: at stations or at gates."""
        inside = [key for key, node in self._visits.nodes.items() if name in node.regions]
        joins = [key for key in inside if key in self._visits.joins and self._holds(key, now)]
        keys = [*inside, *self._visits.upstream(joins)]
        gates = {region for key in keys for region in self._visits.nodes[key].regions}
        return {key.station for key in keys if key in self._visits and self._holds(key, now)} | {
            region for region in gates if now.sums[self._rows[region], Sum.DEFERRED]
        }

    def _holds(self, key: VisitKey, now: Reading) -> bool:
        row = self._rows[key.station]
        return bool(now.present[row] or now.sums[row, Sum.DEFERRED])

    def _error(self, stuck: set[str], full: set[str], now: Reading) -> DeadlockError:
        network = self._network
        if stuck.isdisjoint(network.regions):
            names = ", ".join(name for name in network.stations if name in stuck & full)
            return DeadlockError(
                f"The network runs into deadlock at {names}: each is full, and blocked by one of "
                'them. Raise a capacity, or set when_full = "lose" at one.'
            )
        joins = {
            key.station
            for key, join in self._visits.joins.items()
            if not stuck.isdisjoint(join.regions) and self._holds(key, now)
        }
        names = ", ".join(name for name in network.row_names if name in stuck | joins)
        return DeadlockError(
            f"The network runs into deadlock at {names}: the jobs that hold their places wait for "
            "places that others of them hold. Raise a capacity, or let one region hold all of them."
        )
