"""In a checkout, the packages have plain names, which a user's own module can hide. This says so.

In the wheel they are inside `spectraq`, where nothing can hide them.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("scenarios", "analytic", "sim", "validation")
HERE = Path(__file__).resolve().parent


def refuse_shadows() -> None:
    for name in PACKAGES:
        loaded = sys.modules.get(name)
        spec = None if loaded else find_spec(name)
        origin = getattr(loaded, "__file__", None) or (spec and spec.origin)
        if not origin or Path(origin).resolve().parent == HERE.parent / name:
            continue
        found = Path(origin).parent if Path(origin).name == "__init__.py" else Path(origin)
        problem = (
            f"{found} shadows spectraq's own package `{name}`, so spectraq cannot load. "
            f"Rename it (to my_{found.name}, say), work in another folder, "
            "or install spectraq with `pip install .`, which is not affected."
        )
        if _is_the_command():
            print(f"error: {problem}", file=sys.stderr)
            raise SystemExit(2)
        raise ImportError(problem, name=name, path=str(origin))


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    return Path(program).stem == "spectraq" or (program == "-m" and "spectraq" in sys.orig_argv)


if not (HERE / "scenarios").is_dir():
    refuse_shadows()
