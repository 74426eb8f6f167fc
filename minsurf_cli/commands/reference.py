"""Prints docs/settings.md: `python -m minsurf_cli.commands.reference > docs/settings.md`."""

from minsurf_cli.commands.batch import flag
from minsurf_cli.settings.schema import SECTIONS, SETTINGS, Setting

_PAGE = """\
# Settings

<!-- Made by `python -m minsurf_cli.commands.reference > docs/settings.md`. -->

Each setting is both a flag and a config key. A flag beats the config, and the config beats the
default. To turn a switch off, put `--no-` before it, as in `--no-stretch`. `--colour` means
`--color`. `lambda`, `alpha`, `sigma` and `accuracy` are on a 0-255 scale at any bit depth.

A setting that decides a result can be swept, and set for each case of a config. The Sweep column
marks these. [Usage](usage.md) covers configs, sweeps and paths, and the [guide](guide.md) says
which settings suit which images.
"""
_HEADINGS = "Key", "Flag", "Takes", "Meaning", "Commands", "Sweep"


def settings_page() -> str:
    return "\n".join([_PAGE, *map(_section, SECTIONS)])


def _section(title: str) -> str:
    rows = [_row(setting) for setting in SETTINGS.values() if setting.section == title]
    lines = [f"| {' | '.join(cells)} |\n" for cells in [_HEADINGS, ["---"] * len(_HEADINGS), *rows]]
    return f"## {title}\n\n{''.join(lines)}"


def _row(setting: Setting) -> tuple[str, ...]:
    takes = ", ".join(f"`{word}`" for word in (setting.takes or "true|false").split("|"))
    commands = ", ".join(setting.commands)
    names = f"`{setting.name}`", f"`{flag(setting)}`"
    return *names, takes, setting.described(), commands, "yes" if setting.per_run else "no"


if __name__ == "__main__":
    print(settings_page(), end="")
