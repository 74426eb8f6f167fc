"""run.yaml: the settings and versions of a run, as a config that repeats it."""

import platform
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from minsurf_cli import __version__
from minsurf_cli.batch.job import Job
from minsurf_cli.settings.schema import SETTINGS

# These belong to one occasion or one machine, and a stored `overwrite` would be a trap.
_NOT_RECORDED = ("jobs", "scheduler", "resume", "overwrite", "quiet")
_LIBRARIES = ("numpy", "pillow", "imagecodecs", "tifffile")


def format_record(job: Job) -> str:
    """Defaults are written out too, so the file means the same if a default ever moves."""
    from minsurf_cli.files.config import format_config  # late, with YAML

    values = {
        name: job.config.values.get(name, [setting.default])
        for name, setting in SETTINGS.items()
        if job.command in setting.commands and name not in _NOT_RECORDED
    }
    versions = {"minsurf": __version__, "python": platform.python_version()}
    versions |= {name: _version(name) for name in _LIBRARIES}
    return format_config(replace(job.config, values=values), versions)


def _version(library: str) -> str:
    """From its installation's name: importlib.metadata takes longer to load than a solve."""
    spec = find_spec("PIL" if library == "pillow" else library)
    found = Path(spec.origin).parents[1].glob(f"{library}-*-info") if spec and spec.origin else ()
    return next((path.stem.split("-")[1] for path in found), "unknown")
