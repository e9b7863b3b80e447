import copy
import math

import pytest
import torch
from botorch.acquisition import (
    ProximalAcquisitionFunction,
    UpperConfidenceBound,
    qKnowledgeGradient,
)
from botorch.cross_validation import loo_cv
from botorch.sampling.pathwise import draw_matheron_paths, get_matheron_path_model
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood

from botbeam.acquisition.pending import sigma_left
from botbeam.models import BeamKernel, DataManager, NeverRestart
from botbeam.models.drift.clock import Clock
from botbeam.models.drift.learning import likelihood_slope
from botbeam.radio import AntennaArray, Codebook
from tests.helpers import assert_close

BOUNDS = torch.tensor([[10.0, -5.0], [30.0, 5.0]], dtype=torch.float64)
POINTS = BOUNDS[0].lerp(
    BOUNDS[1], torch.quasirandom.SobolEngine(2, True, seed=0).draw(200, dtype=torch.float64)
)


def truth(X, phase=0.0):
    reward = 500 + 20 * (X[:, 0] / 5 + phase).sin() + 2 * X[:, 1]
    return torch.stack([reward, 1e-3 * X[:, 1]], 1)


def fed(points, outputs=lambda x, t: truth(x), noise=0.2, seed=0, **settings):
    data = DataManager(bounds=BOUNDS, **settings)
    generator = torch.Generator().manual_seed(seed)
    for t, x in enumerate(points[:, None]):
        errors = torch.randn(1, 2, generator=generator) * torch.tensor([noise, 1e-4])
        data.add(x, outputs(x, t) + errors)
        data.advance()
    return data


def restarts(data):
    return (-data.store.rows.epochs.amin(-1)).tolist()


@pytest.fixture(scope="module")
def eventful():
    """With a jump in the reward, missing readings and merged repeats."""

    def outputs(x, t):
        y = truth(x, math.pi * (t >= 22))
        return y.where(torch.tensor([True, t % 5 > 0]), math.nan)

    return fed(POINTS[:7].repeat(4, 1), outputs, max_points=24)


def test_the_fast_path_agrees_with_gpytorch(eventful):
    assert restarts(eventful) == [1, 0] and eventful.train_Y.isnan().any()
    model, X = eventful.model(), POINTS[20:25]
    inputs = torch.cat([(X - BOUNDS[0]) / BOUNDS.diff(dim=0), model.when[0].expand(5, -1)], 1)
    stock = model.gp(inputs)
    for output, (centre, spread) in enumerate(zip(model.centre, model.spread, strict=True)):
        normal = model.posterior(X, output_indices=[output]).distribution
        assert_close((normal.mean - centre) / spread, stock.mean[output], 1e-7)
        assert_close(normal.covariance_matrix / spread**2, stock.covariance_matrix[output], 1e-7)
    mean, sigma = model.marginals(X)
    noisy = model.posterior(X[:, None], observation_noise=True)
    assert_close((noisy.mean[:, 0] - mean) / model.spread, torch.zeros(5, 2), 1e-9)
    assert_close(noisy.variance[:, 0] / (sigma**2 + model.noise() ** 2), torch.ones(5, 2), 1e-5)


def test_the_learning_step_has_the_gradient_of_gpytorchs_likelihood():
    gp = fed(POINTS[:12], kernel=ScaleKernel(RBFKernel())).model().gp
    slope, _ = likelihood_slope(gp)
    gp.requires_grad_().train()
    likelihood = gp.likelihood(gp(*gp.train_inputs)).log_prob(gp.train_targets).sum()
    stock = torch.autograd.grad(likelihood, gp.learnt, materialize_grads=True)
    assert_close(slope, gp.layout.joined(stock), 1e-5)
    with_priors = ExactMarginalLogLikelihood(gp.likelihood, gp)
    assert with_priors(gp(*gp.train_inputs), gp.train_targets).isfinite().all()


def test_the_state_dict_is_what_predicts(eventful):
    model, X = eventful.model(), POINTS[20:25]
    before, state = model.posterior(X).variance, copy.deepcopy(model.state_dict())
    model.load_state_dict({name: value + 0.5 for name, value in state.items()})
    assert (model.posterior(X).variance / before - 1).abs().min() > 0.01
    assert torch.equal(eventful.model().posterior(X).variance, before)
    model.load_state_dict(state)
    assert_close(model.posterior(X).variance / before, torch.ones(5, 2), 1e-6)


@pytest.mark.parametrize(
    ("part", "first", "second"),
    [
        # Each is a place, and then a time, an epoch, what it shares with its round, and a phase.
        ("landscape.log_still", [0, 0, 0, 0, 0, 0], [0, 0, 1e9, 0, 0, math.pi]),
        ("landscape.log_smooth", [0, 0, 0, 0, 0, 0], [0, 0, 3, 0, 0, 0]),
        ("landscape.log_rough", [0, 0, 0, 0, 0, 0], [0, 0, 3, 0, 0, 0]),
        ("landscape.log_cyclic", [0, 0, 0, 0, 0, 0], [0, 0, 1e9, 0, 0, 0]),
        ("shared.log_smooth", [0, 0, 0, 0, 0, 0], [99, 0, 3, -1, 0, 0]),
        ("shared.log_cyclic", [0, 0, 0, 0, 0, 0], [99, 0, 1e9, -1, 0, 0]),
        ("shared.log_round", [0, 0, 0, 0, 1, 0], [99, 0, 0, -1, 1, 0]),
    ],
)
def test_each_part_of_the_kernel_has_its_stated_form(part, first, second):
    kernel = DataManager(bounds=BOUNDS, outputs=1, period=5).model().gp.covar_module
    for name, parameter in kernel.named_parameters():
        parameter.fill_(-99 if "scale" not in name and "ratios" not in name else 0)
    kernel.get_parameter(part).fill_(math.log(7))
    forms = {"smooth": (1 + 3) * math.exp(-3), "rough": math.exp(-3)}
    covariance = kernel(BOUNDS.new_tensor([first]), BOUNDS.new_tensor([second])).to_dense()
    assert_close(covariance, [[[1 + 7 * forms.get(part.split("_")[1], 1)]]], 1e-9)


def test_a_rise_of_all_places_is_learnt_from_a_few():
    points = torch.cat([POINTS[:20], POINTS[:3].repeat(10, 1)])
    data = fed(points, lambda x, t: truth(x) + torch.tensor([2.0 * t, 0]))
    errors = data.model().posterior(POINTS[3:20]).mean - truth(POINTS[3:20])
    assert_close(errors[:, 0], [100] * 17, 8)


def test_pending_points_lessen_sigma_as_the_posterior_says(eventful):
    model, X, pending = eventful.model(), POINTS[20:25, None], POINTS[[20, 30, 30]]
    plain = sigma_left(model, X, pending.expand(5, -1, -1))
    assert_close(sigma_left(model, X, pending), plain, 1e-5)
    assert plain[0].max() < 0.9


def test_gradients_are_right_even_at_a_point_that_was_read(eventful):
    model = eventful.model()
    X = POINTS[[0, 40], None].requires_grad_()
    assert torch.autograd.gradcheck(lambda X: model.posterior(X).variance, X, eps=1e-4, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_it_learns_the_noise_and_the_pace(seed):
    still = fed(POINTS[:60], noise=2.0, seed=seed)
    moving = fed(POINTS[:60], lambda x, t: truth(x, t / 8), seed=seed)
    assert 1.4 < still.model().noise()[0] < 2.8

    def doubt_in_a_while(data):
        return data.model(data.now + 20).marginals(POINTS[:60])[1][:, 0].mean()

    assert doubt_in_a_while(moving) > 3 * doubt_in_a_while(still)
    for data, phase in ((still, 0), (moving, 60 / 8)):
        errors = data.model().posterior(POINTS[100:]).mean - truth(POINTS[100:], phase)
        assert errors[:, 0].square().mean().sqrt() < 4


@pytest.mark.parametrize("size", [30, -1e9])
def test_one_wild_reading_is_no_jump(size):
    wild = torch.tensor([size, 0])
    data = fed(POINTS[:8].repeat(5, 1), lambda x, t: truth(x) + wild * (t == 24))
    assert restarts(data) == [0, 0]
    assert_close(data.model().posterior(POINTS[:8]).mean, truth(POINTS[:8]), 1.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_second_reading_makes_a_jump_and_bears_the_first_out(seed):
    def outputs(x, t):
        return truth(x, math.pi * (t >= 24))

    points = POINTS[:8].repeat(4, 1)
    assert restarts(fed(points[:25], outputs, seed=seed)) == [0, 0]
    data = fed(points[:27], outputs, seed=seed)
    assert restarts(data) == [1, 0]
    assert_close(data.model().posterior(POINTS[:3]).mean, truth(POINTS[:3], math.pi), 2.5)


def test_a_restart_that_later_readings_refute_is_taken_back():
    data = fed(POINTS[:8].repeat(4, 1))
    rows = data.store.rows
    epochs = rows.epochs.clone()
    epochs[0, :-2] = -1
    data.store.rows = rows._replace(epochs=epochs)
    data.add(POINTS[:3], truth(POINTS[:3]), time=[32, 33, 34])
    assert restarts(data) == [0, 0]


@pytest.mark.parametrize(("surprise", "share"), [(3e-3, 1), (-3e-3, 0.5)])
def test_a_lone_violation_is_believed_at_once_and_lone_good_news_is_not(surprise, share):
    data = fed(POINTS[:8].repeat(4, 1))
    x = POINTS[:8][POINTS[:8, 1].abs().argmin(), None]
    data.add(x, truth(x) + torch.tensor([0, surprise]))
    believed = (data.train_Y[-1, 1] - truth(x)[0, 1]) / surprise
    assert believed == pytest.approx(1) if share == 1 else believed < share


def test_a_known_variance_sets_a_readings_weight_and_nan_leaves_it_to_be_learnt():
    X = torch.cat([POINTS[:20], POINTS[:2]])
    Y = truth(X)
    Y[-2:, 0] += 15
    Yvar = torch.full_like(Y, math.nan)
    Yvar[:, 0] = torch.tensor([1e-4] * 20 + [1e4] * 2)
    data = DataManager(bounds=BOUNDS)
    data.add(X, Y, Yvar=Yvar)
    assert_close(data.model().posterior(X[:2]).mean[:, 0], Y[:2, 0], 1)
    assert data.model().noise()[0] == pytest.approx(0.01, 0.05)


def test_each_output_learns_its_own_copy_of_a_users_kernel():
    kernel = MaternKernel(active_dims=[1])
    model = fed(POINTS[:30], kernel=kernel).model()
    X = POINTS[50:54].index_fill(1, torch.tensor(1), 2.0)
    assert model.posterior(X).mean.std(0).max() < 1e-9
    lengths = [float(each.lengthscale) for each in (kernel, *model.gp.covar_module.space.copies)]
    assert lengths[0] == pytest.approx(math.log(2)) and len(set(lengths)) == 3


@pytest.mark.parametrize("learns", [False, True])
def test_a_beam_kernel_sees_the_beams_as_they_are_within_bounds(learns):
    codebook = Codebook.dft(AntennaArray(8))
    X = codebook.points()
    rule = {"memory": NeverRestart(), "noise_variance": 1e-4, "kernels": [BeamKernel()]}
    way = {"kernel": BeamKernel()} if learns else rule
    data = DataManager(bounds=torch.stack([X.amin(0) - 0.01, X.amax(0) + 0.3]), **way)
    data.add(X, torch.eye(8)[:, 2:3])
    turned = codebook.weights[2] * torch.exp(1j * torch.arange(4.0))[:, None]
    means = data.model().posterior(torch.cat([turned.real, turned.imag], 1)).mean
    assert means.std() < 1e-6 and means.mean() > 0.5


def test_stock_wrappers_take_one_output_and_a_fantasy_has_gradients(eventful):
    reward, X = eventful.model().subset_output([0]), POINTS[20:25]
    assert_close(reward.posterior(X).mean, eventful.model().posterior(X).mean[:, :1], 1e-9)
    plain = UpperConfidenceBound(reward, 2.0)
    proximal = ProximalAcquisitionFunction(plain, X.new_ones(2))
    last = eventful.train_X[-1:, None]
    assert_close(proximal(last), plain(last), 1e-6)
    with torch.random.fork_rng():
        knowledge = qKnowledgeGradient(reward, num_fantasies=4)
    assert torch.autograd.gradcheck(
        knowledge, X[None].clone().requires_grad_(), eps=1e-4, atol=1e-4
    )


@pytest.fixture(params=["learning", "users kernel", "rule"])
def any_model(request):
    ways = {
        "users kernel": {"kernel": ScaleKernel(RBFKernel())},
        "rule": {"memory": NeverRestart(), "noise_variance": [0.04, 1e-8]},
    }
    data = fed(POINTS[:15], lambda x, t: truth(x, t / 20), **ways.get(request.param, {}))
    return data.model().models[0] if request.param == "rule" else data.model()


def test_cross_validation_forecasts_each_reading_from_the_others(any_model):
    results = loo_cv(any_model)
    errors = (results.posterior.mean - results.observed_Y)[..., 0].flatten()
    assert 0.1 < errors.std() < 0.7 * results.observed_Y[..., 0].std()


def test_sample_paths_have_the_posteriors_moments(any_model):
    reward = any_model if any_model.num_outputs == 1 else any_model.subset_output([0])
    X = POINTS[12:20]
    with torch.random.fork_rng():
        torch.manual_seed(0)
        samples = draw_matheron_paths(reward, torch.Size([1024]))(X)
        assert get_matheron_path_model(any_model)(X).shape == (8, any_model.num_outputs)
    posterior = reward.posterior(X)
    sigma = posterior.variance[:, 0].sqrt()
    assert_close((samples.mean(0) - posterior.mean[:, 0]) / sigma, torch.zeros(8), 0.2)
    assert_close(samples.std(0) / sigma, torch.ones(8), 0.3)


def test_repeats_of_one_place_do_not_push_out_the_rest():
    data = fed(torch.cat([POINTS[:12], POINTS[:1].expand(50, 2)]), noise=2.0, max_points=24)
    assert len(data.train_X) == 24 and len(data.train_X.unique(dim=0)) == 12
    assert data.store.rows.shares[0].reciprocal().sum() > 24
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
    assert float(
        Clock.of(torch.tensor([0, *gaps]).double().cumsum(0)).round_length
    ) == pytest.approx(60, 1e-3)
