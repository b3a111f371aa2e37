"""A figure as plain numbers, and how it is drawn."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from scenarios.errors import UnstableError
from scenarios.results.records import csv_text
from scenarios.results.table import Estimate, defined
from validation.plots.figure import image_of, new_figure, styled
from validation.plots.legends import add_legend, make_room_for_legend
from validation.plots.style import line_style, marker

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH, HEIGHT = 4.8, 3.5
_HATCHES = ("", "///", "...", "xx")


@dataclass(frozen=True)
class Curve:
    """`ends` are the lows and highs of intervals. `like` borrows the colour of an earlier curve."""

    label: str
    x: ArrayLike
    y: ArrayLike
    kind: Literal["line", "points", "bars"] = "line"
    ends: tuple[ArrayLike, ArrayLike] | None = None
    like: int | None = None


@dataclass(frozen=True)
class Chart:
    """`number` is the paper's, with a letter where one figure of theirs is several of ours."""

    number: str
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log: Literal["", "x", "y", "xy"] = ""

    def to_svg(self) -> bytes:
        figure = new_figure(WIDTH, HEIGHT)
        axes = styled(figure.subplots())
        for position, curve in enumerate(self.curves):
            _draw(axes, curve, position, len(self.curves))
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        axes.set(**{f"{axis}scale": "log" for axis in self.log})
        if "x" not in self.log and self.curves[0].kind != "bars":
            counted = np.asarray(self.curves[0].x).dtype.kind == "i"
            axes.locator_params("x", nbins=7, integer=counted)
        axes.set_title(f"Figure {self.number}: {self.title}", fontsize=10, loc="left")
        if len(self.curves) > 1:
            add_legend(axes)
            make_room_for_legend(axes)
        return image_of(figure, "svg")

    def to_csv(self) -> str:
        columns = ["curve", "x", "y", "low", "high"]
        lines = [
            [curve.label, x, *map(defined, rest)]
            for curve in self.curves
            for x, *rest in zip(
                np.asarray(curve.x).tolist(),
                *np.broadcast_arrays(curve.y, *(curve.ends or (np.nan, np.nan))),
                strict=True,
            )
        ]
        return csv_text(columns, [dict(zip(columns, line, strict=True)) for line in lines])


def traced(label: str, xs: ArrayLike, value: Callable[..., float], *more: Any) -> Curve:
    """The line of `value(x, *more)`, with a gap wherever the model is overloaded."""

    def at(x: float) -> float:
        try:
            return value(x, *more)
        except UnstableError:
            return np.nan

    return Curve(label, xs, [at(x) for x in np.asarray(xs).tolist()])


def family(
    label: str, parameters: Iterable[Any], xs: ArrayLike, value: Callable[[Any, Any], float]
) -> list[Curve]:
    """The line of `value(x, parameter)` for each parameter, which fills the braces of `label`."""
    return [traced(label.format(each), xs, value, each) for each in parameters]


def measured(
    label: str, xs: ArrayLike, estimates: Sequence[Estimate], like: int | None = None
) -> Curve:
    y, low, high = np.array([[e, e.low, e.high] for e in estimates], dtype=float).T
    return Curve(label, xs, y, "points", (low, high), like)


def _draw(axes: "Axes", curve: Curve, position: int, count: int) -> None:
    index = position if curve.like is None else curve.like
    style, y = line_style(index), np.asarray(curve.y, dtype=float)
    if curve.kind == "line":
        axes.plot(curve.x, y, label=curve.label, **style)
    elif curve.kind == "bars":
        width, slots = 0.8 / count, np.arange(len(y))
        look = {"color": style["color"], "edgecolor": "white", "hatch": _HATCHES[position % 4]}
        axes.bar(slots + (position - (count - 1) / 2) * width, y, width, label=curve.label, **look)
        axes.set_xticks(slots, np.asarray(curve.x).tolist(), fontsize=8)
    else:
        spread = None if curve.ends is None else np.abs(np.asarray(curve.ends) - y)
        look = {"color": style["color"], "markersize": 4, "markerfacecolor": "none"}
        axes.errorbar(
            curve.x, y, spread, fmt=marker(index), label=curve.label, elinewidth=0.8, **look
        )
