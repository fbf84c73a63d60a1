"""Replaces a file so that a reader, or a crash, finds either all of the old one or all of the new."""

import errno
import os
import stat
from contextlib import suppress
from pathlib import Path


def replace_file(path: str | os.PathLike[str], data: bytes) -> None:
    """Write the file atomically and durably, by renaming a temporary file. Keep its mode and, if allowed, its owner."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if old and not stat.S_ISREG(old.st_mode):  # a pipe or a device has nothing to keep, and must stay what it is
        Path(path).write_bytes(data)
        return
    if old and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    target = Path(os.path.realpath(path))
    temp_path = target.with_name(f".partwise-{os.urandom(8).hex()}.tmp")
    try:
        with open(temp_path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666)) as file:
            file.write(data)
            if old:
                with suppress(OSError, AttributeError):  # not every system or user may
                    os.chown(temp_path, -1, old.st_gid)
                    os.chown(temp_path, old.st_uid, -1)  # only root gives a file away
                os.chmod(temp_path, stat.S_IMODE(old.st_mode))
            file.flush()
            os.fsync(file.fileno())
        os.replace(temp_path, target)
    except BaseException as error:
        temp_path.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.filename:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None  # not the draft's name
        raise
    with suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
