"""Disks and systems unlike this one, and the ways in which a process is stopped."""

import errno
import os
import signal
from pathlib import Path, PureWindowsPath

import pytest

from minsurf_cli.batch.plan.listing import distinct_prefixes
from minsurf_cli.batch.store.finished import FinishedRun


def disk_without_inodes(monkeypatch, inode, any_case):
    """Makes the working folder act as exFAT through FUSE, or as some network drives."""
    top, real_stat = os.getcwd(), os.stat

    def stored(path):
        path = os.path.abspath(path)
        return top + path[len(top) :].lower() if any_case and path.startswith(top) else path

    def fake_stat(path, **options):
        if isinstance(path, int) or options.get("dir_fd"):
            return real_stat(path, **options)
        status = real_stat(stored(path), **options)
        times = {name: getattr(status, name) for name in ("st_mtime_ns", "st_ctime_ns")}
        return os.stat_result((status[0], inode(os.path.abspath(path)), *status[2:]), times)

    monkeypatch.setattr(os, "stat", fake_stat)
    monkeypatch.setattr(os, "lstat", lambda path, **more: fake_stat(path, follow_symlinks=False))


@pytest.mark.parametrize("inode", [lambda path: hash(path) % 2**31 + 1, lambda path: 0])
@pytest.mark.parametrize("line", ["p -o P", "p/a.png -o p/A.png"])
def test_an_input_is_known_by_another_spelling_whatever_its_inode(bench, monkeypatch, inode, line):
    bench.picture("p/a.png")
    with monkeypatch.context() as patch:
        disk_without_inodes(patch, inode, any_case=True)
        assert "never overwritten" in bench.restore(f"{line} --overwrite", status=2).stderr


def test_files_that_share_inode_0_are_still_told_apart(bench, monkeypatch):
    bench.picture("p/a.png")
    with monkeypatch.context() as patch:
        disk_without_inodes(patch, lambda path: 0, any_case=False)
        bench.restore("p -o out")
        bench.restore("p -o out --lambda 0.2")


def test_a_lone_output_is_ours_without_extended_attributes(bench, monkeypatch):
    monkeypatch.delattr(os, "setxattr", raising=False)
    bench.picture("a.png")
    bench.restore("a.png -o b.png")
    bench.restore("a.png -o b.png --lambda 0.2")
    bench.picture("b.png", seed=3)
    assert "--overwrite" in bench.restore("a.png -o b.png", status=2).stderr


def test_each_file_is_on_the_disk_before_it_has_its_name(bench, monkeypatch):
    synced, named, replace = set(), {}, os.replace

    def renaming(source, target):
        status = os.stat(source)
        named[target.name] = (status.st_ino, status.st_size) in synced
        replace(source, target)

    def syncing(descriptor):
        status = os.fstat(descriptor)
        synced.add((status.st_ino, status.st_size))

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(os, "replace", renaming)
    bench.pictures(2)
    bench.restore("in -o out --report")
    assert named.keys() >= {"00.png", "01.png", "results.csv", "run.yaml", "report.html"}
    assert all(named.values())


def test_a_table_that_another_program_holds_is_named(bench, monkeypatch):
    bench.pictures(1)
    replace = os.replace

    def as_under_excel(source, target):
        if target.name == "results.csv":
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_under_excel)
    errors = bench.restore(status=1).stderr
    assert "results.csv: Access is denied" in errors
    assert "close any program" in errors


def test_inputs_on_two_drives_are_named_from_their_drives():
    folders = [PureWindowsPath(name) for name in ("C:/scans/a", "D:/a", "//nas/lab/a")]
    assert distinct_prefixes(folders) == ["C/scans/a/", "D/a/", "nas_lab/a/"]


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGTERM")
def test_sigterm_stops_a_job_as_ctrl_c_does(bench):
    bench.pictures(2)
    Path("c.yaml").write_text(
        "cases: [{match: '00', max_iter: 2}, {match: '01', max_iter: 1000000000, dt: 1e-6}]"
    )
    process = bench.start("restore in -o out -c c.yaml --method tmm --lambda 0.1 --tol 0 -j 1")
    bench.wait_until(bench.rows)
    process.terminate()
    assert "--resume" in process.communicate(timeout=60)[1]
    assert process.returncode == -signal.SIGTERM
    assert FinishedRun(Path("out")).is_unfinished


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is always full")
def test_a_full_stdout_is_reported_in_words(bench):
    bench.pictures(1)
    with open("/dev/full", "w") as full:
        process = bench.start("restore in -o out --lambda 0.1", stdout=full)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert errors.splitlines()[-1] == "Error: cannot print the output: No space left on device"
    assert bench.column("status") == ["ok"]
