"""The decompositions as methods: what each applies to, its options, and its twins."""

from dataclasses import dataclass
from typing import ClassVar

from analytic.decomposition.matching import SHAPE_NAMES, Matching, Shape, poisson, sends_batches
from analytic.decomposition.metrics import solver_output
from analytic.decomposition.mmpp import InterruptedPoisson
from analytic.decomposition.modulation import NONE, Modulation, Reach
from analytic.decomposition.qna import MulticlassQNA
from analytic.decomposition.reduced import ReducedRate
from analytic.decomposition.scheme import Scheme
from analytic.load.traffic import feedback
from analytic.method import Method, require_count
from analytic.metrics import build_result
from analytic.station.exponential.methods import HANDLED
from scenarios.errors import LimitError, UsageError
from scenarios.model.features import Feature, features, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source
from scenarios.results.table import Kind, Result

STREAMS = ("superposed", "aggregated")
SHARED_OPTIONS = ("percentiles", "max_sweeps")


@dataclass(frozen=True)
class Decomposition(Method):
    """Departures as streams of this `shape`, averaged over all phases. The others vary this."""

    options: ClassVar[tuple[str, ...]] = (*SHARED_OPTIONS, "streams")
    #: Features that a single station may have, but whose traffic this method cannot describe.
    refused: ClassVar[tuple[Feature, ...]] = ()

    name: str
    shape: Shape = poisson
    percentiles: bool | None = None
    max_sweeps: int = 200
    streams: str = STREAMS[0]
    #: How many links upstream chains are followed. By default, as far as a budget of phases allows.
    depth: int | None = None
    kind: Kind = "approximate"

    def __post_init__(self) -> None:
        require_count("max_sweeps", self.max_sweeps, 1)
        if self.streams not in STREAMS:
            raise UsageError(f"streams = {self.streams}: must be {' or '.join(STREAMS)}.")
        if self.depth is not None:
            require_count("depth", self.depth, 0)

    def scheme(self, network: Network) -> Scheme:
        return Matching(network, self.shape, self.reach(network), self.streams == "aggregated")

    def reach(self, network: Network) -> Reach:
        return NONE

    def same_as(self, network: Network) -> str | None:
        """The name of another method that gives the same answer on this network."""
        return None if self.shape is poisson or sends_batches(network) else "poisson"

    def why_not(self, model: Scenario) -> str | None:
        if not isinstance(model, Network) or len(model.stations) < 2:
            return "it needs a network of two or more stations"
        return self._unhandled(model)

    def twin(self, model: Scenario) -> str | None:
        assert isinstance(model, Network)
        try:
            return self.same_as(model)
        except LimitError:
            return None

    def seconds(self, model: Scenario) -> float:
        assert isinstance(model, Network)
        try:
            return self.scheme(model).seconds()
        except LimitError:  # Then `solve` says so at once.
            return 0.0

    def solve(self, model: Scenario) -> Result:
        assert isinstance(model, Network)
        scheme = self.scheme(model)
        evidence = scheme.solve(self.name, int(self.max_sweeps))
        output = solver_output(scheme, self.percentiles)
        notes = (*(f"{self.name} {note}" for note in scheme.notes()), *output.notes)
        options = {name: getattr(self, name) for name in self.options}
        return build_result(
            self, model, output._replace(notes=notes), options=options, evidence=evidence
        )

    def _unhandled(self, network: Network) -> str | None:
        handled = {*HANDLED, Feature.SIGNALS, Feature.UNLIKE_SERVERS}.difference(self.refused)
        if reason := unhandled(network, handled):
            return reason
        for (name, _), visit in network.visits.items():
            if feedback(visit) >= 1:
                return f"it cannot handle {name}, which no served job leaves"
        return None


class Modulated(Decomposition):
    """The same by phase, under the chains upstream."""

    options = (*Decomposition.options, "depth")

    def reach(self, network: Network) -> Reach:
        if self.depth is not None:
            return Reach(depth=int(self.depth))
        return Reach(phases=min(max(256 // len(network.stations), 32), 128))

    def same_as(self, network: Network) -> str | None:
        if not Modulation(network).is_sent:
            return super().same_as(network) or SHAPE_NAMES[self.shape]
        if super().same_as(network):
            return "poisson-modulated"
        unbatched = Feature.BATCHES not in features(network)
        return "joint-state-local" if self.shape is poisson and unbatched else None


class JointStateLocal(Modulated):
    options = (*SHARED_OPTIONS, "depth")
    refused = (Feature.BATCHES,)

    def same_as(self, network: Network) -> str | None:
        if not (chains := Modulation(network)).is_sent:
            return "poisson"
        return None if chains.out_of_reach(self.reach(network)) else "joint-state"


class JointState(Decomposition):
    """Servers that are not upstream of a station cannot affect it, so they are left out."""

    options = SHARED_OPTIONS
    refused = (Feature.BATCHES,)

    def reach(self, network: Network) -> Reach:
        return Reach()

    def same_as(self, network: Network) -> str | None:
        return None if Modulation(network).is_sent else "poisson"


class Mmpp(Decomposition):
    options = SHARED_OPTIONS
    refused = (Feature.BATCHES,)

    def scheme(self, network: Network) -> Scheme:
        return InterruptedPoisson(network)

    def same_as(self, network: Network) -> str | None:
        return None if features(network) else "poisson"


class Reduced(Decomposition):
    options = SHARED_OPTIONS
    refused = (Feature.UNLIKE_SERVERS,)

    def why_not(self, model: Scenario) -> str | None:
        if isinstance(model, Network):
            parts: list[Source | Station] = [*model.sources.values(), *model.stations.values()]
            if any(part.environment in model.stations for part in parts):
                return "it cannot handle rates that follow a station's servers"
            if Feature.BREAKDOWNS in features(model):
                return self._unhandled(model)
        return super().why_not(model)

    def scheme(self, network: Network) -> Scheme:
        return ReducedRate(network)

    def same_as(self, network: Network) -> str | None:
        return None if Feature.BREAKDOWNS in features(network) else "poisson"


METHODS = (
    Reduced("reduced-rate"),
    Mmpp("mmpp"),
    JointState("joint-state"),
    JointStateLocal("joint-state-local"),
    *(Decomposition(name, shape) for shape, name in SHAPE_NAMES.items()),
    *(Modulated(f"{name}-modulated", shape) for shape, name in SHAPE_NAMES.items()),
    MulticlassQNA(),
)
