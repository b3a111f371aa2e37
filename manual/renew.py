"""Rewrites the outputs and remakes the pictures of pages: `python -m manual.renew [PAGE ...]`.

An output that still matches is left as it is. A picture is remade if the page shows
`figures/NAME.png` and one of its examples writes NAME.png.
"""

import argparse
import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
from PIL import Image

from manual import FIGURES, NOTEBOOK, PAGES
from manual.examples import run_examples
from manual.outputs import abridged_like

#: All pictures get one resolution, so that their type has one size on the page.
PICTURE_DPI = 130
MAX_PICTURE_WIDTH = 1400
PICTURE_COLOURS = 128


def renew(page: Path, slow: bool = True, figures: Path = FIGURES) -> None:
    text = page.read_text("utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        stale = [example for example in run_examples(text, slow) if not example.is_current]
        for name in pictures_of(text):
            if Path(name).exists():
                _save_small(Path(name), figures / name)
    if page.read_text("utf-8") != text:
        raise SystemExit(f"{page} was edited while its examples ran. Renew it again.")
    for example in reversed(stale):
        start, end = example.span
        text = text[:start] + abridged_like(example.shown, example.printed) + text[end:]
    page.write_text(text, "utf-8")
    print(f"{page.name}: {len(stale)} outputs rewritten")


def pictures_of(page: str) -> list[str]:
    return re.findall(r"\]\((?:docs/)?figures/([^)]+\.png)\)", page)


def _save_small(source: Path, target: Path) -> None:
    picture = Image.open(source).convert("RGB")
    dpi, _ = picture.info.get("dpi", (PICTURE_DPI, PICTURE_DPI))
    width = min(round(picture.width * PICTURE_DPI / dpi), MAX_PICTURE_WIDTH)
    picture.thumbnail((width, picture.height), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    paletted = picture.quantize(PICTURE_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    paletted.save(target, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=[*PAGES, NOTEBOOK])
    parser.add_argument("--skip-slow", action="store_true", help="leave the slow examples alone")
    options = parser.parse_args()
    matplotlib.use("Agg")
    for path in options.pages:
        if path.suffix == ".ipynb":
            from manual.notebook import renew_notebook

            renew_notebook(path)
        else:
            renew(path.resolve(), slow=not options.skip_slow)
