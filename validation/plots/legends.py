"""Legends. They stand outside the axes, where they cannot cover data."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

MAX_COLUMNS = 5
#: The room that tick labels and an axis label take, in lines of type.
_BELOW_AXIS = 3.6
_LOOK = {"frameon": False, "handlelength": 3.0, "columnspacing": 1.0, "borderaxespad": 0.2}

#: What each legend was made from. Its own handles are copies, which lose error bars and fills.
_entries: "WeakKeyDictionary[Legend, Mapping[str, Any]]" = WeakKeyDictionary()


def entries_of(axes: "Axes") -> dict[str, Any]:
    """The first handle for each label."""
    entries: dict[str, Any] = {}
    for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
        entries.setdefault(label, handle)
    return entries


def add_legend(
    axes: "Axes",
    entries: Mapping[str, Any] | None = None,
    *,
    beside: bool = False,
    title: str | None = None,
) -> None:
    """Below the axes, or `beside` them. Without a layout engine, the axes shrink to make room."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    if not (shown := entries_of(axes) if entries is None else entries):
        return
    figure: Any = axes.figure
    size = float(axes.xaxis.label.get_fontsize())
    look: Any = {**_LOOK, "fontsize": 0.9 * size, "title": title, "title_fontsize": 0.9 * size}
    if beside:
        legend = axes.legend(shown.values(), shown, loc=2, bbox_to_anchor=(1.01, 1), **look)
    else:
        alone = len(figure.axes) == 1
        lines = _BELOW_AXIS + 1.2 * axes.get_xlabel().count("\n")
        shift = ScaledTranslation(0, -lines * size / 72, figure.dpi_scale_trans)
        across = figure.transSubfigure if alone else axes.transAxes
        anchor = blended_transform_factory(across, axes.transAxes + shift)
        look |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor}
        room = 0.95 * figure.bbox.width if alone else axes.bbox.width
        legend = _widest(axes.legend, shown, room, look)
    _entries[legend] = shown
    if figure.get_layout_engine() is None:
        box, own = axes.get_position(), _extent(legend).size / figure.bbox.size
        right, below = (min(own[0], box.width / 2), 0) if beside else (0, own[1])
        below = min(below, box.height / 2)
        axes.set_position((box.x0, box.y0 + below, box.width - right, box.height - below))


def make_room_for_legend(axes: "Axes") -> None:
    """Lengthen the figure by the height of a legend below the axes."""
    legend = axes.get_legend()
    if legend and _extent(legend).y1 < axes.bbox.y0:
        _lengthen(axes.figure, legend)


def share_legend(figure: "Figure", without: Collection[str] = (), title: str = "") -> None:
    """One legend at the foot of the figure, in place of those of its panels."""
    entries: dict[str, Any] = {}
    look: dict[str, Any] = {**_LOOK, "loc": "outside lower center"}
    for legend in filter(None, [axes.get_legend() for axes in figure.axes]):
        entries |= {k: v for k, v in _entries[legend].items() if k not in (*entries, *without)}
        size = legend.get_texts()[0].get_fontsize()
        heading = "; ".join(filter(None, [title, legend.get_title().get_text()]))
        look |= {"fontsize": size, "title_fontsize": size, "title": heading}
        legend.remove()
    if entries:
        _lengthen(figure, _widest(figure.legend, entries, 0.98 * figure.bbox.width, look))


def _widest(
    make: Callable[..., "Legend"], entries: Mapping[str, Any], room: float, look: Mapping[str, Any]
) -> "Legend":
    """The legend with the most columns that fits."""
    for columns in range(min(len(entries), MAX_COLUMNS), 1, -1):
        legend = make(list(entries.values()), list(entries), ncols=columns, **look)
        if _extent(legend).width <= room:
            return legend
        legend.remove()
    return make(list(entries.values()), list(entries), **look)


def _lengthen(figure: Any, legend: "Legend") -> None:
    figure.set_figheight(figure.get_figheight() + _extent(legend).height / figure.dpi)


def _extent(legend: "Legend") -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        return legend.get_window_extent()
