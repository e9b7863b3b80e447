import math

import numpy as np
import pytest
import torch

from botbeam.radio import AntennaArray, Codebook
from tests.helpers import assert_close

LINE, PLANE = AntennaArray(16), AntennaArray(4, rows=3)


def test_a_path_arrives_with_a_positive_phase_step():
    assert_close(AntennaArray(3).response(math.radians(30)).angle()[:2], [0, math.pi / 2], 1e-12)


def test_steering_has_full_array_gain_in_its_own_direction():
    codebook = Codebook.steering(LINE, 60)
    angles = torch.arange(-88.5, 90, 3, dtype=torch.float64).deg2rad()
    power = (LINE.response(angles) @ codebook.weights.T).abs() ** 2
    assert_close(power.diagonal(), torch.full((60,), 16), 1e-9)
    assert power.argmax(1).tolist() == list(range(60))


def test_planar_beams_run_through_azimuth_first():
    codebook = Codebook.steering(PLANE, 6, 3)
    power = (PLANE.response(math.radians(45), math.radians(30)) @ codebook.weights.T).abs() ** 2
    assert power.argmax() == 2 * 6 + 4
    assert power.max() == pytest.approx(12)


@pytest.mark.parametrize("array", [LINE, PLANE])
def test_dft_is_orthonormal_and_oversampling_contains_it(array):
    plain, dense = Codebook.dft(array).weights, Codebook.dft(array, 2).weights
    assert_close((plain @ plain.mH).abs(), torch.eye(len(array)), 1e-12)
    assert len(dense) == len(array) * (4 if array.rows > 1 else 2)
    assert_close((plain @ dense.mH).abs().amax(1), torch.ones(len(array)), 1e-12)


def test_wide_beams_cover_their_sectors_at_constant_modulus():
    weights = Codebook.wide(AntennaArray(32), 4).weights
    sines = torch.linspace(-0.999, 0.999, 400, dtype=torch.float64)
    power = (AntennaArray(32).response(sines.asin()) @ weights.T).abs() ** 2
    assert_close(weights.abs(), np.full((4, 32), 32**-0.5), 1e-12)
    assert (power.argmax(1) == ((sines + 1) * 2).long()).double().mean() > 0.95
    assert power.amax(1).min() > 0.8


def test_quantised_phases_lose_the_textbook_gain():
    exact = Codebook.steering(AntennaArray(64), 50)
    coarse = exact.quantised(2).weights
    assert_close((coarse.angle() * 2).sin(), torch.zeros(50, 64), 1e-12)
    assert (coarse * exact.weights.conj()).sum(1).abs().mean() == pytest.approx(
        np.sinc(1 / 4), abs=0.01
    )


def test_phase_table():
    weights = Codebook.from_phases([[0, 450]], unit="deg").weights
    assert_close(torch.view_as_real(weights)[0] * 2**0.5, [[1, 0], [0, 1]], 1e-12)


def test_own_weights_are_copied_and_not_normalised():
    weights = np.array([[2, 2j]])
    codebook = Codebook(weights)
    weights[:] = 0
    assert codebook.weights.tolist() == [[2, 2j]]


@pytest.mark.parametrize(
    "weights",
    [
        0,
        -3,
        True,
        2.5,
        "dft",
        [],
        [[]],
        [1, 2],
        [[1, 2], [3]],
        [[1, math.nan]],
        [[1], [0]],
        10**6,
        np.ones((2, 2000)),
    ],
)
def test_bad_codebook_is_named(weights):
    with pytest.raises(ValueError, match="codebook"):
        Codebook(weights)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: AntennaArray(0), "columns"),
        (lambda: AntennaArray(4, spacing=0), "spacing"),
        (lambda: Codebook.steering(LINE, 10**9), "azimuths"),
        (lambda: Codebook.dft(LINE, 0), "oversampling"),
        (lambda: Codebook.wide(LINE, 17), "sectors"),
        (lambda: Codebook(8).quantised(2), "weights"),
    ],
)
def test_bad_setting_is_named(make, name):
    with pytest.raises(ValueError, match=name):
        make()
