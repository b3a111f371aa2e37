"""Reading and writing users' files, whatever saved them and whatever interrupts us."""

import codecs
import os
import secrets
from pathlib import Path

from scenarios.errors import Fault, ScenarioError, UsageError

LARGEST_FILE = 32 * 2**20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """The file's text, from UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
        if len(data) <= LARGEST_FILE:
            text = _decode(data).lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n")
        problem = f"is larger than the limit of {LARGEST_FILE >> 20} MB. Build it in Python."
    except OSError as error:
        problem = f"cannot be read: {error.strerror}. Check the path and its permissions."
    except UnicodeError:
        problem = "is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8."
    raise ScenarioError([Fault(problem)], str(path))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:  # UTF-16 without a mark: the zeros are the high bytes of ASCII.
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def require_writable(path: Path) -> None:
    """Refuse a destination now, so that a long run is not lost to it afterwards."""
    folder = path.resolve().parent
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Name a file in it.")
    if not folder.is_dir():
        raise UsageError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise UsageError(f"Cannot write {path}: permission denied. Choose another place.")


def write_whole(path: Path, content: str | bytes) -> None:
    """Write the file completely or leave it as it was."""
    data = content.encode() if isinstance(content, str) else content
    target = path.resolve()
    draft = target.with_name(f".spectraq-{secrets.token_hex(6)}.part")
    try:
        if path.exists() and not path.is_file():  # A pipe or device cannot be replaced.
            path.write_bytes(data)
            return
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
