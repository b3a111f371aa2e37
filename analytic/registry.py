"""The built-in methods, by name."""

from collections.abc import Iterable
from functools import partial

from analytic.amva import methods as amva
from analytic.auto.choose import exact_solvers, solvers_for_simplified
from analytic.auto.simplified_times import SimplifiedTimes
from analytic.availability import methods as availability
from analytic.ctmc import methods as ctmc
from analytic.decomposition import methods as decomposition
from analytic.dispatch import methods as dispatch
from analytic.galerkin import methods as galerkin
from analytic.method import Family, Method
from analytic.product_form import methods as product_form
from analytic.station import methods as station
from analytic.station.general.no_wait import NoWait
from analytic.terminals import methods as terminals

#: Exact ones by speed, as `auto` tries them. Among the rest, this breaks the atlas's ties.
_ORDER = (
    "mg1",
    "mg-infinity",
    "product-form",
    "pollaczek-khinchine",
    "no-wait",
    "recursive",
    "matrix-geometric",
    "spectral",
    "takacs",
    "level-dependent",
    "ctmc",
    "bounds",
    "phase-fit",
    "galerkin",
    "joint-state",
    "joint-state-local",
    "mmpp",
    "one-batch-modulated",
    "one-batch",
    "weighted-modulated",
    "weighted",
    "qna",
    "amva",
    "poisson-modulated",
    "poisson",
    "exponential",
    "reduced-rate",
    "geometric-tail",
    "geometric",
)


def _families(methods: Iterable[Method]) -> tuple[Method, ...]:
    members: dict[str, list[Method]] = {name: [] for name in _ORDER}
    for method in methods:
        members[method.name].append(method)
    return tuple(Family(name, own[0].kind, tuple(own)) for name, own in members.items() if own)


def _built_in() -> tuple[Method, ...]:
    """A method that passes work on to others may choose among those that come before it here."""
    packages = station, product_form, ctmc, decomposition, terminals, availability, dispatch
    methods: list[Method] = [method for package in packages for method in package.METHODS]
    methods += amva.METHODS
    methods.append(NoWait(partial(exact_solvers, candidates=_families(methods))))
    solvers = partial(solvers_for_simplified, candidates=_families(methods))
    methods.append(SimplifiedTimes("phase-fit", 3, solvers))
    methods.append(SimplifiedTimes("exponential", 1, solvers))
    # galerkin comes last: it fits the times itself, and its error would leave out another's fit.
    return _families([*methods, *galerkin.METHODS])


METHODS = {family.name: family for family in _built_in()}
