"""Where jobs go next: by probability, perhaps as another class, or by a dispatcher's choice."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Discriminator, Tag, WrapValidator

from scenarios.errors import Fault
from scenarios.model.values import (
    SUM_TOLERANCE,
    ByClass,
    KillRule,
    NodeName,
    Probability,
    each_once,
    node_name,
    one_of,
    shares,
)

DispatchRule = Literal["shortest-queue", "least-delay", "round-robin", "shortest-of-two"]
Dispatch = Annotated[DispatchRule, one_of(DispatchRule)]
TieRule = Literal["first", "random"]
Ties = Annotated[TieRule, one_of(TieRule)]


class Route(NamedTuple):
    """Where a batch goes. With no `station` it leaves; with `kills` it is a signal.

    Its probability is NaN where a dispatcher chooses. With a `job_class` it switches to that class.
    """

    probability: float
    station: str | None = None
    kills: KillRule | None = None
    job_class: str | None = None


def _as_table(written: Any) -> Any:
    if isinstance(written, str):
        return {node_name(written): 1.0}
    if not isinstance(written, dict):
        raise ValueError('must name a station, as "a", or several, as { a = 0.3, b = 0.7 }.')
    return written


def _table_or_list(written: Any, validate: Callable[[Any], Mapping[str, Any]]) -> Any:
    if not isinstance(written, list):
        return validate(written)
    if len(set(map(str, written))) < len(written) or not written:
        raise ValueError("must list each station once.")
    return tuple(validate(dict.fromkeys(map(str, written), 0.0)))


_Share = Annotated[
    Annotated[Probability, Tag("<one>")] | Annotated[ByClass[Probability], Tag("<table>")],
    Discriminator(lambda written: "<table>" if isinstance(written, dict) else "<one>"),
]
_Written = str | dict[str, float | dict[str, float]]

#: The probability of each station, fork or join; or of each class in which a job arrives there.
Routes = Annotated[
    Mapping[NodeName, _Share],
    each_once("station"),
    BeforeValidator(_as_table, json_schema_input_type=_Written),
]
#: Routes, or a list of stations for a dispatcher to choose among.
Destinations = Annotated[
    Routes, WrapValidator(_table_or_list, json_schema_input_type=_Written | list[str])
]


def is_list(to: Mapping[str, Any]) -> bool:
    return not hasattr(to, "values") and len(to) > 0


def listed_routes(to: Mapping[str, Any]) -> list[Route]:
    """The routes that a `to` key names, as they were written."""
    if is_list(to):
        return [Route(math.nan, name) for name in to]
    return [
        Route(probability, name, job_class=job_class)
        for name, share in to.items()
        for job_class, probability in (
            share if isinstance(share, Mapping) else {None: share}
        ).items()
    ]


def with_exit(routes: list[Route]) -> list[Route]:
    """Those that can be taken, and the way out for the probability that remains."""
    if any(math.isnan(route.probability) for route in routes):
        return routes
    probabilities = shares([route.probability for route in routes])
    pairs = zip([*routes, Route(0.0)], probabilities, strict=True)
    return [route._replace(probability=p) for route, p in pairs if p]


def excess_faults(key: str, to: Mapping[str, Any], signals: float = 0.0) -> Iterator[Fault]:
    """A fault if the probabilities, with that of any signals, sum to more than 1."""
    total = math.fsum([*(route.probability for route in listed_routes(to)), signals])
    if total > 1 + SUM_TOLERANCE:
        what = "with signals, the probabilities" if signals else "the probabilities"
        yield Fault(f"{what} sum to {total:.12g}. Lower them to 1 or less.", (key,), dict(to))


def dispatch_faults(to: Mapping[str, Any], dispatch: Any, ties: Any) -> Iterator[Fault]:
    if is_list(to) and not dispatch:
        problem = "is a list, which needs dispatch. Add that, or write { a = 0.3, b = 0.7 }."
        yield Fault(problem, ("to",), list(to))
    if ties and dispatch not in ("shortest-queue", "least-delay"):
        problem = 'has no effect unless dispatch is "shortest-queue" or "least-delay". Remove it.'
        yield Fault(problem, ("ties",), ties)
