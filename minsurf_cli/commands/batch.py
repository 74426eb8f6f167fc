"""What restore, evaluate and degrade share: flags made from the declared settings, and the run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource
from click.shell_completion import CompletionItem

from minsurf_cli.errors import SettingError
from minsurf_cli.settings.schema import SETTINGS, Setting

_SHORT_FLAGS = {"jobs": ["-j"], "quiet": ["-q"]}
_EPILOG = (
    "Repeat a flag to sweep it, as in --sigma 10 --sigma 20. "
    "Exit status: 0 all done, 1 an image failed, 2 wrong usage, 130 interrupted."
)


def batch_command(name: str, help: str) -> click.Command:
    settings = [setting for setting in SETTINGS.values() if name in setting.commands]

    def run(inputs: tuple[str, ...], out: str, config: Path, csv: Path, **given: Any) -> None:
        from minsurf_cli.commands.console import run_in_console

        context = click.get_current_context()
        flags = {
            setting.name: _parse(setting, given[setting.name])
            for setting in settings
            if context.get_parameter_source(setting.name) is ParameterSource.COMMANDLINE
        }
        context.exit(run_in_console(name, inputs, out, flags, config, csv))

    parameters = [*_paths(), *map(_option, settings)]
    return click.Command(name, callback=run, params=parameters, help=help, epilog=_EPILOG)


def flag(setting: Setting) -> str:
    return "--" + setting.name.replace("_", "-")


def _paths() -> list[click.Parameter]:
    # Paths are checked later, where the message can name the fix.
    anything, file = click.Path(readable=False), click.Path(readable=False, path_type=Path)
    return [
        click.Argument(["inputs"], nargs=-1, type=anything, metavar="INPUT..."),
        click.Option(
            ["-o", "--output", "out"],
            type=anything,
            metavar="OUT",
            required=True,
            help="The folder to write to; with one input, it may be an image's name.",
        ),
        click.Option(
            ["-c", "--config"],
            type=file,
            metavar="YAML",
            help="A config, or the run.yaml of an earlier run. Flags beat it.",
        ),
        click.Option(["--csv"], type=file, help="Also write the table of results here."),
    ]


def _option(setting: Setting) -> click.Option:
    names = [*_SHORT_FLAGS.get(setting.name, []), flag(setting), setting.name]
    if not setting.takes:
        names[-2] += f"/--no-{flag(setting)[2:]}"
        return click.Option(names, help=setting.help)
    return click.Option(
        names,
        multiple=setting.per_run,
        metavar=setting.takes,
        help=setting.described(),
        shell_complete=_completer(setting),
    )


def _completer(setting: Setting) -> Callable[..., list[CompletionItem]]:
    def complete(context: click.Context, option: click.Option, typed: str) -> list[CompletionItem]:
        if setting.takes in ("PATH", "BLUR"):
            return [CompletionItem(typed, type="file")]
        words = (word for word in setting.takes.split("|") if word.islower())
        return [CompletionItem(word) for word in words if word.startswith(typed)]

    return complete


def _parse(setting: Setting, given: Any) -> list[Any]:
    try:
        return [setting.parser(value) for value in (given if type(given) is tuple else [given])]
    except ValueError as error:
        raise SettingError(f"{flag(setting)} {error}") from None
