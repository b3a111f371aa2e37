"""Which networks are Markov chains in their jobs and phases alone."""

from scenarios.model.features import Feature, distributions, unhandled
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario

MARKOVIAN = (
    Feature.BREAKDOWNS,
    Feature.CAPACITY,
    Feature.BLOCKING,
    Feature.BATCHES,
    Feature.MODULATION,
    Feature.COUPLING,
    Feature.NEGATIVE_SOURCES,
    Feature.SIGNALS,
    Feature.CLOSED,
    Feature.UNLIKE_SERVERS,
    Feature.DISPATCH,
    Feature.PATIENCE_RATE,
    Feature.MARKOVIAN_ARRIVALS,
    Feature.LOST_TO_FAILURE,
)
#: These are Markovian too where every distribution is exponential.
_TIMED = (
    Feature.PATIENCE_TIME,
    Feature.INTERARRIVAL_TIME,
    Feature.SERVICE_TIME,
    Feature.BREAKDOWN_TIME,
)


def why_not_markovian(model: Scenario, *also: Feature) -> str | None:
    memoryless = isinstance(model, Network) and all(
        time.distribution == "exponential" for _, time in distributions(model)
    )
    return unhandled(model, (*MARKOVIAN, *_TIMED * memoryless, *also))
