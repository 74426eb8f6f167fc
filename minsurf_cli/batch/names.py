"""The names of the files and folders that a job writes."""

import hashlib
import os
import re
from pathlib import Path

RESULTS = "results.csv"
HISTORY = "history.csv"
RECORD = "run.yaml"
REPORT = "report.html"
STATE_FOLDER = ".minsurf"
_LONGEST_NAME = 200  # bytes; file systems allow 255


def folder_name(label: str) -> str:
    """A run's label as a name that every file system accepts."""
    name = re.sub(r'[<>:"/\\|?*\x00-\x1f]|[. ]$', "_", label)
    encoded = os.fsencode(name)
    if len(encoded) <= _LONGEST_NAME:
        return name
    return f"{encoded[:_LONGEST_NAME].decode(errors='ignore')}~{short_hash(label)}"


def short_hash(name: str) -> str:
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:12]


def absolute(path: Path) -> Path:
    """Links keep their names, unless a `..` after one makes that impossible."""
    return Path(os.path.realpath(path)) if ".." in path.parts else path.absolute()


def staged_path(staging: Path) -> Path:
    """A name of its own for each attempt, since a cluster may run a task twice."""
    return staging / f"{os.urandom(12).hex()}.part"
