"""What to measure in a model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenarios.errors import DeadlockError
from scenarios.model.distribution import diverges
from scenarios.model.features import distributions
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.model.streams import Source
from scenarios.model.strip import QUEUE, Strip
from scenarios.model.values import highest
from scenarios.model.visits import VisitKey
from sim.inputs.expected import InputModel
from sim.inputs.network import NetworkInputs
from sim.inputs.strip import StripInputs
from sim.output.bins import Bins
from sim.output.control_variates import Control, network_controls
from sim.replication import NO_LIMIT, Reading, Sum
from sim.rows import Rows


class Ratio(NamedTuple):
    """A metric: one sum over the total of some others, times `scale`."""

    top: Sum
    bottom: tuple[Sum, ...] = (Sum.TIME,)
    scale: float = 1.0
    is_share: bool = False
    #: Whether the row's control variates are used for it.
    controlled: bool = False


class RowSpec(NamedTuple):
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
    capacity: int = NO_LIMIT
    initial_jobs: int = 0


@dataclass(frozen=True)
class Estimands:
    """What to estimate in one model. `specs` has one entry for each row of a reading."""

    specs: Sequence[RowSpec]
    inputs: InputModel
    bins: Bins
    #: A time in which a replication has a few hundred events.
    first_horizon: float
    #: Raises if a reading shows that the model has no steady state.
    inspect: Callable[[Reading], None] = lambda reading: None
    notes: Sequence[str] = ()

    @property
    def queue_rows(self) -> list[int]:
        """The rows that have a distribution of jobs: in a network, the stations."""
        return [row for row, spec in enumerate(self.specs) if spec.levels]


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


def network_estimands(network: Network) -> Estimands:
    rows, notes = Rows(network), list(_heavy_tails(network))
    controls, active = {} if notes else network_controls(network), _active(network)
    specs = [
        _network_row(network, key, active)._replace(controls=controls.get(row, ()))
        for key, row in network.visits.rows.items()
    ]
    per_server = [each.nominal_rate / each.server_count for each in network.stations.values()]
    rates = np.nan_to_num(per_server, nan=1)
    scales = np.full(len(specs), 1 / rates.max())
    scales[rows.stations] = 1 / rates
    arrivals = sum(_peak_rate(source) for source in network.sources.values())
    event_rate = rates.sum() if network.closed else arrivals or rates.min()
    return Estimands(
        specs,
        NetworkInputs(network),
        Bins(Bins.bits_for(len(specs)), tuple(scales.tolist())),
        first_horizon=2.0
        ** round(np.log2(128 / event_rate)),  # Round, so that like models share it.
        inspect=lambda reading: _refuse_deadlock(network, rows, reading),
        notes=notes,
    )


def strip_estimands(strip: Strip) -> Estimands:
    matrices = np.array([strip.lateral, *strip.up, *strip.down])
    rates = np.maximum(matrices, 0).sum(axis=0)
    event_rate = rates.sum(axis=1).max() or 1.0
    limit = strip.capacity or NO_LIMIT
    spec = RowSpec(QUEUE, LEVELS, responses=False, unbounded=limit == NO_LIMIT, capacity=limit)
    note = "A strip has levels and no jobs, so it has no response times."
    return Estimands(
        [spec],
        StripInputs(strip),
        Bins(7, (1 / event_rate,), max_jobs=2**50),
        128 / event_rate,
        notes=[note],
    )


def _active(network: Network) -> set[VisitKey]:
    visits = network.visits
    seeded = visits.downstream(key for key, visit in visits.items() if visit.initial_jobs)
    return {*visits.fed, *(key for key in seeded if key.station not in network.draining)}


def _network_row(network: Network, key: VisitKey, active: set[VisitKey]) -> RowSpec:
    visits = network.visits
    if key.station == SYSTEM:
        spec = RowSpec(SYSTEM, JOBS, levels=False, active=bool(visits.fed), target=None)
        return spec._replace(initial_jobs=visits.population)
    station, visit = network.stations[key.station], visits[key]
    of_servers = {
        "utilization": Ratio(Sum.SERVING, scale=1 / station.server_count, is_share=True),
        "availability": Ratio(Sum.OPERATIVE, scale=1 / station.server_count, is_share=True),
    }
    return RowSpec(
        key.station,
        LEVELS | JOBS | of_servers,
        active=key in active,
        unbounded=key in visits.fed and not (station.capacity or visit.impatient),
        capacity=station.capacity or NO_LIMIT,
        initial_jobs=visit.initial_jobs,
    )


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


def _refuse_deadlock(network: Network, rows: Rows, reading: Reading) -> None:
    visits, stuck = network.visits, set()
    for key, visit in visits.items():
        station = network.stations[key.station]
        if station.blocks and (jobs := reading.present[rows[key.station]]) == station.capacity:
            reneges = visit.impatient and jobs > station.server_count
            if not reneges and key.station not in network.attacked:
                stuck.add(key)
    while free := {key for key in stuck if stuck.isdisjoint(visits[key].successors)}:
        stuck -= free
    if stuck:
        names = ", ".join(key.station for key in visits if key in stuck)
        raise DeadlockError(
            f"The network runs into deadlock at {names}: each is full, and blocked by one of them. "
            'Raise a capacity, or set when_full = "lose" at one.'
        )
