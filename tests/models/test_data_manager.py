import math
import warnings

import pytest
import torch
from botorch.exceptions import ModelFittingError
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf_discrete

from botbeam.acquisition import PrimalDualUCB
from botbeam.models import (
    DataManager,
    NeverRestart,
    PeriodicRestart,
    RestartOnChange,
    SlidingWindow,
)
from tests.helpers import assert_close
from tests.optim.shop import BOUNDS, CHOICES, measure

SHUFFLED = CHOICES[torch.arange(21) * 8 % 21]


def fill(data, outputs=measure, points=SHUFFLED):
    for x in points[:, None]:
        data.add(x, outputs(x))
        data.advance()
    return data


def test_with_bounds_a_rule_serves_the_users_units():
    settings = {"bounds": BOUNDS, "noise_variance": [4.0, 0.01], "thresholds": [40]}
    data = fill(DataManager(RestartOnChange(), **settings))
    assert data.restart_slot == 0
    x = CHOICES[[8]] + 10
    latent, noisy = (data.model().posterior(x, observation_noise=on) for on in (False, True))
    assert_close(latent.mean, measure(x) - torch.tensor([0, 40]), 1)
    assert_close(noisy.variance - latent.variance, [[4, 0.01]], 1e-9)
    fill(data, lambda x: measure(900 - x), SHUFFLED[:3])
    assert data.restart_slot == 21


@pytest.mark.parametrize(
    ("points", "gain"), [(SHUFFLED / 700, 1), (SHUFFLED, 1e-4), (SHUFFLED / 700, 1e-9)]
)
def test_unscaled_data_far_from_the_prior_get_one_warning(points, gain):
    data = DataManager(NeverRestart(), dim=1, noise_variance=0.01)
    with pytest.warns(UserWarning, match="scale") as caught:
        fill(data, lambda x: gain * measure(x), points)
    assert [warning.filename for warning in caught] == [__file__]


def test_data_that_suit_the_prior_get_no_warning():
    with warnings.catch_warnings(action="error"):
        data = fill(
            DataManager(NeverRestart(), dim=1, noise_variance=0.01), torch.sin, CHOICES / 700
        )
    assert len(data.train_X) == 21


@pytest.mark.parametrize("settings", [{}, {"memory": NeverRestart(), "noise_variance": 1}])
def test_the_first_readings_set_the_number_of_outputs(settings):
    data = DataManager(bounds=BOUNDS, **settings)
    data.add(CHOICES[:2], torch.ones(2, 4))
    assert data.model().num_outputs == 4
    with pytest.raises(ValueError, match="Y must be 2 × 4"):
        data.add(CHOICES[:2], torch.ones(2, 2))


def test_a_rule_dates_a_reading_by_its_time():
    window = DataManager(SlidingWindow(3), bounds=BOUNDS, noise_variance=1)
    periodic = DataManager(PeriodicRestart(5), bounds=BOUNDS, noise_variance=1)
    for data in (window, periodic):
        for time in (6, 4, 2):
            data.add(CHOICES[:1], measure(CHOICES[:1]), time=time)
    assert (window.slot, window.store.slots.tolist()) == (6, [6, 4])
    assert periodic.store.slots.tolist() == [6]


def test_the_users_model_survives_restarts_and_missing_readings():
    def factory(X, y):
        return SingleTaskGP(X, y, input_transform=Normalize(1, bounds=BOUNDS))

    data = DataManager(PeriodicRestart(4), bounds=BOUNDS, thresholds=[40], factory=factory)
    acqf = PrimalDualUCB(data.model(), dual_step=0.3)
    for step in range(7):
        acqf.model = data.model()
        x, _ = optimize_acqf_discrete(acqf, 1, CHOICES)
        data.add(x, measure(x).where(torch.tensor([True, step % 2 == 1]), math.nan))
        data.advance()
    models = data.model().models
    assert [(type(m), len(m.train_targets)) for m in models] == [
        (SingleTaskGP, 3),
        (SingleTaskGP, 1),
    ]


def test_a_fit_that_fails_stops_nothing():
    def factory(X, y):
        raise ModelFittingError("no luck")

    data = fill(DataManager(NeverRestart(), bounds=BOUNDS, factory=factory))
    with pytest.warns(UserWarning, match="no luck"):
        assert_close(data.model().posterior(CHOICES[[8]]).mean, [[9320, 40]], 5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dim": 1}, "give it bounds"),
        ({"bounds": BOUNDS, "noise_variance": 1}, "NeverRestart"),
        ({"bounds": BOUNDS, "memory": NeverRestart()}, "noise_variance or a factory"),
        ({"bounds": BOUNDS, "dim": 2}, "the bounds have 1"),
        ({"bounds": BOUNDS, "outputs": 3, "thresholds": [0]}, "must agree"),
        ({"dim": 1, "memory": NeverRestart(), "noise_variance": [1, 0]}, "noise_variance"),
        ({"dim": 1, "memory": NeverRestart(), "factory": 3}, "factory"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        DataManager(**settings)
