"""The parts of a page. Their text is escaped when the page is made, and empty ones are left out."""

import base64
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from scenarios.errors import printable
from scenarios.version import __version__
from validation.plots.figure import image_of, new_figure
from validation.plots.legends import make_room_for_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Tone = Literal["good", "caution", "bad"]
PIXELS_PER_INCH = 96


@dataclass(frozen=True)
class Grid:
    """A table. `numeric` lists the columns that are set right. A line of one cell is a heading."""

    headings: Sequence[str]
    lines: Sequence[Sequence[str]]
    numeric: Collection[int] = ()


@dataclass(frozen=True)
class Picture:
    """A figure as a data address. It shrinks to fit the page, but not below `least_width`."""

    address: str
    description: str
    width: int
    least_width: int


class Gallery(list[Picture]):
    """Pictures side by side, or one under another on a narrow screen."""


class Bullets(list[str]):
    """A list of sentences."""


class Code(str):
    """Text that keeps its lines."""


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (plain strings) and other blocks. A `folded` one starts shut."""

    heading: str
    blocks: Sequence["str | Grid | Picture | Gallery | Code | Bullets | Section"]
    folded: bool = False

    def __bool__(self) -> bool:
        return any(self.blocks)


@dataclass(frozen=True)
class Page:
    title: str
    conclusion: str
    tone: Tone
    key_points: Sequence[str]
    sections: Sequence[Section]


def picture(figure: "Figure", description: str) -> Picture:
    return svg_picture(image_of(figure, "svg"), description, figure.get_figwidth())


def svg_picture(svg: bytes, description: str, inches: float) -> Picture:
    encoded, width = base64.b64encode(svg).decode(), round(inches * PIXELS_PER_INCH)
    least = round(0.7 * width) if width > 650 else 0
    return Picture(f"data:image/svg+xml;base64,{encoded}", description, width, least)


def drawn(
    plot: Callable[["Axes"], Any], description: str, size: tuple[float, float] = (4.6, 3.4)
) -> Picture:
    """The picture that `plot` draws on fresh axes."""
    figure = new_figure(*size)
    plot(axes := figure.subplots())
    make_room_for_legend(axes)
    return picture(figure, description)


def html_of(page: Page) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html").render(page=page, version=__version__)
