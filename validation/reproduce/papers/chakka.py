"""Chakka (1995). The items are in a module for each subject."""

from validation.reproduce.items import Paper, figures, tables
from validation.reproduce.papers import (
    chakka_bursts,
    chakka_iteration,
    chakka_networks,
    chakka_processors,
    chakka_repair,
)

PAPER = Paper(
    "chakka",
    "Chakka 1995",
    "Performance and Reliability Modelling of Computing Systems Using Spectral Expansion",
    [
        *chakka_processors.ITEMS,
        *chakka_iteration.ITEMS,
        *chakka_repair.ITEMS,
        *chakka_bursts.ITEMS,
        *chakka_networks.ITEMS,
    ],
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
