"""What can be said of a state that has not been generated, from its level alone.

This is the aggregated chain of Lui (1991), theorem 3.3: one state a level, with the fastest
failures and the slowest repairs that any state of that level can have. If those repairs run at
m_j, and failures that add h or more levels at f_jh, the mean time to get from level j to j - 1 is
at most t_j = (1 + Σ_h f_jh t_(j+h)) / m_j. The sum of these up to a level falls, in expectation,
at least as fast as time passes, and so bounds the time until level 0.

That bounds the down time too, but a state that is up allows better, if no repair can bring the
system down: the same sum, with the time that follows a fatal failure, times its rate, for the 1.
"""

import numpy as np

from analytic.markov.dense import Array
from scenarios.errors import LimitError
from scenarios.model.availability import Availability

#: Far more than the rounding in these sums, which have up to a thousand terms and levels.
MARGIN = 1e-8
MAX_TIME = 1e200


def time_bounds(model: Availability) -> Array:
    """At [level, up]: 1, and the most time and down time to expect before level 0."""
    top = len(model.units)
    failing, repairing = _fastest_failures(model), _slowest_repairs(model)
    reach = failing.shape[1]
    descents = np.zeros(top + 1 + reach)
    for level in range(top, 0, -1):
        time = (1 + float(failing[level] @ descents[level + 1 :][:reach])) / repairing[level]
        if time > MAX_TIME:
            raise LimitError(
                "bounds needs repairs to be much quicker than failures, and here the crews may "
                "hardly ever catch up. Use `spectraq simulate`."
            )
        descents[level] = time
    times = np.cumsum(descents)

    table = np.ones((top + 1, 2, 3))
    table[:, :, 1:] = times[: top + 1, None, None]
    if model.condition.monotone:
        fatal, risks = _fastest_fatal_failures(model), np.zeros(len(descents))
        for level in range(top, 0, -1):
            above = slice(level + 1, level + 1 + reach)
            if_all_fatal = failing[level, 0] * times[level] + failing[level] @ descents[above]
            outages = min(if_all_fatal, fatal[level] * times[level + reach])
            risk = float(outages + failing[level] @ risks[above]) / repairing[level]
            risks[level] = min(risk, times[top])
        table[:, 1, 2] = np.minimum(risks.cumsum(), times)[: top + 1]
    table[:, :, 1:] *= 1 + MARGIN
    return table


def _fastest_failures(model: Availability) -> Array:
    """f_jh at [j, h - 1]. At level j, at least j components have failed and cannot fail again."""
    unit_of = {number: i for i, unit in enumerate(model.units) for number in unit.components}
    jumps = [len({unit_of[number] for number in way.components}) for way in model.failures]
    rates = np.zeros((len(model.components), max(jumps)))
    for way, jump in zip(model.failures, jumps, strict=True):
        rates[way.components[0], :jump] += way.rate
    largest_first = np.sort(rates[sorted(model.fallible)], axis=0)[::-1]
    totals = np.vstack([np.zeros(max(jumps)), largest_first.cumsum(axis=0)])
    return totals[::-1][: len(model.units) + 1]


def _fastest_fatal_failures(model: Availability) -> Array:
    """For each level, the most that the failures which bring the system down can add up to.

    One is fatal only if it is so alone, or if it hits a subsystem in which something has failed.
    """
    size, subsystems = len(model.components), model.condition.in_series(len(model.components))
    at_any_level, when_due = 0.0, []
    for hit, rate in model.failures:
        if not model.condition.holds([number not in hit for number in range(size)]):
            at_any_level += rate
    for unit in model.units:
        near = set().union(*(each for each in subsystems if not each.isdisjoint(unit.components)))
        exposed = sum(rate for hit, rate in model.failures if not near.isdisjoint(hit))
        partly_failed = unit.threshold > 1  # Such a module needs no repair to be weakened.
        at_any_level += exposed if partly_failed else 0.0
        when_due.append(0.0 if partly_failed else exposed)
    return np.cumsum([at_any_level, *sorted(when_due, reverse=True)])


def _slowest_repairs(model: Availability) -> list[float]:
    """m_j: the crews go to the slowest units, as far as the priorities could ever let them."""
    units = sorted(model.units, key=lambda unit: unit.rate)
    rates, priorities = np.array([(unit.rate, unit.priority) for unit in units]).T
    behind = (priorities > priorities[:, None]).sum(axis=1)
    not_ahead = (priorities >= priorities[:, None]).sum(axis=1)

    def slowest(level: int, crews: int) -> float:
        # A unit gets no crew if those ahead take them all, and at most an equal share otherwise.
        shares = np.minimum(crews / np.maximum(level - behind, 1), 1)
        shares[level - not_ahead >= crews] = 0.0
        left = min(level, crews) * (1 - MARGIN) - (shares.cumsum() - shares)
        return float(np.clip(left, 0, shares) @ rates)

    most = model.crews(len(model.components))
    return [
        min(slowest(level, crews) for crews in {model.crews(level), most})
        for level in range(len(units) + 1)
    ]
