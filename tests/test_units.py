import itertools
import math

import pytest
import torch

from botbeam._core.units import check_unit, convert

SAME_LEVELS = {
    "dB": [-20.0, 0.0, -math.inf, math.nan],
    "power": [0.01, 1.0, 0.0, math.nan],
    "amplitude": [0.1, 1.0, 0.0, math.nan],
}


@pytest.mark.parametrize(("source", "target"), list(itertools.product(SAME_LEVELS, repeat=2)))
def test_conversion(source, target):
    converted = convert(torch.tensor(SAME_LEVELS[source]), source, target)
    torch.testing.assert_close(converted, torch.tensor(SAME_LEVELS[target]), equal_nan=True)


def test_dbm_is_db_and_other_names_are_refused():
    assert check_unit("dBm") == "dB"
    with pytest.raises(ValueError, match="unit must be"):
        check_unit("watts")
