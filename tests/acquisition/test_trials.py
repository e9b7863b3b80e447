"""With a `batch_size`, each trial must be the loop that runs alone."""

import pytest
import torch
from botorch.models import SingleTaskGP

from botbeam.acquisition import BudgetedUCB, PrimalDualUCB
from botbeam.models import DataManager, RestartOnChange, SlidingWindow
from tests.helpers import assert_close
from tests.plugin_loops import BudgetLoop, DualLoop, LateLoop, ReadingsLoop

LIMITS = torch.tensor([0.2, 0.45, 0.7], dtype=torch.float64)
JUMPS = [0.0, 3.0, 0.0]
BOUNDS = [[0.0], [1.0]]


def factory(X, y):
    return SingleTaskGP(X, y, torch.full_like(y, 1e-3))


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (DualLoop, {}),
        (DualLoop, {"memory": RestartOnChange(), "q": 2}),
        (LateLoop, {"memory": RestartOnChange(), "q": 2}),
        (BudgetLoop, {"memory": SlidingWindow(4)}),
        (ReadingsLoop, {"memory": RestartOnChange(), "bounds": BOUNDS, "noise_variance": 1e-4}),
        (ReadingsLoop, {"memory": None, "bounds": BOUNDS}),
        (BudgetLoop, {"memory": SlidingWindow(9), "bounds": BOUNDS, "factory": factory}),
    ],
)
def test_each_trial_is_the_loop_alone(kind, settings):
    batch = kind(LIMITS, JUMPS, **settings)
    points = batch.play(9)
    for trial in (1, 2):
        alone = kind(LIMITS[trial], JUMPS[trial], seed=trial, **settings)
        assert torch.equal(alone.play(9), points[trial])
        for name, value in alone.acqf.named_buffers(recurse=False):
            ours = batch.acqf.get_buffer(name)
            if name != "safe_action":
                assert_close(ours[trial][: len(value)] if value.ndim else ours[trial], value, 1e-5)
        assert batch.data.restart_slot[trial] == alone.data.restart_slot
    assert len(points.unique(dim=0)) == 3
    if isinstance(settings.get("memory"), RestartOnChange):
        assert batch.data.restart_slot[1] >= 6 > batch.data.restart_slot[0]


def test_a_batchs_bucket_goes_through_its_state_dict():
    loop = LateLoop(LIMITS, JUMPS, q=2)
    loop.play(8)
    other = loop.acquisition()
    other.load_state_dict(loop.acqf.state_dict(), strict=False)
    for each in (loop.acqf, other):
        each.update(*loop.late)
    assert other.awaited.shape == (3, 0, 1)
    assert torch.equal(other.tokens, loop.acqf.tokens)


def test_each_trial_may_have_its_own_step_and_thresholds():
    data = DataManager(
        SlidingWindow(3), dim=1, noise_variance=1e-6, thresholds=[[0], [1]], batch_size=2
    )
    X = torch.zeros(2, 1, 1, dtype=torch.float64)
    data.add(X, torch.full((2, 1, 2), 2.0))
    acqf = PrimalDualUCB(data.model(), 0, 0, dual_step=[[1.0], [0.1]], batch_size=2)
    acqf.update_dual(X)
    assert_close(acqf.dual, [[2], [0.1]], 1e-4)


def test_a_shape_without_the_trials_is_named_and_changes_nothing():
    dual, budget = DualLoop(LIMITS), BudgetLoop(LIMITS)
    X, Y = torch.zeros(1, 1, dtype=torch.float64), torch.zeros(1, 2)
    for call in (
        lambda: dual.data.add(X, Y),
        lambda: dual.acqf.update_dual(X),
        lambda: dual.acqf.follow_readings(Y),
        lambda: dual.acqf(dual.choices[:, None]),
        lambda: budget.acqf.commit(X),
        lambda: BudgetedUCB(dual.data.model(), [0.0], budget=0.1, batch_size=3, X_pending=X[None]),
    ):
        with pytest.raises(ValueError, match="3 ×"):
            call()
    with pytest.raises(ValueError, match="no outcome is awaited"):
        budget.acqf.update(X.expand(3, 1, 1) + 0.5, Y.expand(3, 1, 2))
    assert budget.acqf.tokens.tolist() == [3] * 3
    assert dual.data.train_X.shape == (3, 3, 1)
