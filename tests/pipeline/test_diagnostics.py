import numpy as np

from minsurf_cli.pipeline.diagnostics import result_warnings


def test_ringing_and_no_data_values_are_noted_but_a_bright_point_is_not():
    point = np.pad([[900.0]], 4)
    assert result_warnings(point, 0, 100, deblurred=True) == ()
    assert "rings" in result_warnings(-point, 0, 100, deblurred=True)[0]
    assert "no data" in result_warnings(point, -3e38, 100, deblurred=False)[0]
