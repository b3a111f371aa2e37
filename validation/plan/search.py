"""The search for the least, or the most, that meets the targets.

More is not always better: a longer buffer loses fewer jobs but delays them more, and each added
server is one more that can halt the rest. So the search does not halve one wide range. It walks
from the preferred end, and looks between two steps whenever they fail for different reasons.
"""

import math
from collections.abc import Callable

from validation.plan.trials import Trial
from validation.plan.variable import Variable

#: For solved and for simulated values: how many counts are tried one by one, the factor between
#: later steps, and the significant digits of an answer that is not a count.
ONE_BY_ONE = {False: 32, True: 8}
STEP = {False: 1.25, True: 1.6}
DIGITS = {False: 4, True: 3}
#: The walk does not stop until it is this far past the model's own value.
MIN_REACH = 4.0
REFINEMENTS = 12


class Search:
    def __init__(self, variable: Variable, test: Callable[[float], Trial]) -> None:
        self._variable, self._test = variable, test
        self.trials: dict[float, Trial] = {}

    def best(self) -> Trial | None:
        variable = self._variable
        walked = [self._try(self._start())]
        if walked[0].outcome == "meets":
            next_to_zero = variable.least and variable.from_zero and walked[0].value == variable.low
            return self._try(0) if next_to_zero and self._try(0).outcome == "meets" else walked[0]
        while (value := self._after(walked)) is not None:
            walked.append(self._try(value))
            if found := self._between(*walked[-2:]):
                return found
            if not variable.ranged and self._hopeless(walked):
                break
        return self._near_closest()

    def in_order(self) -> list[Trial]:
        """From the preferred end."""
        return [self.trials[v] for v in sorted(self.trials, reverse=not self._variable.least)]

    @property
    def _noisy(self) -> bool:
        return any(trial.kind == "simulation" for trial in self.trials.values())

    def _try(self, value: float) -> Trial:
        if value not in self.trials:
            self.trials[value] = self._test(value)
        return self.trials[value]

    def _rounded(self, value: float) -> float:
        variable = self._variable
        value = round(value) if variable.whole else float(f"{value:.{DIGITS[self._noisy]}g}")
        inside = min(max(value, variable.low), variable.high)
        return int(inside) if variable.whole else inside

    def _start(self) -> float:
        """The end of the range; or, with none, where things are bad and getting no better."""
        variable = self._variable
        if variable.ranged or (variable.whole and variable.least):
            return self._rounded(variable.low) if variable.whole and variable.least else self._end()
        trial, worse = self._try(self._rounded(variable.own)), 0
        while worse < 2 and trial.value != self._end():
            further = self._try(self._rounded(trial.value * (0.5 if variable.least else 2)))
            if further.value == trial.value:
                break
            worse = worse + 1 if further.missed and further.gap >= trial.gap else 0
            trial = further
        return trial.value

    def _end(self) -> float:
        end = self._variable.low if self._variable.least else self._variable.high
        return int(end) if self._variable.whole else end

    def _after(self, walked: list[Trial]) -> float | None:
        variable, value = self._variable, walked[-1].value
        onward = value * STEP[self._noisy] ** (1 if variable.least else -1)
        if variable.whole:
            costly = sum(bool(trial.rows) for trial in walked)
            singly = len(walked) <= ONE_BY_ONE[False] and costly < ONE_BY_ONE[self._noisy]
            distance = 1 if singly else max(abs(onward - value), 1)
            onward = value + (distance if variable.least else -distance)
        return None if (onward := self._rounded(onward)) == value else onward

    def _middle(self, one: Trial, other: Trial) -> float | None:
        middle = self._rounded((one.value + other.value) / 2)
        return (
            middle if min(one.value, other.value) < middle < max(one.value, other.value) else None
        )

    def _between(self, before: Trial, after: Trial) -> Trial | None:
        """The first value that meets the targets, beyond `before` and as far as `after`."""
        if not before.missed & after.missed and (value := self._middle(before, after)) is not None:
            middle = self._try(value)
            return self._between(before, middle) or self._between(middle, after)
        return after if after.outcome == "meets" else None

    def _hopeless(self, walked: list[Trial]) -> bool:
        """Whether each doubling gains less than the last, and too little to close the gap."""
        variable, last = self._variable, walked[-1]
        factor = 2.0 if variable.least else 0.5
        beyond = (last.value / variable.own) ** (1 if variable.least else -1) if last.value else 0.0
        if beyond < MIN_REACH or (variable.whole and last.value < ONE_BY_ONE[self._noisy]):
            return False
        half, quarter = (
            min(walked, key=lambda trial, k=k: abs(trial.value - last.value / factor**k))  # type: ignore[misc]
            for k in (1, 2)
        )
        if math.isinf(half.gap) or 1 < last.load < 0.9 * half.load < math.inf:
            return False  # Where callers give up, nothing may improve until the load falls to 1.
        gain, earlier = half.gap - last.gap, quarter.gap - half.gap
        return gain <= 0 or (gain < 0.75 * earlier and last.gap > 4 * gain)

    def _near_closest(self) -> Trial | None:
        """A narrow dip may lie between the steps on either side of the closest miss."""
        for _ in range(REFINEMENTS):
            trials = self.in_order()
            for index, trial in enumerate(trials):
                if trial.outcome == "meets":
                    return self._between(trials[index - 1], trial) if index else trial
            index = min(range(len(trials)), key=lambda i: trials[i].gap)
            if self._noisy or not 0 < index < len(trials) - 1 or not trials[index].rows:
                break
            if trials[-1].gap - trials[index].gap < 1e-9:  # A plateau, and no dip.
                break
            for side in trials[index - 1], trials[index + 1]:
                if (value := self._middle(side, trials[index])) is not None:
                    self._try(value)
        return None
