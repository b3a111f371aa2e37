"""How large a chain may be, and roughly how long it takes to solve on one core."""

from typing import NamedTuple

from scenarios.errors import LimitError

MAX_STATES = 2_200_000
#: With the vanishing states of geometric batches.
MAX_ROWS = 2 * MAX_STATES
MAX_RATES = 80_000_000
WIDEST_FACTORISED = 6000


class Shape(NamedTuple):
    """A chain's graph: `width` states separate it, and it is `depth` transitions across."""

    states: float
    rates: float
    width: float
    depth: float
    #: How many such separators a dissection needs: one for a square, and many for a long tube.
    separators: float = 1.0

    @property
    def can_factorise(self) -> bool:
        return self.width <= WIDEST_FACTORISED

    @property
    def factorise(self) -> bool:
        """Factors are the surer way, and so are worth some more time."""
        return self.can_factorise and self._factorising <= 0.2 + 1.5 * self._iterating

    @property
    def may_factorise_slowly(self) -> bool:
        """Whether it could take a second: as estimated, or if the whole band fills in."""
        return self._factorising > 1 or self.states * self.width**2 > 1e10

    @property
    def seconds(self) -> float:
        """To build the chain and solve it."""
        solving = self._factorising if self.factorise else self._iterating
        return 0.005 + 3e-7 * self.rates + solving

    @property
    def _factorising(self) -> float:
        return self.states * (4e-6 + 1e-8 * self.width) + 3e-9 * self.separators * self.width**3

    @property
    def _iterating(self) -> float:
        return (60 + 2 * self.depth) * (6e-8 * self.states + 8e-9 * self.rates)


def too_large(amount: float, what: str = "states", limit: int = MAX_STATES) -> LimitError:
    count = f"{amount:,.0f}" if amount < 1e12 else f"{min(amount, 1e300):.0e}"
    return LimitError(
        f"The chain needs {count} {what} or more, past the limit of {limit:,}. "
        "Make the model smaller, or use `spectraq simulate`."
    )
