"""What the atlas found: how each approximation did on each family of random networks.

`findings.json` is written by `python -m validation.atlas.publish`. See docs/atlas.md.
"""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from analytic.traits import ONE_STATION, TRAITS, features_of, traits_of
from scenarios.model.network import Network

FILE = Path(__file__).with_suffix(".json")
#: A family's ranges are those of a sample, so a trait may pass them by this much on its scale.
SLACK = 0.25


class Record(NamedTuple):
    """One method's absolute relative errors in one family. Rank 1 is the best."""

    rank: int | None
    answered: int
    same_as: str | None
    median: float | None
    p90: float | None
    worst: float | None
    station_median: float | None
    station_p90: float | None


@dataclass(frozen=True)
class Region:
    """A family, as the traits that its networks had and the methods that applied to them."""

    name: str
    networks: int
    counted: int
    noise: float
    features: Collection[str]
    traits: Mapping[str, tuple[float, float]]
    records: Mapping[str, Record]

    def rank(self, method: str) -> float:
        record = self.records.get(method)
        return record.rank if record and record.rank else math.inf

    def distance(self, traits: Mapping[str, float]) -> float:
        """How far the traits lie outside the ranges, with a little for lying off their middles."""
        total = 0.0
        for name, value in traits.items():
            at, low, high = map(TRAITS[name].scaled, (value, *self.traits[name]))
            total += max(low - at, at - high, 0) + abs(at - (low + high) / 2) / 100
        return total

    def beyond(self, network: Network) -> Iterator[str]:
        """Each way in which the network is unlike all of this family."""
        yield from (f"it has {x}" for x in sorted(features_of(network) - {*self.features}))
        for name, value in traits_of(network).items():
            (words, scaled), (low, high) = TRAITS[name], self.traits[name]
            if scaled(value) < scaled(low) - SLACK:
                yield f"its {words} is below {low:.3g}"
            elif scaled(value) > scaled(high) + SLACK:
                yield f"its {words} is above {high:.3g}"


@cache
def regions() -> tuple[Region, ...]:
    families = json.loads(FILE.read_text("utf-8"))["families"]
    return tuple(
        Region(name, **about | {"records": {k: Record(**v) for k, v in about["records"].items()}})
        for name, about in families.items()
    )


def region_of(network: Network, methods: Collection[str]) -> Region:
    """The family most like a network on which these methods each give an answer of their own."""
    features, traits = features_of(network), traits_of(network)

    def remoteness(region: Region) -> tuple[float, ...]:
        unshared = features.symmetric_difference(region.features)
        untried = set(methods) - {k for k, record in region.records.items() if not record.same_as}
        return ONE_STATION in unshared, len(unshared) + len(untried), region.distance(traits)

    return min(regions(), key=remoteness)


def typical_error(network: Network, region: Region, method: str) -> str:
    """A note on how far off the method has been on such networks."""
    if math.isinf(region.rank(method)):
        return (
            f"The atlas has not measured {method} on networks like this, so its error is unknown. "
            "Check it with `spectraq compare`."
        )
    record = region.records[method]
    note = (
        f"Typical error of {method}, on {record.answered} networks of the atlas's family "
        f"{region.name}: {record.median:.1%} in the total of mean_jobs at the median, and "
        f"{record.p90:.1%} at the 90th percentile"
    )
    if len(network.stations) > 1:
        note += f" (at the worst station, {record.station_median:.1%} and {record.station_p90:.1%})"
    note += f", against references good to ±{region.noise:.1%}." if region.noise >= 5e-4 else "."
    if beyond := list(region.beyond(network)):
        note += (
            f" This model is outside what the atlas covers: {'; '.join(beyond)}. Its error may be "
            "larger, so check it with `spectraq compare`."
        )
    return note
