import math
from dataclasses import replace

import pytest
import torch

from botbeam.radio import SCENARIOS, AntennaArray, Codebook, Scene
from tests.helpers import assert_close

ARRAY = AntennaArray(16)
DIRECT = Scene(ARRAY, victims=0, scattered_paths=0, speed_mps=0, starts_m=((20.0, 0.0, 0.0),))


def test_direct_path_peaks_at_the_user_with_the_array_gain():
    start = (20 * math.cos(math.radians(25.5)), 20 * math.sin(math.radians(25.5)), 0.0)
    channel = replace(DIRECT, starts_m=(start,)).channel(1)
    power = (channel[0, 0] @ Codebook.steering(ARRAY, 180).weights.T).abs() ** 2
    assert power.argmax() == 90 + 25
    assert power.max() == pytest.approx(16)


def test_amplitude_falls_with_range():
    assert replace(DIRECT, starts_m=((10.0, 0.0, 0.0),)).channel(1).abs().mean() == pytest.approx(2)


@pytest.mark.parametrize(("heading", "closing"), [(math.pi, 1), (0, -1), (math.pi / 3, -0.5)])
@pytest.mark.parametrize("carrier_hz", [28e9, 60e9])
def test_doppler_shift(heading, closing, carrier_hz):
    scene = replace(
        DIRECT, speed_mps=3.0, headings_rad=(heading,), slot_s=1e-5, carrier_hz=carrier_hz
    )
    samples = scene.channel(50)[:, 0, 0]
    hertz = (samples[1:] / samples[:-1]).angle().mean() / (2 * math.pi * scene.slot_s)
    assert hertz == pytest.approx(closing * 3.0 * carrier_hz / 299_792_458, rel=1e-3)


def test_scattered_doppler_stays_within_the_maximum():
    scene = Scene(
        ARRAY, victims=0, rician_k_db=None, scattered_paths=30, slot_s=1e-3, speed_mps=1.0
    )
    samples = scene.channel(1024, seed=2)[:, 0, 0]
    power = torch.fft.fft(samples * torch.hann_window(1024)).abs() ** 2
    hertz, fastest = torch.fft.fftfreq(1024, 1e-3).abs(), 28e9 / 299_792_458
    assert power[hertz > fastest + 3].sum() < 1e-4 * power.sum()
    assert power[hertz > fastest / 2].sum() > 0.05 * power.sum()


def test_rician_factor_splits_unit_power():
    scene = replace(DIRECT, scattered_paths=8, rician_k_db=6.0)
    samples = scene.channel(1, batch_size=3000)[:, 0, 0, 0]
    assert (samples.abs() ** 2).mean() == pytest.approx(1, abs=0.04)
    assert 10 * (samples.mean().abs() ** 2 / samples.var()).log10() == pytest.approx(6, abs=0.3)


def test_blockage_has_its_depth_and_share():
    scene = replace(DIRECT, blockage_share=0.25, blockage_db=20.0, blockage_slots=5)
    amplitudes = scene.channel(5000)[:, 0, 0].abs()
    assert amplitudes.round(decimals=9).unique().tolist() == pytest.approx([0.1, 1])
    assert (amplitudes < 0.5).double().mean() == pytest.approx(0.25, abs=0.04)


def test_the_papers_scenarios():
    abrupt, slow = (SCENARIOS[name].environment().amplitudes() for name in ("abrupt", "slow"))
    assert abrupt.shape == slow.shape == (500, 3, 100)
    assert (abrupt.diff(dim=0).abs().amax((1, 2)) > 1e-9).nonzero().ravel().tolist() == [99, 299]
    steps = slow.diff(dim=0).abs().amax(2)
    assert 0 < steps.min() < steps.max() < 0.5


@pytest.mark.parametrize("name", SCENARIOS)
def test_batch_links_are_the_single_links(name):
    batch = SCENARIOS[name].environment(slots=12, seed=3, batch_size=2)
    single = SCENARIOS[name].environment(slots=12, seed=4)
    scale = single.amplitudes().max()
    assert_close(batch.amplitudes()[1] / scale, single.amplitudes() / scale, 1e-9)
    assert_close(batch.thresholds[1] / scale, single.thresholds / scale, 1e-9)
    assert_close(
        batch.measure(5, torch.tensor([0, 7]))[1] / scale, single.measure(5, 7) / scale, 1e-9
    )


def test_global_generator_is_left_alone():
    before = torch.get_rng_state()
    SCENARIOS["walking"].environment(slots=5)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("victims", -1),
        ("carrier_hz", 0),
        ("speed_mps", math.nan),
        ("changes", (0,)),
        ("starts_m", ((0, 0, 0),)),
        ("headings_rad", (1, 2)),
    ],
)
def test_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        replace(DIRECT, **{name: value})


def test_oversized_channel_is_refused():
    with pytest.raises(ValueError, match="past the limit"):
        DIRECT.channel(10**7, batch_size=10**4)
