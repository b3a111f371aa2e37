"""A station's keys that have no effect alone, and those that have no meaning together."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from scenarios.errors import Fault

if TYPE_CHECKING:
    from scenarios.model.station import Station


def idle_keys(station: "Station") -> Iterator[Fault]:
    """Keys that can have no effect without another. That one may be given for a class alone."""
    variants = station.variants
    turns_away = station.capacity is not None or any(each.balking for each in variants)
    retries = any(each.when_full == "retry" for each in variants)
    needs = {
        "when_full": (turns_away if station.when_full == "retry" else station.capacity, "capacity"),
        "overflow_to": (turns_away, "capacity or balking"),
        "abandon_to": (
            any(v.patience or v.patience_rate is not None for v in variants),
            "patience",
        ),
        "retry_rate": (retries, 'when_full = "retry"'),
        "retry_time": (retries, 'when_full = "retry"'),
        "max_retries": (retries, 'when_full = "retry"'),
        "migrate": (station.unlike, "servers that are listed one by one"),
        "each_copy": (station.copies, "copies"),
    }
    for key, (present, needed) in needs.items():
        value = getattr(station, key)
        if value is not None and value != {} and not present:
            yield Fault(f"has no effect without {needed}. Add that, or remove this.", (key,), value)


def conflicts(station: "Station") -> Iterator[Fault]:
    """Each fault names both keys, and says why they do not go together."""
    for first, second, why in _conflicts(station):
        yield Fault(f"{first} does not go with {second}, as {why}. Change one of the two.")


def _conflicts(station: "Station") -> Iterator[tuple[str, str, str]]:
    rules, discipline = station.breakdowns, f'discipline = "{station.discipline}"'
    if station.shares:
        sharing = 'servers = "infinite"' if station.infinite else discipline
        if not all(stream.batch.single for stream in station.service):
            yield sharing, "service.batch", "no job waits to be served with another"
        if rules.interrupted not in (None, "resume"):
            yield sharing, "breakdowns.interrupted", "no job has a server of its own"
        if station.impatient and not (station.can_fail or station.roster or station.setup):
            yield sharing, "patience" if station.patience else "patience_rate", "no job waits"
    if station.infinite:
        for key, value in rules:
            if value is not None and not key.startswith(("global_", "interrupted")):
                yield sharing, f"breakdowns.{key}", "they can fail and return only all together"
        if station.setup:
            yield sharing, "setup_time" if station.setup_time else "setup_rate", "no job waits"
    if station.unlike and station.discipline in ("ps", "sjf", "srpt"):
        yield discipline, "a list of servers", "it needs servers that work at one rate"
    if station.by_length and station.rate_varies:
        yield discipline, "a service whose rate varies", "a job then has no length"
