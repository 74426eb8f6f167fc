"""Before any work on a cluster, name each worker that could not do it."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from minsurf_cli import __version__
from minsurf_cli.errors import SettingError

_MOST_PATHS = 100
_MOST_NAMED = 10


def vet_workers(client: Any, paths: Sequence[Path], staging: Path) -> list[int]:
    """Each worker's memory limit. Raises SettingError if any is unfit."""
    wanted = [str(path) for path in dict.fromkeys(paths) if path.exists()][:_MOST_PATHS]
    folder, version = str(staging), __version__

    # A closure travels by value, so it also runs on a worker that lacks minsurf.
    def examine(dask_worker: Any) -> tuple[str | None, int]:
        import os

        try:
            from minsurf_cli import __version__ as theirs
        except ImportError:
            return f"has no minsurf: install version {version} there", 0
        if theirs != version:
            return f"has minsurf {theirs}: install version {version} there", 0
        for path in wanted:
            if not os.access(path, os.R_OK):
                shown = os.path.dirname(os.path.dirname(folder)) if folder in path else path
                return f"cannot see {shown}: mount it there under the same path", 0
        if not os.access(folder, os.W_OK):
            return f"cannot write to {folder}: give its user the right to", 0
        from distributed.system import MEMORY_LIMIT

        return None, dask_worker.memory_manager.memory_limit or MEMORY_LIMIT

    workers = _same_python(client)
    answers = client.run(examine, workers=workers, on_error="return")
    # A worker that died since it was counted costs nothing.
    answers = {name: answer for name, answer in answers.items() if not isinstance(answer, OSError)}
    faults = [
        f"worker {name} {f'failed its check: {answer!r}' if broke else answer[0]}"
        for name, answer in sorted(answers.items())
        if (broke := isinstance(answer, Exception)) or answer[0]
    ]
    _refuse(faults if answers else ["no worker answers"])
    return [limit for _, limit in answers.values()]


def _same_python(client: Any) -> list[str]:
    """The workers, once all are known to have this Python. Another's bytecode would crash them."""
    ours = "{}.{}".format(*sys.version_info)
    versions = {
        name: ".".join(report["packages"]["python"].split(".")[:2])
        for name, report in client.get_versions()["workers"].items()
        if isinstance(report, dict)
    }
    _refuse(
        [
            f"worker {name} has Python {theirs}, and this is {ours}: use one version for all"
            for name, theirs in sorted(versions.items())
            if theirs != ours
        ]
    )
    return list(versions)


def _refuse(faults: list[str]) -> None:
    if faults:
        more = f"\nand {len(faults) - _MOST_NAMED} more" * (len(faults) > _MOST_NAMED)
        raise SettingError("\n".join(faults[:_MOST_NAMED]) + more)
