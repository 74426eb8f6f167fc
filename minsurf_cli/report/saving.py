"""Saving a report without harming a file that someone else wrote."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from minsurf_cli.errors import SettingError
from minsurf_cli.files.atomic import write_through

STDOUT = Path("-")


def require_ours(path: Path, mark: str) -> None:
    """Refuses a file that has content, but not our `mark` near its start."""
    if path == STDOUT or not path.is_file():
        return
    with path.open("rb") as stream:
        start = stream.read(256)
    if start and mark.encode() not in start:
        raise SettingError(
            f"{path} exists and minsurf did not write it: move it, or pass --overwrite"
        )


def save_text(path: Path, text: str) -> None:
    """Write to a path that the user named: through a link, or to standard output for `-`."""
    if path == STDOUT:
        sys.stdout.write(text)
        return
    with naming_failure(path):
        write_through(path, text.encode())


@contextmanager
def naming_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SettingError(f"cannot write {path}: {error.strerror}") from None
