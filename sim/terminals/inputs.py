"""The slow inputs of a model of terminals: the state of the CPU, and the failed terminals."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scenarios.model.terminals import Terminals
from sim.inputs.chains import Chain
from sim.inputs.expected import Effect, InputModel, Inputs
from sim.inputs.tallies import TallyLayout
from sim.replication import Array

#: Failures that take less than this share of the time change no mean, and need not be seen.
NEGLIGIBLE_SHARE = 1e-8


class TerminalsInputs(InputModel):
    def __init__(self, model: Terminals) -> None:
        self._model = model
        self.layout = TallyLayout([(("cpu",), 2), (("failed",), model.terminals.count + 1)])

    def expected(self, sums: Array) -> Iterator[Inputs]:
        yield self._cpu.inputs(
            ["time with the CPU up", "time with the CPU down"].__getitem__,
            self.layout["cpu",],
            lambda: [_effect(self._cpu)],
        )
        yield self._failed.inputs(
            "time with {} terminals failed".format,
            self.layout["failed",],
            lambda: [_effect(self._failed)],
            exact=not self._model.cpu.failure_rate,
        )

    @cached_property
    def _cpu(self) -> Chain:
        return Chain(2, [0, 1], [1, 0], self._model.cpu.rates)

    @cached_property
    def _failed(self) -> Chain:
        """The terminals that work are a closed network of their own, with a mean number thinking.

        That follows by mean value analysis, and only those that think can fail.
        """
        pool, cpu = self._model.terminals, self._model.cpu
        thinking = [0.0]
        for working in range(1, pool.count + 1):
            response = (working - thinking[-1]) / cpu.service_rate
            thinking.append(working / (1 + pool.think_rate * response))
        up, down = self._cpu.probabilities
        fewer, crews = np.arange(pool.count), self._model.crews
        repairing = up * np.minimum(fewer + 1, crews) + down * np.minimum(fewer + 1, crews - 1)
        rates = [up * pool.rates[0] * np.array(thinking[:0:-1]), pool.rates[1] * repairing]
        return Chain(
            pool.count + 1,
            np.ravel([fewer, fewer + 1]),
            np.ravel([fewer + 1, fewer]),
            np.ravel(rates),
        )


def _effect(chain: Chain) -> Effect:
    """The crews' work is a metric, and each state with a failure has its share of that."""
    shares = chain.probabilities
    with_failures = max(shares[1:].sum(), NEGLIGIBLE_SHARE)
    return Effect(0, np.append(shares[0], shares[1:] / with_failures))
