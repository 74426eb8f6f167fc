"""Saving a report without harming a file that someone else wrote."""

from pathlib import Path

from minsurf_cli.errors import SettingError
from minsurf_cli.files.atomic import atomic_path


def require_ours(path: Path, mark: str) -> None:
    """Refuses a file that has content, but not our `mark` near its start."""
    if not path.is_file():
        return
    with path.open("rb") as stream:
        start = stream.read(256)
    if start and mark.encode() not in start:
        raise SettingError(
            f"{path} exists and minsurf did not write it: move it, or pass --overwrite"
        )


def save_text(path: Path, text: str) -> None:
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be renamed over
            path.write_bytes(text.encode())
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(text.encode())
    except OSError as error:
        raise SettingError(f"cannot write {path}: {error.strerror}") from None
