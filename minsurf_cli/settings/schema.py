"""The settings. Flags, config keys, `restore()`'s checks and the reference derive from here."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from minsurf_cli.errors import SettingError
from minsurf_cli.settings import parsers
from minsurf_cli.settings.blur import BlurFormula, parse_blur
from minsurf_cli.settings.parsers import Parser, integer, number, unless

ALL = ("restore", "evaluate", "degrade")
SOLVING = ("restore", "evaluate")
SIMULATING = ("evaluate", "degrade")


def _setting(
    default: Any, parse: Parser, takes: str, help: str, commands: tuple[str, ...] = SOLVING
) -> Any:
    return field(default=default, metadata={"declared": (parse, takes, help, commands)})


def _one_of(
    default: str | None, takes: str, help: str, commands: tuple[str, ...] = SOLVING, **aliases: str
) -> Any:
    parse = parsers.choice(*takes.split("|"), **aliases)
    return _setting(default, parse if default else unless("auto", parse), takes, help, commands)


def _switch(help: str, commands: tuple[str, ...] = ALL) -> Any:
    return _setting(False, parsers.switch, "", help, commands)


@dataclass(frozen=True)
class RunSettings:
    """What decides one result. Each can be swept. None stands for `auto` or `none`."""

    method: str = _one_of("pdm", "pdm|tmm|fpm|pdm-paper", "The solver.")
    lam: float | None = _setting(
        None,
        unless("auto", number()),
        "NUMBER|auto",
        "Weight of the data; larger smooths less. Default: chosen for each image.",
    )
    alpha: float | None = _setting(
        None,
        unless("auto", number(allow_zero=True)),
        "NUMBER",
        "Rounds the regulariser off; 0 is total variation. "
        "Default: 0.01, or from the noise where lambda is auto.",
    )
    sigma: float | None = _setting(
        None,
        unless("auto", number(allow_zero=True)),
        "NUMBER|auto",
        "Standard deviation of the noise, on the 0-255 scale. "
        "restore estimates it by default; evaluate and degrade need it.",
        ALL,
    )
    blur: BlurFormula | Path | None = _setting(
        None,
        unless("none", parse_blur),
        "BLUR",
        "G(HSIZE,SIGMA), disk(RADIUS), motion(LENGTH,DEGREES), "
        "or a PSF file (image, .csv, .npy). Default: none.",
        ALL,
    )
    boundary: str = _one_of(
        "free", "free|periodic", "Beyond the frame the scene is unknown, or wraps round.", ALL
    )
    color: str | None = _one_of(
        None,
        "opponent|coupled|separate",
        "How channels share edges. Default: opponent for RGB, else separate.",
    )
    mask: Path | None = _setting(
        None,
        unless("none", parsers.path),
        "PATH",
        "An image, or a folder paired by relative path and stem; non-zero marks a missing pixel.",
        ALL,
    )
    data_range: float | None = _setting(
        None,
        unless("auto", number()),
        "NUMBER",
        "The file value that counts as 255. Default: by bit depth, or from a float's values.",
        ALL,
    )
    stop: str | None = _one_of(
        None, "accuracy|paper", "The stopping rule. Default: accuracy for pdm, else paper."
    )
    accuracy: float | None = _setting(
        None,
        unless("auto", number()),
        "NUMBER",
        "RMS distance to the minimiser at which to stop, in grey levels. "
        "Default: 0.25, or less for faint noise.",
    )
    tol: float = _setting(1e-5, number(allow_zero=True), "NUMBER", "The paper rule's threshold.")
    max_iter: int | None = _setting(
        None,
        unless("auto", integer(least=1)),
        "COUNT",
        "The iteration cap. Default: 500 under the paper rule, else 20000.",
    )
    dt: float | None = _setting(
        None, unless("auto", number()), "NUMBER", "The time step of tmm. Default: from the problem."
    )
    seed: int = _setting(0, integer(least=0), "INTEGER", "Seeds the simulated noise.", SIMULATING)
    stretch: bool = _switch("Stretch clean images to 0-255 first.", SIMULATING)
    ssim_range: float = _setting(
        255.0, number(), "NUMBER", "SSIM's dynamic range; 1 gives the paper's figures."
    )
    format: str | None = _one_of(
        None,
        "png|tif|jpg|webp|bmp|pnm|npy",
        "Output format. Default: as the input; png for a lossy input.",
        ALL,
        tiff="tif",
        jpeg="jpg",
        pgm="pnm",
        ppm="pnm",
    )
    dtype: str | None = _one_of(
        None, "uint8|uint16|float32", "Output sample type. Default: as the input.", ALL
    )
    backend: str = _one_of(
        "auto", "auto|native|numpy", "The compiled kernels, or NumPy; auto prefers native."
    )

    def __post_init__(self) -> None:
        if self.alpha == 0 and self.method in ("tmm", "fpm"):
            raise SettingError(
                f"method {self.method} needs alpha above 0: set alpha to 0.01, or use method pdm"
            )


@dataclass(frozen=True)
class JobSettings:
    """How a whole job is carried out. None of these can be swept."""

    reference: Path | None = _setting(
        None,
        unless("none", parsers.path),
        "PATH",
        "A clean image, or a folder paired by relative path and stem, to score against.",
        ("restore",),
    )
    jobs: int | None = _setting(
        None, unless("auto", integer(least=1)), "COUNT", "Cores to use. Default: all.", ALL
    )
    max_memory: int | None = _setting(
        None,
        unless("auto", parsers.size),
        "SIZE",
        "Memory for the whole process, such as 1GB. Default: from what is available.",
        ALL,
    )
    scheduler: str | None = _setting(
        None,
        unless("none", parsers.text),
        "ADDRESS",
        "Run on the Dask cluster at this address. Default: on this machine.",
        ALL,
    )
    max_pixels: int = _setting(
        4_000_000_000, integer(least=1), "COUNT", "Refuse a file with more pixels than this.", ALL
    )
    max_runs: int = _setting(
        10_000, integer(least=1), "COUNT", "Refuse a sweep with more runs than this.", ALL
    )
    history: bool = _switch("Record each iteration's energy and time, for the report.", SOLVING)
    report: bool = _switch("Write report.html when the run ends.", SOLVING)
    resume: bool = _switch("Redo only what is missing, or whose input or settings changed.")
    overwrite: bool = _switch("Replace files that minsurf did not write. Never an input.")
    quiet: bool = _switch("Print only warnings and errors.")


@dataclass(frozen=True)
class Setting:
    """One declaration, for code that walks over them all."""

    name: str
    attribute: str
    default: Any
    per_run: bool
    parser: Parser
    takes: str  # empty for a switch
    help: str
    commands: tuple[str, ...]

    def described(self) -> str:
        """The help, which need not repeat a plain default."""
        if self.default is None or not self.takes:
            return self.help
        return f"{self.help} Default: {str(self.default).removesuffix('.0')}."

    def parse(self, value: object) -> Any:
        try:
            return self.parser(value)
        except ValueError as error:
            raise SettingError(f"{self.name} {error}") from None


def _declarations() -> dict[str, Setting]:
    found = {}
    for group in (RunSettings, JobSettings):
        for entry in fields(group):
            name = "lambda" if entry.name == "lam" else entry.name
            found[name] = Setting(
                name, entry.name, entry.default, group is RunSettings, *entry.metadata["declared"]
            )
    return found


SETTINGS = _declarations()
