"""What the atlas found: how each approximation did on each family of random networks.

`atlas_ranks.json` is written by `python -m validation.atlas.publish`. See docs/atlas.md.
"""

import json
import math
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from analytic.auto.traits import BROAD_FEATURES, ONE_STATION, TRAITS, features_of, traits_of
from scenarios.model.network import Network

FILE = Path(__file__).with_suffix(".json")
#: A family's ranges are those of a sample, so a trait may pass them by this much on its scale.
SLACK = 0.25
MAX_REASONS = 3
#: A model does not know its file, so whoever does fills it in, by `with_arguments`.
SCENARIO = "SCENARIO"
COMMAND = f"spectraq compare {SCENARIO}"


class Record(NamedTuple):
    """A method's absolute relative errors in one family: in the total, and at the worst station."""

    #: 1 is the best.
    station_rank: int | None
    answered: int
    same_as: str | None
    median: float | None
    p90: float | None
    station_median: float | None
    station_p90: float | None
    station_worst: float | None


@dataclass(frozen=True)
class Region:
    """A family, as the traits that its networks had and the methods that applied to them."""

    name: str
    seed: int
    networks: int
    counted: int
    #: The references' median half-width, in the total and at the noisiest station.
    noise: float
    station_noise: float
    features: Collection[str]
    traits: Mapping[str, tuple[float, float]]
    records: Mapping[str, Record]

    def rank(self, method: str) -> float:
        record = self.records.get(method)
        return record.station_rank if record and record.station_rank else math.inf

    def span(self, trait: str) -> tuple[float, float]:
        return self.traits.get(trait, (TRAITS[trait].absent,) * 2)

    def distance(self, traits: Mapping[str, float]) -> float:
        """How far the traits lie outside the ranges, with a little for lying off their middles."""
        total = 0.0
        for name, value in traits.items():
            at, low, high = map(TRAITS[name].scaled, (value, *self.span(name)))
            total += max(low - at, at - high, 0) + abs(at - (low + high) / 2) / 100
        return total

    def beyond(self, network: Network) -> Iterator[str]:
        """Each way in which the network differs from all of this family."""
        yield from (f"it has {x}" for x in sorted(features_of(network) - {*self.features}))
        for name, value in traits_of(network).items():
            (words, scaled, _), (low, high) = TRAITS[name], self.span(name)
            if scaled(value) < scaled(low) - SLACK:
                yield f"its {words} is below {low:.3g}"
            elif scaled(value) > scaled(high) + SLACK:
                yield f"its {words} is above {high:.3g}"


@cache
def regions() -> tuple[Region, ...]:
    families = json.loads(FILE.read_text("utf-8"))
    return tuple(
        Region(name, **about | {"records": {k: Record(**v) for k, v in about["records"].items()}})
        for name, about in families.items()
    )


def region_of(network: Network, methods: Collection[str]) -> Region:
    """The family most like a network on which these methods each give an answer of their own."""
    features, traits = features_of(network), traits_of(network)

    def remoteness(region: Region) -> tuple[float, ...]:
        unshared = features.symmetric_difference(region.features) & BROAD_FEATURES
        untried = set(methods) - {k for k, record in region.records.items() if not record.same_as}
        return ONE_STATION in unshared, len(unshared) + len(untried), region.distance(traits)

    return min(regions(), key=remoteness)


def typical_error(network: Network, region: Region, method: str, alias: str | None = None) -> str:
    """A note on how far off the method has been on such networks, if it has been measured there.

    `alias` is a method that gives the same answer on this network, and has the better record.
    """
    measured = alias or method
    reason = None
    if math.isinf(region.rank(measured)):
        reason = "The atlas has not measured it on networks like this"
    elif beyond := list(region.beyond(network)):
        reason = f"This model is outside what the atlas covers: {'; '.join(beyond[:MAX_REASONS])}"
    if reason:
        return (
            f"The error of {method} is unknown. {reason}. "
            f"Measure it with `{COMMAND} --method {method}`."
        )
    record = region.records[measured]
    note = f"Here {method} is the same as {measured}. " if measured != method else ""
    note += (
        f"Typical error of {measured}, on {record.answered} networks of the atlas's family "
        f"{region.name}: {record.median:.1%} in the total of mean_jobs at the median, and "
        f"{record.p90:.1%} at the 90th percentile"
    )
    if len(network.stations) > 1:
        note += f" (at the worst station, {record.station_median:.1%} and {record.station_p90:.1%})"
    note += f", against references good to ±{region.noise:.1%}." if region.noise >= 5e-4 else "."
    return note


def with_arguments(note: str, scenario: str = SCENARIO, sets: Iterable[str] = ()) -> str:
    """A note whose COMMAND names the scenario, and gives it these NAME=VALUE settings first."""
    words = [scenario, *(word for setting in sets for word in ("--set", setting))]
    return note.replace(COMMAND, COMMAND.replace(SCENARIO, shlex.join(words)))
