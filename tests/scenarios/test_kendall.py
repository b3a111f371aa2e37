"""Kendall's notation, against the textbook's formulas."""

import math
from pathlib import Path

import numpy as np
import pytest

import spectraq as sq

RATES = {"arrival_rate": 0.5, "service_rate": 1}


def birth_death(up, down, most):
    """The mean of a birth-and-death process on 0 to `most`."""
    weights = np.cumprod([1, *(up(n) / down(n + 1) for n in range(most))])
    return np.average(range(most + 1), weights=weights)


def pollaczek_khinchine(scv):
    return 0.5 + 0.25 * (1 + scv)


@pytest.mark.parametrize(
    ("notation", "more", "mean_jobs"),
    [
        ("M/M/3", {}, birth_death(lambda n: 0.5, lambda n: min(n, 3), 60)),
        ("m/m/1/inf/∞/FIFO", {}, 1),
        ("M/M/c/K", {"c": 2, "K": 3}, birth_death(lambda n: 0.5, lambda n: min(n, 2), 3)),
        ("M/M/c/K", {"servers": 1, "capacity": 2}, birth_death(lambda n: 0.5, lambda n: 1, 2)),
        ("M/M/2/3/N", {"N": 5}, birth_death(lambda n: 0.5 * (5 - n), lambda n: min(n, 2), 3)),
        ("M/M/1/inf/4", {}, birth_death(lambda n: 0.5 * (4 - n), lambda n: 1, 4)),
        ("M/D/1", {}, pollaczek_khinchine(0)),
        ("M/E3/1", {}, pollaczek_khinchine(1 / 3)),
        ("M/Ek/1", {"k": 4}, pollaczek_khinchine(1 / 4)),
        ("M/H2/1", {"service_scv": 5}, pollaczek_khinchine(5)),
        ("M/G/1", {"service_scv": 2.5}, pollaczek_khinchine(2.5)),
        ("M/G/1", {"scv": 0}, pollaczek_khinchine(0)),
        ("M/G/1-PS", {"scv": 9}, 1),
        ("M/M/inf", {}, 0.5),
        ("E2/M/1", {}, 0.5 / (1 - (3 - math.sqrt(5)) / 2)),
    ],
)
def test_a_queue_has_the_textbooks_mean(notation, more, mean_jobs):
    result = sq.solve(sq.load(notation, **RATES, **more), percentiles=False)
    assert result["queue"].mean_jobs == pytest.approx(mean_jobs, rel=1e-6)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("M/M/3 --set arrival_rate=2", "no value for service_rate"),
        ("M/G/c --set arrival_rate=2 --set service_rate=1", "no value for c, service_scv"),
        ("M/M/1 --set arrival_rate=1 --set service_rate=2 --set c=3", "no such parameter"),
        ("M/X/1", '"X" for a time'),
        ("M/M/0", '"0" for its servers'),
        ("M/M/1/2/3/4", "Kendall's notation"),
    ],
)
def test_what_is_missing_or_wrong_is_named(cli, line, words):
    done = cli(f"solve {line}")
    assert (done.status, words in done.err) == (2, True)


def test_a_study_needs_no_value_for_what_it_varies(cli):
    sweep = sq.sweep("M/M/1", {"arrival_rate": [1, 3], "service_rate": [4]}, workers=1)
    jobs = [row.value for row in sweep.rows if row.key[:2] == ("queue", "mean_jobs")]
    assert jobs == pytest.approx([1 / 3, 3])
    rates = "--set arrival_rate=2 --set service_rate=1"
    done = cli(f"plan M/M/c {rates} --least c --target 'p_wait < 0.45' --no-confirm")
    assert done.out.startswith("c = 3 is the least")  # Erlang's C is 4/9 there.


def test_a_queue_is_printed_as_a_file_to_grow_from(cli):
    assert cli("examples M/E3/2 --set arrival_rate=0.5 --out my.toml").status == 0
    assert sq.load("my.toml") == sq.load("M/E3/2", **RATES)


def test_a_file_comes_before_the_notation(cli):
    Path("M/M").mkdir(parents=True)
    Path("M/M/3").write_text(sq.load("mmck").to_toml())
    assert sq.load("M/M/3") == sq.load("mmck")
