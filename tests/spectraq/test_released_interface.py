"""Whatever a release offered, every later one offers. Never take a line out of released.txt.

At a release, add what is new:

    python -m tests.spectraq.test_released_interface > tests/spectraq/released.txt
"""

import inspect
import sys
import tempfile
from pathlib import Path

import typer

import spectraq as sq
from spectraq.cli import app

OURS = ("spectraq", "validation", "sim", "analytic", "scenarios")


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in OURS


def parameters(function):
    """Those that may be given by position come with their place."""
    names = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.POSITIONAL_OR_KEYWORD and each.name not in ("self", "cls"):
            names.append(f"{len(names)}:{each.name}")
        elif each.kind == each.KEYWORD_ONLY:
            names.append(each.name)
    return names


def attributes(name, kind):
    """A class's public attributes and fields, and the parameters of its methods."""
    own = [base for base in kind.__mro__ if is_ours(base)]
    names = {key for base in own for key in (*vars(base), *inspect.get_annotations(base))}
    names = sorted(key for key in names if not key.startswith(("_", "model_")))
    yield name, names
    for key in names:
        method = getattr(kind, key, None)
        if inspect.isroutine(method) and is_ours(method) and parameters(method):
            yield f"{name}.{key}()", parameters(method)


def returned(folder):
    """One of each thing that users are handed, but cannot import."""
    run = {"seed": 1, "workers": 1, "completions": 2000}
    solved, simulated = sq.solve("bursty", "spectral")["server"], sq.simulate("mmck", **run)["pool"]
    atlas = sq.atlas("one-pool", "qna", networks=1, parameters={"servers": 2}, seed=1, workers=1)
    diagnosis, ranking = sq.compare("jackson", diagnose=True, **run), sq.repair_order("unlike-fcfs")
    return {
        "solved": solved,
        "solved.jobs": solved.jobs,
        "solved.response": solved.response,
        "solved.departures": solved.departures,
        "simulated": simulated,
        "simulated.jobs": simulated.jobs,
        "simulated.response": simulated.response,
        "journey": sq.response_along(sq.solve("jackson"), ["a", "b"]),
        "curve": sq.solve("mmck", horizon=1, steps=1).curve(),
        "diagnosis": diagnosis,
        "diagnosis.finding": diagnosis.findings[0],
        "comparison.row": diagnosis.rows[0],
        "sweep.row": sq.sweep("mmck", {"K": [3]}).rows[0],
        "plan.row": sq.plan("mmck", "p_full < 0.5", least="K", confirm=False).rows[0],
        "ranking": ranking,
        "ranking.row": ranking.best,
        "atlas.row": atlas.rows[0],
        "atlas.trial": atlas.trials["one-pool"][1],
        "reproduction": sq.reproduce("sztrik:section-3", folder, workers=1),
    }


def interface(folder):
    """Each part of the interface, with the words that it offers."""
    yield "spectraq", sq.__all__
    for name in sq.__all__:
        if inspect.isclass(thing := getattr(sq, name)):
            yield from attributes(name, thing)
        elif callable(thing):
            yield f"{name}()", parameters(thing)
    for name, thing in returned(folder).items():
        if name in ("solved", "simulated"):  # These hand on whatever their method knows.
            yield name, sorted(dir(thing))
        else:
            yield from attributes(name, type(thing))
    program = typer.main.get_command(app)
    for name, command in [("", program), *program.commands.items()]:
        flags = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        yield f"$ spectraq {name}".strip(), sorted(flag for flag in flags if flag.startswith("-"))


def test_all_that_was_released_is_still_offered(tmp_path):
    lines = Path(__file__).with_name("released.txt").read_text("utf-8").splitlines()
    released = {part: words.split() for part, _, words in (line.partition(" =") for line in lines)}
    today = dict(interface(tmp_path))
    assert len(released) > 100
    assert [part for part in released if part not in today] == []
    lost = [(part, word) for part in released for word in released[part] if word not in today[part]]
    assert lost == []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.stdout.writelines(" ".join([k, "=", *words]) + "\n" for k, words in interface(folder))
