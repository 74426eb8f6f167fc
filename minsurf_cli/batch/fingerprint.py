"""Whether a file, or a folder that is one dataset, still holds what it held."""

import hashlib
import os
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import TypedDict

# A file manager leaves these in any folder that it has shown.
LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


class Fingerprint(TypedDict):
    """A file's digest, and the inode, size and times that it had then."""

    path: str
    sha256: str
    stamp: str  # while this stays the same, the file need not be read again


def digest(path: Path) -> str:
    """The SHA-256 of a file, or of the names and digests of a folder's files."""
    if path.is_dir():
        return _hash_folder(path, digest)
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(path: Path, earlier: Fingerprint | None = None) -> Fingerprint:
    stamp = _stamp(path)
    sha256 = earlier["sha256"] if earlier and earlier["stamp"] == stamp else _digest_at(path, stamp)
    return {"path": str(path), "sha256": sha256, "stamp": stamp}


def unchanged(path: Path, earlier: Fingerprint) -> bool:
    try:
        return fingerprint(path, earlier)["sha256"] == earlier["sha256"]
    except OSError:
        return False


def _stamp(path: Path) -> str:
    if path.is_dir():
        return _hash_folder(path, _stamp)
    status = os.stat(path)
    return f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def _hash_folder(folder: Path, describe: Callable[[Path], str]) -> str:
    total = hashlib.sha256()
    for name in sorted(set(os.listdir(folder)).difference(LITTER)):
        member = folder / name
        # A link to a folder could loop, and a pipe could block.
        is_plain = member.is_file() or (member.is_dir() and not member.is_symlink())
        total.update(os.fsencode(f"{name}\0{describe(member) if is_plain else ''}\0"))
    return total.hexdigest()


@lru_cache(maxsize=32)
def _digest_at(path: Path, stamp: str) -> str:
    """Cached, since every run of a sweep reads the same image, and every image the same PSF."""
    return digest(path)
