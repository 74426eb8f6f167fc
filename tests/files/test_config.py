from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from minsurf_cli.errors import SettingError
from minsurf_cli.files import yaml_tree
from minsurf_cli.files.config import format_config, read_config
from minsurf_cli.settings.blur import BlurFormula
from minsurf_cli.settings.config import Case, Config
from minsurf_cli.settings.schema import SETTINGS

CLEAN = "method: pdm\nlambda: 0.06\nalpha: 0.5\nsigma: 15\nmax_iter: 9\nblur: G(21,0.6)\n"
GAUSSIAN = BlurFormula("G", (21.0, 0.6))
VALUES = {
    "method": ["pdm"],
    "lambda": [0.06],
    "alpha": [0.5],
    "sigma": [15.0],
    "max_iter": [9],
    "blur": [GAUSSIAN],
}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "job.yaml"

    def read(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_config(path)

    read.folder = path.parent
    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        ("# réglé à 20 µm\n" + CLEAN).encode("cp1252"),
        "---\n" + CLEAN + "---\n",
        CLEAN.replace("0.06", '"0.06"').replace("0.5", "5e-1"),
        CLEAN.replace(": ", ":\u00a0").replace("pdm", "“pdm”"),
        "Method: PDM\nλ: .06\nα: 0.5\nσ: 15\nmax-iter: 9\nblur: g(21, 0.6)\n",
        CLEAN.replace("lambda", "Lambda").replace("G(21,0.6)", "{hsize: 21, sigma: 0.6}"),
    ],
)
def test_each_way_of_saving_gives_the_same_values(read, text):
    assert read(text).values == VALUES


@pytest.mark.parametrize(
    ("text", "line", "fix"),
    [
        ("sigma: 1\nlamda: 0.06\n", 2, "did you mean lambda"),
        ("lambda: 1\nsigma: 1\nλ: 2\n", 3, "already set on line 1"),
        ("\nlambda: 0,06\n", 2, "write 0.06"),
        ("alpha: [0,01]\n", 1, "decimal point"),
        ("cases:\n  - {lambda: 0,06}\n", 2, "0.06"),
        ("cases:\n\t- sigma: 1\n", 2, "spaces, not tabs"),
        ("", 1, "empty"),
        ("# nothing\n", 1, "empty"),
        ("lambda: -1\n", 1, "above 0"),
        ("lambda: []\n", 1, "no value"),
        ("sigma:\n", 1, "no value"),
        ("lambda:0.06\n", 1, "space after"),
        ("sigma: 1\nlambda = 2\n", 2, "colon"),
        ("blur: [none, G(21,0.6)]\n", 1, "quotes"),
        ("cases:\n  - match: *.png\n", 2, "quotes"),
        ("cases:\n  - match: *house\n", 2, "quotes"),
        ("cases:\n  - jobs: 2\n", 2, "out of `cases`"),
        ("jobs: [1, 2]\n", 1, "cannot be swept"),
        ("match: a*\n", 1, "cases"),
        ("sigma: 1\n---\nsigma: 2\n", 3, "second document"),
        ("new_key: 1\nrun_format: 2\n", 2, "upgrade"),
        ("cases: &loop [*loop]\n", 1, "loop"),
    ],
)
def test_a_fault_names_the_file_the_line_and_the_fix(read, text, line, fix):
    with pytest.raises(SettingError, match=rf"job\.yaml, line {line}: ") as error:
        read(text)
    assert fix in str(error.value)


def test_paths_are_relative_to_the_config(read):
    config = read("mask: masks\ncases: [{blur: ../psf.csv}]\ninputs: raw")
    assert config.values["mask"] == [read.folder / "masks"]
    assert config.cases[0].values["blur"] == [read.folder / "../psf.csv"]
    assert config.inputs == (read.folder / "raw",)


def test_null_stands_for_auto_or_none(read):
    assert read("lambda: null\nblur: [~]").values == {"lambda": [None], "blur": [None]}


def test_aliases_and_merges_work(read):
    config = read("cases:\n- &a {match: 007, sigma: 5, lambda: 1}\n- {lambda: 2, <<: *a}\n")
    assert config.cases[1] == Case({"sigma": [5.0], "lambda": [2.0]}, ("007",))


def test_a_tag_runs_no_code(read, tmp_path):
    with pytest.raises(SettingError, match="tag"):
        read(f"sigma: !!python/object/apply:os.mkdir ['{tmp_path}/made']\n")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)),
        "sigma: " + "[" * 100,
        "a0: &a0 {}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: *a{n}}}\n" for n in range(99)),
        "#" * (yaml_tree.MAX_BYTES + 1),
    ],
    ids=["aliases", "nesting", "nesting by alias", "bytes"],
)
def test_limits(read, text):
    with pytest.raises(SettingError, match="past the limit"):
        read(text)


positive = st.floats(1e-9, 1e9)
names = st.text("ab é\udce9*#:'\"[,😀", min_size=1, max_size=6)
values = st.fixed_dictionaries(
    {},
    optional={
        name: st.lists(strategy, min_size=1, max_size=3)
        for name, strategy in {
            "lambda": positive | st.none(),
            "tol": positive,
            "seed": st.integers(0, 2**70),
            "stretch": st.booleans(),
            "method": st.sampled_from(["pdm", "pdm-paper"]),
            "mask": st.none() | names.map(lambda name: Path(f"/data/{name}.png")),
            "blur": st.none() | positive.map(lambda width: BlurFormula("G", (5.0, width))),
        }.items()
    },
)


@seeded
@given(
    values,
    st.lists(st.builds(Case, values, st.lists(names, max_size=2).map(tuple)), max_size=2),
    names,
)
def test_what_is_written_is_read_back(read, values, cases, name):
    config = Config(values, tuple(cases), (Path("/data") / name,), "evaluate")
    assert read(format_config(config, {"minsurf": "1"})) == config


@seeded
@given(st.lists(positive, min_size=1, max_size=4), st.booleans())
def test_numbers_agree_with_another_writer(read, numbers, flow):
    text = yaml.safe_dump({"lambda": numbers}, default_flow_style=flow)
    assert read(text).values == {"lambda": numbers}


pieces = st.sampled_from(
    [*SETTINGS, "cases", "match", "inputs", "<<", *"\n\t[]{},*&!?'\"|%\\\0", ": ", "- ", "  ", "1"]
)
trees = st.recursive(
    st.none() | st.floats() | st.text(max_size=4) | pieces,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(pieces, inner, max_size=3),
    max_leaves=8,
)


@settings(seeded, max_examples=150)
@given(st.lists(pieces).map("".join) | st.binary(max_size=30) | trees.map(yaml.safe_dump))
def test_any_file_is_read_or_refused_by_name(read, text):
    try:
        assert set(read(text).values) <= set(SETTINGS)
    except SettingError as error:
        assert "job.yaml" in str(error)


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("0.3,0.1,0.1", [(0.3, 0.1, 0.1)]),
        ("[0.3, 0.1, 0.1]", [(0.3, 0.1, 0.1)]),
        ("[[0.3, 0.1, 0.1], [2, 1]]", [(0.3, 0.1, 0.1), (None, 2, 1)]),
        ('["0.3,0.1,0.1", "2,1"]', [(0.3, 0.1, 0.1), (None, 2, 1)]),
    ],
)
def test_a_list_of_lengths_is_one_spacing(read, text, sizes):
    assert read(f"spacing: {text}").values == {"spacing": sizes}
