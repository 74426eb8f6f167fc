"""Before any work on a cluster, name each worker that could not do it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from minsurf_cli import __version__
from minsurf_cli.errors import SettingError

_MOST_PATHS = 100
_MOST_NAMED = 10


def vet_workers(client: Any, paths: Sequence[Path], staging: Path) -> list[int]:
    """Returns each worker's memory limit."""
    wanted = [str(path) for path in dict.fromkeys(paths) if path.exists()][:_MOST_PATHS]
    folder, version = str(staging), __version__

    # A closure travels by value, so it also runs on a worker that lacks minsurf.
    def examine(dask_worker: Any) -> tuple[str | None, int]:
        import os

        try:
            import minsurf_cli
        except ImportError:
            return f"has no minsurf: install version {version} there", 0
        if minsurf_cli.__version__ != version:
            return f"has minsurf {minsurf_cli.__version__}: install version {version} there", 0
        for path in wanted:
            if not os.access(path, os.R_OK):
                shown = os.path.dirname(os.path.dirname(folder)) if folder in path else path
                return f"cannot see {shown}: mount it there under the same path", 0
        if not os.access(folder, os.W_OK):
            return f"cannot write to {folder}: give its user the right to", 0
        from distributed.system import MEMORY_LIMIT

        return None, dask_worker.memory_manager.memory_limit or MEMORY_LIMIT

    answers = client.run(examine, on_error="return")
    # A worker that died since it was counted costs nothing.
    answers = {name: answer for name, answer in answers.items() if not isinstance(answer, OSError)}
    faults = [
        f"worker {name} {f'failed its check: {answer!r}' if broke else answer[0]}"
        for name, answer in sorted(answers.items())
        if (broke := isinstance(answer, Exception)) or answer[0]
    ]
    if faults or not answers:
        more = f"\nand {len(faults) - _MOST_NAMED} more" * (len(faults) > _MOST_NAMED)
        raise SettingError("\n".join(faults[:_MOST_NAMED]) + more or "no worker answers")
    return [limit for _, limit in answers.values()]
