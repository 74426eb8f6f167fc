"""One image and one run: what is asked, and what comes back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from minsurf_cli.batch.fingerprint import Fingerprint
from minsurf_cli.batch.plan.sweep import PER_RUN
from minsurf_cli.settings.config import spell
from minsurf_cli.settings.schema import RunSettings

Row = dict[str, Any]  # cells of results.csv, by column


@dataclass(frozen=True)
class Task:
    command: str
    position: int  # of its row in the table
    image: str
    run: str
    output: str
    settings: RunSettings
    sources: dict[str, Path]  # the image, and any mask, reference and psf
    max_pixels: int
    history: bool
    notes: tuple[str, ...] = ()
    fault: str | None = None  # why it cannot run, where planning already knows

    def request(self) -> dict[str, Any]:
        """All that decides the result, but for the contents of `sources`."""
        values = {setting: getattr(self.settings, setting.attribute) for setting in PER_RUN}
        settings = {
            setting.name: value.name if isinstance(value, Path) else spell(setting.name, value)
            for setting, value in values.items()
            if value != setting.default
        }
        return {"command": self.command, "image": self.image, "run": self.run, "settings": settings}

    def row(self) -> Row:
        """The cells that are known before any work."""
        blur = self.settings.blur
        return {
            "image": self.image,
            "run": self.run,
            "method": None if self.command == "degrade" else self.settings.method,
            "blur": blur.name if isinstance(blur, Path) else spell("blur", blur),
            "boundary": self.settings.boundary,
        }

    def failure(self, cause: str) -> "Result":
        return Result(self.row() | {"status": "failed", "message": " ".join(cause.split())})


@dataclass(frozen=True)
class Result:
    row: Row
    staged: Path | None = None  # the finished image, not yet under its name
    sha256: str = ""
    sources: dict[str, Fingerprint] = field(default_factory=dict)
    history: list[Any] | None = None
    white: float = 255.0  # the output's value that stands for 255
