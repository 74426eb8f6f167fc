"""Whether a file still holds what it held."""

import hashlib
import os
from functools import lru_cache
from pathlib import Path
from typing import TypedDict


class Fingerprint(TypedDict):
    """A file's digest, and the inode, size and times that it had then."""

    path: str
    sha256: str
    stamp: str  # while this stays the same, the file need not be read again


def digest(path: Path) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(path: Path, earlier: Fingerprint | None = None) -> Fingerprint:
    status = os.stat(path)
    stamp = f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    sha256 = earlier["sha256"] if earlier and earlier["stamp"] == stamp else _digest_at(path, stamp)
    return {"path": str(path), "sha256": sha256, "stamp": stamp}


def unchanged(path: Path, earlier: Fingerprint) -> bool:
    try:
        return fingerprint(path, earlier)["sha256"] == earlier["sha256"]
    except OSError:
        return False


@lru_cache(maxsize=32)
def _digest_at(path: Path, stamp: str) -> str:
    """Cached, since every run of a sweep reads the same image, and every image the same PSF."""
    return digest(path)
