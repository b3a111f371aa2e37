"""The closed form of a response time: a sum of exponential, Erlang and oscillating terms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.markov.dense import Array

Complex = NDArray[np.complex128]

#: Poles this close, as a share of their size, are taken as one. Each is tried in turn.
CLOSENESS = (1e-7, 1e-5, 1e-3, 3e-2)
#: A term that never grows past this is rounding.
INVISIBLE = 1e-13
#: Poles that are close but not equal need this many more powers of t.
EXTRA_POWERS = 8


@dataclass(frozen=True)
class Term:
    """t^power e^(-rate t) (coefficient cos(frequency t) + sine sin(frequency t))."""

    coefficient: float
    rate: float
    power: int = 0
    frequency: float = 0.0
    sine: float = 0.0

    @property
    def kind(self) -> Literal["constant", "exponential", "erlang", "oscillation"]:
        if self.frequency:
            return "oscillation"
        return "erlang" if self.power else "exponential" if self.rate else "constant"

    def __call__(self, time: ArrayLike) -> Any:
        t = np.asarray(time, dtype=float)
        wave = self.coefficient * np.cos(self.frequency * t) + self.sine * np.sin(
            self.frequency * t
        )
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(wave)) - self.rate * t
            return np.sign(wave) * np.exp(logs + self.power * np.log(t) if self.power else logs)

    def __str__(self) -> str:
        power = {0: "", 1: " t"}.get(self.power, f" t^{self.power}")
        envelope = power + (f" exp(-{self.rate:.6g} t)" if self.rate else "")
        if not self.frequency:
            return f"{self.coefficient:+.6g}{envelope}"
        angle = f"({self.frequency:.6g} t)"
        return f"{self.coefficient:+.6g}{envelope} cos{angle} {self.sine:+.6g}{envelope} sin{angle}"


class Terms(list[Term]):
    """Terms that add up to the distribution function. Call it to evaluate it, or print it."""

    def __call__(self, time: ArrayLike) -> Any:
        t = np.asarray(time, dtype=float)
        return sum(term(np.maximum(t, 0.0)) for term in self) * (t >= 0)

    def __str__(self) -> str:
        return "F(t) = " + "\n       ".join(map(str, self)).removeprefix("+")


def partial_fractions(
    start: Array, generator: Array, end: Array, block_ends: NDArray[Any]
) -> Iterator[list[Term]]:
    """The terms of 1 - start @ exp(A t) @ end, for an A that is block triangular at `block_ends`.

    Each block's own eigenvalues are found, so those that repeat from block to block stay equal.
    """
    import scipy.linalg

    blocks = [generator[a:b, a:b] for a, b in pairwise(block_ends)]
    forms = [scipy.linalg.schur(block.T, output="complex") for block in blocks]
    basis = scipy.linalg.block_diag(*(unitary for _, unitary in forms))
    upper = basis.conj().T @ generator.T @ basis
    tried = 0
    for closeness in CLOSENESS:
        clusters, terms = list(_clusters(upper.diagonal(), closeness)), [Term(1.0, 0.0)]
        if len(clusters) == tried:
            continue
        tried = len(clusters)
        with np.errstate(all="ignore"):
            for members in clusters:
                terms += _terms_at(members, end @ basis, upper, basis.conj().T @ start, closeness)
        yield sorted(terms, key=lambda term: (term.rate, term.frequency, term.power))


def _clusters(poles: Complex, closeness: float) -> Iterator[NDArray[np.bool_]]:
    from scipy.sparse.csgraph import connected_components

    near = np.abs(poles[:, None] - poles) <= closeness * np.abs(poles)
    count, labels = connected_components(near, directed=False)
    return (labels == label for label in range(count))


def _terms_at(
    members: NDArray[np.bool_], left: Complex, upper: Complex, right: Complex, closeness: float
) -> Iterator[Term]:
    """Solve (s - U) y = right from the last row up, in Laurent series about one pole."""
    pole = complex(upper.diagonal()[members].mean())
    is_real = abs(pole.imag) <= closeness * abs(pole)
    if pole.imag < 0 and not is_real:  # Its conjugate gives the pair's terms.
        return
    pole, unit = (complex(pole.real) if is_real else pole), -pole.real
    gaps = (upper.diagonal() - pole) / unit
    count = int(members.sum())
    depth = count + EXTRA_POWERS if count > 1 else 1
    width = depth + count  # The powers of x = (s - pole) / unit, from -depth up.
    series, orders = np.zeros((len(upper), width), complex), np.arange(width)
    for row in reversed(range(len(upper))):
        known = upper[row, row + 1 :] @ series[row + 1 :] / unit
        known[depth] += right[row]
        if members[row]:
            quotient = np.convolve(known[::-1], np.append(0, gaps[row] ** orders))[:width][::-1]
        else:
            quotient = np.convolve(known, -((1 / gaps[row]) ** (orders + 1)))[:width]
        series[row] = quotient

    for power, residue in enumerate((left @ series)[depth - 1 :: -1]):
        if not abs(residue) <= INVISIBLE:
            value = -residue * np.exp(power * math.log(unit) - math.lgamma(power + 1))
            if is_real:
                yield Term(float(value.real), unit, power)
            else:
                yield Term(float(2 * value.real), unit, power, pole.imag, float(-2 * value.imag))
