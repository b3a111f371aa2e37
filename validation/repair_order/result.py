"""The outcome of ranking orders of repair."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

from scenarios.errors import suggestion
from scenarios.model.network import Network
from scenarios.results.records import Record, csv_text
from scenarios.results.table import Row, Table


@dataclass(frozen=True)
class RankedRow(Row):
    """One strategy, named by `method`. `low` and `high` are there only if it was simulated.

    Attributes:
        rank: One more than the number of strategies that are surely better. Ties share a rank.
        policy: The `policy` of the station's breakdowns.
        priority: Server numbers from 1, most urgent first; None for a policy without priorities.
        gain: Its capacity relative to that of first come, first served, less 1.
    """

    rank: int = 1
    policy: str = "fcfs"
    priority: tuple[int, ...] | None = None
    gain: float | None = None

    @classmethod
    def from_dict(cls, record: Record) -> Self:
        priority = record["priority"]
        return super().from_dict(record | {"priority": priority and tuple(priority)})


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Table):
    """Strategies of repair, highest capacity first. `ranking["fcfs"]` is one strategy's row.

    Attributes:
        model: The network as it was given.
        rows: A `RankedRow` for each strategy.
        notes: Sentences that a reader of the ranking should know.
        run: How the strategies were searched and judged.
    """

    row_type: ClassVar[type[Row]] = RankedRow

    model: Network
    rows: tuple[RankedRow, ...]

    @property
    def best(self) -> RankedRow:
        """The row of the strategy with the highest capacity."""
        return self.rows[0]

    def applied(self, strategy: str | None = None) -> Network:
        """The model with this strategy of repair, or with the best.

        Raises:
            KeyError: No row has that strategy as its `method`.
        """
        row = self[strategy] if strategy else self.best
        station = self.model.stations[row.station]
        rules = station.breakdowns.replace(policy=row.policy, priority=row.priority)
        changed = {row.station: station.replace(breakdowns=rules)}
        return self.model.replace(stations={**self.model.stations, **changed})

    def __getitem__(self, strategy: str) -> RankedRow:
        rows = {row.method: row for row in self.rows}
        if strategy not in rows:
            raise KeyError(f"There is no strategy {strategy}. {suggestion(strategy, rows)}")
        return rows[strategy]

    def to_csv(self) -> str:
        records = [
            {**row.to_dict(), "priority": " ".join(map(str, row.priority or ()))}
            for row in self.rows
        ]
        return csv_text(self.columns, records)

    def _heading(self) -> dict[str, Any]:
        return {"kind": "ranking"}
