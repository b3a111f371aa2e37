"""Runs an atlas: draws the networks, shares them out, and gathers the errors."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Real
from typing import Any

from analytic.method import Method
from analytic.solve import MethodLike, every_method, require_known_options
from scenarios.errors import UsageError
from sim.settings import Settings, whole
from validation.atlas.families import Family
from validation.atlas.result import Atlas
from validation.atlas.summary import rows_of, survey
from validation.atlas.trial import Examiner, Trial
from validation.compare.methods import ALL, named
from validation.parallel.map import completed

NETWORKS = 15
MAX_NETWORKS = 10_000
#: The default `patience`. It admits galerkin on the large networks of the families.
MAX_EXPECTED_SECONDS = 10.0


def atlas(
    families: Sequence[Family],
    methods: Sequence[MethodLike],
    settings: Settings,
    *,
    networks: int = NETWORKS,
    precision: float | None = None,
    patience: float = MAX_EXPECTED_SECONDS,
    options: Mapping[str, Any] | None = None,
) -> Atlas:
    """The settings give the seed, the workers, the executor, the monitor and the most completions.

    Without `precision` or completions, each family has its own.
    """
    started, count = time.perf_counter(), whole("networks", networks, 1)
    if count > MAX_NETWORKS:
        raise UsageError(f"networks = {count}: must be at most {MAX_NETWORKS:,} in each family.")
    if not (isinstance(patience, Real) and 0 < float(patience) < 1e9):
        raise UsageError(f"patience = {patience}: must be a number of seconds above 0.")
    if precision is not None:
        precision = replace(settings, precision=precision).precision
    families = [
        replace(
            f, precision=precision or f.precision, completions=settings.completions or f.completions
        )
        for f in families
    ]
    chosen, options = _measured(methods), {**(options or {})}
    require_known_options(options, chosen)
    chosen = [method.with_options({"percentiles": False, **options}) for method in chosen]

    assert settings.seed is not None
    items = [(family, number) for family in families for number in range(1, count + 1)]
    notes: list[str] = []
    trials: list[Trial] = []
    answers = completed(
        Examiner(tuple(chosen), settings.seed, patience),
        items,
        workers=settings.workers,
        executor=settings.executor,
        note=notes.append,
    )
    with closing(answers):
        for _, trial in answers:
            trials.append(trial)
            if settings.monitor:
                activity = f"{len(trials):,} of {len(items):,} networks"
                settings.monitor.update(activity, len(trials) / len(items))
    run = {"patience": patience, "options": options, "seconds": time.perf_counter() - started}
    return _assembled(families, [m.name for m in chosen], trials, settings.seed, run, notes)


def _assembled(
    families: Sequence[Family],
    methods: Sequence[str],
    trials: Sequence[Trial],
    seed: int,
    run: Mapping[str, Any],
    notes: Sequence[str],
) -> Atlas:
    trials = sorted(trials, key=lambda trial: trial.number)
    grouped = {f.name: {t.number: t for t in trials if t.family == f.name} for f in families}
    networks = {f.name: {n: f.network(seed, n) for n in grouped[f.name]} for f in families}
    rows, about = [], {}
    for family in families:
        own = list(grouped[family.name].values())
        rows += rows_of(family.name, own, methods)
        about[family.name] = {
            "ranges": {name: list(span) for name, span in family.ranges.items()},
            "precision": family.precision,
            "completions": family.completions,
            **survey(own, networks[family.name]),
        }
    notes = (*notes, *_notes(trials, methods))
    run = {"seed": seed, "networks": len(trials), **run}
    return Atlas(tuple(rows), about, networks, grouped, notes, run)


def _measured(methods: Sequence[MethodLike]) -> list[Method]:
    chosen: dict[str, Method] = {}
    for name, method in named(methods or [ALL]).items():
        if name == ALL:
            chosen |= {k: m for k, m in every_method().items() if m.kind == "approximate"}
        elif isinstance(method, str):
            raise UsageError(f"The atlas measures single methods, not {name}. Name some, or all.")
        else:
            chosen[name] = method
    return list(chosen.values())


def _notes(trials: Sequence[Trial], methods: Sequence[str]) -> Iterator[str]:
    counted = [trial for trial in trials if trial.reference.converged]
    if left_out := len(trials) - len(counted):
        yield (
            f"The reference did not converge on {left_out:,} of {len(trials):,} networks, which "
            "are left out. They tend to be the hardest. Raise --completions to take them in."
        )
    for method in methods:
        failures = [trial for trial in counted if trial.answers[method].status == "failed"]
        for first in failures[:1]:
            yield (
                f"{method} failed on {len(failures):,} of {len(counted):,} networks. On "
                f"{first.family} {first.number}: {first.answers[method].reason}"
            )
