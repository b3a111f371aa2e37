"""The functions of a site, graded by how much they matter.

The error in a mean E[f] is the residual of the balance equations on the solution g of Poisson's
equation Qg = E[f] - f. So the functions are those of which such solutions are made. For a station
with n jobs, h operative servers, b jobs in service and completions at the rate r, they are

    grade 1   n, h, the work in hand Q⁻¹b, and the indicator of a full buffer;
    grade 2   b, Q⁻¹h; and n², nh and Q⁻¹n, for identities like that of Pollaczek and Khinchine;
    grade 3   r and h²;
    grade k   (σₖ - Q)⁻¹r, the completions to come within a time of about 1/σₖ;
    later     products of these.

Here Q is the site's own mean-field generator, and the σₖ fill the range of its time scales ever
more finely. In M/M/1 the resolvents are the exponentials zⁿ. With phases, each has the weight in
each phase that the dynamics give it, so that many phases need no more functions than two.
"""

from collections.abc import Iterator

import numpy as np

from analytic.galerkin.marginal import Marginal
from analytic.galerkin.probe import PROGRESS
from analytic.galerkin.sites import Change, Scale, Serve, StationSite
from analytic.markov.dense import Array

Graded = Iterator[tuple[int, Array]]

#: Where σ₁ lies in the range of log σ. Golden steps from there, modulo 1, spread the rest evenly.
FIRST_POSITION = 0.3
GOLDEN_SECTION = (3 - 5**0.5) / 2


def graded_functions(marginal: Marginal, highest: int) -> list[tuple[int, Array]]:
    of_site = _of_station if isinstance(marginal.site, StationSite) else _of_chain
    functions = [*of_site(marginal, highest), *((1, f) for f in _modulated_rates(marginal))]
    return sorted((each for each in functions if each[0] <= highest), key=lambda each: each[0])


def has_service_phases(marginal: Marginal) -> bool:
    return any(Change(PROGRESS) in actions for actions in marginal.field)


def _of_station(marginal: Marginal, highest: int) -> Graded:
    site = marginal.station
    n, h, b = site.jobs.astype(float), site.phase.astype(float), site.serving
    r = site.operator((Serve((1.0,)),)).rates[0]
    work, uptime = marginal.poisson(b), marginal.poisson(h - h.max())
    yield from ((1, f) for f in (n, h, work, site.full))
    yield from ((2, f) for f in (b, uptime, n * n, n * h, marginal.poisson(n)))
    yield from [(3, r), (3, h * h), (4, n * work), (4, n * r), (6, 1.0 * (n == 0))]
    in_step = has_service_phases(marginal) and b.max() > 1
    for grade, f in enumerate(_resolvents(marginal, n, r, highest), start=1):
        yield from [(grade, f), (grade + 3, f * h), (grade + 3, f * r)]
        yield from [(grade + 5, f * b), (grade + 5, f * uptime)]
        if in_step:  # Services that began together tend to end together.
            yield grade + 2, f * f


def _of_chain(marginal: Marginal, highest: int) -> Graded:
    """An environment or a source. The indicators of its phases complete the basis."""
    site = marginal.site
    if (batches := (Change("batch"),)) in marginal.field:
        r = site.operator(batches).rates[0]
        yield from [(1, marginal.poisson(r)), (1, r)]
        yield from enumerate(_resolvents(marginal, r, r, highest - 1), start=2)
    for rank, phase in enumerate(np.argsort(-marginal.p, kind="stable")):
        yield 1 + rank, np.eye(1, site.states, phase).ravel()


def _modulated_rates(marginal: Marginal) -> Iterator[Array]:
    for action, *_ in marginal.field:
        if isinstance(action, Scale):
            yield np.array(action.values)[marginal.site.phase]


def _resolvents(marginal: Marginal, slow: Array, r: Array, count: int) -> Iterator[Array]:
    """(σ - Q)⁻¹r, for σ between the rate at which `slow` decorrelates and the highest rate."""
    p, fastest = marginal.p, marginal.max_rate / 2
    deviation = slow - p @ slow
    if (memory := abs(p @ (deviation * marginal.poisson(slow)))) > 0:
        slowest = min(float(p @ deviation**2 / memory), fastest / 4)
        positions = (FIRST_POSITION + np.arange(count) * GOLDEN_SECTION) % 1
        yield from marginal.resolvents(
            (slowest ** (1 - positions) * fastest**positions).tolist(), r
        )
