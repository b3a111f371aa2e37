"""Departures as interrupted Poisson processes, which merge into an MMPP (Chakka 1995, 8.5)."""

import math
from collections.abc import Iterator

import numpy as np

from analytic.decomposition.fixed_point import Traffic
from analytic.decomposition.nodes import Node, widened
from analytic.decomposition.scheme import Scheme
from analytic.markov.dense import EPSILON, Array
from analytic.station.exponential.departures import Departures
from analytic.station.exponential.ipp_fit import Fit, three_moment_fit
from analytic.station.exponential.queue import Flow, Queue
from scenarios.model.network import Network

#: A second moment this close to a Poisson stream's is not worth a note.
NOTICEABLE = 1e-6

_ORDERS = np.arange(1, 5)
_FACTORIALS = np.array([math.factorial(order) for order in _ORDERS])


class InterruptedPoisson(Scheme):
    """A station's traffic is its rate, and its intervals' moments over those of a Poisson stream.

    The moments converge even where the fitted rates do not, as when the stream is nearly Poisson.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._taken: Traffic = {}

    def borrowed_phases(self, name: str) -> int:
        return int(2 ** len({link.feeder for link in self.links[name]}))

    def first_guess(self, name: str, throughput: float) -> Array:
        return np.array([[throughput], [1.0], [1.0], [1.0]])

    def queue(self, name: str, traffic: Traffic) -> Queue:
        links = [link for link in self.links[name] if traffic[link.feeder][0, 0] > 0]
        taken = {link.feeder: traffic[link.feeder].ravel() for link in links}
        self._taken |= taken
        fits = {feeder: _fit(moments) for feeder, moments in taken.items()}
        switches = {
            feeder: np.array([[0.0, fit.off_rate], [fit.on_rate, 0.0]])
            for feeder, fit in fits.items()
            if fit.off_rate
        }
        shape = [2] * len(switches) + [self.alone[name].phases]
        off = dict(zip(switches, np.indices(shape).reshape(len(shape), -1), strict=False))
        never = np.zeros(math.prod(shape))
        flows = [
            Flow(effect, share * fits[feeder].rate * (1.0 - off.get(feeder, never)), {1: 1.0})
            for feeder, share, effect in links
        ]
        return widened(self.alone[name], list(switches.values()), flows)

    def traffic(self, name: str, node: Node) -> Array:
        rate = float(node.departures()[0].sum())
        if node.overloaded or not rate:
            return self.first_guess(name, rate)
        moments = np.array(Departures(node.unrolled, node.state).moments)
        return np.array([rate, *(moments * rate**_ORDERS / _FACTORIALS)[1:]])[:, None]

    def notes(self) -> Iterator[str]:
        taken = self._taken.items()
        smooth = [name for name, (_, second, _, _) in taken if second < 1 - NOTICEABLE]
        even = [
            name
            for name, (_, second, third, _) in taken
            if second > 1 + NOTICEABLE and third < _least_third(second)
        ]
        if smooth:
            yield (
                f"takes the departures of {', '.join(smooth)} as Poisson, as they are smoother "
                "than any interrupted stream."
            )
        if even:
            yield f"can match only two moments of the departures of {', '.join(even)}."


def _fit(traffic: Array) -> Fit:
    rate, second, third, fourth = np.maximum(traffic, [0.0, EPSILON, EPSILON, EPSILON])
    relative = np.array([1.0, second, max(third, _least_third(second)), fourth])
    return three_moment_fit((relative * _FACTORIALS / rate**_ORDERS).tolist())


def _least_third(second: float) -> float:
    """Just above the least that an interrupted stream can have.

    Raising a third moment to this keeps the fit continuous, without which a loop may not converge.
    """
    return second**2 + 1e-3 * max(second - 1, 0.0)
