"""The built-in methods, by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import analytic
from analytic.method import Method
from scenarios.model.scenario import Scenario
from scenarios.results.table import Kind, Result

#: Each of these modules has a tuple METHODS.
_MODULES = (
    "station.exponential.methods",
    "station.strip",
    "station.exponential.heterogeneous",
    "station.general.methods",
    "product_form.methods",
    "ctmc.methods",
    "decomposition.methods",
    "galerkin.methods",
    "terminals.methods",
    "availability.methods",
    "dispatch.methods",
)

#: Exact ones by speed, as `auto` tries them. Among the rest, this breaks the atlas's ties.
_ORDER = (
    "product-form",
    "pollaczek-khinchine",
    "no-wait",
    "recursive",
    "matrix-geometric",
    "spectral",
    "takacs",
    "ctmc",
    "bounds",
    "phase-fit",
    "joint-state",
    "joint-state-local",
    "mmpp",
    "one-batch-modulated",
    "one-batch",
    "weighted-modulated",
    "weighted",
    "qna",
    "poisson-modulated",
    "poisson",
    "exponential",
    "reduced-rate",
    "geometric-tail",
    "geometric",
    "galerkin",
)


@dataclass(frozen=True)
class Family:
    """Methods of one name, each for its own kind of model. The first that applies is used."""

    name: str
    members: tuple[Method, ...]

    @property
    def kind(self) -> Kind:
        return self.members[0].kind

    @property
    def options(self) -> set[str]:
        return {option for member in self.members for option in getattr(member, "options", ())}

    def why_not(self, model: Scenario) -> str | None:
        reasons = []
        for member in self.members:
            if (reason := member.why_not(model)) is None:
                return None
            reasons.append(reason)
        # A member that names a feature has the right kind of model, and so the reason to give.
        near = [reason for reason in reasons if not reason.startswith("it needs")]
        return min(near, key=len) if near else reasons[0]

    def solve(self, model: Scenario) -> Result:
        member = applying(self, model)
        assert member is not None
        return member.solve(model)


def applying(method: Method, model: Scenario) -> Method | None:
    """The method, or the member of its family, that applies to the model."""
    members = method.members if isinstance(method, Family) else (method,)
    return next((member for member in members if member.why_not(model) is None), None)


def configured(method: Any, options: Mapping[str, Any]) -> Method:
    """The method with those of the options that it has. See `Method`."""
    if options and isinstance(method, Family):
        return replace(method, members=tuple(configured(m, options) for m in method.members))
    own = {name: options[name] for name in getattr(method, "options", ()) if name in options}
    return replace(method, **own) if own else method  # type: ignore[no-any-return]


def _families() -> dict[str, Method]:
    members: dict[str, list[Method]] = {name: [] for name in _ORDER}
    for module in _MODULES:
        for method in import_module(f"{analytic.__name__}.{module}").METHODS:
            members[method.name].append(method)
    return {name: Family(name, tuple(found)) for name, found in members.items()}


METHODS = _families()
