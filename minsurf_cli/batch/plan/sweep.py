"""From settings with lists and cases to the runs that each image gets."""

import math
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import product
from pathlib import Path, PurePosixPath
from typing import Any

from minsurf_cli.errors import SettingError
from minsurf_cli.records import frozen
from minsurf_cli.settings.config import Case, Values, spell
from minsurf_cli.settings.schema import SETTINGS, RunSettings
from minsurf_cli.system.filesystem import fold

_PER_RUN = [setting for setting in SETTINGS.values() if setting.per_run]


@frozen
class Run:
    settings: RunSettings
    label: str  # the settings that differ from the image's other runs


class Sweep:
    """Every combination of the listed values, for each case of a config."""

    def __init__(self, values: Values, cases: Sequence[Case], max_runs: int) -> None:
        self._cases = cases or [Case({})]
        grids = [_grid(values | case.values) for case in self._cases]
        count = sum(math.prod(map(len, grid.values())) for grid in grids)
        if count > max_runs:
            raise SettingError(
                f"the sweep has {count:,} runs, past the limit of {max_runs:,}: "
                "shorten its lists, or raise --max-runs"
            )
        self._by_case = [_expand(grid) for grid in grids]
        self._runs_of = lru_cache(maxsize=64)(self._label)
        self.settings = [settings for case in self._by_case for settings in case]
        self.patterns = [pattern for case in cases for pattern in case.match]

    def runs(self, image: str) -> list[Run]:
        """The runs of every case that matches the relative path, the file name or its stem."""
        path = PurePosixPath(fold(image))
        names = {str(path), str(path.parent / path.stem), path.name, path.stem}
        matching = (
            index
            for index, case in enumerate(self._cases)
            if not case.match or any(_matches(names, fold(pattern)) for pattern in case.match)
        )
        return self._runs_of(tuple(matching))

    def _label(self, cases: tuple[int, ...]) -> list[Run]:
        distinct = list(dict.fromkeys(run for index in cases for run in self._by_case[index]))
        words = {}
        for setting in _PER_RUN:
            values = {getattr(settings, setting.attribute) for settings in distinct}
            if len(values) > 1:
                words[setting.attribute] = _words(setting.name, values)
        return [
            Run(settings, ",".join(word[getattr(settings, key)] for key, word in words.items()))
            for settings in distinct
        ]


def _matches(names: set[str], pattern: str) -> bool:
    pattern = pattern.removeprefix("./")
    spellings = {pattern, pattern.replace("**/", "")}  # `**/` also stands for no folder at all
    return pattern in names or any(fnmatchcase(*pair) for pair in product(names, spellings))


def _grid(values: Values) -> Values:
    return {
        setting.attribute: list(dict.fromkeys(values[setting.name]))
        for setting in _PER_RUN
        if setting.name in values
    }


def _expand(grid: Values) -> list[RunSettings]:
    return [RunSettings(**dict(zip(grid, row, strict=True))) for row in product(*grid.values())]


def _words(name: str, values: set[Any]) -> dict[Any, str]:
    """`name=value` for each value. A path keeps only as much of its end as tells it apart."""
    paths = [value for value in values if isinstance(value, Path)]
    kept = 1
    while len({path.parts[-kept:] for path in paths}) < len(paths):
        kept += 1

    def word(value: Any) -> str:
        if isinstance(value, Path):
            return Path(*value.parts[-kept:]).as_posix()
        return str(value).lower() if isinstance(value, bool) else str(spell(name, value))

    return {value: f"{name}={word(value)}" for value in values}
