"""What to measure in a model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scenarios.errors import DeadlockError
from scenarios.model.distribution import diverges
from scenarios.model.features import distributions
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.station import Station
from scenarios.model.streams import Source
from scenarios.model.strip import QUEUE, Strip
from scenarios.model.values import highest
from sim.inputs.expected import InputModel
from sim.inputs.network import NetworkInputs
from sim.inputs.strip import StripInputs
from sim.output.bins import Bins
from sim.output.control_variates import Control, network_controls
from sim.replication import Reading, Sum


class Ratio(NamedTuple):
    """A metric: one sum over the total of some others, times `scale`."""

    top: Sum
    bottom: tuple[Sum, ...] = (Sum.TIME,)
    scale: float = 1.0
    is_share: bool = False
    #: Whether the row's control variates are used for it.
    controlled: bool = False


class Gauge(NamedTuple):
    """One row of the results."""

    name: str
    ratios: Mapping[str, Ratio]
    #: Whether it has a distribution of jobs, and one of response times.
    levels: bool = True
    responses: bool = True
    #: Whether anything happens here in the steady state.
    active: bool = True
    unbounded: bool = False
    #: The metric that `--precision` applies to, if the row is active.
    target: str | None = "mean_jobs"
    controls: tuple[Control, ...] = ()


@dataclass(frozen=True)
class Plan:
    gauges: Sequence[Gauge]
    inputs: InputModel
    bins: Bins
    #: A time in which a replication has a few hundred events.
    first_horizon: float
    #: Raises if a reading shows that the model has no steady state.
    inspect: Callable[[Reading], None] = lambda reading: None
    notes: Sequence[str] = field(default_factory=tuple)


LEVELS = {
    "mean_jobs": Ratio(Sum.JOBS),
    "p_empty": Ratio(Sum.EMPTY, is_share=True),
    "p_full": Ratio(Sum.FULL, is_share=True),
    "throughput": Ratio(Sum.SERVED),
}
JOBS = {
    "mean_jobs": Ratio(Sum.JOBS, controlled=True),
    "throughput": Ratio(Sum.SERVED),
    "mean_response": Ratio(Sum.RESPONSE, (Sum.SERVED,), controlled=True),
    "mean_wait": Ratio(Sum.WAIT, (Sum.SERVED,), controlled=True),
    "loss_probability": Ratio(Sum.LOST, (Sum.LOST, Sum.ADMITTED), is_share=True),
    "kill_probability": Ratio(Sum.KILLED, (Sum.ADMITTED,), is_share=True),
    "abandon_probability": Ratio(Sum.ABANDONED, (Sum.ADMITTED,), is_share=True),
}


def network_plan(network: Network) -> Plan:
    live = _active(network)
    gauges = [
        Gauge(
            name,
            LEVELS | JOBS | _server_ratios(station),
            active=name in live,
            unbounded=name in network.fed and not (station.capacity or station.impatient),
        )
        for name, station in network.stations.items()
    ]
    gauges.append(Gauge(SYSTEM, JOBS, levels=False, active=bool(network.fed), target=None))
    notes = list(_heavy_tails(network))
    if not notes:
        controls = network_controls(network)
        gauges = [gauge._replace(controls=c) for gauge, c in zip(gauges, controls, strict=True)]
    rates = np.nan_to_num(
        [s.nominal_rate / s.server_count for s in network.stations.values()], nan=1
    )
    scales = (*(1 / rates).tolist(), 1 / rates.max())
    arrivals = sum(_peak_rate(source) for source in network.sources.values())
    pace = rates.sum() if network.closed else arrivals or rates.min()
    return Plan(
        gauges,
        NetworkInputs(network),
        Bins(Bins.bits_for(len(gauges)), scales),
        first_horizon=2.0 ** round(np.log2(128 / pace)),  # Round, so that like models share it.
        inspect=lambda reading: _refuse_deadlock(network, reading),
        notes=notes,
    )


def strip_plan(strip: Strip) -> Plan:
    matrices = np.array([strip.lateral, *strip.up, *strip.down])
    rates = np.maximum(matrices, 0).sum(axis=0)
    pace = rates.sum(axis=1).max() or 1.0
    gauge = Gauge(QUEUE, LEVELS, responses=False, unbounded=strip.capacity is None)
    note = "A strip has levels and no jobs, so it has no response times."
    return Plan(
        [gauge], StripInputs(strip), Bins(7, (1 / pace,), most_jobs=2**50), 128 / pace, notes=[note]
    )


def _active(network: Network) -> set[str]:
    seeded = network.downstream([n for n, s in network.stations.items() if s.initial_jobs])
    return {*network.fed, *(name for name in seeded if name not in network.draining)}


def _server_ratios(station: Station) -> dict[str, Ratio]:
    share = 1 / station.server_count
    return {
        "utilization": Ratio(Sum.SERVING, scale=share, is_share=True),
        "availability": Ratio(Sum.OPERATIVE, scale=share, is_share=True),
    }


def _peak_rate(source: Source) -> float:
    if source.interarrival:
        return float(np.nan_to_num(1 / source.interarrival.expectation, nan=1))
    if source.schedule:
        return max(source.schedule.rates)
    return max(map(sum, source.d1)) if source.d1 else highest(source.rate)


def _heavy_tails(network: Network) -> Iterator[str]:
    for path, time in distributions(network):
        if diverges(time, 2):
            yield (
                f"{path} has infinite variance. The intervals are meaningless, and a mean queue "
                "length may not exist. Give it a finite scv."
            )
        elif diverges(time, 4) and not path.endswith(("interarrival", "patience", "failure_time")):
            yield (
                f"{path} has an infinite fourth moment, so averages of the queue length have "
                "infinite variance. Their intervals are too narrow, and the means tend to be low."
            )


def _refuse_deadlock(network: Network, reading: Reading) -> None:
    stuck = {
        name
        for (name, station), jobs in zip(network.stations.items(), reading.present, strict=False)
        if station.blocks and jobs == station.capacity
        if name not in network.attacked and not (station.impatient and jobs > station.server_count)
    }
    while free := {name for name in stuck if stuck.isdisjoint(network.stations[name].successors)}:
        stuck -= free
    if stuck:
        names = ", ".join(name for name in network.stations if name in stuck)
        raise DeadlockError(
            f"The network runs into deadlock at {names}: each is full, and blocked by one of them. "
            'Raise a capacity, or set when_full = "lose" at one.'
        )
