"""A fit beside its data."""

from collections.abc import Iterator

from scenarios.results.formatting import number
from scenarios.results.layout import Grid, Part, Verbatim, View, layout
from validation.fit import Fit


@layout.register
def fit_layout(fitted: Fit, view: View) -> Iterator[Part]:
    saved = fitted.to_dict()
    what = "times between jobs" if saved["of"] == "arrivals" else "service times"
    lines = [
        [row["statistic"].replace("_", " at lag "), number(row["data"], 4), number(row["fit"], 4)]
        for row in saved["rows"]
    ]
    yield (
        f"{saved['count']:,} {what}, fitted as {saved['description']}. The distribution functions "
        f"are at most {saved['distance']:.3f} apart."
    )
    yield Grid(["statistic", "data", "fit"], lines, [1, 2])
    yield from saved["notes"]
    yield Verbatim(saved["toml"].rstrip())
