"""Seeded random networks with classes, disciplines and flow control, small enough for `ctmc`.

A draw that the reader refuses, as it pairs two keys that have no meaning together, is made again.
"""

import spectraq as sq
from tests.helpers.random_models import RULES, Dice

DISCIPLINES = ["fcfs", "lcfs", "lcfs-preemptive", "random", "ps", "priority", "priority-preemptive"]
DISPATCH = ["shortest-queue", "least-delay", "round-robin", "shortest-of-two"]


def random_classes(seed):
    """Open and closed classes that may switch, under every Markovian discipline."""
    return _first_valid(Dice(seed), flows=False)


def random_flows(seed):
    """The same, or a single class, with every Markovian kind of flow control."""
    return _first_valid(Dice(seed), flows=True)


def _first_valid(dice, flows):
    while True:
        try:
            return sq.Network(**_Draft(dice, flows).keys)
        except sq.ScenarioError:
            continue


class _Draft:
    def __init__(self, dice, flows):
        self.dice, self.flows = dice, flows
        self.names = list("abc"[: dice.pick(1, 2, 2, 3) if flows else dice.pick(1, 1, 2, 2, 3)])
        self.classes = {
            name: {"priority": dice.pick(1, 2, 2)} for name in "xyz"[: dice.pick(2, 2, 3)]
        }
        if flows and dice.chance(0.5):
            self.classes = {"x": {}}
        self.closed = [name for name in self.classes if dice.chance(0.25)]
        self.open = [name for name in self.classes if name not in self.closed]
        self.phases = {"e": 2} if dice.chance(0.2) else {}
        self.stations = {name: self.station() for name in self.names}
        self.keys = {"classes": self.classes, "stations": self.stations, "sources": {}}
        self.targets = list(self.names)
        if flows and len(self.names) > 1 and dice.chance(0.25):
            self.add_fork()
        for name in (name for name in self.names if name in self.targets):
            self.add_routes(self.stations[name])
        for name in self.names:
            self.add_blocking(name)
        self.add_jobs()
        if flows:
            for name in self.names:
                self.add_admission(name)
            self.add_regions()
        if any(
            "environment" in part
            for part in [*self.stations.values(), *self.keys["sources"].values()]
        ):
            self.keys["environments"] = {"e": dice.environment(2)}

    def station(self):
        dice, servers = self.dice, self.dice.pick(1, 1, 2, 2, 3)
        station = {"servers": servers, "discipline": dice.pick(*DISCIPLINES)}
        own = station["classes"] = {name: {} for name in self.classes}
        if len(self.names) > 1 or dice.chance(0.7):
            station["capacity"] = dice.pick(1, 2, 3) + (2 if len(self.names) == 1 else 0)
        if dice.chance(0.25):
            station["speed"] = [dice.between(0.5, 2) for _ in range(3)]
        if dice.chance(0.1):
            station |= {"servers": "infinite", "discipline": "fcfs"}
            if dice.chance(0.4):
                station["breakdowns"] = {"global_failure_rate": 0.2, "global_repair_rate": 1}
        elif servers > 1 and station["discipline"] != "ps" and dice.chance(0.25):
            spans = {"service_rate": (0.4, 3), "failure_rate": (0.1, 0.6), "repair_rate": (0.5, 2)}
            station["servers"] = [{k: dice.between(*s) for k, s in spans.items()} for _ in range(2)]
            station["breakdowns"] = dice.breakdowns(2, unlike=True)
            station |= {"migrate": False} if self.flows and dice.chance(0.5) else {}
        elif dice.chance(0.8 / len(self.names)):
            station["breakdowns"] = dice.breakdowns(servers) | {
                "failure_rate": dice.between(0.1, 0.6)
            }
        shares = station["servers"] == "infinite" or station["discipline"] == "ps"
        if "breakdowns" in station and not (shares or self.closed) and dice.chance(0.3):
            station["breakdowns"]["interrupted"] = "lost"
        if not isinstance(station["servers"], list):
            key, count = dice.modulated(self.phases, 0.5)
            station |= key
            for keys in own.values():
                keys["service"] = self.service(count, batches=not shares)
        for name in self.open:
            if dice.chance(0.15) and (not shares or "breakdowns" in station):
                own[name]["patience_rate"] = dice.between(0.2, 1.5)
        if self.flows and station["servers"] != "infinite" and dice.chance(0.2):
            station["setup_rate"] = dice.between(0.5, 3)
        if self.flows and len(self.names) < 3 and dice.chance(0.2):
            station |= {"copies": 2, "each_copy": dice.chance(0.5)}
        return station

    def service(self, phases, batches):
        dice = self.dice
        if phases == 1 and dice.chance(0.15):
            return {"time": {"distribution": "exponential", "mean": dice.between(0.3, 1.2)}}
        if phases == 1 and self.flows and dice.chance(0.06):
            return {"time": {"distribution": "deterministic", "mean": 0}}
        return dice.stream(2, phases, batches and dice.chance(0.25))

    def add_fork(self):
        """Every station but the first serves tasks, or all do."""
        dice = self.dice
        branches = self.names if self.open and dice.chance(0.5) else self.names[1:]
        tasks = [*branches, *[dice.pick(*branches)] * (len(branches) == 1)]
        self.targets = [*(name for name in self.names if name not in branches), "split"]
        forks = self.keys["forks"] = {"split": {"to": tasks, "join": "merge"}}
        joins = self.keys["joins"] = {"merge": {"needs": dice.pick(len(tasks), len(tasks) - 1)}}
        for name in branches:
            self.stations[name]["to"] = dice.pick("merge", "merge", {"merge": 0.8, name: 0.2})
        if len(branches) == 3 and dice.chance(0.5):
            forks["split"]["to"], joins["merge"]["needs"] = ["a", "inner"], dice.pick(1, 2)
            forks["inner"] = {"to": ["b", "c"], "join": "gather"}
            joins["gather"] = {"to": "merge", "needs": dice.pick(1, 2)}
            self.stations["b"]["to"] = self.stations["c"]["to"] = "gather"
        joins["merge"]["classes"] = {name: {"to": "a"} for name in self.closed}

    def add_routes(self, station):
        dice = self.dice
        for name, keys in station["classes"].items():
            kin = self.closed if name in self.closed else self.open
            total = 1 if name in self.closed else dice.between(0.2, 0.7)
            targets = [each for each in self.targets if dice.chance(0.6)]
            targets = targets or [dice.pick(*self.targets)] * (name in self.closed)
            keys["to"] = {
                each: {dice.pick(*kin) if dice.chance(0.3) else name: total / len(targets)}
                for each in targets
            }
            if not self.closed and dice.chance(0.1):
                hit = {"probability": 0.25, "kills": dice.pick(*RULES)}
                keys["signals"] = {dice.pick(*self.names): hit}
            elif self.flows and name in self.closed and dice.chance(0.3):
                keys |= self.dispatching()
            elif self.flows and any("copies" in self.stations.get(each, {}) for each in targets):
                keys["dispatch"] = dice.pick(*DISPATCH)

    def dispatching(self):
        stations = [name for name in self.targets if name in self.stations]
        rule = self.dice.pick(*(DISPATCH if self.flows else DISPATCH[:2]))
        ties = (
            {"ties": "random"}
            if self.flows and rule in DISPATCH[:2] and self.dice.chance(0.5)
            else {}
        )
        return {"to": stations, "dispatch": rule, **ties} if len(stations) > 1 else {}

    def add_jobs(self):
        dice, sources = self.dice, self.keys["sources"]
        for name in self.closed:
            self.classes[name] |= {"population": dice.pick(1, 2, 2, 3), "start": "a"}
            if "forks" not in self.keys and dice.chance(0.5):
                self.classes[name]["start"] = dice.pick(*self.names)
        unbounded = any("capacity" not in station for station in self.stations.values())
        for name in self.open:
            key, count = dice.modulated(self.phases, 0.5)
            stream = dice.stream(
                (0.2 if unbounded else 1.5) / len(self.open), count, dice.chance(0.4)
            )
            sources[name] = {"class": name, "to": dice.pick(*self.targets), **key, **stream}
            if dice.chance(0.25):
                sources[name] |= self.dispatching()
            elif "copies" in self.stations.get(sources[name]["to"], {}) and dice.chance(0.7):
                sources[name]["dispatch"] = dice.pick(*DISPATCH)
        if self.open and dice.chance(0.3):
            whom = {"class": dice.pick(*self.open)} if self.closed or dice.chance(0.5) else {}
            sources["kills"] = {"to": dice.pick(*self.names), "kills": dice.pick(*RULES), **whom}
            sources["kills"] |= dice.stream(0.6)

    def add_blocking(self, name):
        """Closed jobs must not be lost. A station that its own jobs can fill is sure to lock."""
        dice, station = self.dice, self.stations[name]
        loops = any(name in keys.get("to", ()) for keys in station["classes"].values())
        if name == self.names[-1] and not loops and dice.chance(0.5):
            station |= {"when_full": "block", "capacity": dice.pick(2, 3)}
        elif self.closed and self.flows and "capacity" in station:
            retry = {"when_full": "retry", "retry_rate": dice.between(1, 4)}
            for each in self.closed:
                station["classes"][each] |= dice.pick(retry, {"when_full": "block-after-service"})
        elif self.closed:
            station.pop("capacity", None)

    def add_admission(self, name):
        dice, station = self.dice, self.stations[name]
        onward = (
            [each for each in self.targets if each != name] if name in self.targets else ["merge"]
        )
        if (
            "capacity" in station
            and not (self.closed or "when_full" in station)
            and dice.chance(0.7)
        ):
            station["when_full"] = dice.pick("block-after-service", "retry", "lose-batch")
        if station.get("when_full") == "retry":
            station |= {"retry_rate": dice.between(2, 6), "max_retries": dice.pick(0, 1, 1, 2)}
            if len(self.names) == 1 and dice.chance(0.5):
                del station["max_retries"]
        for keys in (station["classes"][each] for each in self.open):
            if dice.chance(0.2):
                keys["balking"] = [dice.pick(0, 0.1), dice.between(0, 0.5), dice.between(0.3, 0.9)]
            if onward and "capacity" in station and dice.chance(0.25):
                keys["overflow_to"] = {dice.pick(*onward): dice.pick(0.6, 1)}
            if onward and "patience_rate" in keys and dice.chance(0.6):
                keys["abandon_to"] = {dice.pick(*onward): dice.pick(0.6, 1)}

    def add_regions(self):
        dice, regions = self.dice, {}
        for name in "rs"[: dice.pick(0, 0, 0, 1, 1, 2)]:
            inside = [each for each in self.names if dice.chance(0.6)] or [dice.pick(*self.names)]
            if "forks" in self.keys and dice.chance(0.5):
                branches = (each for each in self.names if each not in self.targets)
                inside = [*self.keys["forks"], *self.keys["joins"], *branches]
            by_class = {each: dice.pick(1, 2) for each in self.classes}
            regions[name] = {"stations": inside, "capacity": dice.pick(2, 3, by_class)}
            if not self.closed and dice.chance(0.6):
                regions[name]["when_full"] = "lose"
        self.keys["regions"] = regions
