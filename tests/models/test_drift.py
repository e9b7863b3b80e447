import math

import pytest
import torch

from botbeam.acquisition.pending import sigma_left
from botbeam.models import DataManager
from botbeam.models.drift.clock import Clock
from botbeam.models.drift.kernel import SCALES
from tests.helpers import assert_close

BOUNDS = torch.tensor([[10.0, -5.0], [30.0, 5.0]], dtype=torch.float64)
POINTS = BOUNDS[0].lerp(
    BOUNDS[1], torch.quasirandom.SobolEngine(2, True, seed=0).draw(200, dtype=torch.float64)
)


def truth(X, phase=0.0):
    reward = 500 + 20 * (X[:, 0] / 5 + phase).sin() + 2 * X[:, 1]
    return torch.stack([reward, 1e-3 * X[:, 1]], 1)


def fed(points, outputs=lambda x, t: truth(x), noise=0.2, **settings):
    data = DataManager(bounds=BOUNDS, **settings)
    generator = torch.Generator().manual_seed(0)
    for t, x in enumerate(points[:, None]):
        errors = torch.randn(1, 2, generator=generator) * torch.tensor([noise, 1e-4])
        data.add(x, outputs(x, t) + errors)
        data.advance()
    return data


def scale(data, name):
    return float(data._learners[0].logs[0, :, SCALES.index(name) - len(SCALES)].mean().exp())


def restarts(data):
    return (-data._learners[0].rows.epochs.amin(0)).tolist()


@pytest.fixture(scope="module")
def eventful():
    """With a jump in the reward, missing readings and merged repeats."""

    def outputs(x, t):
        y = truth(x, math.pi * (t >= 22))
        return y.where(torch.tensor([True, t % 5 > 0]), math.nan)

    return fed(POINTS[:7].repeat(4, 1), outputs, max_points=24)


def test_the_fast_path_agrees_with_gpytorch(eventful):
    rows = eventful._learners[0].rows
    assert restarts(eventful) == [1, 0] and rows.counts.min() == 0
    model, X = eventful.model(), POINTS[20:25]
    inputs = torch.cat([(X - BOUNDS[0]) / 10 / X.new_tensor([2, 1]), X.new_tensor([[1, 0]] * 5)], 1)
    samples = model.gp(inputs)
    between = samples.mean - samples.mean.mean(1, keepdim=True)
    covariance = (samples.covariance_matrix + between[..., None] * between[..., None, :]).mean(1)
    for output in range(2):
        normal = model.posterior(X, output_indices=[output]).distribution
        spread = model.spread[output]
        assert_close(
            (normal.mean - model.centre[output]) / spread, samples.mean[output].mean(0), 1e-7
        )
        assert_close(normal.covariance_matrix / spread**2, covariance[output], 1e-7)
    mean, sigma, noise = model.marginals(X)
    noisy = model.posterior(X[:, None], observation_noise=True)
    assert_close((noisy.mean[:, 0] - mean) / model.spread, torch.zeros(5, 2), 1e-9)
    assert_close(noisy.variance[:, 0] / (sigma**2 + noise**2), torch.ones(5, 2), 1e-5)


def test_pending_points_lessen_sigma_as_the_posterior_says(eventful):
    model, X, pending = eventful.model(), POINTS[20:25, None], POINTS[[20, 30, 30]]
    plain = sigma_left(model, X, pending.expand(5, -1, -1))
    assert_close(sigma_left(model, X, pending), plain, 1e-5)
    assert plain[0].max() < 0.9


def test_gradients_are_right_even_at_a_point_that_was_read(eventful):
    model = eventful.model()
    X = POINTS[[0, 40], None].requires_grad_()
    assert torch.autograd.gradcheck(lambda X: model.posterior(X).variance, X, eps=1e-4, atol=1e-4)


def test_it_learns_the_noise_and_the_pace():
    still = fed(POINTS[:60], noise=2.0)
    moving = fed(POINTS[:60], lambda x, t: truth(x, t / 8))
    assert 1.4 < still.model().marginals(POINTS[0])[2][0] < 2.8
    assert scale(still, "lasts") > 3 * scale(moving, "lasts")
    for data, phase in ((still, 0), (moving, 60 / 8)):
        errors = data.model().posterior(POINTS[100:]).mean - truth(POINTS[100:], phase)
        assert errors[:, 0].square().mean().sqrt() < 4


@pytest.mark.parametrize("size", [30, -1e9])
def test_one_wild_reading_is_no_jump(size):
    wild = torch.tensor([size, 0])
    data = fed(POINTS[:8].repeat(5, 1), lambda x, t: truth(x) + wild * (t == 24))
    assert restarts(data) == [0, 0]
    assert_close(data.model().posterior(POINTS[:8]).mean, truth(POINTS[:8]), 1.5)


def test_a_second_reading_makes_a_jump_and_bears_the_first_out():
    def outputs(x, t):
        return truth(x, math.pi * (t >= 24))

    points = POINTS[:8].repeat(4, 1)
    assert restarts(fed(points[:25], outputs)) == [0, 0]
    data = fed(points[:27], outputs)
    assert restarts(data) == [1, 0]
    assert_close(data.model().posterior(POINTS[:3]).mean, truth(POINTS[:3], math.pi), 2.5)


def test_repeats_of_one_place_do_not_push_out_the_rest():
    data = fed(torch.cat([POINTS[:12], POINTS[:1].expand(50, 2)]), noise=2.0, max_points=24)
    assert len(data.train_X) == 24 and len(data.train_X.unique(dim=0)) == 12
    assert data._learners[0].rows.counts[:, 0].sum() > 24
    assert_close(data.model().posterior(POINTS[:12]).mean, truth(POINTS[:12]), 3 * 2.0)


def test_a_long_history_in_one_call_is_taken_in_order_of_time():
    data = DataManager(bounds=BOUNDS, max_points=40)
    times = torch.arange(80, 0, -1)
    data.add(POINTS[:80], truth(POINTS[:80], times / 40), time=times)
    assert (len(data.train_X), data.now) == (40, 81)
    assert_close(data.model().posterior(POINTS[:5]).mean, truth(POINTS[:5], 2), 2.5)


@pytest.mark.parametrize(
    "gaps", [[60.0] * 40 + [1e6] + [60.0] * 9, [1e-3, 1e-3, 1e-3, 240 - 3e-3] * 10]
)
def test_a_round_is_stretched_by_no_pause_and_shrunk_by_no_batch(gaps):
    assert Clock(torch.tensor([0, *gaps]).double().cumsum(0)).round_length == pytest.approx(
        60, 1e-3
    )
