import os
from pathlib import Path

import pytest

from minsurf_cli.files.atomic import atomic_path, is_temporary, write_through


def test_the_final_name_changes_only_at_the_end(tmp_path):
    final = tmp_path / ("long" * 62 + ".png")
    final.write_text("old")
    with atomic_path(final) as temporary:
        temporary.write_text("new")
        assert final.read_text() == "old"
        assert temporary.name.startswith(".") and is_temporary(temporary.name)
    assert final.read_text() == "new"
    assert list(tmp_path.iterdir()) == [final]


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_keeps_the_old_file_and_leaves_nothing(tmp_path, failure):
    final = tmp_path / "a.png"
    final.write_text("old")
    with pytest.raises(failure), atomic_path(final) as temporary:
        temporary.write_text("half")
        raise failure
    assert final.read_text() == "old"
    assert list(tmp_path.iterdir()) == [final]


@pytest.mark.parametrize("name", ["a.png", "a.png.part", ".minsurf-notes.part", ".hidden.png"])
def test_users_files_are_not_taken_for_leftovers(name):
    assert not is_temporary(name)


def test_a_link_is_written_through(tmp_path):
    link, target = tmp_path / "link.md", tmp_path / "not yet" / "summary.md"
    link.symlink_to(target)
    for content in (b"first", b"second"):
        write_through(link, content)
        assert link.is_symlink() and target.read_bytes() == content


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="it needs /dev/stdout")
def test_a_file_behind_stdout_is_added_to(capfd):
    os.write(1, b"before\n")
    write_through(Path("/dev/stdout"), b"after\n")
    assert capfd.readouterr().out == "before\nafter\n"
