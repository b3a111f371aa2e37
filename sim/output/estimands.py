"""What to measure in a model."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.errors import UsageError
from scenarios.model.distribution import diverges
from scenarios.model.features import distributions
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.model.streams import Source
from scenarios.model.strip import QUEUE, Strip
from scenarios.model.values import highest
from scenarios.model.visits import Visit
from sim.inputs.expected import InputModel
from sim.inputs.network import NetworkInputs
from sim.inputs.strip import StripInputs
from sim.inputs.traffic import is_insensitive, service_rate
from sim.output.bins import Bins
from sim.output.control_variates import network_controls
from sim.output.deadlock import DeadlockCheck
from sim.output.generator import Generator, generator_of
from sim.output.network_specs import NetworkSpecs
from sim.output.regimes import congestible
from sim.output.specs import LEVELS, RowSpec, Target, targets_of
from sim.replication import NO_LIMIT, Reading
from sim.rows import Rows
from sim.settings import PRECISION_TO_JUDGE, Settings

_MAKE_NO_QUEUE = "interarrival", "patience", "failure_time", "retry_time"
#: So many take less time than their analysis, and with fewer the 99th percentile is often too low.
MIN_COMPILED_SERVICES = 1_000_000
#: What `compare` shows by default, beside the means that control variates sharpen.
_SHOWN_OF_NETWORK = [f"{SYSTEM}.{what}_probability" for what in ("loss", "kill", "abandon")]
_SHOWN_OF_ONE_STATION = [*_SHOWN_OF_NETWORK, f"{SYSTEM}.response_p95"]


@dataclass(frozen=True)
class Estimands:
    """What to estimate in one model. `specs` has one entry for each row of a reading."""

    specs: Sequence[RowSpec]
    inputs: InputModel
    bins: Bins
    #: A time in which a replication has a few hundred events.
    first_horizon: float
    #: Raises if a replication's last two readings show that the model has no steady state.
    inspect: Callable[[Reading | None, Reading], None] = lambda before, now: None
    notes: Sequence[str] = ()
    #: Whether congestion can feed on itself, so that half of the replications start congested.
    has_feedback: bool = False
    #: Whether the queues may grow without bound although every station's load is below 1.
    loads_may_mislead: bool = False
    closed_population: int = 0
    #: Of a Markovian network. It gives each station, and the system, one more control variate.
    generator: Generator | None = None
    #: Further metrics that the run must know to a precision of their own.
    targets: Sequence[Target] = ()
    #: Metrics that the generator's control must not leave too noisy to be judged.
    judged: Sequence[Target] = ()
    #: Nor may it cut the run below so many services.
    min_services: int = 0

    def without_controls(self) -> "Estimands":
        specs = [spec._replace(controls=()) for spec in self.specs]
        return replace(self, specs=specs, generator=None)

    def as_asked(self, model: Scenario, settings: Settings) -> "Estimands":
        """With the user's further precisions, and without control variates if they are unwanted."""
        targets: list[Target] = []
        for text, precision in (settings.precision_of or {}).items():
            if (found := targets_of(text, precision, model, self.specs)) is None:
                raise UsageError(
                    f"This simulation does not measure {text}, so it cannot aim at a precision in "
                    "it. `--metric all` shows what it measures."
                )
            targets += found
        if not settings.control_variates:
            return replace(self.without_controls(), targets=targets)
        judged: list[Target] = []
        if self.generator:
            shown = _SHOWN_OF_ONE_STATION if self.generator.stations == 1 else _SHOWN_OF_NETWORK
            wanted = {**dict.fromkeys(shown, PRECISION_TO_JUDGE), **settings.judged}
            for text, precision in wanted.items():
                judged += targets_of(text, precision, model, self.specs) or ()
        least = MIN_COMPILED_SERVICES if settings.engine == "compiled" else 0
        return replace(self, targets=targets, judged=judged, min_services=least)

    @property
    def queue_rows(self) -> list[int]:
        """The rows that have a distribution of all their jobs: in a network, the stations."""
        rows = enumerate(self.specs)
        return [row for row, spec in rows if spec.levels and not (spec.job_class or spec.is_copy)]

    @property
    def watched_rows(self) -> list[int]:
        """The rows whose jobs must settle: those, their classes, and the lines at regions.

        Where jobs may swing between the queues, only the system shows a trend clearly.
        """
        return [
            row
            for row, spec in enumerate(self.specs)
            if (spec.levels and not spec.is_copy)
            or spec.outside
            or (spec.name == SYSTEM and self.loads_may_mislead)
        ]


def network_estimands(network: Network) -> Estimands:
    rows, notes, visits = Rows(network), list(_heavy_tails(network)), network.visits
    controls, table = {} if notes else network_controls(network), NetworkSpecs(network, rows)
    specs = [
        table[key]._replace(controls=controls.get(row, ())) for key, row in visits.rows.items()
    ]
    rates = {key: _finite_rate(network, visit) for key, visit in visits.items()}
    gaps = [
        1 / max((rates[visit.key] for visit in visits.at(name)), default=1.0) / station.server_count
        for name, station in network.stations.items()
    ]
    scales = np.append(gaps, min(gaps))[rows.owners]
    event_rate = sum(_peak_rate(source) for source in network.sources.values())
    event_rate += sum(rates[key] for key, visit in visits.items() if visit.closed or network.closed)
    event_rate = event_rate or min(rates.values(), default=1.0)
    has_feedback, inputs = bool(congestible(network)), NetworkInputs(network)
    return Estimands(
        specs,
        inputs,
        Bins(Bins.bits_for(len(specs)), tuple(scales.tolist())),
        first_horizon=2.0 ** round(np.log2(128 / event_rate)),  # So that like models share it.
        inspect=DeadlockCheck(network, rows, inputs.layout),
        notes=notes,
        has_feedback=has_feedback,
        loads_may_mislead=has_feedback or len(network.classes) > 1,
        closed_population=sum(chain.population or 0 for chain in visits.chains),
        generator=generator_of(network),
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


def _finite_rate(network: Network, visit: Visit) -> float:
    """One server's rate, or 1 where that is not known or the service takes no time."""
    rate = service_rate(network.stations[visit.key.station], visit)
    return rate if 0 < rate < math.inf else 1.0


def _peak_rate(source: Source) -> float:
    if source.interarrival:
        return float(np.nan_to_num(1 / source.interarrival.expectation, nan=1))
    if source.schedule:
        return max(source.schedule.rates)
    return max(map(sum, source.d1)) if source.d1 else highest(source.rate)


def _heavy_tails(network: Network) -> Iterator[str]:
    """Where the queue rests on the mean service time alone, a finite variance is enough."""
    insensitive = filter(is_insensitive, network.stations.values())
    harmless = {id(each.service_time) for station in insensitive for each in station.variants}
    for path, time in distributions(network):
        if diverges(time, 2):
            yield (
                f"{path} has infinite variance. The intervals are meaningless, and a mean queue "
                "length may not exist. Give it a finite scv."
            )
        elif diverges(time, 4) and not (id(time) in harmless or path.endswith(_MAKE_NO_QUEUE)):
            yield (
                f"{path} has an infinite fourth moment, so averages of the queue length have "
                "infinite variance. Their intervals are too narrow, and the means tend to be low."
            )
