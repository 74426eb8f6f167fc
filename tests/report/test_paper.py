"""The shipped configs of the paper's experiments, against its printed figures."""

import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

CONFIGS = Path(__file__).resolve().parents[2] / "configs" / "paper"
METHODS = {"pdm", "pdm-paper", "tmm", "fpm"}

# By image and whether it is blurred: the minimiser's SNR, from an independent implementation.
MINIMISER_SNR = {
    ("lena_128", False): 18.00,
    ("lena_256", False): 19.13,
    ("lena_512", False): 19.95,
    ("lena_128", True): 15.65,
    ("lena_256", True): 17.40,
    ("lena_512", True): 18.84,
    ("house", False): 17.75,
    ("cameraman", False): 16.78,
    ("peppers", False): 15.62,
    ("house", True): 16.75,
    ("cameraman", True): 14.63,
    ("peppers", True): 12.81,
}
# SNR and SSIM of PDM in Table 2. Blurred Peppers is misprinted.
PRINTED = {
    ("house", False): (18.1996, 0.4117),
    ("cameraman", False): (17.1333, 0.4383),
    ("peppers", False): (15.7982, 0.6333),
    ("house", True): (16.7436, 0.3624),
    ("cameraman", True): (14.5334, 0.3760),
}


@pytest.fixture
def evaluate(minsurf, tmp_path):
    def run(images, table, *flags):
        out = tmp_path / table
        outcome = minsurf("evaluate", images, "-c", CONFIGS / f"{table}.yaml", "-o", out, *flags)
        assert outcome.exit_code == 0, outcome.output
        with open(out / "results.csv", encoding="utf-8") as results:
            return list(csv.DictReader(results))

    return run


def case_of(row):
    return Path(row["image"]).stem, row["blur"] != "none"


def test_pdm_gives_the_minimisers_snr_and_the_printed_table_2(evaluate, shared_data):
    tables = (evaluate(shared_data / "paper", f"table{n}", "--method", "pdm") for n in (1, 2))
    rows = {case_of(row): row for table in tables for row in table}
    measured = {case: float(row["snr"]) for case, row in rows.items()}
    assert measured == pytest.approx(MINIMISER_SNR, abs=0.2)
    for case, (snr, ssim) in PRINTED.items():
        assert measured[case] == pytest.approx(snr, abs=0.6)
        assert float(rows[case]["ssim"]) == pytest.approx(ssim, abs=0.05)


@pytest.fixture
def stand_ins(tmp_path):
    folder = tmp_path / "images"
    folder.mkdir()
    for name in {name for name, _ in MINIMISER_SNR}:
        Image.fromarray(np.arange(144, dtype="u1").reshape(12, 12)).save(folder / f"{name}.png")
    return folder


def test_tables_1_and_2_run_every_method_on_every_case(evaluate, stand_ins):
    rows = [row for n in (1, 2) for row in evaluate(stand_ins, f"table{n}", "--max-iter", 1)]
    runs = sorted((case_of(row), row["method"]) for row in rows)
    assert runs == sorted((case, method) for case in MINIMISER_SNR for method in METHODS)


def test_table_3_takes_any_image_and_runs_pdm_alone_at_alpha_0(evaluate, stand_ins):
    rows = evaluate(stand_ins / "house.png", "table3", "--max-iter", 1)
    for alpha, methods in {0: {"pdm"}, 0.001: METHODS, 0.01: METHODS, 0.1: METHODS}.items():
        ran = [row["method"] for row in rows if float(row["alpha"]) == alpha]
        assert sorted(ran) == sorted(2 * list(methods))
