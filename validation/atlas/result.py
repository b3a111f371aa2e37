"""The result of an atlas, in every form that it is saved in."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from scenarios.errors import UsageError, printable
from scenarios.files import write_whole
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.results.records import Records, optional_numbers
from scenarios.results.table import defined
from scenarios.version import FORMAT, __version__
from validation.atlas.families import FAMILIES
from validation.atlas.summary import AtlasRow
from validation.atlas.trial import Answer, Reference, Trial

#: The keys of rows and of answers that older files do not have.
_NEWER_KEYS = frozenset({"station_rank", "station_worst", "estimated_error"})


@dataclass(frozen=True, eq=False, repr=False)
class Atlas(Records):
    """Errors by family and method. `atlas["slow-repairs", "poisson"].p90` is a number from it.

    Attributes:
        rows: The statistics of each method's errors in each family.
        families: By name: the ranges drawn from, the traits that came of them, and the noise of
            the references.
        networks: The networks that were drawn, by family and then by number from 1.
        trials: The reference and the methods' answers for each, in the same order.
        notes: Sentences that a reader of the numbers should know.
        run: The seed and the other settings.
    """

    rows: tuple[AtlasRow, ...]
    families: Mapping[str, Mapping[str, Any]]
    networks: Mapping[str, Mapping[int, Network]]
    trials: Mapping[str, Mapping[int, Trial]]
    notes: tuple[str, ...]
    run: Mapping[str, Any]
    #: The keys that the file which it was opened from lacks. They are not written back.
    _absent: frozenset[str] = frozenset()

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        """The atlas that `to_dict` gave this for. Its networks are drawn again from the seed."""
        del saved["format"], saved["kind"]
        answers = [answer for trial in saved["trials"] for answer in trial["answers"].values()]
        absent = _NEWER_KEYS.difference(*saved["rows"], *answers)
        rows = tuple(AtlasRow(**row) for row in saved.pop("rows"))
        families, every_trial = saved.pop("families"), list(map(_revived, saved.pop("trials")))
        trials = {name: {t.number: t for t in every_trial if t.family == name} for name in families}
        networks = {}
        for name, about in families.items():
            family = replace(FAMILIES[name], ranges=about["ranges"])
            networks[name] = {k: family.network(saved["seed"], k) for k in trials[name]}
        return cls(rows, families, networks, trials, tuple(saved.pop("notes")), saved, absent)

    @property
    def columns(self) -> list[str]:
        return [column.name for column in fields(AtlasRow)]

    def __getitem__(self, key: tuple[str, str]) -> AtlasRow:
        return {(row.family, row.method): row for row in self.rows}[key]

    def worst(self, family: str, method: str) -> Network:
        """The network of this family on which the method did worst.

        Raises:
            KeyError: The atlas has no such family or method.
            UsageError: The method answered no network of the family.
        """
        if (number := self[family, method].worst_network) is None:
            raise UsageError(f"{method} answered no network of {family}. Choose another.")
        return self.networks[family][number]

    def save_worst(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write each method's worst network in each family, as FAMILY-NUMBER.toml.

        Args:
            folder: Where to write them. It is made if it does not exist.

        Returns:
            The paths of the files.

        Raises:
            UsageError: The folder cannot be made or written in.
        """
        worst: dict[tuple[str, int], list[str]] = {}
        for row in self.rows:
            if row.worst_network and not row.same_as:
                worst.setdefault((row.family, row.worst_network), []).append(row.method)
        paths = [_made(Path(folder)) / f"{family}-{number}.toml" for family, number in worst]
        for path, ((family, number), methods) in zip(paths, worst.items(), strict=True):
            remarks = _remarks(self.trials[family][number], methods, path.name)
            write_whole(path, f"{remarks}\n{self.networks[family][number].to_toml()}")
        return paths

    def to_dict(self) -> dict[str, Any]:
        trials = [trial for family in self.trials.values() for trial in family.values()]
        return {
            "format": FORMAT,
            "version": __version__,
            "kind": "atlas",
            "rows": [_without(self._absent, asdict(row)) for row in self.rows],
            "notes": list(self.notes),
            **self.run,
            "families": self.families,
            "trials": [_plain(trial, self._absent) for trial in trials],
        }

    def _dtypes(self) -> Mapping[str, Any]:
        return optional_numbers(AtlasRow)

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        classes = "tex2jax_ignore mathjax_ignore"
        return str(self.to_frame().to_html(index=False, na_rep="", classes=classes))


def require_folder(folder: Path) -> None:
    """Refuse a folder now that could not be made or written in after a long run."""
    nearest = next(path for path in (folder, *folder.resolve().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise UsageError(f"Cannot write in {nearest}. Name another folder for the worst networks.")


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot make {folder}: {error.strerror}. Choose another place.") from None
    return folder


def _remarks(trial: Trial, methods: Sequence[str], file: str) -> str:
    """Comments that give the errors, and the command that repeats the reference."""
    reference = trial.reference
    repeat = f"solve {file} --method {reference.method}"
    if reference.completions:
        repeat = f"simulate {file} --completions {reference.completions} --seed {reference.seed}"
    lines = [
        f"Total mean_jobs is {reference.jobs[SYSTEM]:.6g} ±{reference.noise[SYSTEM]:.1%}, by",
        f"    spectraq {repeat}",
        "These methods did worse here than on any other network of the family:",
        *(f"    {name}: {trial.error(name):+.2%}" for name in methods),
    ]
    return "".join(f"# {part}\n" for line in lines for part in printable(line).splitlines())


def _without(keys: frozenset[str], record: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in keys}


def _plain(trial: Trial, absent: frozenset[str]) -> dict[str, Any]:
    noise = {name: defined(width) for name, width in trial.reference.noise.items()}
    answers = {
        name: _without(absent, answer._asdict()) | {"error": trial.error(name)}
        for name, answer in trial.answers.items()
    }
    reference = trial.reference._asdict() | {"noise": noise}
    return vars(trial) | {"reference": reference, "answers": answers}


def _revived(plain: dict[str, Any]) -> Trial:
    reference = plain["reference"]
    noise = {name: math.inf if w is None else w for name, w in reference["noise"].items()}
    answers = {
        name: Answer(*map(answer.get, Answer._fields)) for name, answer in plain["answers"].items()
    }
    return Trial(
        plain["family"], plain["number"], Reference(**reference | {"noise": noise}), answers
    )
