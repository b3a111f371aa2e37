"""The base of every result: rows that are written as JSON, as CSV or as a data frame."""

import csv
import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from scenarios.results import markup
from scenarios.results.layout import Part, View, layout, shown
from scenarios.version import FORMAT

if TYPE_CHECKING:
    import pandas

#: One row, as a value for each column.
Record = dict[str, Any]


class Records(ABC):
    """Rows under some columns. A subclass gives `columns` and `to_dict`, and gets every form."""

    @property
    @abstractmethod
    def columns(self) -> Sequence[str]:
        """The headings of `to_csv` and `to_frame`, in their order."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The object that is saved as JSON. Its `rows` are those of the other forms too."""

    def to_json(self) -> str:
        """The whole result as JSON text, which `load_result` opens once it is in a file."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False, default=_as_json) + "\n"

    def to_csv(self) -> str:
        """The rows as CSV text, under a line of headings. An undefined value is an empty cell."""
        return csv_text(self.columns, self._records())

    def to_latex(self, metrics: str | Sequence[str] = (), verbose: bool = False) -> str:
        """The command's table as a LaTeX `tabular`, for the booktabs package.

        The conclusion and the notes are comments beside it.

        Args:
            metrics: What to show in place of the usual ones, as for `--metric`.
            verbose: Whether to show what `--verbose` does.
        """
        return markup.latex(self._parts(metrics, verbose))

    def to_markdown(self, metrics: str | Sequence[str] = (), verbose: bool = False) -> str:
        """The command's conclusion, table and notes as Markdown.

        Args:
            metrics: What to show in place of the usual ones, as for `--metric`.
            verbose: Whether to show what `--verbose` does.
        """
        return markup.markdown(self._parts(metrics, verbose))

    def to_frame(self) -> "pandas.DataFrame":
        """The rows as a pandas data frame."""
        return data_frame(self.columns, self._records(), self._dtypes())

    def _parts(self, metrics: str | Sequence[str], verbose: bool) -> list[Part]:
        view = View([metrics] if isinstance(metrics, str) else metrics, verbose)
        return shown(layout(self, view), verbose)

    def _records(self) -> list[Record]:
        return list(self.to_dict()["rows"])

    def _dtypes(self) -> Mapping[str, Any]:
        """The types of the columns that pandas cannot infer, as they may be empty."""
        return {}


@dataclass(frozen=True)
class Listing(Records):
    """What a command has to offer: the bundled examples, or the items of the papers."""

    rows: list[dict[str, str]]
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(self.rows[0])

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "rows": self.rows, "notes": list(self.notes)}


def csv_text(columns: Sequence[str], records: Iterable[Record]) -> str:
    """CSV in which no text can be taken for a formula by a spreadsheet."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, columns))
    writer.writerows([cell(record.get(column)) for column in columns] for record in records)
    return text.getvalue()


def data_frame(
    columns: Sequence[str], records: Iterable[Record], dtypes: Mapping[str, Any]
) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame(records, columns=columns).astype(dtypes)


def optional_numbers(row_type: type) -> dict[str, Any]:
    """The pandas type of each field of a dataclass that holds a number or None."""
    dtypes: dict[Any, Any] = {float | None: float, int | None: "Int64"}
    return {each.name: dtypes[each.type] for each in fields(row_type) if each.type in dtypes}


def _as_json(value: Any) -> Any:
    """NumPy's numbers as Python's, and a sampler as its description."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)
