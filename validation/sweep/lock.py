"""A lock on an open file, which lasts until the file is closed or its process dies."""

import sys
from typing import IO

#: Windows keeps even readers out of what is locked, so the lock is on a byte far past the end.
LOCKED_BYTE = 2**31 - 2


def try_lock(file: IO[bytes]) -> bool:
    """False if another holds it. Some network file systems have no locks, and then it is True."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True
