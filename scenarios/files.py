"""Reading and writing users' files, whatever saved them and whatever interrupts us."""

import codecs
import gzip
import io
import logging
import os
import secrets
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from scenarios.errors import Fault, ScenarioError, UsageError, printable

MAX_FILE = 32 * 2**20
TOO_LARGE = f"is larger than the limit of {MAX_FILE >> 20} MB."
NOT_TEXT = "is not text in UTF-8, UTF-16 or Windows-1252."
DAMAGED = "is a damaged gzip file. Copy it again."
DAMAGED_ARCHIVE = (gzip.BadGzipFile, zlib.error, EOFError)

_BLOCK = 2**20
_GZIP_MARK = b"\x1f\x8b"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class TooLarge(Exception):
    """What must be held at once, be it a file, a pipe or a line, has over MAX_FILE bytes."""


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a user's file. Raises ScenarioError with the cause and a remedy."""
    try:
        file = TextFile(path, encoding)
        text = file.whole()
    except DAMAGED_ARCHIVE:
        problem = DAMAGED
    except OSError as error:
        problem = f"cannot be read: {error.strerror}. Check the path and its permissions."
    except TooLarge:
        problem = f"{TOO_LARGE} Build it in Python."
    except UnicodeError:
        problem = f"{NOT_TEXT} Save it as UTF-8."
    else:
        tell(path, *file.notes)
        return text
    raise ScenarioError([Fault(problem)], str(path))


class TextFile:
    """A user's file, which may be gzipped. It gives its numbered lines as often as it is asked.

    By default the file shows its encoding. Where that is a guess, `notes` says so.
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self._path = path
        self._piped = None if path.is_file() else _bytes_of(path)  # A pipe is read only once.
        self._encoding = encoding or self._unicode_encoding() or "cp1252"
        try:
            "a".encode(self._encoding)
        except (LookupError, ValueError):
            raise UnicodeError(self._encoding) from None
        self.notes: list[str] = []
        if encoding is None and self._encoding == "cp1252":
            number, line = next(pair for pair in self if not pair[1].isascii())
            self.notes.append(
                "It is not UTF-8, so Windows-1252 is a guess. "
                f"Line {number} then reads `{line.rstrip()[:60]}`. Save it as UTF-8."
            )

    def __iter__(self) -> Iterator[tuple[int, str]]:
        with self._opened() as file, io.TextIOWrapper(file, self._encoding) as text:
            for number, line in enumerate(iter(partial(text.readline, MAX_FILE), ""), 1):
                if len(line) == MAX_FILE:
                    raise TooLarge
                yield number, line.lstrip("\ufeff").rstrip("\x1a")

    def whole(self) -> str:
        """All the text, with plain line ends."""
        text = io.StringIO()
        for _, line in self:
            text.write(line)
            if text.tell() > MAX_FILE:
                raise TooLarge
        return text.getvalue()

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self._path.open("rb") if self._piped is None else io.BytesIO(self._piped) as file:
            zipped = file.read(len(_GZIP_MARK)) == _GZIP_MARK
            file.seek(0)
            yield gzip.GzipFile(fileobj=file) if zipped else file

    def _unicode_encoding(self) -> str | None:
        with self._opened() as file:
            start = file.read(_BLOCK)
            for mark, encoding in _MARKS:
                if start.startswith(mark):
                    return encoding
            if start.count(0) <= len(start) / 20:  # So few zeros are strays.
                blocks = chain([start], iter(partial(file.read, _BLOCK), b""))
                with suppress(UnicodeDecodeError):
                    deque(codecs.iterdecode(blocks, "utf-8"), maxlen=0)
                    return "utf-8"
        if b"\0" in start:  # UTF-16 without a mark: the zeros are the high bytes of ASCII.
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        return None


def tell(path: Path, *notes: str) -> None:
    """Say how a file was read: on standard error, unless the program has set up logging."""
    if notes:
        logging.getLogger("spectraq").warning("note: %s", printable(f"{path}: {' '.join(notes)}"))


def _bytes_of(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_FILE + 1)
    if len(data) > MAX_FILE:
        raise TooLarge
    return data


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
