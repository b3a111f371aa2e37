"""Whether a model has a steady state, decided from mean rates before anything is solved.

An unbounded station is stable when jobs arrive more slowly than it could remove them if it never
ran out of work (Chakka 1995, eq. 3.7). Behind a finite buffer or a negative customer the arrival
rate is not known without solving, so every rate here is a pair of bounds. A model is refused only
when the bounds prove it overloaded. This module has the sharp bounds for one class of job without
flow control, and `analytic.load.workloads` those for every other network.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analytic.load.mean_rates import UNLIMITED, MeanRates
from analytic.load.throughput_bounds import limit_by_blocking, throughput_bounds
from analytic.load.traffic import blockers, routing_matrix
from analytic.load.verdict import SATURATED as SATURATED
from analytic.load.verdict import Load as Load
from analytic.load.verdict import unknown_load
from analytic.load.workloads import Workloads
from analytic.markov.dense import Array
from analytic.qbd.from_strip import has_one_regime, strip_qbd
from scenarios.errors import UnstableError
from scenarios.model.exits import exits
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.strip import QUEUE, Strip
from scenarios.model.visits import stations_of

_ONE_CLASS = frozenset({
    Feature.BREAKDOWNS, Feature.CAPACITY, Feature.BLOCKING, Feature.BATCHES, Feature.MODULATION,
    Feature.COUPLING, Feature.NEGATIVE_SOURCES, Feature.SIGNALS, Feature.CLOSED,
    Feature.UNLIKE_SERVERS, Feature.DISPATCH, Feature.PATIENCE_RATE, Feature.PATIENCE_TIME,
    Feature.INTERARRIVAL_TIME, Feature.MARKOVIAN_ARRIVALS, Feature.SCHEDULE, Feature.SERVICE_TIME,
    Feature.BREAKDOWN_TIME, Feature.RESTART, Feature.LOST_TO_FAILURE, Feature.REPLAY,
})  # fmt: skip
#: With one class and exponential service, these leave the numbers of jobs as they are.
_ORDERS = frozenset({Feature.LCFS, Feature.LCFS_PREEMPTIVE, Feature.RANDOM_ORDER, Feature.PRIORITY})
#: The features that the loads allow for. With any other, stability is not known.
KNOWN_FEATURES = _ONE_CLASS | _ORDERS | {
    Feature.CLASSES, Feature.PROCESSOR_SHARING, Feature.SHORTEST_FIRST, Feature.INFINITE_SERVERS,
    Feature.SPEED, Feature.COPIES, Feature.STATION_DISPATCH, Feature.ROUND_ROBIN,
    Feature.RANDOM_DISPATCH, Feature.BLOCKING_AFTER_SERVICE, Feature.RETRIES, Feature.RETRY_TIME,
    Feature.BATCH_LOSS, Feature.BALKING, Feature.OVERFLOW_ROUTES, Feature.ABANDON_ROUTES,
    Feature.ROSTER, Feature.SETUP, Feature.SETUP_TIME, Feature.NO_MIGRATION, Feature.FORK_JOIN,
    Feature.REGIONS, Feature.ZERO_SERVICE,
}  # fmt: skip


class OverloadError(UnstableError):
    """A queue grows without end, as against a deadlock or a mean that is infinite."""


def station_loads(model: Scenario) -> list[Load]:
    if isinstance(model, Network):
        found = features(model)
        if not found <= KNOWN_FEATURES:
            return list(map(unknown_load, model.stations))
        if not any(visit.service_time for visit in model.visits.values()):
            found -= _ORDERS
        return _network_loads(model) if found <= _ONE_CLASS else Workloads(model).loads()
    if isinstance(model, Strip) and has_one_regime(model):
        process = strip_qbd(model.derive(capacity=None))
        (up, down), bounded = process.drift, model.capacity is not None
        return [Load(QUEUE, up, down, True, bounded, not bounded and 0 < up >= down * SATURATED)]
    return []


def require_steady_state(model: Scenario) -> list[Load]:
    """The loads of a model that is not known to be overloaded; else raises UnstableError."""
    if isinstance(model, Network) and (trapped := _traps(model)):
        raise UnstableError(
            f"Jobs that reach {', '.join(trapped)} can never leave, so they pile up without "
            "end. Let the probabilities under `to` sum to less than 1 at one of them."
        )
    loads = station_loads(model)
    if problems := [load.problem or _overload(model, load) for load in loads if load.overloaded]:
        raise OverloadError("\n".join(dict.fromkeys(problems)))
    return loads


def overloaded(station: str, arriving: float, most: float) -> OverloadError:
    """For an overload that only solving reveals."""
    load = f" (load {arriving / most:.4g})" if most else ""
    return OverloadError(
        f"{station} is overloaded: jobs arrive at {arriving:.6g} but it can serve {most:.6g} once "
        f"any blocking, breakdowns and kills are counted{load}. Add servers, serve faster or set "
        "capacity."
    )


def _traps(network: Network) -> list[str]:
    """The places that jobs from a source can reach, and from which they find no way out."""
    visits = network.visits
    last = [key for key, node in visits.nodes.items() if any(exits(network, node))]
    last += [key for key, join in visits.joins.items() if not join.routes]  # Tasks end there.
    trapped = visits.fed.difference(visits.upstream(last))
    return [
        f"{key.station} as {key.job_class}" if key.job_class else key.station
        for key in visits
        if key in trapped
    ]


def _overload(model: Scenario, load: Load) -> str:
    counted, remedy = "", "Lower the rates up, raise the rates down or set capacity."
    if isinstance(model, Network):
        station = model.stations.get(load.station)  # None for a dispatcher's group.
        fails = station and station.can_fail
        if station and station.breakdowns.interrupted and not load.service_capacity:
            return (
                f"{load.station} is overloaded: long jobs restart so often that the mean time to "
                "finish one is infinite. Let interrupted jobs resume, or make failures or long "
                "jobs rarer."
            )
        blocked = station and blockers(model, load.station)
        present = {
            "blocking": blocked,
            "breakdowns": fails,
            "kills": load.station in model.attacked,
        }
        if causes := [cause for cause, found in present.items() if found]:
            verb = "is" if causes == ["blocking"] else "are"
            counted = f" once {' and '.join(causes)} {verb} counted"
        remedy = f"Add servers, {'repair' if fails else 'serve'} faster or set capacity."
        if any(visit.max_retries is None for visit in model.visits.at(load.station)):
            remedy = "Jobs retry for ever, so add servers, serve faster or set max_retries."
        elif station and station.capacity:
            remedy = "It blocks those that feed it, so add servers or serve faster."
        if blocked:
            remedy = "Add servers, serve faster or give the stations that block it more room."
    at_least, at_most = ("", "") if load.exact else ("at least ", "at most ")
    return (
        f"{load.station} is overloaded: jobs arrive at {at_least}{load.arrival_rate:.6g} but it "
        f"can serve {at_most}{load.service_capacity:.6g}{counted} (load {load.load:.4g}). {remedy}"
    )


def _network_loads(network: Network) -> list[Load]:
    names, means = network.station_names, MeanRates(network)
    outside, when_saturated, kills = _from_sources(network, means)
    service = np.array([means.service(name) for name in names])
    finishing = service[:, 1] > 0
    for i, (name, station) in enumerate(network.stations.items()):
        if station.loses_interrupted:
            kills[i] += means.lost_to_failures(name)

    routing, signals = routing_matrix(network), routing_matrix(network, signals=True)
    least, most = np.zeros((2, len(names)))  # The jobs served matter only where they move on.
    if routing.any() or signals.any():
        limit_by_blocking(network, routing, service)
        least, most = throughput_bounds(network, outside, routing, signals, service, kills)
    circulating = [name not in network.draining for name in names]
    kills[:, 1] += np.where(circulating, service[:, 1], most) @ signals

    looping = routing.diagonal()
    others = routing - np.diag(looping)
    arrivals = when_saturated + np.column_stack([least @ others, most @ others])
    removal = service * (1 - looping[:, None]) + kills
    loads = []
    for i, ((name, _), visit) in enumerate(network.visits.items()):
        fed = name in network.fed
        bounded = bool(network.stations[name].capacity or visit.impatient or not fed)
        # A job that returns to the same station counts as an arrival each time.
        visits = 1 / (1 - looping[i]) if name not in network.attacked and looping[i] < 1 else 1.0
        load = _load(name, arrivals[i] * visits, removal[i] * visits, bounded)
        # No capacity makes up for a job that never ends.
        if fed and not (finishing[i] or kills[i, 1] or visit.impatient):
            load = replace(load, overloaded=True)
        loads.append(load)
    groups = dict(_dispatch_loads(network, means, dict(zip(names, removal, strict=True)), loads))
    return [*(_behind_dispatcher(network, means, groups, x) for x in loads), *groups.values()]


def _load(name: str, arrivals: Array, removal: Array, bounded: bool) -> Load:
    overloaded = bool(not bounded and 0 < arrivals[0] >= removal[1] * SATURATED)
    exact = all(math.isclose(*pair, rel_tol=1e-12) for pair in (arrivals, removal))
    offered, most = (arrivals[0], removal[1]) if overloaded else (arrivals[1], removal[0])
    return Load(name, float(offered), float(most), exact, bounded, overloaded)


def _from_sources(network: Network, means: MeanRates) -> tuple[Array, Array, Array]:
    """Jobs offered to each station, the same once it is saturated, and its kills then."""
    outside, when_saturated, kills = np.zeros((3, len(network.visits), 2))
    for source_name, source in network.sources.items():
        for key, probability in network.visits.sources[source_name].routes.items():
            i, name = network.visits.index[key], key.station
            share = np.array([0.0, 1.0]) if source.dispatch else probability
            if source.kills == "head":
                kills[i] += share * means.head_kills(source, name)
            elif source.kills:
                kills[i] += share * means.offered(source, name)
            else:
                outside[i] += share * means.offered(source)
                when_saturated[i] += share * means.offered(source, name)
    return outside, when_saturated, kills


def _dispatch_loads(
    network: Network, means: MeanRates, removal: dict[str, Array], loads: list[Load]
) -> Iterator[tuple[frozenset[str], Load]]:
    """The stations that a source dispatches to, taken together as one."""
    bounded = {load.station for load in loads if load.bounded}
    sources = [source for source in network.sources.values() if not source.kills]
    routed_to = stations_of(key for visit in network.visits.values() for key in visit.successors)
    for group in dict.fromkeys(frozenset(source.to) for source in sources if source.dispatch):
        arrivals = np.zeros(2)
        for source in sources:
            inside = group.intersection(source.routes)
            if source.dispatch:
                counted = [inside == set(source.to), bool(inside)]
                arrivals += np.where(counted, means.offered(source), 0.0)
            else:
                arrivals += means.offered(source) * sum(source.routes[name] for name in inside)
        if group & routed_to:
            arrivals[1] += UNLIMITED
        names = [name for name in network.stations if name in group]
        together = sum((removal[name] for name in names), np.zeros(2))
        yield group, _load(" + ".join(names), arrivals, together, bool(group & bounded))


def _behind_dispatcher(
    network: Network, means: MeanRates, groups: dict[frozenset[str], Load], load: Load
) -> Load:
    """A group is stable if it can serve all its jobs, and each member those sent to it alone.

    See Foley and McDonald 2001. Overlapping groups, and jobs routed in, are left undecided.
    """
    group = next((group for group in groups if load.station in group), None)
    if group is None or load.stable is not None or groups[group].load >= SATURATED:
        return load
    if any(group & other for other in groups if other != group):
        return load
    sources = [s for s in network.sources.values() if not (s.kills or s.dispatch)]
    own = sum(means.offered(source)[1] * source.routes.get(load.station, 0.0) for source in sources)
    if own >= load.service_capacity * SATURATED:
        return load
    return replace(load, arrival_rate=UNLIMITED, balanced=True)
