import csv
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from minsurf_cli.commands.group import cli


class Bench:
    """A working folder, and the command to run in it."""

    def __init__(self):
        self.processes = []

    def picture(self, name, size=(24, 20), seed=0, channels=()):
        """A noisy step, saved under `name`."""
        noise = np.random.default_rng(seed).normal(0, 12, (*size, *channels))
        noise[:, size[1] // 2 :] += 90
        pixels = (noise + 80).round().astype(np.uint8)
        self.save(name, pixels)
        return pixels

    def pictures(self, count, size=(24, 20)):
        for number in range(count):
            self.picture(f"in/{number:02}.png", size, seed=number)

    def save(self, name, pixels):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(name)

    def pixels(self, name):
        with Image.open(name) as image:
            return np.asarray(image)

    def run(self, line, *more, status=0):
        result = CliRunner().invoke(cli, [*line.split(), *more], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def restore(self, line="in -o out", *more, status=0):
        lam = "" if "--lambda" in line or " -c " in f" {line}" else " --lambda 0.1"
        return self.run(f"restore {line}{lam}", *more, status=status)

    def start(self, line, module="minsurf_cli", **options):
        # A shell's background jobs inherit an ignored SIGINT, which a terminal's would not.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        process = subprocess.Popen([sys.executable, "-m", module, *line.split()], **options)
        signal.signal(signal.SIGINT, previous)
        self.processes.append(process)
        return process

    def wait_until(self, condition):
        deadline = time.monotonic() + 90
        while True:
            with suppress(FileNotFoundError):
                if condition():
                    return
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.005)

    def rows(self, folder="out", name="results.csv"):
        with open(Path(folder, name), encoding="utf-8", newline="") as stream:
            return list(csv.DictReader(stream))

    def column(self, name, folder="out"):
        return [row[name] for row in self.rows(folder)]

    def files(self, folder="out"):
        """The bytes of each file, but for minsurf's own state."""
        return {
            path.relative_to(folder).as_posix(): path.read_bytes()
            for path in sorted(Path(folder).rglob("*"))
            if path.is_file() and ".minsurf" not in path.parts
        }

    def outcome(self, folder="out"):
        """All that two runs of one job must agree on."""
        images = {k: v for k, v in self.files(folder).items() if not k.endswith((".csv", ".yaml"))}
        return images, [row | {"time_s": ""} for row in self.rows(folder)]

    def inodes(self, folder="out"):
        """Each image's identity, which changes when it is written again."""
        stats = {path.name: os.stat(path) for path in Path(folder).glob("*.png")}
        return {name: (stat.st_ino, stat.st_mtime_ns) for name, stat in stats.items()}


@pytest.fixture
def bench(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.chdir(tmp_path)
    yield (bench := Bench())
    for process in bench.processes:
        process.kill()
        process.communicate()
