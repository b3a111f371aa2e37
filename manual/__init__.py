"""The tools behind the pages in docs/: they run the examples, renew them, and build the site."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
FIGURES = DOCS / "figures"
NOTEBOOK = DOCS / "tour.ipynb"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
