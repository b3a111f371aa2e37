"""The further measures of Zatschler (2004, section 5.7), taken from the event log.

They are the ages of jobs as they arrive at a station, are served there and are killed there; and
the time since the last arrival, and the batch size, given the jobs that an arrival finds.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import LimitError, NotApplicableError, UsageError
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Estimate, Result, rows_from
from sim.output.bins import OCTAVES, Bins
from sim.output.estimands import Estimands, network_estimands
from sim.output.histograms import JobsHistogram, TimeHistogram
from sim.output.intervals import ratio_estimate
from sim.output.measured import Measured
from sim.output.samples import Sample, check_inputs
from sim.replication import Array, EventKind, Goal, Listener, Maker, Reading, Start
from sim.settings import Settings
from sim.simulate import SIMULATION, prepared_maker, result_of, run_replications, with_usable_engine

AGES = {"arrival": EventKind.ARRIVAL, "service": EventKind.SERVICE, "kill": EventKind.KILL}
MAX_STATIONS = 100
#: Queue lengths and batch sizes have a class each below this, and then one for each doubling.
EXACT_BELOW, EXACT_BELOW_IF_LARGE, LARGE = 64, 8, 16


class Counts(NamedTuple):
    """An engine's histograms, and then ours. The warm-up is discarded from all of them alike."""

    levels: Array
    responses: Array
    waits: Array
    #: [station, kind, bin], and [station, kind].
    ages: Array
    age_sums: Array
    #: [station, class of queue length, bin].
    gaps: Array
    batches: Array
    #: [station, class of queue length, (gap, gap², batch, batch²)].
    moments: Array


@dataclass(frozen=True)
class Given:
    """The arrivals that find from `jobs` to `most_jobs` present. A batch includes what is lost."""

    jobs: int
    most_jobs: int
    arrivals: int
    mean_interarrival: Estimate | None
    interarrival_scv: float | None
    mean_batch: Estimate | None
    batch_scv: float | None
    interarrival: TimeHistogram
    batch: JobsHistogram

    def to_dict(self) -> dict[str, Any]:
        fields = {key: _for_json(value) for key, value in vars(self).items()}
        for key in ("mean_interarrival", "mean_batch"):
            mean = getattr(self, key)
            fields |= {f"{key}_low": mean and mean.low, f"{key}_high": mean and mean.high}
        return fields


class Scales:
    """The bins of the measures. They are coarse, as there is a histogram for each queue length."""

    def __init__(self, estimands: Estimands) -> None:
        self.stations = len(estimands.queue_rows)
        self.ages, self.gaps = (Bins(bits, estimands.bins.time_scales) for bits in (4, 2))
        exact = EXACT_BELOW if self.stations <= LARGE else EXACT_BELOW_IF_LARGE
        self.classes = np.append(np.arange(exact), 2.0 ** np.arange(exact.bit_length() - 1, 23))

    def class_of(self, counts: NDArray[Any]) -> NDArray[np.intp]:
        return self.classes[:-1].searchsorted(counts, side="right") - 1

    def empty(self) -> list[Array]:
        given = self.stations, len(self.classes) - 1
        kinds = self.stations, len(EventKind)
        shapes = (*kinds, OCTAVES << self.ages.bits), kinds
        more = (*given, OCTAVES << self.gaps.bits), (*given, given[1]), (*given, 4)
        return [np.zeros(shape) for shape in (*shapes, *more)]


class _Watched:
    """A replication whose log is binned as it runs."""

    def __init__(self, maker: Maker, scales: Scales, start: Start) -> None:
        self._scales, self._counts, self._onward = scales, scales.empty(), start.listener
        self._last_arrival = np.zeros(scales.stations)
        self._replication = maker(start._replace(listener=self._listen))

    def advance(self, goal: Goal) -> bool:
        return self._replication.advance(goal)

    def read(self) -> Reading:
        return self._replication.read()

    def take_histograms(self) -> Any:
        taken, self._counts = self._counts, self._scales.empty()
        return Counts(*self._replication.take_histograms(), *taken)

    def _listen(self, records: NDArray[Any]) -> None:
        ages, age_sums, gaps, batches, moments = self._counts
        aged = records["kind"] != EventKind.LOSS
        at, what, age = (records[key][aged] for key in ("station", "kind", "age"))
        _add(ages, (at, what, self._scales.ages.of_times(at, age)), 1.0)
        _add(age_sums, (at, what), age)

        at, time, present, size = _arrivals(records)
        first = np.diff(at, prepend=-1) != 0
        gap = time - np.where(first, self._last_arrival[at], np.roll(time, 1))
        last = np.roll(first, -1)
        self._last_arrival[at[last]] = time[last]
        found = self._scales.class_of(present)
        _add(gaps, (at, found, self._scales.gaps.of_times(at, gap)), 1.0)
        _add(batches, (at, found, self._scales.class_of(size)), 1.0)
        for column, values in enumerate((gap, gap**2, size, size**2)):
            _add(moments, (at, found, column), values)
        if self._onward:
            self._onward(records)


def _add(counts: Array, index: tuple[Any, ...], amounts: Any) -> None:
    np.add.at(counts.reshape(-1), np.ravel_multi_index(index, counts.shape), amounts)


def _arrivals(records: NDArray[Any]) -> tuple[Any, Any, Any, Array]:
    """Each arriving batch's station, time, the jobs that it finds and its size, by station."""
    what, size = records["kind"], records["batch"].astype(float)
    lost, joins = what == EventKind.LOSS, what == EventKind.ARRIVAL
    # The part of a batch that is lost is logged straight after the part that fits.
    rests = np.flatnonzero(lost[1:] & joins[:-1]) + 1
    for key in ("station", "time", "present"):
        rests = rests[records[key][rests] == records[key][rests - 1]]
    size[rests - 1 - records["position"][rests - 1]] += size[rests]
    begins = (lost | joins) & (records["position"] == 0)
    begins[rests] = False
    order = np.flatnonzero(begins)
    order = order[records["station"][order].astype(np.int16).argsort(kind="stable")]
    return records["station"][order], records["time"][order], records["present"][order], size[order]


class WithMeasures(Measured):
    """A station's row, with the distributions `age_at_arrival`, ... and `arrivals_given`."""

    def add(
        self, scales: Scales, row: int, samples: Sequence[Sample], level: float, aged: bool
    ) -> None:
        ages, sums, gaps, batches, moments = (
            np.array([sample.histograms[k][row] for sample in samples])
            for k in range(Counts._fields.index("ages"), len(Counts._fields))
        )
        self._ages = {
            name: (sums[:, what], ages[:, what].sum(axis=1))
            for name, what in AGES.items()
            if aged and (name != "kill" or "kill_probability" not in self._constants)
        }
        edges = scales.ages.time_edges(row)
        self.age_at_arrival, self.age_at_service, self.age_at_kill = (
            TimeHistogram.trimmed(edges, ages[:, what], level) if aged else None
            for what in AGES.values()
        )
        #: By the jobs that they find, or for a long queue by the least in a range.
        self.arrivals_given = {
            given.jobs: given for given in _given(scales, row, gaps, batches, moments, level)
        }

    def at_confidence(self, confidence: float) -> dict[str, Estimate | None]:
        return super().at_confidence(confidence) | {
            f"mean_age_at_{name}": ratio_estimate(total, count, confidence, is_share=False)
            for name, (total, count) in self._ages.items()
        }


def _given(
    scales: Scales, row: int, gaps: Array, batches: Array, moments: Array, level: float
) -> Iterator[Given]:
    for found in np.flatnonzero(batches.any(axis=(0, 2))):
        count = batches[:, found].sum(axis=1)
        gap, gap_square, size, size_square = moments[:, found].T
        yield Given(
            int(scales.classes[found]),
            int(scales.classes[found + 1] - 1),
            int(count.sum()),
            ratio_estimate(gap, count, level, is_share=False),
            _scv(count.sum(), gap.sum(), gap_square.sum()),
            ratio_estimate(size, count, level, is_share=False),
            _scv(count.sum(), size.sum(), size_square.sum()),
            TimeHistogram.trimmed(scales.gaps.time_edges(row), gaps[:, found], level),
            JobsHistogram.trimmed(scales.classes, batches[:, found], level),
        )


def _scv(count: float, total: float, squares: float) -> float | None:
    return max(float(count * squares / total**2) - 1, 0.0) if total and count > 1 else None


def _for_json(value: Any) -> Any:
    """A histogram as its bins' lower edges and their shares."""
    if not isinstance(value, TimeHistogram | JobsHistogram):
        return float(value) if isinstance(value, Estimate) else value
    shares = value.weights.sum(axis=0) / value.weights.sum()
    return {"from": value.edges[:-1].tolist(), "share": shares.tolist()}


@dataclass(frozen=True)
class _Watching:
    maker: Maker
    scales: Scales

    def prepare(self, announce: Callable[[], None]) -> None:
        """The engine is ready."""

    def __call__(self, start: Start) -> _Watched:
        return _Watched(self.maker, self.scales, start)


def simulate_with_measures(
    model: Scenario,
    settings: Settings,
    *,
    may_be_overloaded: bool = True,
    listeners: Callable[[int], Listener] | None = None,
) -> Result:
    """The job-driven simulation, which the same seed gives without the measures too."""
    if not isinstance(model, Network):
        raise NotApplicableError("Only a network has jobs to measure. Leave out --measures.")
    if len(model.stations) > MAX_STATIONS:
        raise LimitError(f"--measures takes {MAX_STATIONS} stations at most. Use --event-log.")
    settings, notes = with_usable_engine(model, replace(settings, executor=None))
    estimands = network_estimands(model).as_asked(model, settings)
    if not any(spec.active for spec in estimands.specs):
        raise UsageError("No jobs flow in this model, so there is nothing to measure. Add some.")
    maker = _Watching(prepared_maker(model, estimands, settings), Scales(estimands))
    outcome, stopwatch = run_replications(maker, estimands, settings, may_be_overloaded, listeners)
    level = settings.confidence

    if not (aged := Feature.CLOSED not in features(model)):
        notes.append("Jobs in a closed loop grow older without end, so no ages are given.")
    result = result_of(model, estimands, settings, outcome, stopwatch, notes)
    details, saved = dict(result.details), {}
    doubts = check_inputs(estimands, outcome.samples).doubts()
    for row in estimands.queue_rows:
        name = estimands.specs[row].name
        constants = model.constants(name)
        own = WithMeasures(
            estimands, row, outcome.samples, level, constants, outcome.window, doubts[row]
        )
        own.add(maker.scales, row, outcome.samples, level, aged)
        details[name] = own
        saved[name] = {
            **{f"age_at_{at}": _for_json(getattr(own, f"age_at_{at}")) for at in AGES},
            "arrivals_given": [given.to_dict() for given in own.arrivals_given.values()],
        }
    rows = rows_from(SIMULATION, {name: row.at_confidence(level) for name, row in details.items()})
    return replace(result, rows=rows, details=details, run={**result.run, "measures": saved})
