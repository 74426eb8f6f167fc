"""The mark by which minsurf knows a lone output for its own: the digest that it wrote.

A lone output has no folder to keep a ledger in. Linux keeps the mark as an extended attribute of
the file. On other systems, and on disks without attributes, it goes in the user's cache folder.
"""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

from minsurf_cli.system.filesystem import real_path

_ATTRIBUTE = "user.minsurf.sha256"


def write_mark(staged: Path, final: Path, sha256: str) -> None:
    """Mark the file `staged`, which is about to be renamed to `final`."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            os.setxattr(staged, _ATTRIBUTE, os.fsencode(f"{final.name}/{sha256}"))
            return
    with suppress(OSError):  # with no mark, the next run asks for --overwrite
        note = _cached_mark(final)
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(sha256)


def read_marks(path: Path) -> set[str]:
    """The digests that minsurf is known to have written to `path`."""
    marks = set()
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            name, _, sha256 = os.fsdecode(os.getxattr(path, _ATTRIBUTE)).rpartition("/")
            # A copy under another name is the user's, though it may have kept the attribute.
            if name == path.name:
                marks.add(sha256)
    with suppress(OSError, ValueError):
        marks.add(_cached_mark(path).read_text())
    return marks


def _cached_mark(path: Path) -> Path:
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": "~/Library/Caches"}
    cache = os.environ.get("XDG_CACHE_HOME") or usual.get(sys.platform) or "~/.cache"
    key = hashlib.sha256(os.fsencode(real_path(path))).hexdigest()[:32]
    return Path(os.path.expanduser(cache), "minsurf", "outputs", key)
