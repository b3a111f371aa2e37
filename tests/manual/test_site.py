import re

import markdown
import yaml

import spectraq as sq
from manual import DOCS, ROOT
from manual.api import reference
from manual.hooks import on_page_content


def test_the_reference_describes_every_public_name():
    text = reference()
    assert set(re.findall(r"^### `(\w+)`", text, re.M)) == set(sq.__all__) - {"__version__"}
    assert "| `confidence` | The level of the intervals. |" in text
    assert not re.search(r"^(Args|Returns|Raises|Attributes):", text, re.M)


def test_equations_become_mathml_and_code_is_left_alone():
    converter = markdown.Markdown(
        extensions=["pymdownx.arithmatex"],
        extension_configs={"pymdownx.arithmatex": {"generic": True}},
    )
    page = on_page_content(converter.convert("If $a < 1$, `$x$`:\n\n$$\n\\frac{1}{a}\n$$\n"))
    assert re.findall(r'<math [^>]*display="(\w+)"', page) == ["inline", "block"]
    assert "<mfrac>" in page
    assert "<code>$x$</code>" in page


def test_the_gallery_names_every_example():
    named = re.findall(r"`([\w-]+)`", (DOCS / "gallery.md").read_text("utf-8"))
    assert set(sq.examples()) - set(named) == set()


def test_the_citation_is_for_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == sq.__version__
