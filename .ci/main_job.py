"""Runs minsurf as a user does, and checks what can differ from one platform to the next.

    python .ci/main_job.py [COMMAND THAT STARTS THE PYTHON UNDER TEST]

It needs only the standard library, so it can drive a Python in an emulator.
"""

import csv
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PYTHON = sys.argv[1:] or [sys.executable]
DESCRIBE = """
import platform, numpy
from minsurf_cli.system import machine
print(platform.system(), platform.machine(), "Python", platform.python_version(), "NumPy",
      numpy.__version__, f"{machine.default_memory() / 2**30:.1f} GiB budget")
"""


def python(*arguments, status=0):
    # Wine needs every standard stream to be a pipe or a terminal.
    done = subprocess.run([*PYTHON, *arguments], input=b"", capture_output=True)
    output = (done.stdout + done.stderr).decode(errors="replace")
    assert done.returncode == status, f"{arguments} gave {done.returncode}:\n{output}"
    return output


def minsurf(line, status=0):
    return python("-m", "minsurf_cli", *line.split(), status=status)


def column(name, folder):
    with open(Path(folder, "results.csv"), encoding="utf-8", newline="") as stream:
        return [row[name] for row in csv.DictReader(stream)]


def the_metrics_match_the_baseline():
    minsurf("evaluate in -c given.yaml -o given --backend native")
    assert "native" in column("backend", "given")
    minsurf("check given --baseline baselines/given.csv")


def the_demo_runs_reports_and_resumes():
    minsurf("evaluate in -c demo.yaml -o demo --report")
    minsurf("check demo --baseline baselines/demo.csv")
    assert "data:image/png" in Path("demo/report.html").read_text(encoding="utf-8")
    os.remove("demo/coins.png")
    assert "2 kept" in minsurf("evaluate in -c demo.yaml -o demo --resume")


def best_beats_the_default():
    for folder, flag in (("plain", ""), ("best", "--best")):
        minsurf(f"evaluate in/astronaut.png -o {folder} --sigma 25 --backend native {flag}")
    assert float(column("psnr", "best")[0]) > float(column("psnr", "plain")[0]) > 29


def a_lone_output_is_replaced_and_leaves_nothing_else():
    for weight in (0.1, 0.2):
        minsurf(f"restore in/coins.png -o lone/b.tif --lambda {weight}")
    assert os.listdir("lone") == ["b.tif"]
    assert "never overwritten" in minsurf("restore lone/b.tif -o lone/b.tif --overwrite", status=2)


def patterns_and_brackets_name_the_right_files():
    os.makedirs("scans/deep")
    for name in ("img[1].png", "img1.png", "deep/é.png"):
        shutil.copy("in/coins.png", Path("scans", name))
    minsurf("restore scans/img[1].png -o one --lambda 0.1")
    assert column("image", "one") == ["img[1].png"]
    minsurf("restore scans/**/*.png -o all --lambda 0.1")
    assert column("image", "all") == ["deep/é.png", "img1.png", "img[1].png"]


def a_large_image_is_tiled_from_disk():
    Path("large.pgm").write_bytes(b"P5 2000 1500 255\n" + bytes(range(250)) * 12000)
    line = "restore large.pgm -o large --lambda 1 --max-memory"
    least = re.search(r"it needs (\d+MB)", minsurf(f"{line} 81MB", status=1))[1]
    minsurf(f"{line} {least}")
    assert "tiles" in column("message", "large")[0]


CHECKS = [
    the_metrics_match_the_baseline,
    the_demo_runs_reports_and_resumes,
    best_beats_the_default,
    a_lone_output_is_replaced_and_leaves_nothing_else,
    patterns_and_brackets_name_the_right_files,
    a_large_image_is_tiled_from_disk,
]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(CHECKOUT / "tests/batch/release-0.1.0", scratch, dirs_exist_ok=True)
        os.chdir(scratch)
        try:
            print(python("-c", DESCRIBE).strip(), flush=True)
            for check in CHECKS:
                check()
                print("ok:", check.__name__.replace("_", " "), flush=True)
        finally:
            os.chdir(CHECKOUT)
