"""The exact engine is the paper's loop on `DataManager` and `PrimalDualUCB`."""

import pytest
import torch

from botbeam import RestartGPUCB
from botbeam.acquisition import PrimalDualUCB
from botbeam.models import DataManager, NeverRestart
from botbeam.radio import SCENARIOS
from tests.helpers import PAPER, assert_close, drive


def make(engine="exact", batch_size=None, **options):
    radio = SCENARIOS["small-array"].environment(slots=12, batch_size=batch_size)
    settings = PAPER | {"reward_width": 1, "constraint_width": 0.1, "memory": NeverRestart()}
    settings |= {"unit": "amplitude", "engine": engine, "batch_size": batch_size} | options
    return RestartGPUCB(radio.codebook, 0.1 * radio.thresholds, **settings), radio


def test_it_chooses_by_primal_dual_ucb_on_the_data_managers_model(monkeypatch):
    policy, _ = make()
    points, built = policy.codebook.points(), []
    build = DataManager.model

    def model(data):
        built.append(build(data))
        return built[-1]

    def nearness(acquisition, X):
        assert acquisition.model is built[-1]
        wanted = 7 if acquisition.X_pending is None else 3
        return -(X[:, 0] - points[wanted]).norm(dim=-1)

    monkeypatch.setattr(DataManager, "model", model)
    monkeypatch.setattr(PrimalDualUCB, "forward", nearness)
    assert (policy.ask(), policy.ask_many(2)) == (7, [7, 3])


def test_only_update_dual_moves_its_dual(monkeypatch):
    policy, _ = make()
    steps = []

    def update_dual(acquisition, x):
        steps.append((x, len(acquisition.model.models[0].train_targets)))
        acquisition.dual += 0.25

    monkeypatch.setattr(PrimalDualUCB, "update_dual", update_dual)
    policy.tell([2, 5], [1.0, 1.0], [[9.0, 9.0]] * 2)
    policy.tell(2, 1.0, [9.0, 9.0])
    assert policy.dual == 0.5
    assert torch.equal(steps[0][0], policy.codebook.points()[[2, 5]])
    # Each step comes before the model sees that slot's readings.
    assert [known for _, known in steps] == [0, 2]


@pytest.mark.parametrize("scale", [1.0, None])
@pytest.mark.parametrize("batch_size", [None, 2])
def test_the_fast_engine_ranks_beams_as_it_does(batch_size, scale):
    (exact, radio), (fast, _) = (make(e, batch_size, scale=scale) for e in ("exact", "incremental"))
    for first in (0, 3, 6):
        assert_close(exact.ask_many(4), fast.ask_many(4), 0)
        with torch.inference_mode(first == 3):
            assert drive(exact, radio, 3, first) == drive(fast, radio, 3, first)
        assert_close(exact.dual, fast.dual, 1e-8)


def test_a_bound_that_is_lowered_under_the_dual_holds_from_the_next_step():
    exact, fast = policies = [make(engine)[0] for engine in ("exact", "incremental")]
    for policy in policies:
        for _ in range(3):
            policy.tell(4, 1.0, [3.0, 3.0])
        policy.dual_bound = float(policy.dual) / 2
    assert_close(exact._scores(), fast._scores(), 1e-8)
    for policy in policies:
        policy.tell(4, 1.0, [3.0, 3.0])
        assert policy.dual == policy.dual_bound
