"""Files that appear whole or not at all."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from minsurf_cli.system.filesystem import sync

_TEMPORARY = re.compile(r"\.minsurf-[0-9a-f]{16}\.part")


@contextmanager
def atomic_path(final: Path) -> Iterator[Path]:
    """Give a hidden path beside `final` to write to, and rename it once the block succeeds."""
    temporary = _hidden_beside(final)
    try:
        yield temporary
        sync(temporary)
        if final.is_dir() and not temporary.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(final))
        replace(temporary, final)
    except BaseException:
        with suppress(OSError):
            remove(temporary)
        raise


def replace(new: Path, final: Path) -> None:
    """Rename a file or a folder over whatever has the name `final`."""
    if not (os.path.lexists(final) and (new.is_dir() or final.is_dir())):
        os.replace(new, final)
        return
    # No portable call swaps two folders, so the name is free for a moment, but never half filled.
    old = _hidden_beside(final)
    os.replace(final, old)
    try:
        os.replace(new, final)
    except BaseException:
        os.replace(old, final)
        raise
    remove(old)


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_through(path: Path, content: bytes) -> None:
    """Write a file that the user named. A link, a pipe or a device is written to, not replaced."""
    if path.exists() and (not path.is_file() or _is_redirected_to(path)):
        with open(path, "ab") as stream:
            stream.write(content)
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(target) as temporary:
        temporary.write_bytes(content)


def _is_redirected_to(path: Path) -> bool:
    """Whether stdout or stderr goes to this file, as it may where `path` is /dev/stdout."""
    with suppress(OSError):
        status = path.stat()
        return bool(status.st_ino) and any(os.path.samestat(status, os.fstat(n)) for n in (1, 2))
    return False


def _hidden_beside(final: Path) -> Path:
    # The final name is left out: it may already be as long as the file system allows.
    return final.with_name(f".minsurf-{os.urandom(8).hex()}.part")


def is_temporary(name: str) -> bool:
    """Whether a file name is one that a killed `atomic_path` leaves behind."""
    return _TEMPORARY.fullmatch(name) is not None
