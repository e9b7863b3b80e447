"""A batch of `RestartGPUCB` in which each link has its own settings."""

import pytest
import torch

from botbeam import RestartGPUCB
from botbeam.experiments.running.catalogue import build
from botbeam.models import SlidingWindow
from botbeam.radio import SCENARIOS
from tests.helpers import PAPER, assert_close, drive

SWEEPS = {
    "eta, beta and W": {
        "dual_step": [0.1, 1.0, 5.0],
        "reward_width": torch.tensor([0.5, 2.0, 4.0]),
        "restart_every": [1, 5, 7],
        "reset_dual": True,
        "scale": None,
    },
    "the paper's constants": {
        "reward_bound": [1.0, 3.0, 5.0],
        "constraint_bound": [0.5, 2.5, 1.0],
        "slack": [0.1, 0.4, 3.0],
        "noise_std": [0.05, 0.1, 0.5],
        "scale": [0.5, 1.0, 2.0],
        "variation_budget": [30.0, 1.0, 5.0],
    },
    "a window": {"noise_variance": [0.01, 0.1, 1.0], "memory": SlidingWindow(4)},
}


def made(seed, batch_size, **settings):
    radio = SCENARIOS["small-array"].environment(slots=30, seed=seed, batch_size=batch_size)
    return build(RestartGPUCB, radio, seed, **PAPER | settings), radio


@pytest.mark.parametrize("engine", ["incremental", "torch", "exact"])
@pytest.mark.parametrize("sweep", SWEEPS)
def test_each_link_is_the_single_run_with_its_settings(sweep, engine, tmp_path):
    batch, radio = made(0, 3, engine=engine, **SWEEPS[sweep])
    beams = drive(batch, radio, 6)
    batch.save(tmp_path / "sweep")
    batch = RestartGPUCB.load(tmp_path / "sweep")
    batch.skip(2)
    later = drive(batch, radio, 6, 8)
    for link in range(3):
        own = {k: v[link] if hasattr(v, "__len__") else v for k, v in SWEEPS[sweep].items()}
        alone, radio = made(link, None, **own)
        assert drive(alone, radio, 6) == beams[link]
        alone.skip(2)
        assert drive(alone, radio, 6, 8) == later[link]
        assert_close(batch.dual[link], alone.dual, 1e-6)
        assert_close(batch.widths[link], alone.widths, 1e-9)
        assert_close(batch.predict().level[link], alone.predict().level, 1e-5)


def test_the_dual_step_can_be_changed_midway():
    batch, _ = made(0, 2, constraint_width=0)
    batch.dual_step = [0, 1]
    batch.tell(batch.ask(), [1.0, 1.0], [[9.0, 9.0]] * 2)
    for _ in range(2):
        batch.tell([3, 3], [1.0, 1.0], [[9.0, 9.0]] * 2)
    assert batch.dual[0] == 0 < batch.dual[1]


@pytest.mark.parametrize(
    ("batch_size", "name", "bad"),
    [
        (3, "dual_step", [1, 2]),
        (None, "reward_width", [1, 2]),
        (2, "restart_every", [5, 0]),
        (2, "restart_every", [5, 1.5]),
        (2, "slack", [1, float("nan")]),
    ],
)
def test_a_bad_list_is_named(batch_size, name, bad):
    with pytest.raises(ValueError, match=name):
        made(0, batch_size, **{name: bad})
