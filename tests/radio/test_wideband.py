from dataclasses import replace

import pytest
import torch

from botbeam.radio import SCENARIOS, AntennaArray, Codebook, Scenario, Scene
from tests.helpers import assert_close

ARRAY = AntennaArray(8)
BOOK = Codebook.dft(ARRAY, 2)


def power(scene, slots, **options):
    return Scenario(scene, BOOK, None, slots, **options).environment().amplitudes().square()


def test_one_path_is_the_same_on_any_band():
    scene = Scene(ARRAY, scattered_paths=0, speed_mps=20.0, changes=(4,))
    assert_close(power(scene, 9, wideband=True), power(scene, 9), 1e-9)


def test_a_wide_band_is_the_mean_over_its_frequencies():
    scene = Scene(ARRAY, victims=0, scattered_paths=2, rician_k_db=0.0, ground_loss_db=3.0)
    carriers = torch.linspace(20e9, 60e9, 300).tolist()
    mean = sum(power(replace(scene, carrier_hz=hz), 1) for hz in carriers) / len(carriers)
    wide = power(scene, 1, wideband=True)
    assert_close(wide, mean, 0.03 * float(wide.max()))
    assert (power(scene, 1) - wide).abs().max() > 0.1 * wide.max()


def test_short_slots_lie_between_the_scenes():
    scene = Scene(ARRAY, speed_mps=20.0)
    coarse = power(scene, 4, wideband=True)
    fine = power(scene, 7, wideband=True, slot_seconds=scene.slot_s / 2)
    assert_close(fine[::2], coarse, 1e-9)
    assert_close(fine[1::2], (coarse[1:] + coarse[:-1]) / 2, 1e-9)


def test_a_hundred_links_of_5g_fit_and_each_is_its_single_link():
    batch = SCENARIOS["5g"].environment(batch_size=100)
    alone = SCENARIOS["5g"].environment(seed=99)
    beams = torch.arange(8_000) % 64
    assert_close(batch.thresholds[99], alone.thresholds, 1e-12)
    assert_close(batch.measure_many(7_001)[99], alone.readings(slice(7_001, 7_002))[0].T, 1e-12)
    along = alone.amplitudes()[torch.arange(8_000), :, beams]
    assert_close(batch.along(beams.expand(100, -1))[99], along, 1e-12)


def test_the_cap_on_an_array_can_be_moved(monkeypatch):
    monkeypatch.setenv("BOTBEAM_MAX_NUMBERS", "1e4")
    with pytest.raises(ValueError, match=r"limit of 10,000.*BOTBEAM_MAX_NUMBERS"):
        SCENARIOS["5g"].environment()


@pytest.mark.parametrize("name", ["canyon", "pairs"])
def test_what_has_no_wide_band_says_so(name):
    with pytest.raises(ValueError, match="wideband needs"):
        replace(SCENARIOS[name], wideband=True)


def test_signal_to_noise_runs_from_3_db_to_none():
    clean = SCENARIOS["clean"].environment(slots=2)
    assert torch.equal(clean.readings(), clean.amplitudes())
    assert 10 ** (SCENARIOS["faint"].noise.floor_db / 10) == pytest.approx(16 / 2, rel=0.01)
