import pytest
from PIL import Image

from manual.examples import ExampleFailed, run_examples
from manual.outputs import abridged_like, matches
from manual.renew import renew


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("mean  4.31464\n─────", "mean 4.31465\n──────────"),
        ("493,370 events in 879 ms.", "493,370 events in\n1.2 s."),
        ("residual 3e-16", "residual 1.1e-15"),
        ("a\n...\nd", "a\nb\nc\nd"),
        ("...", ""),
        ("off by -...%", "off by -12.1%"),
    ],
)
def test_outputs_match(shown, printed):
    assert matches(shown, printed)


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("4.314", "4.319"),
        ("+1.7%", "-1.7%"),
        ("3 servers", "4 servers"),
        ("agrees", "differs"),
        ("a", "a\nb"),
        ("a\n...\nc", "a\nb\nc\nd"),
        ("", "a"),
    ],
)
def test_outputs_differ(shown, printed):
    assert not matches(shown, printed)


def test_renewal_keeps_what_was_left_out():
    shown, printed = "mean is 1\n...\nrow b 2\n...\n", "mean is 5\nrow a 6\nrow b 7\nthe end\n"
    assert abridged_like(shown, printed) == "mean is 5\n...\nrow b 7\n...\n"


def test_renewal_writes_outputs_and_pictures(tmp_path):
    page = tmp_path / "page.md"
    text = (
        "```python\n>>> from PIL import Image\n>>> for n in 1, 2:\n...     print(n)\n{}\n"
        '>>> Image.new("RGB", (2800, 100)).save("wide.png")\n```\n![](figures/wide.png)\n'
        "<!-- a.csv -->\n```csv\nx\n```\n```console\n$ cat a.csv\n{}```\n"
    )
    page.write_text(text.format("7\n", ""))
    renew(page, figures=tmp_path)
    assert page.read_text() == text.format("1\n2\n", "x\n")
    with Image.open(tmp_path / "wide.png") as picture:
        assert picture.size == (1400, 50)


def test_a_command_must_end_as_the_page_says():
    with pytest.raises(ExampleFailed, match="exited with 0"):
        run_examples("```console\n$ spectraq --version # exit 3\n```\n", slow=False)
