import math
from dataclasses import replace

import pytest
import torch

from botbeam import BeamTracker
from botbeam._core.units import convert
from botbeam.radio import SCENARIOS, Environment, Reporting


@pytest.mark.parametrize(
    ("readings", "rsrp", "differentials"),
    [
        ([-70.0, -71.99, -72.0, -73.99], 87, [0, 1, 1]),
        ([-70.01, -99.0, -100.01, -160.0], 86, [14, 15, 15]),
        ([-69.01, -69.01, -73.02, -math.inf], 87, [0, 2, 15]),
    ],
)
def test_a_simulated_report_has_the_same_bins(readings, rsrp, differentials):
    _, levels = Reporting().report(torch.tensor(readings, dtype=torch.float64))
    assert levels.tolist() == [rsrp - 157 - 2 * code for code in (0, *differentials)]


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_whole_levels_survive_a_change_of_unit_on_any_scale(dtype):
    levels = torch.arange(-170, 30, dtype=dtype)[:, None] - torch.tensor([0, 2, 8, 30])
    rounded = convert(convert(levels, "dB", "amplitude"), "amplitude", "dB")
    assert torch.equal(Reporting().report(rounded)[1], levels)


@pytest.mark.parametrize(
    ("codes", "message"),
    [
        ((-70, [1]), "rsrp .* not a level in dBm"),
        *(((bad, []), "rsrp takes whole codes from 16 to 113") for bad in (15, 114, 87.5, None)),
        *(((87, [bad]), "differentials .* 0 to 15") for bad in (-2, 16, math.nan)),
        (("87", []), "rsrp must hold real numbers"),
    ],
)
def test_bad_codes_are_named(codes, message):
    with pytest.raises(ValueError, match=message):
        BeamTracker(8, unit="dBm").tell_report(list(range(1 + len(codes[1]))), *codes)


def test_a_scenario_hands_on_its_clock():
    clock = {"slot_seconds": 0.01, "switch_delay": 3, "switch_cost": 2}
    environment = replace(SCENARIOS["still"], **clock).environment(slots=2)
    assert {name: getattr(environment, name) for name in clock} == clock


@pytest.mark.parametrize("name", ["slot_seconds", "switch_delay", "switch_cost"])
@pytest.mark.parametrize("value", [-1, math.inf, math.nan, "1"])
def test_a_bad_clock_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Environment(unit="dB", levels=[[[0.0]]], **{name: value})
    with pytest.raises(ValueError, match=name):
        replace(SCENARIOS["still"], **{name: value})
