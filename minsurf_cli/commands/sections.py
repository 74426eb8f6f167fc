"""`--help` with the options under headings."""

from collections.abc import Sequence
from typing import Any

import click


class Option(click.Option):
    """An option with a heading. Help shows its first short and its first long name alone."""

    def __init__(self, names: Sequence[str], section: str, **attributes: Any) -> None:
        super().__init__(names, **attributes)
        self.section = section

    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        short = [name for name in self.opts if not name.startswith("--")]
        long = [name for name in self.opts if name.startswith("--")]
        names = ", ".join(short[:1] + long[:1])
        return names if self.is_flag else f"{names} {self.make_metavar(ctx)}", self.help or ""


class Command(click.Command):
    """Headings come in the order of `params`. Options with none, as `--help`, go under the last."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        title = "Options"
        for parameter in self.get_params(ctx):
            title = getattr(parameter, "section", title)
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=22)
