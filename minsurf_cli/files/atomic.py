"""Files that appear whole or not at all."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from minsurf_cli.system.filesystem import sync

_TEMPORARY = re.compile(r"\.minsurf-[0-9a-f]{16}\.part")


@contextmanager
def atomic_path(final: Path) -> Iterator[Path]:
    """Give a hidden path beside `final` to write to, and rename it once the block succeeds."""
    # The final name is left out: it may already be as long as the file system allows.
    temporary = final.with_name(f".minsurf-{os.urandom(8).hex()}.part")
    try:
        yield temporary
        sync(temporary)
        os.replace(temporary, final)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def write_through(path: Path, content: bytes) -> None:
    """Write a file that the user named. A link, a pipe or a device is written to, not replaced."""
    if path.exists() and not path.is_file():
        path.write_bytes(content)
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(target) as temporary:
        temporary.write_bytes(content)


def is_temporary(name: str) -> bool:
    """Whether a file name is one that a killed `atomic_path` leaves behind."""
    return _TEMPORARY.fullmatch(name) is not None
