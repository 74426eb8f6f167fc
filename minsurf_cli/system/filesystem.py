"""Locks, durable writes and the identity of files."""

import errno
import os
import sys
import unicodedata
from pathlib import Path


def lock(descriptor: int) -> None:
    """Lock an open file until it is closed or the process ends.

    Raises BlockingIOError if another process has the lock, and OSError if the disk has no locks.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except PermissionError as error:
        raise BlockingIOError(*error.args) from None


def sync(path: Path) -> None:
    """Put a file, or all the files in a folder, on the disk.

    A rename can reach the disk before the data, and a power cut would then leave an empty file.
    """
    if path.is_dir():
        for member in path.iterdir():
            sync(member)
        return
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # the disk cannot sync
            raise
    finally:
        os.close(descriptor)


def fold(name: str) -> str:
    """A key that is equal for names that differ only in case, or in how an accent is encoded."""
    return name.lower() if name.isascii() else unicodedata.normalize("NFC", name.casefold())


def identity_keys(path: Path) -> list[str]:
    """Keys of which two names for one file share at least one. Empty if there is no such file.

    The inode is not enough: exFAT through FUSE gives each spelling of a name its own, and some
    network drives give every file 0. `same_file` says whether two files that share a key are one.
    """
    try:
        status = os.stat(path)
    except OSError:
        return []
    inode = [f"{status.st_dev}:{status.st_ino}"] if status.st_ino else []
    return [*inode, fold(os.path.realpath(path))]


def same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file or folder: by a link, a hard link or another spelling."""
    ours, theirs = identity_keys(first), identity_keys(second)
    if set(ours[:-1]) & set(theirs[:-1]):
        return True
    return bool(ours) and ours[-1:] == theirs[-1:] and real_path(first) == real_path(second)


def real_path(path: Path) -> Path:
    """`path` without links, and with each name spelled as its folder lists it."""
    root, *names = Path(os.path.realpath(path)).parts
    found = Path(root)
    for name in names:
        found /= _listed_name(found, name)
    return found


def _listed_name(folder: Path, name: str) -> str:
    spellings = {name.swapcase(), *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))}
    # Where no other spelling opens, the disk tells them apart, and a long listing is spared.
    if not any(os.path.lexists(folder / other) for other in spellings - {name}):
        return name
    try:
        alike = [other for other in os.listdir(folder) if fold(other) == fold(name)]
    except OSError:
        return fold(name)
    return name if name in alike or not alike else alike[0]
