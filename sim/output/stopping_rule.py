"""How long to run: a sequential procedure over independent replications.

Thirty-two independent replications give the intervals, so correlation in time cannot narrow them.
What can mislead is whatever they all share: their start, and inputs so rare that none has met
them. The run therefore doubles in length until its second half is steady and its inputs look like
the model's; all of that is discarded. It then goes on until the intervals, which include the
doubt that remains, meet the precision.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from scenarios.errors import UsageError
from sim.output.convergence import TOLERANCE_TO_BLAME, Assessment, lacks
from sim.output.doubt import HUGE, Storm
from sim.output.estimands import Estimands
from sim.output.generator_controls import GeneratorSampler
from sim.output.overload import Growth
from sim.output.regimes import gaps, storm_of
from sim.output.samples import Sample
from sim.output.warm_up import is_steady, job_time, window_means
from sim.parallel.stopwatch import Stopwatch
from sim.parallel.workers import WorkerPool
from sim.replication import Array, Goal, Reading, Sum
from sim.settings import Settings

REPLICATIONS = 32
WINDOWS = 4
#: On the compiled engine, a shorter first stretch would cost less than reading its results does.
FIRST_HORIZONS = {"compiled": 4, "simpy": 1}
#: A run of fixed length with wider intervals than this is too short for them to be trusted.
COARSEST_PRECISION = 0.1
#: A run of fixed length gets one more stream for each so many completions.
COMPLETIONS_PER_STREAM = 500_000
#: A run knows its own speed after so long.
SECONDS_TO_FORECAST = 1.0
#: A wider interval than this says too little of how long a narrow one would take.
MAX_NOISE_TO_FORECAST = 0.3
#: A run gives up once it expects to need this many times its time limit.
FORECAST_MARGIN = 2.0
#: With no change of regime yet, or no departure from a queue, a run needs this many times as long.
GROWTH_IF_NONE = 100
#: By then, nothing more will ever happen.
MAX_HORIZON = 1e150

#: Told what the run is doing and how much of it is done, if that is known. False stops the run.
Watcher = Callable[[str, float | None], bool]


@dataclass
class Outcome:
    samples: list[Sample] = field(default_factory=list)
    #: Each replication's last reading.
    latest: list[Reading] = field(default_factory=list)
    #: The simulated time discarded from each replication, on average.
    warm_up: float = 0.0
    #: A time over which the model is seen to forget its past; 0 if none was found.
    window: float = 0.0
    #: Why the intervals fall short, if they do.
    shortfall: str | None = None
    #: About how long a run would take to make up for that; 0 if that is not known.
    seconds_needed: float = 0.0


class RunLengthControl:
    """Advances the replications until they meet the precision, or the completions asked for."""

    def __init__(
        self, pool: WorkerPool, estimands: Estimands, settings: Settings, stopwatch: Stopwatch
    ) -> None:
        self._pool, self._estimands = pool, estimands
        self._stopwatch, self._watch = stopwatch, stopwatch.watch
        #: For a unit of simulated time, in the last segment.
        self._seconds_per_time = 0.0
        self._precision, self._confidence = settings.precision, settings.confidence
        self._first_horizon = estimands.first_horizon * FIRST_HORIZONS[settings.engine]
        self._outcome = Outcome()
        self._lengths = staggered(pool.size)
        self._unsettled = "the queues had not settled"
        self._storm: Storm | None = None
        self._sampler: GeneratorSampler | None = None

    def to_precision(self, may_be_overloaded: bool) -> Outcome:
        outcome = self._outcome
        began = self._warm_up(may_be_overloaded)
        if not outcome.window:
            return outcome if outcome.shortfall else self._fall_short(self._unsettled)

        # The segment that passed the test is discarded too. It was chosen for looking calm, and
        # would make the intervals too narrow.
        horizon = 1.5 * began
        self._start_sampling()
        samples, _, finished = self._run(self._timed([horizon]), self._reporting("Measuring"))
        if not finished:
            self._extend(samples)
            return self._fall_short("it had only just warmed up")
        outcome.samples, outcome.warm_up = samples, began * float(self._lengths.mean())
        samples[0].storm = self._storm

        while (need := (assessment := self._assessed()).need.growth) > 1:
            if self._out_of_reach(assessment):
                break
            # The estimate is rough, so aim short of it, and do not lean far on an early one.
            growth = min(max(need * 0.85, 1.2), 2.0 if assessment.suspect(0.25) else 4.0)
            horizon = began + (horizon - began) * growth

            def progress(done: float, growth: float = growth, need: float = need) -> bool:
                share = (1 + done * (growth - 1)) / max(need, growth)
                return self._watch("Measuring", share if need < HUGE else None)

            samples, _, finished = self._run(self._timed([horizon]), progress)
            self._extend(samples)
            if not finished:
                return self._fall_short("the last stretch was cut short")
        return outcome

    def for_completions(self, completions: int) -> Outcome:
        """The first tenth is warm-up, and the rest is cut into batches that serve as samples."""
        streams, outcome = self._pool.size, self._outcome
        batches = REPLICATIONS // streams
        shares = [completions // streams + (s < completions % streams) for s in range(streams)]
        marks = [np.linspace(0.1 * share, share, batches * WINDOWS + 1).round() for share in shares]
        runs: list[list[Reading]] = []
        for batch in range(batches + 1):
            steps = slice(max((batch - 1) * WINDOWS + 1, 0), batch * WINDOWS + 1)
            goals = [[Goal(MAX_HORIZON, int(mark)) for mark in each[steps]] for each in marks]

            def progress(done: float, batch: int = batch) -> bool:
                return self._watch("Simulating", (batch + done) / (batches + 1))

            samples, segment, finished = self._run(goals, progress)
            if batch or not finished:
                outcome.samples += samples
                runs += segment
            else:
                outcome.warm_up = float(np.mean([reading.time for reading in outcome.latest]))
            if any(reading.time >= MAX_HORIZON for reading in outcome.latest):
                raise UsageError(
                    "The model comes to a stop before so many completions. Ask for a precision "
                    "in place of --completions."
                )
            if not (finished and (batch == batches or progress(1.0))):
                outcome.samples = outcome.samples or samples
                outcome.shortfall = "it did not reach the completions asked for"
                return outcome

        if is_steady(window_means(self._estimands, runs)) or self._steady_by_batch(runs, streams):
            outcome.window = float(np.mean([run[-1].time - run[0].time for run in runs]))
            need = self._assessed(COARSEST_PRECISION).need
            outcome.shortfall = need.reason if need.growth > 1 else None
        else:
            outcome.shortfall = "it is too short for the model to forget its past"
        return outcome

    def _steady_by_batch(self, runs: list[list[Reading]], streams: int) -> bool:
        """The windows may be too short to pass while the batches are long enough."""
        if len(runs) < WINDOWS * streams:
            return False
        ends = [[runs[s][0], *(run[-1] for run in runs[s::streams])] for s in range(streams)]
        return is_steady(window_means(self._estimands, ends))

    def _warm_up(self, may_be_overloaded: bool) -> float:
        """Double the run until its second half passes. Returns the horizon reached."""
        outcome, start, horizon = self._outcome, 0.0, self._first_horizon
        may_be_overloaded |= self._estimands.loads_may_mislead
        growth, activity = Growth(self._estimands), "Warming up"
        while (self._watch(activity, None) or not start) and horizon < MAX_HORIZON:
            ends = np.linspace(start, horizon, WINDOWS + 1 if start else 2)[1:]
            samples, runs, finished = self._run(self._timed(ends), self._reporting(activity))
            if not finished:
                self._extend(samples)
                break
            outcome.samples, outcome.warm_up = samples, start * float(self._lengths.mean())
            if start:
                means = window_means(self._estimands, runs)
                steady = self._starts_agree(means) and is_steady(means)
                growth.follow(means)
                # Both tests take time in a large network, so the second waits while it can.
                if steady or growth.is_seen or self._stopwatch.seconds > SECONDS_TO_FORECAST:
                    assessment = self._assessed()
                    suspect = assessment.suspect()
                    if steady and not suspect:
                        outcome.window = start / WINDOWS
                        self._storm = self._storm_in_warm_up(runs)
                        break
                    if may_be_overloaded and not suspect and growth.is_certain:
                        raise growth.error(samples)
                    if outcome.shortfall or self._out_of_reach(assessment):
                        break
                    awaited = suspect.description if suspect else "queues to settle"
                    activity = f"Warming up: waiting for the {awaited}"
            start, horizon = horizon, 2 * horizon
        return horizon

    def _starts_agree(self, means: Array) -> bool:
        """If they do not, note why; and give up if the regimes will not mix within the limit."""
        self._unsettled, watch = "the queues had not settled", self._stopwatch
        if not self._estimands.has_feedback or (apart := gaps(means)).max() <= 1:
            return True
        row = int(apart.argmax())
        empty, congested = np.array_split(means[row], 2)
        spec = self._estimands.specs[self._estimands.watched_rows[row]]
        self._unsettled = (
            f"the model may have two regimes, as {spec.label} still had {congested.mean():.3g} "
            f"jobs after a congested start and {empty.mean():.3g} after an empty one"
        )
        unmixed = congested.min() > empty.max() and is_steady(congested[None])
        seconds = GROWTH_IF_NONE * watch.seconds
        if unmixed and self._can_forecast and seconds > FORECAST_MARGIN * watch.limit:
            self._outcome.shortfall, self._outcome.seconds_needed = self._unsettled, seconds
            watch.give_up()
        return False

    def _storm_in_warm_up(self, runs: list[list[Reading]]) -> Storm | None:
        """`runs` are those of the doubling that passed, which shows what is usual."""
        if not self._estimands.has_feedback:
            return None
        early, late = (np.array([run[end].sums for run in runs]) for end in (0, -1))
        steady = (late - early).sum(axis=0)
        usual = job_time(self._estimands, steady) / steady[:, Sum.TIME]
        beyond = job_time(self._estimands, early) - usual * early[..., Sum.TIME]
        return storm_of(beyond, self._estimands.watched_rows, self._outcome.window)

    def _start_sampling(self) -> None:
        """Take snapshots from here on, if the model has a generator to apply to them."""
        latest, generator = self._outcome.latest, self._estimands.generator
        if generator and (services := sum(reading.completions for reading in latest)):
            time = sum(reading.time for reading in latest)
            self._sampler = GeneratorSampler.of(generator, self._outcome.window, time / services)

    def _reporting(self, activity: str) -> Callable[[float], bool]:
        return lambda done: self._watch(activity, None)

    def _timed(self, ends: Sequence[float] | np.ndarray) -> list[list[Goal]]:
        return [
            [Goal(time=float(end * length), sampler=self._sampler) for end in ends]
            for length in self._lengths
        ]

    def _run(
        self, goals: list[list[Goal]], carry_on: Callable[[float], bool]
    ) -> tuple[list[Sample], list[list[Reading]], bool]:
        """The samples since the last call, each replication's readings, and if all finished."""
        outcome, started = self._outcome, self._stopwatch.seconds
        segments, finished = self._pool.run(goals, carry_on)
        pairs = list(zip_longest(outcome.latest, segments))
        outcome.latest = [segment.readings[-1] for segment in segments]
        for start, segment in pairs:
            self._estimands.inspect(start, segment.readings[-1])
        runs = [[start, *s.readings] if start else s.readings for start, s in pairs]
        samples = [Sample.between(*pair) for pair in pairs]
        if time := sum(sample.time for sample in samples):
            self._seconds_per_time = (self._stopwatch.seconds - started) / time
        return samples, runs, finished

    def _extend(self, samples: list[Sample]) -> None:
        for earlier, later in zip(self._outcome.samples, samples, strict=False):
            earlier.extend(later)
        self._outcome.samples = self._outcome.samples or samples

    def _assessed(self, precision: float | None = None) -> Assessment:
        samples = [each for each in self._outcome.samples if each.time] or self._outcome.samples
        # A run of fixed length has no precision to meet in further metrics.
        window = 0.0 if precision else self._outcome.window
        precision = precision or self._precision
        return Assessment(self._estimands, samples, precision, self._confidence, window)

    @property
    def _can_forecast(self) -> bool:
        return self._stopwatch.seconds >= min(SECONDS_TO_FORECAST, self._stopwatch.limit / 2)

    def _out_of_reach(self, assessment: Assessment) -> bool:
        """Whether, at the speed of the last segment, waiting for the time limit is in vain.

        A rare input must matter beside the precision, and beside the noise that would be left by
        then. For noise alone, a limit that the user has chosen is worth using in full.
        """
        watch = self._stopwatch
        if not self._can_forecast:
            return False
        reachable = max(assessment.noise * math.sqrt(watch.seconds / watch.limit), self._precision)
        needs = [(s.time_needed, lacks(s)) for s in assessment.suspects if s.impact > 2 * reachable]
        if not watch.limit_is_chosen and assessment.noise < MAX_NOISE_TO_FORECAST:
            growth = (assessment.noise / self._precision) ** 2
            if self._outcome.window and assessment.further_need.growth < HUGE:
                growth = max(growth, assessment.further_need.growth)
            needs.append((growth * assessment.time, assessment.need.reason))
        if self._outcome.window and math.isinf(assessment.need.growth):  # A queue is stuck.
            needs.append((GROWTH_IF_NONE * assessment.time, assessment.need.reason))
        time, reason = max(needs, default=(0.0, ""))
        if (seconds := time * self._seconds_per_time) > FORECAST_MARGIN * watch.limit:
            self._outcome.shortfall, self._outcome.seconds_needed = reason, seconds
            watch.give_up()
        return bool(self._outcome.shortfall)

    def _fall_short(self, reason: str) -> Outcome:
        """End a run that was stopped, with what it lacks and how long that would take."""
        outcome, assessment = self._outcome, self._assessed()
        suspect, need = assessment.suspect(TOLERANCE_TO_BLAME), assessment.need
        if suspect:
            outcome.shortfall, time = lacks(suspect), suspect.time_needed
        elif outcome.window and need.growth > 1:
            outcome.shortfall, time = need.reason, need.growth * assessment.time
        else:
            outcome.shortfall, time = reason, 0.0
        if suspect or time < HUGE:
            outcome.seconds_needed = max(time * self._seconds_per_time, 2 * self._stopwatch.seconds)
        return outcome


def staggered(count: int) -> Array:
    """Relative lengths for so many replications, which differ a little.

    A periodic model's then end at different points of its cycle, so that the effect of the edges
    shows in the intervals.
    """
    return 1 + (np.arange(count, dtype=np.float64) * 0.6180339887 % 1 - 0.5) / 8


def streams_for(completions: int, starts: int = 1) -> int:
    """A short run has one stream for each kind of start, so that it pays for few warm-ups."""
    wanted = max(completions // COMPLETIONS_PER_STREAM, starts)
    return min(1 << (wanted.bit_length() - 1), REPLICATIONS)
