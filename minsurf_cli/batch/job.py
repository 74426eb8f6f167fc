"""A job: the flags and the config, merged and checked before any work."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from minsurf_cli.batch.execute.host import check_memory
from minsurf_cli.batch.names import HISTORY, absolute
from minsurf_cli.batch.plan.sweep import Sweep
from minsurf_cli.batch.plan.walk import Source
from minsurf_cli.errors import SettingError
from minsurf_cli.files.images import check_output, format_of_suffix
from minsurf_cli.files.psf import read_psf
from minsurf_cli.settings.blur import BlurFormula, psf_files
from minsurf_cli.settings.channels import each
from minsurf_cli.settings.config import Case, Config, Values
from minsurf_cli.settings.schema import SETTINGS, JobSettings
from minsurf_cli.solvers.select import choose_backend

Warn = Callable[[str], None]
_UNWRITTEN_SUFFIXES = (".gif", ".avif", ".heic", ".jp2", ".jxl", ".exr", ".tga", ".pbm", ".pdf")


@dataclass(frozen=True)
class Job:
    command: str
    config: Config  # with the flags merged in, and only what `command` uses
    config_path: Path | None
    options: JobSettings
    sweep: Sweep
    sources: list[Source]
    folder: Path
    file_name: str | None  # set where OUT names one image rather than a folder
    csv: Path | None


def build_job(
    command: str,
    inputs: Sequence[str],
    out: str,
    flags: Values,
    config_path: Path | None,
    csv: Path | None,
    warn: Warn,
) -> Job:
    if not all((out, *inputs)):
        raise SettingError("a path is empty: is a shell variable unset?")
    config = _read(config_path) if config_path else Config()
    if config.command not in (None, command):
        warn(f"{config_path} records a run of `{config.command}`, and this is `{command}`")
    file_format = _format_named_by(out)
    if file_format and flags.get("format", [None]) not in ([None], [file_format]):
        raise SettingError(f"--format disagrees with the suffix of {out}: drop --format")
    if file_format:
        flags = flags | {"format": [file_format]}
    config = _merge(command, config, flags, inputs)
    options = JobSettings(
        **{name: many[-1] for name, many in config.values.items() if not SETTINGS[name].per_run}
    )
    target = absolute(Path(out))
    job = Job(
        command=command,
        config=config,
        config_path=config_path,
        options=options,
        sweep=Sweep(config.values, config.cases, options.max_runs),
        sources=[Source.of(path) for path in config.inputs],
        folder=target.parent if file_format else target,
        file_name=target.name if file_format else None,
        csv=absolute(csv) if csv else None,
    )
    _check_settings(job, warn)
    _check_outputs(job)
    if options.max_memory:
        check_memory(options.max_memory)
    return job


def _read(path: Path) -> Config:
    from minsurf_cli.files.config import read_config  # late, with YAML

    return read_config(path)


def _merge(command: str, config: Config, flags: Values, inputs: Sequence[str]) -> Config:
    """A flag beats the config and its cases. One config can serve all three commands."""

    def kept(values: Values) -> Values:
        return {
            name: many
            for name, many in values.items()
            if command in SETTINGS[name].commands and name not in flags
        }

    paths = tuple(Path(os.path.expanduser(path)) for path in inputs) or config.inputs
    if not paths:
        raise SettingError("no INPUT: give a file, a folder or a glob")
    cases = tuple(Case(kept(case.values), case.match) for case in config.cases)
    return replace(
        config, values=kept(config.values) | flags, cases=cases, inputs=paths, command=command
    )


def _format_named_by(out: str) -> str | None:
    """The format, if `out` is an image's name."""
    if out.endswith(("/", os.sep)) or os.path.isdir(out):
        return None
    suffix = Path(out).suffix.lower()
    if suffix in _UNWRITTEN_SUFFIXES:
        raise SettingError(f"cannot write {suffix}: name a {SETTINGS['format'].takes} file")
    return format_of_suffix(suffix)


def _check_settings(job: Job, warn: Warn) -> None:
    runs = job.sweep.settings
    if job.command != "restore" and any(
        None in each(run.sigma) and run.photons is None and run.impulses is None for run in runs
    ):
        raise SettingError(
            f"{job.command} needs the noise to add: give --sigma a number, or set it in the config "
            "(0 for none)"
        )
    for name, path in [("reference", job.options.reference), *(("mask", run.mask) for run in runs)]:
        if path and not os.path.exists(path):
            raise SettingError(
                f"the {name} {path} does not exist: check the path "
                "(in a config, it is relative to the config)"
            )
    for run in runs:
        check_output(run.format, run.dtype)
    for file in dict.fromkeys(file for run in runs for file in psf_files(run.blur)):
        read_psf(file)
    blurs = (blur for run in runs for blur in each(run.blur) if isinstance(blur, BlurFormula))
    if job.command != "restore" and any(blur.is_estimated for blur in blurs):
        raise SettingError(
            f"{job.command} applies the blur, so it cannot be auto: name one. To score blur auto, "
            "run degrade, then restore with --reference"
        )
    if job.command != "degrade" and not job.options.scheduler:
        for backend in {run.backend for run in runs}:
            if choose_backend(backend) == "numpy" != backend:
                warn(
                    "running on NumPy, which is slower: the C extension was not built. "
                    "Install a C compiler, then reinstall minsurf"
                )


def _check_outputs(job: Job) -> None:
    if os.path.lexists(job.folder) and not os.path.isdir(job.folder):
        raise SettingError(f"{job.folder} is not a folder: give -o a folder, or an image's name")
    if job.file_name and (job.options.history or job.options.report):
        raise SettingError("--history and --report need a folder: give -o a folder")
    if not job.csv:
        return
    suffix = job.csv.suffix.lower()
    if format_of_suffix(suffix) or suffix in (".yaml", ".html") or job.csv == job.folder / HISTORY:
        raise SettingError(f"--csv {job.csv} could be another output's name: give a new .csv file")
    parent = next(folder for folder in job.csv.parents if os.path.lexists(folder))
    if not (os.path.isdir(parent) and os.access(parent, os.W_OK)):
        raise SettingError(f"--csv cannot be written in {parent}: choose another folder")
