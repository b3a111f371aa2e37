"""The five papers, and how a part of them is picked."""

from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType

from scenarios.errors import UsageError, require_known
from validation.reproduce.items import Item, Paper, figures, in_words, tables
from validation.reproduce.papers import (
    chakka_bursts,
    chakka_iteration,
    chakka_networks,
    chakka_poisson,
    chakka_processors,
    chakka_repair,
    lui,
    reddy,
    sztrik,
    zatschler,
    zatschler_networks,
)


def _items_in(*modules: ModuleType) -> list[Item]:
    """In the order in which they are written."""
    return [each for module in modules for each in vars(module).values() if isinstance(each, Item)]


CHAKKA = Paper(
    "chakka",
    "Chakka 1995",
    "Performance and Reliability Modelling of Computing Systems Using Spectral Expansion",
    _items_in(chakka_processors, chakka_iteration, chakka_repair, chakka_bursts)
    + _items_in(chakka_poisson, chakka_networks),
    {
        figures("3.1 3.8 6.1 8.1"): "These are diagrams of the models.",
        figures("5.1 5.3 5.4"): "These are run times on the author's machine.",
        figures("6.2"): "The rates of the three processors are not in the text.",
        figures("6.7 6.8"): "The text does not give the ranges of experiment 5.",
        figures("8.6"): "It shows one random network, whose range of repair rates is garbled.",
        tables("8.5") + figures("8.15 8.16"): (
            "The network's parameters are not in the text, and have not been recovered."
        ),
    },
)
ZATSCHLER = Paper(
    "zatschler",
    "Zatschler 2004",
    "Steady-State and Response Time Analysis of Modulated Queues and Networks with Batches",
    _items_in(zatschler, zatschler_networks),
    {
        figures("2.1 2.2 2.3 2.4 2.5 2.6 3.1 3.4 3.5 3.6 3.7 3.8 5.1 5.2 5.3 5.7 5.10 5.13 A.1"): (
            "These are diagrams."
        ),
        ("section-3.8.3", "figure-3.13"): (
            "These show the author's folded matrices and how their rounding errors grow. We unroll "
            "batches instead, and never form those matrices. Eigenvectors are not compared either."
        ),
    },
)
SZTRIK = Paper(
    "sztrik",
    "Sztrik and Gál 1990",
    "A Recursive Solution of a Queueing Model for a Multi-terminal System Subject to Breakdowns",
    _items_in(sztrik),
)
LUI = Paper(
    "lui",
    "Lui 1991",
    "Large Markov Models for Computer Performance and Reliability Analysis",
    _items_in(lui),
    {
        tables("3.1 4.1"): "These are inputs: see the examples database and module-repair.",
        tables("3.3 3.4 3.5"): (
            "These split up the gains of the author's own steps. Ours generate other states, and "
            "`spectraq solve database --method bounds` lists them."
        ),
        (
            *figures("2.1 2.2"),
            *(f"figure-3.{k}" for k in range(1, 17)),
            *figures("4.1 4.2 4.3 5.1 5.2 5.3 5.4 5.5 5.6 5.7 5.8"),
        ): "These are diagrams of systems and matrices.",
    },
)
REDDY = Paper(
    "reddy",
    "Reddy and Prasad",
    "Performability Modelling of Identical Multiprocessors System with Remodelling and "
    "Restarting Delay",
    _items_in(reddy),
    {figures("1 2"): "These are diagrams of the model."},
)
PAPERS = {paper.key: paper for paper in (CHAKKA, ZATSCHLER, SZTRIK, LUI, REDDY)}


def selected(choices: Sequence[str]) -> list[Paper]:
    """The papers narrowed to choices such as "lui", "chakka:8" and "chakka:table-5.1"."""
    if not choices:
        return list(PAPERS.values())
    wanted: dict[str, set[str]] = {}
    for choice in choices:
        key, _, part = (word.strip() for word in str(choice).lower().partition(":"))
        require_known("paper", key, PAPERS)
        wanted.setdefault(key, set()).update(_labels(PAPERS[key], part))
    return [
        replace(
            paper,
            items=[item for item in paper.items if wanted[key] & set(item.labels)],
            omitted={k: why for k, why in paper.omitted.items() if wanted[key] & set(k)},
        )
        for key, paper in PAPERS.items()
        if key in wanted
    ]


def _labels(paper: Paper, part: str) -> set[str]:
    def fits(label: str) -> bool:
        number = label.partition("-")[2]
        return part in ("", label, number, number.partition(".")[0])

    made = {label for item in paper.items for label in item.labels if fits(label)}
    omitted = {label: why for group, why in paper.omitted.items() for label in group if fits(label)}
    if made:
        return made | omitted.keys()
    for label, why in omitted.items():
        raise UsageError(f"{in_words((label,))} of {paper.authors} is not regenerated. {why}")
    raise UsageError(f"{paper.authors} has no {part}. `spectraq reproduce --list` shows the items.")
