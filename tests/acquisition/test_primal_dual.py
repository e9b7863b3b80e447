import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from botbeam.acquisition import PrimalDualUCB
from tests.acquisition.test_budgeted_ucb import GRID, Line
from tests.helpers import assert_close


def test_several_candidates_move_the_dual_as_one_after_another():
    together, in_turn = (PrimalDualUCB(Line(), dual_step=0.5) for _ in range(2))
    together.update_dual(GRID[[0, 20, 8]])
    for x in GRID[[0, 20, 8], None]:
        in_turn.update_dual(x)
    assert together.dual == in_turn.dual
    assert_close(together.dual, [0.5 * (0.5 - 0.1)], 1e-3)


def test_following_readings_by_hand():
    acqf = PrimalDualUCB(Line(), constraint_bound=20, dual_step=0.3, dual=1.0)
    acqf.follow_readings([[0, 1e6], [0, math.nan], [0, -5]], spread=[200, 10])
    assert_close(acqf.dual, [1 + 0.3 * 200 / 10**2 * (20 - 5)], 1e-12)


@given(st.lists(st.tuples(st.floats(-9, 9), st.floats(0.01, 100)), min_size=1, max_size=12))
def test_the_dual_bounds_the_readings_sum_whatever_the_spread_does(rounds):
    acqf = PrimalDualUCB(Line(), dual_step=0.3)
    for reading, spread in rounds:
        acqf.follow_readings([[0, reading]], spread=[1, spread])
    sums = torch.tensor([0] + [reading for reading, _ in rounds[::-1]], dtype=torch.float64).cumsum(
        0
    )
    assert_close(acqf.dual / acqf.dual_rate, [sums.max()], 1e-9)


def test_a_state_with_only_the_dual_loads():
    acqf = PrimalDualUCB(Line(), dual_step=0.3)
    acqf.load_state_dict({"dual": torch.tensor([2.0])})
    assert acqf.dual == 2


@pytest.mark.parametrize(
    ("Y", "spread", "message"),
    [
        ([[1]], None, "Y must be"),
        ([[0, math.inf]], None, "Y must be"),
        ([[0, 1]], [1, 0], "spread"),
    ],
)
def test_bad_readings_change_nothing(Y, spread, message):
    acqf = PrimalDualUCB(Line(), dual_step=0.3, dual=1.0)
    with pytest.raises(ValueError, match=message):
        acqf.follow_readings(Y, spread)
    assert (acqf.dual, acqf.dual_rate) == (1, 0)
