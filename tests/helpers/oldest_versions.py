"""Prints constraints for pip that hold whatever users install to its declared minimum version."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    extras = project["project"]["optional-dependencies"]
    for requirement in project["project"]["dependencies"] + extras["cluster"]:
        print(requirement.replace(">=", "=="))
