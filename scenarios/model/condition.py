"""The `up` condition of an availability model, parsed into gates. It is never run as code.

either = both ("or" both)*
both   = term ("and" term)*
term   = "not" term | "(" either ")" | "at_least" "(" count ("," either)+ ")" | component
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scenarios.errors import suggestion
from scenarios.names import find

MAX_CONDITION_LENGTH = 100_000
MAX_CONDITION_DEPTH = 50

_TOKEN = re.compile(r"[(),]|[^\s(),]+")
_RESERVED = ("and", "or", "not", "at_least", "(", ")", ",")


class Gate(NamedTuple):
    """True when from `least` to `most` of its inputs are.

    Inputs are numbered with the components first, true while they work, and then the gates.
    """

    least: int
    most: int
    inputs: tuple[int, ...]


class Condition(NamedTuple):
    """Each gate comes after its inputs, and the last is the whole condition."""

    gates: tuple[Gate, ...]

    @property
    def monotone(self) -> bool:
        """Whether it is certain that no repair brings the system down."""
        return all(gate.most == len(gate.inputs) for gate in self.gates)

    def in_series(self, components: int) -> list[set[int]]:
        """The components in each of the terms that the outermost `and`s join."""
        terms = [[{number}] for number in range(components)]
        for gate in self.gates:
            joined = [term for source in gate.inputs for term in terms[source]]
            terms.append(joined if gate.least == len(gate.inputs) else [set().union(*joined)])
        return terms[-1]

    def holds(self, working: Sequence[bool | None]) -> bool | None:
        """None stands for "not known", in the components and in the answer."""
        values = list(working)
        for least, most, inputs in self.gates:
            given = [values[i] for i in inputs]
            surely, possibly = given.count(True), len(given) - given.count(False)
            if least <= surely and possibly <= most:
                values.append(True)
            else:
                values.append(False if possibly < least or surely > most else None)
        return values[-1]


def parse_condition(
    text: str, components: Sequence[str], parameters: Mapping[str, float]
) -> Condition:
    """Raises ValueError, with the cause and a remedy, if the text is not a condition."""
    if len(text) > MAX_CONDITION_LENGTH:
        raise ValueError(f"is over {MAX_CONDITION_LENGTH:,} characters. Shorten it with at_least.")
    return _Parser(text, components, parameters).condition()


class _Parser:
    def __init__(self, text: str, components: Sequence[str], parameters: Mapping[str, float]):
        self._tokens: list[str] = _TOKEN.findall(text)
        self._numbers = {name: number for number, name in enumerate(components)}
        self._parameters = parameters
        self._gates: list[Gate] = []
        self._position = 0

    def condition(self) -> Condition:
        whole = self._either(0)
        if self._next:
            raise self._unexpected("`and`, `or` or the end")
        if not self._gates:
            self._gate(1, 1, [whole])
        return Condition(tuple(self._gates))

    def _either(self, depth: int) -> int:
        inputs = [self._both(depth)]
        while self._take("or"):
            inputs.append(self._both(depth))
        return self._gate(1, len(inputs), inputs) if inputs[1:] else inputs[0]

    def _both(self, depth: int) -> int:
        inputs = [self._term(depth)]
        while self._take("and"):
            inputs.append(self._term(depth))
        return self._gate(len(inputs), len(inputs), inputs) if inputs[1:] else inputs[0]

    def _term(self, depth: int) -> int:
        if depth > MAX_CONDITION_DEPTH:
            raise ValueError(f"is nested over {MAX_CONDITION_DEPTH} deep. Check the brackets.")
        if self._take("not"):
            return self._gate(0, 0, [self._term(depth + 1)])
        if self._take("at_least"):
            return self._at_least(depth + 1)
        if self._take("("):
            inner = self._either(depth + 1)
            self._require(")", "`and`, `or` or `)`")
            return inner
        return self._component()

    def _at_least(self, depth: int) -> int:
        self._require("(", "`(`")
        written = self._next
        if parameter := find(written, self._parameters):
            count = self._parameters[parameter]
        elif re.fullmatch("[0-9]{1,9}", written):
            count = int(written)
        else:
            raise self._unexpected("a whole number or a parameter")
        self._position += 1
        inputs = []
        while self._take(","):
            inputs.append(self._either(depth))
        self._require(")", "`,` or `)`")
        if count not in range(1, len(inputs) + 1):
            raise ValueError(
                f"asks for at least {count:g} of {len(inputs)}. Give a whole number from 1 to the "
                "number of terms, as in at_least(2, a, b, c)."
            )
        return self._gate(int(count), len(inputs), inputs)

    def _component(self) -> int:
        written = self._next
        if not written or written.casefold() in _RESERVED:
            raise self._unexpected("a component")
        name = find(written, self._numbers)
        if name is None:
            has_symbols = re.search("[&|!+*~]", written)
            hint = "Write and, or, not." if has_symbols else suggestion(written, self._numbers)
            raise ValueError(f"there is no component {written[:40]}. {hint}")
        self._position += 1
        return self._numbers[name]

    def _gate(self, least: int, most: int, inputs: list[int]) -> int:
        self._gates.append(Gate(least, most, tuple(inputs)))
        return len(self._numbers) + len(self._gates) - 1

    @property
    def _next(self) -> str:
        return self._tokens[self._position] if self._position < len(self._tokens) else ""

    def _take(self, word: str) -> bool:
        if self._next.casefold() != word:
            return False
        self._position += 1
        return True

    def _require(self, word: str, wanted: str) -> None:
        if not self._take(word):
            raise self._unexpected(wanted)

    def _unexpected(self, wanted: str) -> ValueError:
        before = " ".join(self._tokens[: self._position][-4:])[-60:]
        where = f"after `{before}`" if before else "at the start"
        found = f"has `{self._next[:40]}`" if self._next else "ends"
        return ValueError(
            f"needs {wanted} {where}, but {found} there. Write it as in "
            '"a and (b or not c) and at_least(2, d, e, f)".'
        )
