"""The files that one INPUT stands for. A folder that is one dataset counts as a file."""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from minsurf_cli.batch.names import absolute
from minsurf_cli.errors import SettingError
from minsurf_cli.files.images import is_dataset
from minsurf_cli.records import frozen
from minsurf_cli.system.filesystem import real_path

Parts = tuple[str, ...]


@frozen
class Source:
    """A file, or a folder with the glob (perhaps none) that picks files below it."""

    root: Path
    pattern: Parts = ()
    file: str | None = None

    @classmethod
    def of(cls, given: Path) -> "Source":
        path = absolute(given)
        if os.path.isdir(path) and not is_dataset(path):
            return cls(path)
        if os.path.lexists(path):
            return cls(path.parent, file=path.name)
        root = next(folder for folder in (path, *path.parents) if os.path.isdir(folder))
        pattern = path.relative_to(root).parts
        if not re.search(r"[*?\[]", "".join(pattern)):
            raise SettingError(f"{given} does not exist: check the path")
        return cls(root, pattern)

    def reaches(self, folder: Path) -> bool:
        """Whether the search would enter the real path `folder`."""
        root = real_path(self.root)
        return folder.is_relative_to(root) and _fits(
            folder.relative_to(root).parts, self.pattern, is_folder=True
        )

    def names(self, skipping: Path | None = None) -> Iterator[str]:
        """Relative paths, in no order. A folder that is not searched is named, with a final `/`."""
        if self.file:
            yield self.file
            return
        skipped = str(real_path(skipping)) if skipping else None
        searched: list[Path] = []
        links: list[Parts] = [()]
        while links:
            links.remove(parts := min(links))
            target = real_path(self.root.joinpath(*parts))
            # A link into what has been searched would repeat it, and one above it would loop.
            repeats = any(target.is_relative_to(s) or s.is_relative_to(target) for s in searched)
            if parts and (repeats or str(target) == skipped):
                continue
            searched.append(target)
            yield from self._search(str(target), parts, links, skipped)

    def _search(
        self, top: str, top_parts: Parts, links: list[Parts], skipped: str | None
    ) -> Iterator[str]:
        folders = [(top, top_parts)]
        while folders:
            folder, parts = folders.pop()
            prefix = "".join(f"{part}/" for part in parts)
            try:
                with os.scandir(folder) as entries:
                    for entry in entries:
                        name, is_folder = entry.name, _is_folder(entry)
                        if self.pattern and not _fits((*parts, name), self.pattern, is_folder):
                            continue
                        if not is_folder:
                            yield prefix + name
                        elif entry.path == skipped:
                            continue
                        elif name.startswith("."):
                            yield f"{prefix}{name}/"
                        elif _fits((*parts, name), self.pattern, False) and is_dataset(Path(entry)):
                            yield prefix + name
                        elif entry.is_symlink():
                            links.append((*parts, name))
                        else:
                            folders.append((entry.path, (*parts, name)))
            except OSError as error:
                if not parts:
                    raise SettingError(f"cannot list {self.root}: {error.strerror}") from None
                yield prefix


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to itself
        return False


def _fits(parts: Parts, pattern: Parts, is_folder: bool) -> bool:
    """Whether the path matches, lies in a folder that does, or may yet lead to a match."""
    if not pattern:
        return True
    if not parts:
        return is_folder
    if pattern[0] == "**":
        return _fits(parts, pattern[1:], is_folder) or _fits(parts[1:], pattern, is_folder)
    return fnmatchcase(parts[0], pattern[0]) and _fits(parts[1:], pattern[1:], is_folder)
