"""Kendall's notation for a single queue, such as M/M/3, as the table of a scenario file."""

import re
from collections.abc import Mapping
from typing import Any, get_args

from scenarios.errors import Fault, ScenarioError
from scenarios.model.station import DisciplineName
from scenarios.names import find

QUEUE, SOURCES = "queue", "idle"

_LOOKS_LIKE = re.compile(r"(M|D|GI?|[EH]_?\w{1,3})/[A-Z]\w{0,3}/[^.\\]+", re.IGNORECASE)
_FORM = (
    "Write ARRIVALS/SERVICE/SERVERS, and then any /CAPACITY, /POPULATION and /DISCIPLINE, as in "
    "M/M/3, M/E2/c/K or M/G/1/ps. A time is M, D, E3, Ek, H2 or G."
)
_COUNTS = ("servers", "capacity", "population")
_INFINITE = ("inf", "infinite", "infinity", "∞")
_DISCIPLINES = {name: name for name in get_args(DisciplineName)} | {
    "fifo": "fcfs",
    "lifo": "lcfs",
    "siro": "random",
}


def is_kendall(text: object) -> bool:
    """Whether the text is meant as Kendall's notation. It may still be malformed."""
    return isinstance(text, str) and bool(_LOOKS_LIKE.fullmatch(text.strip()))


class Kendall:
    """One queue. Each number that the notation leaves open is a parameter of the scenario.

    Attributes:
        table: The scenario, with the values that were `given` and a sample for each other one.
        missing: The parameters that were not given.
        unused: What was given, and is no parameter.
    """

    def __init__(self, text: str, given: Mapping[str, Any]) -> None:
        self.missing: list[str] = []
        self.unused = dict(given)
        self._parameters: dict[str, Any] = {}
        self._title = text.strip()
        arrivals, service, *counts = self._title.split("/")
        last, _, suffix = counts[-1].partition("-")
        if last.lower() not in _DISCIPLINES and suffix.lower() in _DISCIPLINES:
            counts[-1:] = last, suffix
        discipline = _DISCIPLINES.get(counts[-1].lower())
        counts = counts[:-1] if discipline else counts
        if not 1 <= len(counts) <= len(_COUNTS):
            raise _malformed(f"has {len(counts)} counts after its two times")
        sizes = {key: self._count(key, each) for key, each in zip(_COUNTS, counts, strict=False)}

        servers = self._parameters.get(str(sizes["servers"]), sizes["servers"])
        load = 0.8 * servers if isinstance(servers, int) else 2.0
        population = sizes.get("population")
        arriving = self._time("arrival", arrivals, 0.1 if population else round(load, 6))
        queue = {
            "servers": sizes["servers"] or "infinite",
            "service": self._time("service", service, 1.0),
            **({"capacity": sizes["capacity"]} if sizes.get("capacity") else {}),
            **({"discipline": discipline} if discipline else {}),
        }
        self.table: dict[str, Any] = {"title": self._title, "parameters": self._parameters}
        if population:
            # Each member of the population asks for service at arrival_rate while it is idle.
            idle = {"servers": "infinite", "service": arriving, "initial_jobs": population}
            queue |= {"to": SOURCES, **({"overflow_to": SOURCES} if _may_fill(sizes) else {})}
            self.table["stations"] = {QUEUE: queue, SOURCES: idle | {"to": QUEUE}}
        else:
            source = {"interarrival": arriving["time"]} if "time" in arriving else arriving
            self.table |= {"sources": {"jobs": source | {"to": QUEUE}}, "stations": {QUEUE: queue}}

    def require_complete(self) -> None:
        if self.missing:
            flags = " ".join(f"--set {name}={self._parameters[name]}" for name in self.missing)
            first = self.missing[0]
            remedy = f"Add {flags}, say. In Python, give them to load, as in {first}=..."
            raise ScenarioError([Fault(f"has no value for {', '.join(self.missing)}. {remedy}")])

    def _parameter(self, names: list[str], sample: float) -> str:
        """The first of its names, unless a value was given under another."""
        for name in names:
            if key := find(name, self.unused):
                self._parameters[name] = self.unused.pop(key)
                return name
        if names[0] not in self._parameters:
            self._parameters[names[0]] = sample
            self.missing.append(names[0])
        return names[0]

    def _count(self, key: str, written: str) -> int | str | None:
        """A number, the name of a parameter, or None for no limit."""
        if written.lower() in _INFINITE:
            return None
        if re.fullmatch("[0-9]{1,9}", written) and int(written):
            return int(written)
        if not re.fullmatch("[A-Za-z]", written):
            raise _malformed(f'has "{written}" for its {key}, not a count, a letter or inf')
        return self._parameter([written, key], {"servers": 2, "capacity": 10}.get(key, 20))

    def _time(self, what: str, written: str, sample_rate: float) -> dict[str, Any]:
        """The keys of a `Service` for one of the two times."""
        rate, symbol = self._parameter([f"{what}_rate"], sample_rate), written.replace("_", "")
        if symbol.upper() == "M":
            return {"rate": rate}
        shape: dict[str, Any] = {}
        if symbol.upper() == "D":
            family = "deterministic"
        elif erlang := re.fullmatch("[Ee](?:([0-9]+)|([A-Za-z]))", symbol):
            names = [erlang[2], f"{what}_stages"]
            family = "erlang"
            shape["stages"] = int(erlang[1]) if erlang[1] else self._parameter(names, 3)
        elif symbol.upper() == "H2":
            family = "hyperexponential"
            shape["scv"] = self._parameter([f"{what}_scv", "scv"], 4.0)
        elif symbol.upper() in ("G", "GI"):
            family = "gamma"
            scv = self._parameter([f"{what}_scv", "scv"], 2.0)
            shape["scv"] = scv if self._parameters[scv] else f"{scv} + 1e-8"  # The least allowed.
            self._title += f", with gamma {what.replace('arrival', 'interarrival')} times"
        else:
            raise _malformed(f'has "{written}" for a time')
        return {"time": {"distribution": family, "mean": f"1 / {rate}", **shape}}


def _may_fill(sizes: Mapping[str, Any]) -> bool:
    capacity, population = sizes["capacity"], sizes["population"]
    fits = isinstance(capacity, int) and isinstance(population, int) and capacity >= population
    return not (capacity in (None, population) or fits)


def _malformed(problem: str) -> ScenarioError:
    return ScenarioError([Fault(f"is not a file, and as Kendall's notation it {problem}. {_FORM}")])
