"""How figures are made, sized and saved. Lengths are in inches."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from scenarios.errors import UsageError
from scenarios.files import require_writable, write_whole
from scenarios.results.table import Table
from validation.plots.legends import make_room_for_legend
from validation.plots.style import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
WIDTHS = {"column": 3.4, "page": 7.0}
MIN_WIDTH, MAX_WIDTH = 2.5, 40.0
#: A narrower figure than this has smaller type, and room for one panel across.
NARROW = 5.0
#: A figure with panels for each station has room for only a few of a large network's.
MAX_STATIONS = 6
#: Of each of several panels in a narrow figure.
STACKED_HEIGHT = 1.6

Width = str | float | None
Key = TypeVar("Key")

_width: ContextVar[float | None] = ContextVar("width", default=None)


def inches(width: Width) -> float | None:
    if width is None:
        return None
    with suppress(TypeError, ValueError):
        if MIN_WIDTH <= (value := float(WIDTHS.get(str(width).lower(), width))) <= MAX_WIDTH:
            return value
    raise UsageError(
        f"A plot cannot have the width {width}. Give column, page, or a number of inches from "
        f"{MIN_WIDTH:g} to {MAX_WIDTH:g}."
    )


@contextmanager
def sized(width: Width) -> Iterator[None]:
    """Figures that are made inside have this width, and type to suit it. None changes nothing."""
    from matplotlib import rc_context

    if (wanted := inches(width)) is None:
        yield
        return
    look: Any = dict.fromkeys(("axes.titlesize", "figure.titlesize"), "medium")
    token = _width.set(wanted)
    try:
        with rc_context(look | {"font.size": 8 if wanted < NARROW else 9}):
            yield
    finally:
        _width.reset(token)


def asked_width() -> float | None:
    return _width.get()


def width_or(natural: float) -> float:
    return asked_width() or natural


def is_narrow() -> bool:
    return width_or(math.inf) < NARROW


def new_figure(width: float = 6.4, height: float = 4.0) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width_or(width), height), layout="constrained")


def panel_height(natural: float, width: float, across: int = 1, down: int = 1) -> float:
    """The height of one panel, in a figure whose natural `width` may have given way to another."""
    if is_narrow() and down > 1:
        return STACKED_HEIGHT
    return natural if _width.get() is None else min(max(0.65 * width_or(width) / across, 1.9), 4.5)


@contextmanager
def drawing(
    axes: "Axes | None", width: Width = None, size: tuple[float, float] | None = None
) -> Iterator["Axes"]:
    """The axes to draw on. New ones come from pyplot, so that they show in a notebook."""
    if axes is not None:
        if width is not None:
            raise UsageError("width is for new axes. Leave it out, or leave out ax.")
        yield styled(axes)
        return
    from matplotlib import pyplot

    with sized(width):
        natural, height = size or (6.4, panel_height(4.2, 6.4))
        axes = pyplot.subplots(figsize=(width_or(natural), height), layout="constrained")[1]
        try:
            yield styled(axes)
        except UsageError:
            pyplot.close(cast("Figure", axes.figure))
            raise
        make_room_for_legend(axes)


def styled(axes: "Axes") -> "Axes":
    axes.grid(True, color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if _width.get():  # Ticks are made later, when the figure is drawn.
        axes.tick_params(which="both", labelsize=axes.xaxis.label.get_fontsize())
    return axes


def whole_ticks(axes: "Axes") -> None:
    axes.locator_params("x", integer=True, min_n_ticks=1)


def fullest(mean_jobs: Mapping[Key, float]) -> list[Key]:
    """The places with the most jobs, in the order given."""
    kept = sorted(mean_jobs, key=lambda name: -mean_jobs[name])[:MAX_STATIONS]
    return [name for name in mean_jobs if name in kept]


def add_title(figure: "Figure", result: Table, left_out: str = "") -> None:
    """The model's, with what the figure leaves out and whether it can be trusted.

    A figure that is sized for print has a caption, so it gets only the warnings.
    """
    title = "" if _width.get() else result.model.title
    warned = (left_out, "" if result.converged else "simulation not converged")
    if text := " ".join(filter(None, [title, *(f"({each})" for each in warned if each)])):
        lines = textwrap.wrap(text, int(11 * figure.get_figwidth()))
        figure.suptitle(literal("\n".join(lines)), size="medium")
        figure.set_figheight(figure.get_figheight() + 0.2 * len(lines))


def require_result(given: object, kind: type, source: str) -> None:
    """`source` is the function that gives this kind of result."""
    if not isinstance(given, kind):
        raise UsageError(
            f"This plot is of a {kind.__name__}, not of a {type(given).__name__}. Pass it what "
            f"`{source}` returns."
        )


def require_plot_path(path: Path) -> None:
    if path.suffix.lower()[1:] not in FORMATS:
        raise UsageError(f"Cannot tell the format of {path}. End it in .png, .svg or .pdf.")
    require_writable(path)


def save(figure: "Figure", path: Path) -> None:
    require_plot_path(path)
    write_whole(path, image_of(figure, path.suffix.lower()[1:]))


def image_of(figure: "Figure", format: str) -> bytes:
    """A PDF has TrueType fonts, as publishers refuse Matplotlib's usual Type 3."""
    from matplotlib import rc_context

    image = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format=format, dpi=300 if figure.get_figwidth() < NARROW else 150)
    return image.getvalue()
