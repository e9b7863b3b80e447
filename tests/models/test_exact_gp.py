import itertools

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from gpytorch.models import ExactGP
from hypothesis import given
from hypothesis import strategies as st

from botbeam.models import (
    BeamGP,
    BeamKernel,
    DataManager,
    ExponentialWeights,
    NeverRestart,
    PeriodicRestart,
    RestartOnChange,
    SlidingWindow,
)
from botbeam.models.kernels import paper_kernel
from botbeam.policies.paper.basis import kernel_basis
from botbeam.policies.paper.information_gain import information_gain
from botbeam.radio import AntennaArray, Codebook
from tests import paper_equations
from tests.helpers import assert_close, name_of

CODEBOOK = Codebook.steering(AntennaArray(4), 20)
X, GRAM = CODEBOOK.points(), paper_equations.squared_exponential(CODEBOOK.weights.numpy())


def assert_posterior(model, beams, values, noise):
    mean, variance = paper_equations.posterior(GRAM, beams, values, noise)
    posterior = model.posterior(X)
    assert_close(posterior.mean[:, 0], mean, 1e-8)
    assert_close(posterior.variance[:, 0], variance, 1e-8)


@given(st.lists(st.tuples(st.integers(0, 19), st.floats(-3, 3)), max_size=30), st.floats(0.005, 2))
def test_posterior_follows_the_paper(rows, noise):
    beams, values = [beam for beam, _ in rows], [value for _, value in rows]
    model = BeamGP(X[beams], torch.tensor(values, dtype=torch.float64)[:, None], noise)
    assert isinstance(model, ExactGP)
    assert_posterior(model, beams, values, noise)


def test_one_beam_a_thousand_times():
    values = torch.linspace(0, 2, 1000, dtype=torch.float64)
    model = BeamGP(X[[3] * 1000], values[:, None], 1e-4)
    assert len(model.train_targets) == 1
    assert_posterior(model, [3] * 1000, values.numpy(), 1e-4)


def test_observation_noise_and_conditioning():
    model = BeamGP(X[[1, 1]], torch.ones(2, 1, dtype=torch.float64), 0.1)
    assert_close(
        model.posterior(X, observation_noise=True).variance,
        model.posterior(X).variance + 0.1,
        1e-12,
    )
    assert_posterior(
        model.condition_on_observations(X[[5]], X.new_tensor([[2.0]])), [1, 1, 5], [1, 1, 2], 0.1
    )


def test_a_list_takes_a_batch_of_new_readings():
    data = DataManager(NeverRestart(), dim=8, noise_variance=0.1)
    data.add(X[[1, 1]], X.new_ones(2, 2))
    model = data.model()
    model.posterior(X)
    Y = X.new_tensor([[[2.0, 0.0]], [[3.0, 0.0]]])
    mean = model.condition_on_observations([X[[5]]] * 2, Y).posterior(X).mean
    assert_close(mean[1, :, 0], paper_equations.posterior(GRAM, [1, 1, 5], [1, 1, 3], 0.1)[0], 1e-8)


def test_beam_kernel_is_the_squared_overlap_whatever_the_phase():
    turned = Codebook(
        CODEBOOK.weights * torch.exp(1j * torch.arange(20.0, dtype=torch.float64))[:, None]
    ).points()
    overlap = (CODEBOOK.weights @ CODEBOOK.weights.mH).abs()
    assert_close(BeamKernel(2)(turned, X).to_dense(), overlap**4, 1e-12)
    assert_close(BeamKernel()(turned, X, diag=True), torch.ones(20), 1e-12)
    assert kernel_basis(BeamKernel(), X).shape[1] == 2 * 4 - 1
    stock = SingleTaskGP(X / 2 + 0.5, overlap[:, :1], covar_module=BeamKernel())
    assert stock.posterior(X).mean.isfinite().all()


def test_greedy_gain_and_its_bound_enclose_the_true_maximum():
    basis = kernel_basis(paper_kernel(), X[:8])
    gains, upper = information_gain(basis, 0.5, 4)
    best = max(
        paper_equations.gain_of(GRAM, list(beams), 0.5)
        for beams in itertools.combinations_with_replacement(range(8), 4)
    )
    assert (1 - 1 / np.e) * best < gains[-1] <= best + 1e-12 <= upper


def test_gain_stays_near_its_bound_past_the_greedy_steps():
    gains, upper = information_gain(kernel_basis(paper_kernel(), X), 0.01, 5000)
    assert (gains.diff() > 0).all()
    assert 0.9 * upper < gains[-1] <= upper


@pytest.mark.parametrize(
    ("memory", "weights"),
    [
        (NeverRestart(), [1] * 8),
        (PeriodicRestart(3), [0] * 6 + [1, 1]),
        (PeriodicRestart(1), [0] * 8),
        (SlidingWindow(3), [0] * 5 + [1, 1, 1]),
        (ExponentialWeights(0.5), [0.5**age for age in range(7, -1, -1)]),
        (RestartOnChange(), [0] * 5 + [1, 1, 1]),
    ],
    ids=name_of,
)
def test_data_manager_keeps_what_its_rule_says(memory, weights):
    data = DataManager(memory, dim=8, noise_variance=0.01, kernels=[None])
    beams, values, weights = (
        np.array([2, 9] * 4),
        np.array([1.0] * 5 + [-1.0] * 3),
        np.array(weights),
    )
    for beam, value in zip(beams, values, strict=True):
        data.add(X[[beam]], X.new_tensor([[value]]))
        data.advance()
    kept = weights > 0
    assert data.weights.tolist() == weights[kept].tolist()
    assert_posterior(data.model(), beams[kept], values[kept], 0.01 / weights[kept])


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: PeriodicRestart(0), "restart_every"),
        (lambda: SlidingWindow(-1), "window"),
        (lambda: ExponentialWeights(1.5), "discount"),
        (lambda: RestartOnChange(0), "threshold"),
        (lambda: BeamGP(X, X[:, :1], 0), "noise_variance"),
        (lambda: BeamGP(X, X[:, 0], 1), "train_Y"),
        (lambda: BeamGP(X[0], X[:, :1], 1), "train_X"),
        (
            lambda: DataManager(NeverRestart(), dim=8, noise_variance=1, outputs=2).add(
                X, X[:, :1]
            ),
            "Y",
        ),
    ],
)
def test_bad_input_is_named(make, name):
    with pytest.raises(ValueError, match=name):
        make()
