"""Arithmetic in strings, such as "0.66 * K". The text is parsed and walked, never executed."""

import ast
import itertools
import math
import operator
import re
import warnings
from collections.abc import Callable

MAX_LENGTH = 2000

_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_ALLOWED = "Use numbers, names from [parameters], + - * / ** and brackets."


class TooDeep(ValueError):
    """A fault of a chain of parameters as a whole, and not of any one value in it."""


def names_in(text: str) -> list[str]:
    """The parameter names that `text` mentions."""
    return _WORD.findall(text)


def evaluate(text: str, lookup: Callable[[str], float]) -> float:
    """The finite value of `text`, with names from `lookup`. Raises ValueError with a remedy."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"is longer than {MAX_LENGTH} characters. Name its parts in [parameters].")
    if re.search(r"\d,\d", text):
        raise ValueError("has a comma in a number. Write 0.5 and 1000, not 0,5 or 1,000.")
    names = names_in(text)

    def value_of(node: ast.AST) -> float:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=placeholder):
                return lookup(names[int(placeholder[1:])])
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value_of(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                value = _OPERATORS[type(op)](value_of(left), value_of(right))
                if isinstance(value, complex):
                    raise ValueError("takes a root of a negative number. Check the signs.")
                return value
        raise SyntaxError

    try:
        result = value_of(_parse(text))
    except ZeroDivisionError:
        raise ValueError("divides by zero. Check the divisor and its parameters.") from None
    except OverflowError:
        result = math.inf
    except (RecursionError, MemoryError):
        raise TooDeep("has too many steps to work out. Give some parts as numbers.") from None
    except SyntaxError:
        raise ValueError(f"is not arithmetic. {_ALLOWED}") from None
    if not math.isfinite(result):
        raise ValueError("is too large to hold. Keep numbers below 1e308.")
    return result


def _parse(text: str) -> ast.AST:
    if not re.fullmatch(r"[\w\s.+\-*/()]*", text):
        raise SyntaxError
    # Names become _0, _1, ... so that a parameter may be a Python keyword, such as lambda.
    numbers = itertools.count()
    source = _WORD.sub(lambda _: f"_{next(numbers)}", " ".join(text.split()))
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(source, mode="eval").body
