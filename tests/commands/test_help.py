import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from click.shell_completion import ShellComplete
from PIL import Image

from minsurf_cli.batch.columns import COLUMNS
from minsurf_cli.commands.group import cli
from minsurf_cli.commands.reference import settings_page

DOCS = Path(__file__).resolve().parents[2] / "docs"
COMMANDS = {name: cli.get_command(None, name) for name in cli.list_commands(None)}


def test_the_settings_page_is_current():
    assert (DOCS / "settings.md").read_text(encoding="utf-8") == settings_page(), (
        "run: python -m minsurf_cli.commands.reference > docs/settings.md"
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_documented(name):
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    for option in COMMANDS[name].params:
        if isinstance(option, click.Option):
            assert option.help
            assert re.search(rf"{max(option.opts, key=len)}(?![\w-])", manual), option.opts


def test_every_column_is_documented():
    page = (DOCS / "results.md").read_text(encoding="utf-8")
    assert [column for column in COLUMNS if f"`{column}`" not in page] == []


@pytest.mark.parametrize("name", ["restore", "evaluate", "degrade"])
def test_the_examples_in_help_parse(name):
    text = COMMANDS[name].get_help(click.Context(COMMANDS[name])).replace("\\\n", "")
    examples = re.findall(rf"minsurf {name} (.*)", text)
    assert len(examples) > 1
    for example in examples:
        assert COMMANDS[name].make_context(name, shlex.split(example)).params["out"]


@pytest.mark.parametrize(
    ("words", "typed", "offers"),
    [
        ([], "re", ["restore", "report"]),
        (["restore"], "--lam", ["--lambda"]),
        (["restore", "--method"], "p", ["pdm", "pdm-paper"]),
        (["restore", "--lambda"], "", ["auto"]),
    ],
)
def test_completion(words, typed, offers):
    completer = ShellComplete(cli, {}, "minsurf", "_MINSURF_COMPLETE")
    assert [item.value for item in completer.get_completions(words, typed)] == offers


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_plain_run_shows_a_bar_and_loads_no_heavy_module(tmp_path):
    import pty
    import termios

    Image.fromarray(np.eye(20, dtype=np.uint8)).save(tmp_path / "a.png")
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from minsurf_cli.__main__ import main; main()"
    )
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [sys.executable, "-c", script, "restore", "a.png", "-o", "b.png", "--lambda", "0.1"]
    done = subprocess.run(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=terminal, text=True, check=True
    )
    os.close(terminal)
    assert b"0/1" in os.read(screen, 4096)
    os.close(screen)
    assert "numpy" in done.stdout.split()
    assert not {"scipy", "yaml", "tifffile", "distributed", "skimage"} & set(done.stdout.split())


def test_help_opens_with_a_few_everyday_options():
    text = COMMANDS["restore"].get_help(click.Context(COMMANDS["restore"]))
    everyday = text.split("\nEveryday:\n")[1].split("\n\n")[0]
    flags = re.findall(r"^  (?:-\w, )?(--[\w-]+)", everyday, re.MULTILINE)
    assert flags[:4] == ["--output", "--best", "--strength", "--blur"] and len(flags) < 9
    assert text.index("  --blur") < text.index("  --alpha")


def test_colour_is_color():
    context = COMMANDS["restore"].make_context("restore", ["a", "-o", "b", "--colour", "coupled"])
    assert context.params["color"] == ("coupled",)
