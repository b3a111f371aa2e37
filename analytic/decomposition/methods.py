"""The decompositions, by name."""

from dataclasses import dataclass
from typing import ClassVar

from analytic.decomposition import departure_fits
from analytic.decomposition.matching import Matching, sends_batches
from analytic.decomposition.method import Decomposition, require_count
from analytic.decomposition.mmpp import InterruptedPoisson
from analytic.decomposition.modulation import NONE, Modulation, Reach
from analytic.decomposition.nodes import feeders_of, links_into
from analytic.decomposition.qna import QNA
from analytic.decomposition.reduced import ReducedRate
from analytic.decomposition.scheme import Scheme
from scenarios.errors import UsageError
from scenarios.model.features import Feature, features
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.station import Station
from scenarios.model.streams import Source

STREAMS = ("superposed", "aggregated")


@dataclass(frozen=True)
class Reduced(Decomposition):
    refused: ClassVar = (Feature.UNLIKE_SERVERS,)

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


@dataclass(frozen=True)
class Matched(Decomposition):
    """Departures as streams of this `shape`, averaged over all phases."""

    options: ClassVar[tuple[str, ...]] = (*Decomposition.options, "streams")

    shape: departure_fits.Shape = departure_fits.poisson
    streams: str = STREAMS[0]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.streams not in STREAMS:
            raise UsageError(f"streams = {self.streams}: must be {' or '.join(STREAMS)}.")

    def scheme(self, network: Network) -> Scheme:
        return Matching(network, self.shape, self.reach(network), self.streams == "aggregated")

    def reach(self, network: Network) -> Reach:
        return NONE

    def same_as(self, network: Network) -> str | None:
        if self.shape is departure_fits.poisson or sends_batches(network):
            return None
        return "poisson"


@dataclass(frozen=True)
class Modulated(Matched):
    """The same by phase, under the chains up to `depth` links upstream."""

    options: ClassVar[tuple[str, ...]] = (*Matched.options, "depth")

    #: By default, as far as a budget of phases allows.
    depth: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.depth is not None:
            require_count("depth", self.depth, 0)

    def reach(self, network: Network) -> Reach:
        if self.depth is not None:
            return Reach(depth=int(self.depth))
        return Reach(phases=min(max(256 // len(network.stations), 32), 128))

    def same_as(self, network: Network) -> str | None:
        if not _sends_modulation(network):
            return super().same_as(network) or _SHAPE_NAMES[self.shape]
        if super().same_as(network):
            return "poisson-modulated"
        unbatched = Feature.BATCHES not in features(network)
        return "joint-state-local" if self.shape is departure_fits.poisson and unbatched else None


@dataclass(frozen=True)
class JointStateLocal(Modulated):
    options: ClassVar[tuple[str, ...]] = (*Decomposition.options, "depth")
    refused: ClassVar = (Feature.BATCHES,)

    def same_as(self, network: Network) -> str | None:
        if not _sends_modulation(network):
            return "poisson"
        chains, reach = Modulation(network, links_into(network)), self.reach(network)
        return None if chains.out_of_reach(reach) else "joint-state"


@dataclass(frozen=True)
class JointState(Decomposition):
    """Servers that are not upstream of a station cannot affect it, so they are left out."""

    refused: ClassVar = (Feature.BATCHES,)

    def scheme(self, network: Network) -> Scheme:
        return Matching(network, departure_fits.poisson, Reach())

    def same_as(self, network: Network) -> str | None:
        return None if _sends_modulation(network) else "poisson"


@dataclass(frozen=True)
class Mmpp(Decomposition):
    refused: ClassVar = (Feature.BATCHES,)

    def scheme(self, network: Network) -> Scheme:
        return InterruptedPoisson(network)

    def same_as(self, network: Network) -> str | None:
        return None if features(network) else "poisson"


def _sends_modulation(network: Network) -> bool:
    links = links_into(network)
    chains = Modulation(network, links)
    return any(chains.autonomous(chains.own[name]) for name in feeders_of(links))


_SHAPE_NAMES: dict[departure_fits.Shape, str] = {
    departure_fits.poisson: "poisson",
    departure_fits.one_batch: "one-batch",
    departure_fits.weighted: "weighted",
}

METHODS = (
    Reduced("reduced-rate"),
    Mmpp("mmpp"),
    JointState("joint-state"),
    JointStateLocal("joint-state-local"),
    *(Matched(name, shape=shape) for shape, name in _SHAPE_NAMES.items()),
    *(Modulated(f"{name}-modulated", shape=shape) for shape, name in _SHAPE_NAMES.items()),
    QNA(),
)
