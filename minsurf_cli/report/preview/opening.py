"""One image, opened outside any job."""

import tempfile
from pathlib import Path

from minsurf_cli.batch.execute.scene import Scene
from minsurf_cli.batch.task import Task
from minsurf_cli.errors import SettingError
from minsurf_cli.files.images import inspect_image, looks_like_image
from minsurf_cli.files.spool import Spool, in_memory
from minsurf_cli.resources import Resources
from minsurf_cli.settings.blur import psf_files
from minsurf_cli.settings.schema import JobSettings, RunSettings
from minsurf_cli.system.machine import default_memory, usable_cores


def open_scene(path: Path, settings: RunSettings, options: JobSettings) -> tuple[Scene, Resources]:
    """The image as `restore` reads it. One that would crowd the memory is kept on disk."""
    psfs = {f"psf{n or ''}": file for n, file in enumerate(psf_files(settings.blur))}
    for file in path, *psfs.values():
        if not file.exists():
            raise SettingError(f"{file} does not exist: check the path")
    if path.is_dir() and not looks_like_image(path):
        raise SettingError(f"{path} is a folder, and preview shows one image: name a file in it")
    memory = options.max_memory or default_memory()
    fits = inspect_image(path, options.max_pixels).bytes_in_memory <= memory / 2
    task = Task(
        command="restore",
        position=0,
        image=path.name,
        run="",
        output="",
        settings=settings,
        sources={"image": path, **psfs},
        max_pixels=options.max_pixels,
        history=False,
    )
    resources = Resources(options.jobs or usable_cores(), memory=memory // 2)
    allocate = in_memory if fits else Spool(Path(tempfile.gettempdir()))
    return Scene(task, allocate, resources), resources
