"""Chakka's seven rules for an order of repair (1995, section 6.4.2)."""

from collections.abc import Sequence

import numpy as np

from scenarios.model.station import Server

RULES = (
    "service × repair / failure",
    "pairs won",
    "margins in pairs won",
    "service × repair",
    "fastest service",
    "rarest failure",
    "fastest repair",
)


def heuristic_orders(servers: Sequence[Server]) -> list[tuple[int, ...]]:
    """For each of the RULES, server numbers from 0, most urgent first. Ties go by number.

    Of two servers alone, k should be repaired first if d = μk ηk / (ξk s + ηk ηm) less the same
    for m is positive, where s is the sum of their four rates ξ and η (eq. 6.18).
    """
    service, failure, repair = np.array(
        [[s.service_rate, s.failure_rate, s.repair_rate] for s in servers]
    ).T
    worth = service * repair
    total = np.add.outer(failure + repair, failure + repair)
    with np.errstate(divide="ignore", invalid="ignore"):
        claims = worth[:, None] / (failure[:, None] * total + np.outer(repair, repair))
        margins = np.nan_to_num(claims - claims.T, posinf=0.0, neginf=0.0)
        by_load = np.nan_to_num(worth / failure, posinf=np.inf)
    won, by_margin = (margins > 0).sum(axis=1), margins.clip(0).sum(axis=1)
    weights = by_load, won, by_margin, worth, service, -failure, repair
    return [tuple(np.argsort(-each, kind="stable").tolist()) for each in weights]
