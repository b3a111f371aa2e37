"""What the keys of one station must satisfy together."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from scenarios.errors import Fault
from scenarios.model.part import Rule
from scenarios.model.routing import dispatch_faults, excess_faults, is_list
from scenarios.model.values import highest

if TYPE_CHECKING:
    from scenarios.model.station import Station


def _for_each_class(check: Rule) -> Rule:
    """A rule that holds for the station's own keys, and for each class's in their place."""

    def for_each_class(station: "Station") -> Iterator[Fault]:
        own = []
        for fault in check(station):
            own.append(fault)
            yield fault
        for name in station.classes:
            faults = check(station.for_class(name))
            yield from (fault.under("classes", name) for fault in faults if fault not in own)

    return for_each_class


def _serves(station: "Station") -> Iterator[Fault]:
    if station.servers == ():
        yield Fault("is empty. List a server, or give a count.", ("servers",), [])
    elif not (station.unlike or any(each.service for each in station.variants)):
        yield Fault("is missing. Give it, such as service = { rate = 1.0 }.", ("service",))


@_for_each_class
def _service_has_an_effect(station: "Station") -> Iterator[Fault]:
    if station.unlike and station.service:
        problem = "has no effect, as each listed server has its service_rate. Remove it."
        yield Fault(problem, ("service",))
    elif station.service and all(
        s.rate is not None and not highest(s.rate) for s in station.service
    ):
        yield Fault("never serves a job. Give a rate above zero.", ("service", "rate"), 0)


@_for_each_class
def _jobs_have_one_length(station: "Station") -> Iterator[Fault]:
    if len(station.service) > 1 and any(stream.time for stream in station.service):
        yield Fault("has a time beside another stream. Keep one, or use rates.", ("service",))
    if station.breakdowns.interrupted == "restart" and (station.unlike or station.rate_varies):
        problem = "needs identical servers with one service rate or time. Choose another rule."
        yield Fault(problem, ("breakdowns", "interrupted"), "restart")


@_for_each_class
def _times_are_given_once(station: "Station") -> Iterator[Fault]:
    pairs = {
        "patience": "patience_rate",
        "retry_time": "retry_rate",
        "setup_time": "setup_rate",
    }
    for time, rate in pairs.items():
        if getattr(station, time) and getattr(station, rate) is not None:
            yield Fault(f"has both {time} and {rate}. Keep one.")


@_for_each_class
def _keys_go_together(station: "Station") -> Iterator[Fault]:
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


def _breakdown_keys_have_an_effect(station: "Station") -> Iterator[Fault]:
    rules = station.breakdowns
    own = ("failure_rate", "repair_rate")
    faults = list(rules.idle_keys(own if station.unlike else ()))
    refused: tuple[str, ...]
    if station.unlike:
        refused, why = (*own, "failure_time", "repair_time"), "each listed server has its own"
    else:
        refused, why = ("policy", "priority"), "identical servers need no order of repair"
    faults += [
        Fault(f"has no effect, as {why}. Remove it.", (key,), value)
        for key in refused
        if (value := getattr(rules, key)) is not None
    ]
    yield from (fault.under("breakdowns") for fault in faults)


def _failures_are_repaired(station: "Station") -> Iterator[Fault]:
    rules = station.breakdowns
    problem = "servers fail but are never repaired. Give a repair_rate above zero."
    if rules.global_repair_rate:
        return
    for i, server in enumerate(station.unlike):
        starts_broken = i >= station.server_count - (rules.initial_broken or 0)
        breaks = bool(server.failure_rate or rules.global_failure_rate or starts_broken)
        if breaks and not server.repair_rate:
            yield Fault(problem, ("servers", i, "repair_rate"))
    breaks = bool(station.can_fail or rules.initial_broken)
    if breaks and not (station.unlike or rules.repair_rate or rules.repair_time):
        yield Fault(problem, ("breakdowns", "repair_rate"), rules.repair_rate)


def _numbers_name_its_servers(station: "Station") -> Iterator[Fault]:
    count, rules = station.server_count, station.breakdowns
    if station.unlike and rules.priority and sorted(rules.priority) != list(range(1, count + 1)):
        problem = f"must list each of the servers 1 to {count} once."
        yield Fault(problem, ("breakdowns", "priority"), list(rules.priority))
    if (rules.initial_broken or 0) > count:
        problem = f"is more than the {count} servers. Lower it."
        yield Fault(problem, ("breakdowns", "initial_broken"), rules.initial_broken)


@_for_each_class
def _routes_at_most_everything(station: "Station") -> Iterator[Fault]:
    signals = math.fsum(hit.probability for hit in station.signals.values())
    yield from dispatch_faults(station.to, station.dispatch, station.ties)
    if is_list(station.to) and signals:
        yield Fault("do not go with a list in to, which takes every job.", ("signals",))
    yield from excess_faults("to", station.to, signals)
    yield from excess_faults("overflow_to", station.overflow_to)
    yield from excess_faults("abandon_to", station.abandon_to)


def _keys_have_an_effect(station: "Station") -> Iterator[Fault]:
    yield from _idle_keys(station)
    for name, own in station.classes.items():
        faults = (f for f in _idle_keys(station.for_class(name)) if f.path[0] in own.overrides)
        yield from (fault.under("classes", name) for fault in faults)
        if own.when_full and (own.when_full == "block") != station.blocks:
            problem = 'cannot differ from the station\'s, as "block" stops every class.'
            yield Fault(problem, ("classes", name, "when_full"), own.when_full)


def _idle_keys(station: "Station") -> Iterator[Fault]:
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


def _holds_its_initial_jobs(station: "Station") -> Iterator[Fault]:
    if station.capacity is not None and station.initial_jobs > station.capacity:
        problem = f"is more than the capacity, {station.capacity}. Lower it or raise the capacity."
        yield Fault(problem, ("initial_jobs",), station.initial_jobs)


#: In the order in which their faults are reported.
RULES = (
    _serves,
    _service_has_an_effect,
    _jobs_have_one_length,
    _times_are_given_once,
    _keys_go_together,
    _breakdown_keys_have_an_effect,
    _failures_are_repaired,
    _numbers_name_its_servers,
    _routes_at_most_everything,
    _keys_have_an_effect,
    _holds_its_initial_jobs,
)
