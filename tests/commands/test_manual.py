"""The README and the guide: their commands run, and their links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest
from click.testing import CliRunner

from minsurf_cli.commands.group import cli

ROOT = Path(__file__).resolve().parents[2]


def test_every_command_runs_in_order_and_gives_its_picture(compiled, tmp_path, monkeypatch):
    pictures = runpy.run_path(str(ROOT / "docs" / "pictures.py"))
    pictures["copy_inputs"](tmp_path)
    monkeypatch.chdir(tmp_path)
    for words in pictures["commands"]():
        outcome = CliRunner().invoke(cli, words, catch_exceptions=False)
        assert outcome.exit_code == 0 and "Warning" not in outcome.stderr, (words, outcome.output)
    for name, _, panels in pictures["sheets"]():
        assert (ROOT / "docs" / "images" / f"{name}.jpg").is_file()
        assert len({panel.picture.tobytes() for panel in panels}) == len(panels)


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
