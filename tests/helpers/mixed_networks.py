"""Seeded random networks that mix classes, disciplines and flow control with all the rest."""

import itertools
from typing import get_args

import numpy as np

import spectraq as sq
from scenarios.model.station import DisciplineName

NAMES = ["a", "b", "c"]


def random_network(seed, flow_control=True, replayed=False):
    """Every queue is bounded or lightly loaded, and no blocking runs in a loop.

    A `replayed` one draws nothing as it runs: every time is a trace, and every choice is by rule.
    """
    for attempt in itertools.count():
        keys = _Draft(np.random.default_rng([seed, attempt]), flow_control, replayed).network()
        try:
            return sq.Network(**keys)
        except sq.ScenarioError:  # Some of its keys do not go together.
            continue


class _Draft:
    def __init__(self, rng, flow_control, replayed):
        self.rng, self.flows, self.random = rng, float(flow_control), float(not replayed)
        self.classes = self.pick([], ["x", "y"], ["x", "y"], ["x", "y", "z"])
        self.names = NAMES[: self.pick(1, 2, 3, 3)]
        self.closed = self.classes[-1] if self.classes and self.chance(0.3) else None
        self.open = [name for name in self.classes if name != self.closed] or [None]
        self.forked = len(self.names) > 1 and self.chance(0.35 * self.flows)
        self.modulated = self.chance(0.3 * self.random)
        self.copied = {name for name in self.names if self.chance(0.3 * self.flows)}
        if replayed:  # Only the source dispatches.
            self.copied &= set() if self.closed else {"a"}

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def sometimes(self, probability, **keys):
        return keys if self.chance(probability) else {}

    def time(self, mean):
        if not self.random:
            values = (mean * self.rng.uniform(0.1, 1.9, 41)).tolist()
            return {"distribution": "empirical", "values": values, "replay": True}
        return self.pick(
            {"distribution": "erlang", "stages": 3, "mean": mean},
            {"distribution": "lognormal", "scv": 0.7, "mean": mean},
            {"distribution": "normal", "sd": mean / 2, "mean": mean},
            {"distribution": "triangular", "low": 0, "mode": mean / 2, "high": 2.5 * mean},
        )

    def delay(self, name, mean, time_key=None):
        if self.chance(0.5 * self.random):
            return {f"{name}_rate": 1 / mean}
        return {time_key or f"{name}_time": self.time(mean)}

    def batch(self, probability):
        sizes = [2, 3, {"geometric": 0.4}] if self.random else [2, 3]
        return self.sometimes(probability, batch=self.pick(*sizes))

    def dispatch(self):
        rules = ["shortest-queue", "least-delay", "round-robin", "shortest-of-two"]
        rule = self.pick(*rules[: 2 + int(self.flows * (1 + self.random))])
        ties = self.sometimes(0.3 * self.flows * self.random * (rule in rules[:2]), ties="random")
        return {"dispatch": rule, **ties}

    def kills(self):
        return self.pick("tail", "tail-safe", "head" if self.random else "tail")

    def network(self):
        classes = {name: {"priority": self.pick(1, 2, 3)} for name in self.classes}
        if self.closed:
            classes[self.closed] |= {"population": self.pick(1, 3, 5), "start": "a"}
        keys = {"classes": classes, "sources": self.sources()}
        keys["stations"] = {name: self.station(name) for name in self.names}
        if any("environment" in station for station in keys["stations"].values()):
            keys["environments"] = {"e": {"generator": [[0, 0.5], [0.3, 0]]}}
        if self.forked:
            keys |= self.forks()
        if self.chance(0.35 * self.flows):
            keys["regions"] = self.regions([*keys.get("forks", ()), *keys.get("joins", ())])
        return keys

    def sources(self):
        sources = {}
        for name in self.open:
            light = self.closed and not self.flows  # No queue then has a capacity.
            mean = (20 if light else self.pick(1.2, 2)) * len(self.open)
            source = {"interarrival": self.time(mean), "to": "a", **self.batch(0.3)}
            if self.chance(0.5 * self.random):
                source["rate"] = 1 / mean
                del source["interarrival"]
            if "a" in self.copied and not self.chance(0.3 * self.random):
                source |= self.dispatch()
            elif len(self.names) > 1 and not self.forked and self.chance(0.3):
                source |= {"to": self.names, **self.dispatch()}
            sources[f"jobs {name}"] = source | {"class": name}
        exposed = [name for name in self.names if self.random or name not in self.copied]
        if exposed and self.chance(0.3):
            sources["killer"] = {
                "interarrival": self.time(5),
                "to": self.pick(*exposed),
                "kills": self.kills(),
                "class": self.pick(*self.open, self.open[0] if self.closed else None),
                **self.batch(0.5),
            }
        return sources

    def forks(self):
        branches = self.names[1:] + self.names[-1:] * self.pick(0, 1)
        forks = {"split": {"to": branches * (2 // len(branches) or 1), "join": "merge"}}
        joins = {"merge": self.sometimes(0.5, needs=self.pick(1, 2))}
        if "c" in self.names and self.nested:
            forks = {
                "split": {"to": ["b", "again", "b"], "join": "merge"},
                "again": {"to": ["c", "c"], "join": "inner merge"},
            }
            joins["inner merge"] = {"to": "merge", **self.sometimes(0.5, needs=1)}
        if self.closed:
            joins["merge"]["classes"] = {self.closed: {"to": "a"}}
        return {"forks": forks, "joins": joins}

    def regions(self, forks_and_joins):
        """Nested, so that they cannot deadlock. Few jobs can wait outside an inner one."""
        inner = self.names[1:] + forks_and_joins * self.pick(0, 1)
        by_class = {name: self.pick(1, 2) for name in self.classes[: self.pick(1, 3)]}
        regions = {
            "outer": {
                "stations": self.names + forks_and_joins,
                "capacity": self.pick(5, 7),
                "when_full": "lose",
            },
            "inner": {"stations": inner, "capacity": self.pick(1, 3, by_class or 2)},
        }
        if self.closed or (forks_and_joins and self.random):  # Late tasks would pile up outside.
            del regions["outer"]
            regions["inner"] |= self.sometimes(not self.closed, when_full="lose")
            return regions if inner and not (self.closed and self.random) else {}
        return regions if inner else {"outer": regions["outer"]}

    def station(self, name):
        disciplines = [each for each in get_args(DisciplineName) if self.random or each != "random"]
        table = {"discipline": self.pick("fcfs", *disciplines), **self.servers()}
        listed = isinstance(table["servers"], list)
        if listed:
            table["discipline"] = self.pick("fcfs", "lcfs", "random", "priority-preemptive")
        shares = table["servers"] == "infinite" or table["discipline"] == "ps"
        table |= self.sometimes(0.2, speed=self.pick([0.5, 1, 2], [2, 1]))
        table |= self.sometimes(0.5, breakdowns=self.breakdowns(table["servers"], shares))
        if name in self.copied:
            table |= {"copies": self.pick(2, 3), **self.sometimes(0.5, each_copy=True)}
        varies = self.modulated and not listed and table["discipline"] not in ("sjf", "srpt")
        table |= self.sometimes(0.7 * varies, environment="e")
        table |= self.admission(name)

        own = {each: self.visit(name, each, table, shares) for each in self.classes or [None]}
        return table | ({"classes": own} if self.classes else own[None])

    def servers(self):
        kind = self.pick(*"1122i", "u" if self.random else "3", "r" if self.flows else "3")
        if kind == "u":
            rates = self.rng.uniform([0.5, 0.1, 0.3], [2, 0.5, 1.5], (3, 3))
            keys = "service_rate", "failure_rate", "repair_rate"
            servers = [dict(zip(keys, row, strict=True)) for row in rates]
            return {"servers": servers, **self.sometimes(0.5 * self.flows, migrate=False)}
        if kind == "i":
            return {"servers": "infinite"}
        roster = {"starts": [0, 2.1, 5.3], "counts": [self.pick(0, 1), 3, 2], "period": 7.7}
        setup = self.delay("setup", 0.7) if self.chance(0.25 * self.flows) else {}
        return {"servers": roster if kind == "r" else int(kind), **setup}

    def breakdowns(self, servers, shares):
        together = {"global_failure_rate": 0.1, "global_repair_rate": 0.6}
        if servers == "infinite":
            return together if self.random else {}
        rules = self.sometimes(0.5, crews=1) | self.sometimes(0.3, only_when_busy=True)
        rules |= together if self.chance(0.3 * self.random) else {}
        if self.chance(0.3):
            rules |= {"coverage": 0, **self.delay("reboot", 0.7)}
        ways = ["resume", "resample"] + ["lost"] * (not self.closed)
        if not isinstance(servers, list):
            rules |= self.delay("failure", 6) | self.delay("repair", 1)
            ways += ["restart"] * (not self.random)
        return rules | ({} if shares else {"interrupted": self.pick(*ways)})

    def admission(self, name):
        later = self.later(name)
        if self.closed and not self.flows:
            return {}
        keys = {"capacity": self.pick(2, 4, 6) + 3 * bool(self.closed)}
        fed = name != "a" and not self.forked
        rules = ["lose"] + ["block"] * fed
        if self.flows:
            rules += ["lose-batch", "retry"] + ["block-after-service"] * 4 * fed
        keys["when_full"] = self.pick(*rules)
        if keys["when_full"] == "retry" and (self.random or name not in self.copied):
            keys |= self.delay("retry", 2) | {"max_retries": self.pick(1, 3)}
        if later and self.chance(0.3 * self.flows):
            keys["overflow_to"] = {self.pick(*later): 0.7 if self.random else 1}
        return keys

    def later(self, name):
        """The stations that a job can go on to without coming back."""
        if self.forked:
            return ["c"] if name == "b" and "c" in self.names and not self.nested else []
        return self.names[self.names.index(name) + 1 :]

    @property
    def nested(self):
        return len(self.classes) != 2

    def visit(self, name, job_class, table, shares):
        keys, later = self.routes(name, job_class), self.later(name)
        if not isinstance(table["servers"], list):
            mean = self.pick(0.4, 1, 1.6)
            keys["service"] = {"time": self.time(mean)}
            if "environment" in table or self.chance(0.5 * self.random):
                rates = [self.pick(0, 0.5) / mean, 2 / mean] if "environment" in table else 1 / mean
                keys["service"] = {"rate": rates}
            elif self.chance(0.05 * self.flows) and name != "a":
                keys["service"] = {"time": {"distribution": "deterministic", "mean": 0}}
            keys["service"] |= self.batch(0 if shares else 0.15)
        if job_class and job_class == self.closed:
            if table.get("when_full", "block").startswith("block"):
                return keys
            return keys | {"when_full": "retry", **self.delay("retry", 1)}
        if self.chance(0.3) and (not shares or table.get("breakdowns")):
            keys |= self.delay("patience", 2, "patience")
            if later and self.chance(0.5 * self.flows):
                keys["abandon_to"] = self.pick(*later)
        balking = [0, 0.2, 0.5] if self.random else [0, 0, 0, 1, 0]
        keys |= self.sometimes(0.2 * self.flows, balking=balking)
        return keys | self.sometimes(0.1 * (name == "a" or not self.forked), initial_jobs=1)

    def routes(self, name, job_class):
        later = self.later(name)
        if self.forked:
            inner = name == "c" and self.nested
            onward = "split" if name == "a" else "inner merge" if inner else "merge"
        elif job_class and job_class == self.closed:
            return {"to": later[0] if later else "a"}
        elif len(later) > 1 and self.chance(0.3 * self.flows):
            return {"to": later, **self.dispatch()}
        else:
            onward = self.pick(later[0], *later) if later else None

        certain = self.forked or not self.random
        share = 1 if certain else 0.6
        if self.classes and job_class != self.closed and self.chance(0.4):
            share = {self.pick(*self.open): share}
        keys = {"to": {onward: share} if onward else {}}
        if onward in self.copied and self.chance(0.6):
            keys |= self.dispatch()
        if not certain:
            keys["to"] |= {name: 0.15} if name == "a" and self.chance(0.4) else {}
            hit = {self.pick(*self.names): {"probability": 0.2, "kills": self.kills()}}
            keys |= self.sometimes(0.15 * (not self.closed), signals=hit)
        return keys
