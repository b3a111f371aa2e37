"""The outcome of ranking orders of repair."""

from dataclasses import dataclass
from typing import Any, ClassVar

from scenarios.errors import suggestion
from scenarios.model.network import Network
from scenarios.results.table import Row, Table, csv_text


@dataclass(frozen=True)
class RankedRow(Row):
    """One strategy, named by `method`. `low` and `high` are there only if it was simulated."""

    #: One more than the number of strategies that are surely better. Ties share a rank.
    rank: int = 1
    policy: str = "fcfs"
    #: Server numbers from 1, most urgent first; None for a policy without priorities.
    priority: tuple[int, ...] | None = None
    #: Its capacity relative to that of first come, first served, less 1.
    gain: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Table):
    """Strategies of repair, highest capacity first. `ranking["fcfs"]` is one strategy's row."""

    row_type: ClassVar[type[Row]] = RankedRow

    model: Network
    rows: tuple[RankedRow, ...]

    @property
    def best(self) -> RankedRow:
        return self.rows[0]

    def applied(self, strategy: str | None = None) -> Network:
        """The model with this strategy of repair, or with the best."""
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
