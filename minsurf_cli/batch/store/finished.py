"""The pictures and the history behind the rows of a finished run."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array, Raster
from minsurf_cli.batch.columns import HistoryPoint
from minsurf_cli.batch.execute.scene import Scene
from minsurf_cli.batch.fingerprint import digest, unchanged
from minsurf_cli.batch.names import RESULTS, STATE_FOLDER
from minsurf_cli.batch.store.ledger import Entry, Ledger
from minsurf_cli.batch.task import Task
from minsurf_cli.errors import InputError
from minsurf_cli.files.images import read_image
from minsurf_cli.files.psf import read_psf
from minsurf_cli.files.spool import in_memory
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import SETTINGS, RunSettings


class FinishedRun:
    """Rows are those of results.csv. Pictures are a file's first plane, (H, W, C) on 0-255."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ledger = Ledger(folder / STATE_FOLDER)

    @property
    def is_unfinished(self) -> bool:
        """Whether the last job in the folder was broken off, or is still running."""
        return any(entry.get("growing") for entry in self._ledger.entries(RESULTS)[:1])

    def observed(self, row: Mapping[str, str]) -> Array:
        """What the solver was given. Raises InputError if a file has gone or changed."""
        entry = self._entry(row)
        sources = {role: s for role, s in entry["sources"].items() if role != "reference"}
        for source in sources.values():
            if not unchanged(Path(source["path"]), source):
                raise InputError(f"{source['path']} has gone or changed since the run")
        task = _task(entry, {role: Path(source["path"]) for role, source in sources.items()})
        scene = Scene(task, in_memory, Resources())
        # The output of `degrade` is the degraded picture, so it is shown beside the clean one.
        image = scene.clean[0] if task.command == "degrade" else scene.observe(0)
        return _on_grey_scale(image.planes()[0].pixels, scene.data_ranges[0])

    def restored(self, row: Mapping[str, str]) -> Array:
        entry = self._entry(row)
        path = self._unchanged(entry["path"], entry["sha256"])
        pixels = read_image(path, sys.maxsize).planes[0].pixels
        return _on_grey_scale(pixels, entry["white"], entry.get("black", 0.0))

    def kernels(self, row: Mapping[str, str]) -> list[Array]:
        """The estimated kernels, if any. Raises InputError if one has gone or changed."""
        names = self._entry(row).get("kernels", {})
        return [read_psf(self._unchanged(name, sha256)).weights for name, sha256 in names.items()]

    def settings(self, row: Mapping[str, str]) -> dict[str, Any]:
        """The settings as they were asked for, by name, spelled as in a config."""
        return self._entry(row)["request"]["settings"]

    def history(self, row: Mapping[str, str]) -> list[HistoryPoint]:
        """Empty unless the run recorded one."""
        try:
            return [HistoryPoint(*point) for point in self._entry(row).get("history") or []]
        except InputError:
            return []

    def _unchanged(self, name: str, sha256: str) -> Path:
        path = self._folder / name
        if not path.exists() or digest(path) != sha256:
            raise InputError(f"{path} has gone or changed since the run")
        return path

    def _entry(self, row: Mapping[str, str]) -> Entry:
        if entry := self._ledger.task_entry(row.get("output") or ""):
            return entry
        raise InputError(f"{self._ledger.path} has no record of {row.get('image')}")


def _task(entry: Entry, sources: dict[str, Path]) -> Task:
    request = entry["request"]
    given = {
        SETTINGS[name].attribute: SETTINGS[name].parse(value)
        for name, value in request["settings"].items()
        if name in SETTINGS
    }
    return Task(
        command=request["command"],
        position=0,
        image=request["image"],
        run=request["run"],
        output=entry["path"],
        settings=RunSettings(**given),
        sources=sources,
        max_pixels=sys.maxsize,
        history=False,
    )


def _on_grey_scale(pixels: Raster, white: float, black: float = 0.0) -> Array:
    return np.subtract(pixels[:, :], black, dtype=np.float32) * np.float32(255 / (white - black))
