"""Whether a model has a steady state, decided from mean rates before anything is solved.

An unbounded station is stable when jobs arrive more slowly than it could remove them if it never
ran out of work (Chakka 1995, eq. 3.7). Behind a finite buffer or a negative customer the arrival
rate is not known without solving, so every rate here is a pair of bounds. A model is refused only
when the bounds prove it overloaded.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from analytic.load.blocking import line_capacity
from analytic.load.mean_rates import UNLIMITED, MeanRates
from analytic.load.throttling import isolated_throughput
from analytic.markov.dense import Array
from analytic.qbd.from_strip import has_one_regime, strip_qbd
from scenarios.errors import UnstableError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.strip import QUEUE, Strip

#: A load this close to 1 is 1, up to rounding in the rates.
SATURATED = 1 - 1e-12


class OverloadError(UnstableError):
    """A queue grows without end, as against a deadlock or a mean that is infinite."""


@dataclass(frozen=True)
class Load:
    """Jobs offered to a station per unit time, and the most that it can remove.

    Unless `exact`, the true load is at most `load`.
    """

    station: str
    arrival_rate: float
    service_capacity: float
    exact: bool
    #: Whether a capacity, impatience or a fixed population keeps the queue finite at any load.
    bounded: bool
    overloaded: bool
    #: Whether a dispatcher is sure to send it no more than it can serve. Its share is unknown.
    balanced: bool = False

    @property
    def load(self) -> float:
        if not self.arrival_rate:
            return 0.0
        return self.arrival_rate / self.service_capacity if self.service_capacity else np.inf

    @property
    def stable(self) -> bool | None:
        """None when it cannot be told without solving or simulating."""
        if self.overloaded:
            return False
        return True if self.bounded or self.balanced or self.load < SATURATED else None


def station_loads(model: Scenario) -> list[Load]:
    if isinstance(model, Network):
        return _network_loads(model)
    if isinstance(model, Strip) and has_one_regime(model):
        process = strip_qbd(model.derive(capacity=None))
        (up, down), bounded = process.drift, model.capacity is not None
        return [Load(QUEUE, up, down, True, bounded, not bounded and 0 < up >= down * SATURATED)]
    return []


def require_steady_state(model: Scenario) -> list[Load]:
    """The loads of a model that is not known to be overloaded; else raises UnstableError."""
    if isinstance(model, Network):
        trapped = [name for name in model.stations if name in model.fed - model.draining]
        if trapped:
            raise UnstableError(
                f"Jobs that reach {', '.join(trapped)} can never leave, so they pile up without "
                "end. Let the probabilities under `to` sum to less than 1 at one of them."
            )
    loads = station_loads(model)
    if problems := [_overload(model, load) for load in loads if load.overloaded]:
        raise OverloadError("\n".join(problems))
    return loads


def overloaded(station: str, arriving: float, most: float) -> OverloadError:
    """For an overload that only solving reveals."""
    load = f" (load {arriving / most:.4g})" if most else ""
    return OverloadError(
        f"{station} is overloaded: jobs arrive at {arriving:.6g} but it can serve {most:.6g} once "
        f"any blocking, breakdowns and kills are counted{load}. Add servers, serve faster or set "
        "capacity."
    )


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
        blocked = station and any(model.stations[name].blocks for name in station.successors)
        present = {
            "blocking": blocked,
            "breakdowns": fails,
            "kills": load.station in model.attacked,
        }
        if causes := [cause for cause, found in present.items() if found]:
            verb = "is" if causes == ["blocking"] else "are"
            counted = f" once {' and '.join(causes)} {verb} counted"
        remedy = f"Add servers, {'repair' if fails else 'serve'} faster or set capacity."
        if blocked:
            remedy = "Add servers, serve faster or give the stations that block it more room."
    at_least, at_most = ("", "") if load.exact else ("at least ", "at most ")
    return (
        f"{load.station} is overloaded: jobs arrive at {at_least}{load.arrival_rate:.6g} but it "
        f"can serve {at_most}{load.service_capacity:.6g}{counted} (load {load.load:.4g}). {remedy}"
    )


def _network_loads(network: Network) -> list[Load]:
    index = {name: i for i, name in enumerate(network.stations)}
    stations = list(network.stations.values())
    means = MeanRates(network)
    outside, pressing, kills = _from_sources(network, means)
    service = np.array([means.service(name) for name in index])
    finishing = service[:, 1] > 0

    routing, signalling = np.zeros((2, len(index), len(index)))
    for i, (name, station) in enumerate(network.stations.items()):
        for route in station.routes:
            if route.station:
                chances = signalling if route.kills else routing
                chances[i, index[route.station]] += route.probability
        if station.loses_interrupted:
            kills[i] += means.lost_to_failures(name)

    least_served, most_served = np.zeros((2, len(index)))  # They matter only where they move on.
    if routing.any() or signalling.any():
        _limit_by_blocking(network, routing, service)
        least_served, most_served = _served(network, outside, routing, service, kills)
    circulating = [name not in network.draining for name in index]
    kills[:, 1] += np.where(circulating, service[:, 1], most_served) @ signalling

    looping = routing.diagonal()
    others = routing - np.diag(looping)
    arrivals = pressing + np.column_stack([least_served @ others, most_served @ others])
    removal = service * (1 - looping[:, None]) + kills
    loads = []
    for name, i in index.items():
        bounded = bool(stations[i].capacity or stations[i].impatient or name not in network.fed)
        # A job that returns to the same station counts as an arrival each time.
        visits = 1 / (1 - looping[i]) if name not in network.attacked and looping[i] < 1 else 1.0
        load = _load(name, arrivals[i] * visits, removal[i] * visits, bounded)
        # No capacity makes up for a job that never ends.
        if name in network.fed and not (finishing[i] or kills[i, 1] or stations[i].impatient):
            load = replace(load, overloaded=True)
        loads.append(load)
    groups = dict(_dispatch_loads(network, means, dict(zip(index, removal, strict=True)), loads))
    return [*(_behind_dispatcher(network, means, groups, x) for x in loads), *groups.values()]


def _limit_by_blocking(network: Network, routing: Array, service: Array) -> None:
    """A station that can be blocked may serve nothing, and no faster than its blocker drains."""
    stations = list(network.stations.values())
    blockers = [(k, name) for k, name in enumerate(network.stations) if stations[k].blocks]
    service[routing[:, [k for k, _ in blockers]].any(axis=1), 0] = 0.0
    for i, name in enumerate(network.stations):
        if not stations[i].blocks and (line := line_capacity(network, name)):
            service[i] = line[0], min(line[1], service[i, 1])
    # A batch that does not fit is lost in part, and so is not held back.
    singly = np.array([all(stream.batch.single for stream in each.service) for each in stations])
    for k, name in [*reversed(blockers), *blockers]:
        if name not in network.attacked and not stations[k].impatient:
            held = singly & (routing[:, k] > 0)
            service[held, 1] = np.minimum(service[held, 1], service[k, 1] / routing[held, k])
    service[:, 0] = service.min(axis=1)


def _served(
    network: Network, outside: Array, routing: Array, service: Array, kills: Array
) -> tuple[Array, Array]:
    """The least and the most that each station serves per unit time."""
    net, ceiling = outside[:, 0].copy(), service.copy()
    signalled = {r.station for each in network.stations.values() for r in each.routes if r.kills}
    varying = {name for s in network.sources.values() if s.kills and s.environment for name in s.to}
    for i, (name, station) in enumerate(network.stations.items()):
        alone = not routing[:, i].any() and name not in signalled
        if alone and (exact := isolated_throughput(network, name)) is not None:
            ceiling[i] = exact
        elif _loses_nothing(network, name):
            ceiling[i, 0] = ceiling[i, 1]
        elif station.capacity or station.impatient or name in signalled | varying:
            ceiling[i, 0] = 0.0
        else:
            net[i] -= kills[i, 1]
    # A station whose bound would fall below zero passes on nothing, which is no less true.
    least = _throughputs(net, routing, ceiling[:, 0])
    starved = (net < 0) & (least == 0)
    if starved.any():
        least = _throughputs(net, routing, ceiling[:, 0] * ~starved)
    return least, _throughputs(outside[:, 1], routing, ceiling[:, 1])


def _loses_nothing(network: Network, name: str) -> bool:
    """Whether a finite station holds back all that feed it, and serves every job that it gets."""
    station = network.stations[name]
    feeders = [each for each in network.stations.values() if name in each.successors]
    return (
        station.blocks
        and not (station.impatient or name in network.attacked)
        and not any(name in source.routes for source in network.sources.values())
        and all(stream.batch.single for each in feeders for stream in each.service)
    )


def _load(name: str, arrivals: Array, removal: Array, bounded: bool) -> Load:
    overloaded = bool(not bounded and 0 < arrivals[0] >= removal[1] * SATURATED)
    exact = all(math.isclose(*pair, rel_tol=1e-12) for pair in (arrivals, removal))
    offered, most = arrivals[int(not overloaded)], removal[int(overloaded)]
    return Load(name, float(offered), float(most), exact, bounded, overloaded)


def _from_sources(network: Network, means: MeanRates) -> tuple[Array, Array, Array]:
    """Jobs offered to each station, the same once it is saturated, and its kills then."""
    index = {name: i for i, name in enumerate(network.stations)}
    outside, pressing, kills = np.zeros((3, len(index), 2))
    for source in network.sources.values():
        for name, chance in source.routes.items():
            i, share = index[name], np.array([0.0, 1.0]) if source.dispatch else chance
            if source.kills == "head":
                kills[i] += share * means.head_kills(source, name)
            elif source.kills:
                kills[i] += share * means.offered(source, name)
            else:
                outside[i] += share * means.offered(source)
                pressing[i] += share * means.offered(source, name)
    return outside, pressing, kills


def _dispatch_loads(
    network: Network, means: MeanRates, removal: dict[str, Array], loads: list[Load]
) -> Iterator[tuple[frozenset[str], Load]]:
    """The stations that a source dispatches to, taken together as one."""
    bounded = {load.station for load in loads if load.bounded}
    sources = [source for source in network.sources.values() if not source.kills]
    routed_to = {name for station in network.stations.values() for name in station.successors}
    for group in dict.fromkeys(frozenset(source.to) for source in sources if source.dispatch):
        arrivals = np.zeros(2)
        for source in sources:
            inside = group.intersection(source.routes)
            if source.dispatch:
                arrivals += means.offered(source) * [inside == set(source.to), bool(inside)]
            else:
                arrivals += means.offered(source) * sum(source.routes[name] for name in inside)
        arrivals[1] += UNLIMITED * bool(group & routed_to)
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


def _throughputs(outside: Array, routing: Array, capacity: Array) -> Array:
    """The solution of x = min(outside + x routing, capacity) (Goodman and Massey 1984)."""
    routing = routing * (1 - 1e-15)  # So that a loop with no exit is not singular.
    capped = capacity == 0
    served = np.zeros(len(outside))
    for _ in range(2 * len(outside) + 2):
        system = np.eye(len(outside)) - routing * ~capped
        served = np.linalg.solve(system.T, np.where(capped, capacity, outside))
        now_capped = outside + served @ routing >= capacity
        if (now_capped == capped).all():
            break
        capped = now_capped
    return np.asarray(np.clip(served, 0, capacity))
