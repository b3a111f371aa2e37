"""The look that all plots share, and how they are saved."""

import io
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenarios.errors import UsageError, printable
from scenarios.files import require_writable, write_whole
from scenarios.results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
#: A figure has room for only a few of a large network's stations.
MAX_STATIONS = 6
SIMULATION_GREY = "0.6"

# Okabe and Ito's colours. Each has its own dashes too, for greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = (
    "-",
    (0, (5, 3)),
    (0, (1, 1.5)),
    (0, (6, 2, 1, 2)),
    (0, (3, 1)),
    (0, (6, 2, 1, 2, 1, 2)),
    (0, (10, 2)),
    (0, (2, 3)),
)
_MARKERS = "os^Dv<>p"


def line_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def literal(text: str) -> str:
    """A user's text, so that Matplotlib draws it as it is and not as mathematics."""
    escaped = printable(text).replace("$", r"\$")
    return f"\u200b{escaped}" if text.startswith("_") else escaped  # Legends skip "_name".


def new_figure(width: float = 6.4, height: float = 4.0) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def axes_or_new(axes: "Axes | None") -> "Axes":
    """New axes come from pyplot, so that they show in a notebook or with `pyplot.show`."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    axes.grid(True, color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def add_legend(axes: "Axes", *entries: Any, **more: Any) -> None:
    """It has a frame, so that its symbols are not taken for data."""
    axes.legend(*entries, **{"fontsize": "small", "edgecolor": "0.85", "framealpha": 0.9} | more)


def whole_ticks(axes: "Axes") -> None:
    axes.locator_params("x", integer=True, min_n_ticks=1)


def fullest(mean_jobs: Mapping[str, float]) -> list[str]:
    """The stations with the most jobs, in the order given."""
    kept = sorted(mean_jobs, key=lambda name: -mean_jobs[name])[:MAX_STATIONS]
    return [name for name in mean_jobs if name in kept]


def add_title(figure: "Figure", result: Table, width: int = 100) -> None:
    """The model's, with what the figure leaves out and whether it can be trusted."""
    title = result.model.title or ""
    if len(result.model.station_names) > MAX_STATIONS:
        title += f" (the {MAX_STATIONS} stations with most jobs)"
    if not result.converged:
        title += " (simulation not converged)"
    figure.suptitle(literal(textwrap.fill(title, width)))


def require_plot_path(path: Path) -> None:
    if path.suffix.lower()[1:] not in FORMATS:
        raise UsageError(f"Cannot tell the format of {path}. End it in .png, .svg or .pdf.")
    require_writable(path)


def save(figure: "Figure", path: Path) -> None:
    require_plot_path(path)
    write_whole(path, image_of(figure, path.suffix.lower()[1:]))


def image_of(figure: "Figure", format: str) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format=format, dpi=150)
    return image.getvalue()
