import pytest
import torch
from botorch.acquisition import UpperConfidenceBound, qLogNoisyExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective, ScalarizedPosteriorTransform
from botorch.generation import MaxPosteriorSampling
from botorch.optim import optimize_acqf_discrete

from botbeam.models import ChannelModel
from botbeam.radio import SCENARIOS, AntennaArray, Codebook
from botbeam.radio.pointing import array_shape
from tests.helpers import assert_close

ENVIRONMENT = SCENARIOS["still"].environment(slots=1, seed=3)
LEVELS = 20 * ENVIRONMENT.amplitudes()[0].log10()
PEAK = int(LEVELS[0].argmax())


def swept_model(**options):
    model = ChannelModel(
        ENVIRONMENT.codebook.weights, 20 * ENVIRONMENT.thresholds.log10(), **options
    )
    for beam in [*range(0, 64, 2), *range(1, 64, 2)] * 2:
        model.update(beam, LEVELS[:, beam])
        model.advance()
    return model


@pytest.fixture(scope="module")
def model():
    return swept_model()


def test_posterior_is_a_valid_gaussian_with_the_fast_moments(model):
    posterior = model.posterior(model.choices)
    mean, variance = model.moments()
    assert_close(posterior.mean, mean[:, 0].T, 1e-12)
    assert_close(posterior.variance, variance[:, 0].T, 1e-8)
    assert torch.linalg.eigvalsh(posterior.covariance_matrix).min() > 0
    assert (
        model.posterior(model.choices, observation_noise=True).variance > posterior.variance
    ).all()
    assert_close(
        model.posterior(model.choices[:, None], output_indices=[2]).mean[:, 0, 0], mean[2, 0], 1e-12
    )


def test_stock_acquisition_functions_find_the_peak(model):
    X, target = model.choices, GenericMCObjective(lambda Y, X=None: Y[..., 0])
    first = ScalarizedPosteriorTransform(X.new_tensor([1, 0, 0]))
    with torch.random.fork_rng():
        torch.manual_seed(0)
        for acquisition in (
            UpperConfidenceBound(model, beta=1.0, posterior_transform=first),
            UpperConfidenceBound(model.subset_output([0]), beta=1.0),
            qLogNoisyExpectedImprovement(model, X[::8], objective=target),
            qLogNoisyExpectedImprovement(model.subset_output([0]), X[::8]),
        ):
            assert abs(optimize_acqf_discrete(acquisition, 1, X)[0] - PEAK) <= 1
        samples = MaxPosteriorSampling(model, objective=target)(X, num_samples=21)
        assert abs(samples.median() - PEAK) <= 1
        constrained = qLogNoisyExpectedImprovement(
            model, X[::8], objective=target, constraints=[lambda Y: Y[..., 1]]
        )
        assert constrained(X[:, None]).isfinite().all()


def test_a_float32_query_does_not_convert_the_model(model):
    UpperConfidenceBound(model.subset_output([0]), beta=1.0)(model.choices[:, None].float())
    assert torch.float32 not in {value.dtype for value in model._live_state().values()}


def test_state_dict_loads_into_a_fresh_model(model):
    fresh = ChannelModel(ENVIRONMENT.codebook.weights, [0.0, 0.0])
    fresh.load_state_dict(model.state_dict())
    assert torch.equal(fresh.levels_db(), model.levels_db())


def test_a_batch_is_a_botorch_batch():
    model = ChannelModel(ENVIRONMENT.codebook.weights, [0.0], batch_size=3)
    model.update([1, 2, 3], [[0, -5], [0, 5], [0, 15]])
    posterior = model.posterior(model.choices[:, None, None])
    assert_close(posterior.mean[:, :, 0], model.moments()[0].permute(2, 1, 0), 1e-12)


@pytest.mark.parametrize(
    ("codebook", "shape"),
    [
        (Codebook.dft(AntennaArray(16), 2), (16,)),
        (Codebook.steering(AntennaArray(16), 40).quantised(2), (16,)),
        (Codebook.wide(AntennaArray(16), 4), (16,)),
        (Codebook.dft(AntennaArray(4, 4), 2), (4, 4)),
        (Codebook.steering(AntennaArray(8, 2), 16, 3), (2, 8)),
        (Codebook.steering(AntennaArray(8, 8), 16, 8).quantised(3), (8, 8)),
    ],
)
def test_array_shape_is_read_off_the_weights(codebook, shape):
    assert array_shape(codebook.weights) == shape


def test_bad_input_is_named(model):
    for call, name in (
        (lambda: model.posterior(torch.tensor([[64.0]])), "X must"),
        (lambda: model.update(64, [0, 0, 0]), "beam"),
        (lambda: model.update(1, [0, 0]), "levels_db"),
        (lambda: ChannelModel(torch.zeros(2, 2)), "weights"),
    ):
        with pytest.raises(ValueError, match=name):
            call()
