"""Random numbers that are compiled into the kernel.

Numba reaches a NumPy generator through a function pointer, which costs more than the draw does.
`Rng` has the same methods. It steps many SFC64 generators side by side, in loops that become
vector instructions, and keeps their outputs in stock.
"""

import math

import numpy as np

from sim.compiled.intrinsics import bits_of, float_of
from sim.compiled.jit import cold, compile_methods, hot
from sim.replication import Array

LANES = 64
# Where things lie in `Rng.state`: a word for each lane, and then single words.
A, B, C, BITS, EXPONENTIALS, COUNTER = range(0, 6 * LANES, LANES)
BITS_LEFT, EXPONENTIALS_LEFT = COUNTER + 1, COUNTER + 2

_ONE, _ROOT_HALF = np.array([1.0, math.sqrt(0.5)]).view(np.int64).tolist()
_LOG_2 = math.log(2)

LAYERS = 256
#: Where the normal's tail begins, so that the layers have equal areas (Marsaglia and Tsang 2000).
TAIL = 3.6541528853610088


@compile_methods
class Rng:
    """Python makes one and hands it to a kernel, which calls its methods."""

    def __init__(self, seed: np.random.SeedSequence | int) -> None:
        self.state = np.zeros(EXPONENTIALS_LEFT + 1, np.int64)
        self.state[:BITS] = np.random.PCG64(seed).random_raw(BITS).view(np.int64)

    def bits(self) -> int:
        state = self.state
        left = state[BITS_LEFT] or _stock_bits(self)
        state[BITS_LEFT] = left - 1
        return state[BITS + left - 1]  # type: ignore[no-any-return]

    def random(self) -> float:
        return _shift_right(self.bits(), 11) * 2.0**-53

    def standard_exponential(self) -> float:
        """It is never 0, so dividing it by a rate of 0 gives infinity."""
        state = self.state
        left = state[EXPONENTIALS_LEFT] or _stock_exponentials(self)
        state[EXPONENTIALS_LEFT] = left - 1
        return float_of(state[EXPONENTIALS + left - 1])  # type: ignore[no-any-return]

    def standard_normal(self) -> float:
        return _normal(self)

    def standard_gamma(self, shape: float) -> float:
        return _gamma(self, shape)


@hot
def _shift_right(bits: int, places: int) -> int:
    """Zeros come in from the left, whatever the sign."""
    return (bits >> places) & ((1 << (64 - places)) - 1)


@hot
def _step(rng: Rng, lane: int, counter: int) -> int:
    """The next 64 bits of Doty-Humphrey's small fast chaotic generator."""
    state = rng.state
    a, b, c = state[A + lane], state[B + lane], state[C + lane]
    bits = a + b + counter
    state[A + lane], state[B + lane] = b ^ _shift_right(b, 11), c + (c << 3)
    state[C + lane] = ((c << 24) | _shift_right(c, 40)) + bits
    return bits  # type: ignore[no-any-return]


@cold
def _stock_bits(rng: Rng) -> int:
    rng.state[COUNTER] = counter = rng.state[COUNTER] + 1
    for lane in range(LANES):
        rng.state[BITS + lane] = _step(rng, lane, counter)
    return LANES


@cold
def _stock_exponentials(rng: Rng) -> int:
    rng.state[COUNTER] = counter = rng.state[COUNTER] + 1
    for lane in range(LANES):
        uniform = 2 - float_of(_ONE | _shift_right(_step(rng, lane, counter), 12) | 1)
        rng.state[EXPONENTIALS + lane] = bits_of(-_log(uniform))
    return LANES


@hot
def _log(x: float) -> float:
    """With x = m 2^k and m near 1, log m = 2 artanh s. Unlike `math.log`, it is vectorised."""
    k = (bits_of(x) - _ROOT_HALF) >> 52
    m = float_of(bits_of(x) - (k << 52))
    s = (m - 1) / (m + 1)
    z = s * s
    rest = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * rest))))
    return float(np.int32(k)) * _LOG_2 + 2 * s * series  # type: ignore[no-any-return]


def _ziggurat() -> tuple[Array, Array]:
    """The width of each layer and the height of its floor, from the peak down.

    The base is widened by the area of the tail.
    """
    height = math.exp(-(TAIL**2) / 2)
    area = TAIL * height + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    widths = [area / height, TAIL]
    while len(widths) < LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    from_peak = np.array([0.0, *reversed(widths)])
    return from_peak, np.exp(-(from_peak**2) / 2)


_WIDTHS, _HEIGHTS = _ziggurat()


@cold
def _normal(rng: Rng) -> float:
    while True:
        bits = rng.bits()
        above = bits & (LAYERS - 1)
        x: float = ((bits >> 11) + 0.5) * 2.0**-52 * _WIDTHS[above + 1]
        if abs(x) < _WIDTHS[above]:
            return x
        while above == LAYERS - 1:
            excess = rng.standard_exponential() / TAIL
            if excess * excess < 2 * rng.standard_exponential():
                return math.copysign(TAIL + excess, x)
        floor, ceiling = _HEIGHTS[above + 1], _HEIGHTS[above]
        if floor + rng.random() * (ceiling - floor) < math.exp(-x * x / 2):
            return x


@cold
def _gamma(rng: Rng, shape: float) -> float:
    """Marsaglia and Tsang (2000), with their step down from shape + 1 for a shape below 1."""
    scale = 1.0
    if shape < 1:
        scale, shape = math.exp(-rng.standard_exponential() / shape), shape + 1
    d = shape - 1 / 3
    while True:
        x = _normal(rng)
        root = 1 + x / math.sqrt(9 * d)
        if root > 0:
            v, u, square = root * root * root, rng.random(), x * x
            if u < 1 - 0.0331 * square * square or (
                math.log(u) < square / 2 + d * (1 - v + math.log(v))
            ):
                return scale * d * v
