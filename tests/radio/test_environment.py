import math

import numpy as np
import pytest
import torch

from botbeam.radio import Environment, GaussianNoise, ReceiverNoise
from tests.helpers import assert_close


def readings(noise, levels):
    environment = Environment(
        [1.0] * (len(levels) - 1),
        unit="amplitude",
        levels=np.tile(np.array(levels)[:, None], (4000, 1, 1, 1)),
        noise=noise,
    )
    return environment.measure(0, 0)


def test_a_channel_is_read_with_no_conjugate_and_matches_its_levels():
    channel = Environment(
        [0.0], unit="dB", channel=[[[1, 1j], [2, 0]]], codebook=[[1, -1j], [1, 1j]]
    )
    levels = Environment([1.0], unit="power", levels=[[[4, 0], [4, 4]]])
    for environment in (channel, levels):
        assert_close(environment.amplitudes(), [[[2, 0], [2, 2]]], 1e-12)
        assert_close(environment.measure(0, 1), [0, 2], 1e-12)
        assert_close(environment.along(torch.tensor([1])), [[0, 2]], 1e-12)
        assert_close(environment.thresholds, [1], 1e-12)


def test_gaussian_noise_leaves_the_worst_excess_unbiased():
    samples = readings(GaussianNoise(0.1), [1.0, 0.5, 0.5])
    assert_close(samples.std(0), [0.1] * 3, 0.005)
    assert samples[:, 1:].amax(1).mean() == pytest.approx(0.5, abs=0.005)
    assert abs(torch.corrcoef(samples.T)[0, 1]) < 0.05


def test_receiver_noise_has_its_floor_and_gain_error():
    silent, strong = readings(ReceiverNoise(-20.0, 1.0), [0.0, 1000.0]).T
    assert 10 * (silent**2).mean().log10() == pytest.approx(-20, abs=0.3)
    assert (20 * strong.log10()).std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "channel or levels"),
        ({"levels": np.ones((3, 4))}, "levels must have shape"),
        ({"levels": np.ones((3, 2, 4))}, "thresholds"),
        ({"levels": -np.ones((3, 1, 4))}, "negative"),
        ({"levels": np.full((3, 1, 4), math.nan)}, "NaN"),
        ({"levels": np.ones((3, 1, 4)), "codebook": 5}, "codebook"),
        ({"channel": np.ones((3, 1, 4))}, "codebook with weights"),
        ({"channel": np.ones((3, 1, 4)), "codebook": np.ones((2, 3))}, "codebook"),
        ({"levels": np.ones((3, 1, 4)), "device": "cuda:99"}, "device"),
    ],
)
def test_bad_input_is_named(options, name):
    with pytest.raises(ValueError, match=name):
        Environment(unit="power", **options)
