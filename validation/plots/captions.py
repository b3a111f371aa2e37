"""What the boxes of a network's diagram say."""

from collections.abc import Iterator

from analytic.load.stability import station_loads
from analytic.load.verdict import Load
from scenarios.model.network import Network
from scenarios.model.nodes import Region
from scenarios.model.station import Station
from scenarios.model.streams import Source
from validation.check import closed_stations
from validation.plots.links import Node

#: A larger load than this is only a sign that no bound is known.
MAX_LOAD = 1e6


def loads_of(network: Network) -> dict[str, Load]:
    """The loads that are known without solving, and so not those of closed jobs."""
    infinite = [name for name, station in network.stations.items() if station.infinite]
    without = {*closed_stations(network), *infinite}
    loads = (load for load in station_loads(network) if load.station not in without)
    return {load.station: load for load in loads if load.overloaded or load.load < MAX_LOAD}


def load_text(load: Load) -> str:
    sign = "" if load.exact else "≥ " if load.overloaded else "≤ "
    return f"{sign}{load.load:.3g}" if load.load < MAX_LOAD else "∞"


def load_caveat(network: Network, load: Load) -> str:
    """The jobs that a load leaves out, if there are any."""
    mixed = any(visit.closed for visit in network.visits.at(load.station))
    left_out = [*load.left_out, *(["closed jobs"] if mixed else [])]
    return f"not counting {', '.join(left_out)}" if left_out else ""


def load_caption(load: Load) -> str:
    return f"{'overloaded:' if load.overloaded else 'load'} {load_text(load)}"


def servers_of(station: Station) -> str:
    if station.roster:
        return f"{min(station.roster.counts)} to {station.server_count}"
    return "infinite" if station.infinite else str(station.server_count)


def region_caption(name: str, region: Region) -> str:
    limits = ", ".join(f"{count} {each}" for each, count in region.class_capacities.items())
    return f"{name}: holds {limits or region.total_capacity}"


def facts_about(network: Network, node: Node) -> list[str]:
    """Short phrases, the most telling first."""
    if node.kind == "source":
        return list(_source(network.sources[node.name]))
    if node.kind == "station":
        return list(_station(network, node.name))
    if node.kind == "join":
        return [f"join, needs {network.joins[node.name].needs or 'all'}"]
    return ["fork"] if node.kind == "fork" else []


def _station(network: Network, name: str) -> Iterator[str]:
    station, visits = network.stations[name], network.visits.at(name)
    if station.copy_count > 1:
        yield f"{station.copy_count} copies"
    count = "infinitely many" if station.infinite else servers_of(station)
    yield f"{count} {'unlike ' if station.unlike else ''}server{'' if count == '1' else 's'}"
    rates = {station.for_class(visit.key.job_class).nominal_rate for visit in visits}
    if not visits:
        yield "never reached"
    elif all(visit.instant for visit in visits):
        yield "instant"
    elif not station.unlike:
        least, most = (f"{pick(rates) / station.server_count:.3g}" for pick in (min, max))
        yield f"rate {least}" if least == most else f"rates {least} to {most}"
    if station.discipline != "fcfs" and not station.infinite:
        yield station.discipline
    if station.capacity:
        yield f"holds {station.capacity}"
    for visit in visits:
        if visit.initial_jobs:
            jobs = f"{visit.initial_jobs} job{'' if visit.initial_jobs == 1 else 's'}"
            whose = f"{visit.key.job_class}: " if visit.key.job_class else ""
            yield f"{whose}{jobs} at the start"
    yield from dict.fromkeys(visit.dispatch for visit in visits if visit.dispatch)
    yield from dict.fromkeys(visit.when_full for visit in visits if visit.when_full != "lose")
    traits = {
        "can fail": station.can_fail,
        "reneging": station.impatient,
        "balking": any(visit.balking for visit in visits),
        "setup": station.setup,
        "speed varies": station.speed,
    }
    yield from (trait for trait, present in traits.items() if present)


def _source(source: Source) -> Iterator[str]:
    if source.job_class:
        yield f"class {source.job_class}"
    if source.interarrival:
        gap = source.interarrival.mean
        yield "gaps from Python" if gap is None else f"mean gap {gap:.3g}"
    elif source.schedule:
        yield "scheduled"
    else:
        yield f"rate {source.rate:.3g}" if isinstance(source.rate, float) else "modulated"
    others = (
        "" if source.batch.single else "batches",
        source.kills and "negative",
        source.dispatch,
    )
    yield from filter(None, others)
