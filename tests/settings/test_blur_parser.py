from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from minsurf_cli.errors import SettingError
from minsurf_cli.settings.blur import BlurFormula
from minsurf_cli.settings.schema import SETTINGS

parse = SETTINGS["blur"].parse
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
lengths = st.floats(0.01, 30)
formulas = st.one_of(
    st.tuples(st.just("G"), st.tuples(st.integers(1, 40).map(float), lengths)),
    st.tuples(st.just("disk"), st.tuples(lengths)),
    st.tuples(st.just("motion"), st.tuples(lengths, st.floats(-720, 720))),
).map(lambda pair: BlurFormula(*pair))


@seeded
@given(formulas, st.sampled_from([str.lower, str.upper]), st.sampled_from(["", " ", "  "]))
def test_case_and_spaces_do_not_matter(formula, case, space):
    numbers = f"{space},{space}".join(map(repr, formula.arguments))
    assert parse(case(f"{space}{formula.name}{space}({numbers}{space})")) == formula


@seeded
@given(formulas)
def test_a_formula_parses_back_and_gives_a_kernel(formula):
    assert parse(str(formula)) == formula
    kernel = formula.kernel()
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1)


@seeded
@given(
    st.text(max_size=12)
    | st.builds(
        "{}({})".format,
        st.sampled_from(["G", "disk", "motion", "box"]),
        st.lists(st.sampled_from(["0", "3", "-1", "0.5", "nan", "1e99", "1e-20", ""])).map(
            ",".join
        ),
    )
)
def test_any_text_is_a_usable_blur_or_is_refused(text):
    try:
        blur = parse(text)
    except SettingError as error:
        assert str(error).startswith("blur ")
    else:
        assert blur is None or isinstance(blur, Path) or blur.kernel().sum() == pytest.approx(1)


@pytest.mark.parametrize("text", ["G(100000,1)", "disk(1e6)", "motion(1e9,0)"])
def test_a_huge_kernel_is_refused_before_it_is_made(text):
    with pytest.raises(SettingError, match="past the limit"):
        parse(text)
