"""Prints docs/settings.md: `python -m minsurf_cli.commands.reference > docs/settings.md`."""

from minsurf_cli.commands.batch import flag
from minsurf_cli.settings.schema import ALL, SETTINGS, Setting

_PAGE = """\
# Settings

<!-- Made by `python -m minsurf_cli.commands.reference > docs/settings.md`. -->

Each setting is a flag and a config key. A flag beats the config, which beats the default. A switch
is turned off with `--no-`, as in `--no-stretch`. `lambda`, `alpha`, `sigma` and `accuracy` are on a
0-255 scale whatever the file's depth. [Usage](usage.md) covers configs, sweeps and paths.

## What decides a result

These can be swept, and set for each case.

{run}

## How a job is carried out

{job}
"""


def settings_page() -> str:
    return _PAGE.format(run=_table(per_run=True), job=_table(per_run=False))


def _table(per_run: bool) -> str:
    rows = [_row(setting) for setting in SETTINGS.values() if setting.per_run == per_run]
    return "\n".join(["| Key | Flag | Takes | Meaning | Commands |", "|---" * 5 + "|", *rows])


def _row(setting: Setting) -> str:
    takes = ", ".join(f"`{word}`" for word in (setting.takes or "true|false").split("|"))
    commands = "all" if setting.commands == ALL else ", ".join(setting.commands)
    cells = f"`{setting.name}`", f"`{flag(setting)}`", takes, setting.described(), commands
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(settings_page(), end="")
