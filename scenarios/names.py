"""How a key or a name, as someone typed it, finds the one that was meant."""

from collections.abc import Collection

OTHER_NAMES = {
    "remodelling_rate": "reconfiguration_rate",
    "restart_rate": "reboot_rate",
    "class": "job_class",
}


def find(name: str, known: Collection[str]) -> str | None:
    """`name` if it is known; else the one known name that differs only in case or padding."""
    if name in known:
        return name
    matches = [other for other in known if _folded(other) == _folded(name)]
    return matches[0] if len(matches) == 1 else None


def standard_key(key: str) -> str:
    """The attribute that a key of the format stands for."""
    return OTHER_NAMES.get(_folded(key), _folded(key))


def key_in_files(key: str) -> str:
    """How a file spells a part's attribute. Python keeps the word `class` to itself."""
    return "class" if key == "job_class" else key


def _folded(name: str) -> str:
    return name.strip().casefold()
