import math

import numpy as np
import pytest
import torch
from botorch.acquisition import PosteriorMean
from gpytorch.kernels import RBFKernel

from botbeam import Codebook, DriftGPUCB
from botbeam.ax import generation_strategy
from botbeam.models import BeamKernel
from botbeam.radio import SCENARIOS, AntennaArray
from tests.ax_plugin import clients
from tests.codebooks import KINDS
from tests.helpers import assert_close, drive

LINE = Codebook.dft(AntennaArray(8), 4)
RADIO = SCENARIOS["small-array"].environment(slots=40)


def levels(beam, peak=20):
    """In dB. The victim is over its limit of -70 from two beams past the peak."""
    return -50 - min(0.5 * (beam - peak) ** 2, 25), [-70 + 2 * max(beam - peak - 1.5, -8)]


def play(policy, slots, peak=lambda slot: 20):
    beams = []
    for slot in range(slots):
        beams.append(policy.ask())
        policy.tell(beams[-1], *levels(beams[-1], peak(slot)))
    return np.array(beams)


def greedy(model):
    return PosteriorMean(model.subset_output([0]))


@pytest.mark.parametrize("antennas", [4, 16, 64])
def test_a_line_has_one_unit_to_a_beamwidth_whatever_its_order_and_phases(antennas):
    weights = Codebook.dft(AntennaArray(antennas), 2).weights
    places = Codebook(weights).places()
    assert_close(places[:, 0].sort().values.diff(), [0.5] * (2 * antennas - 1), 1e-6)
    order = torch.randperm(len(weights), generator=torch.Generator().manual_seed(0))
    turned = weights[order] * torch.exp(1j * order.double())[:, None]
    assert_close(Codebook(turned).places(), places[order], 1e-6)


@pytest.mark.parametrize(
    ("kind", "columns"), [("plane", 2), ("ordered", 1), ("grid", 2), ("pairs", 2)]
)
def test_places_have_a_column_for_each_axis(kind, columns):
    places = KINDS[kind].places()
    assert places.shape == (len(KINDS[kind]), columns)
    assert len(places.round(decimals=3).unique(dim=0)) == len(places)


def test_patterns_on_either_side_of_north_are_neighbours():
    azimuths = torch.arange(0.0, 360, 2)
    off = (azimuths - torch.tensor([355.0, 5, 45])[:, None] + 180) % 360 - 180
    places = Codebook.from_patterns((-(off**2) / 30).clamp_min(-30), azimuths).places()
    near, _, far = torch.pdist(places)
    assert 3 * near < far


def test_unordered_beams_are_independent():
    assert KINDS["unordered"].places() is None
    policy = DriftGPUCB(KINDS["unordered"], unit="dB")
    policy.tell([0, 1, 6, 7, 8], [-50.0, -70, -71, -72, -90])
    assert np.ptp(policy.predict().level[0, 2:6].numpy()) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_the_best_beam_of_every_kind_of_codebook(kind):
    codebook = KINDS[kind]
    gains = codebook.likeness(torch.tensor([4]))[0].clamp_min(0.01)
    if codebook.patterns is not None:
        amplitudes = codebook.patterns.amplitudes()
        gains = amplitudes[:, amplitudes[4].argmax()] / amplitudes[4].max()
    policy = DriftGPUCB(codebook, unit="amplitude")
    for _ in range(3 + len(codebook) // 8):
        beams = policy.ask_sweep(4)
        assert len(set(beams)) == 4
        policy.tell(beams, gains[beams].tolist())
    assert gains[policy.best_beam()] > 0.8


def test_it_follows_a_path_that_jumps_and_keeps_the_limit():
    beams = play(DriftGPUCB(LINE, [-70], unit="dB"), 90, lambda slot: 20 if slot < 45 else 8)
    for settled, peak in ((beams[30:45], 20), (beams[75:], 8)):
        assert abs(np.median(settled) - peak) <= 1
        assert (settled > peak + 1).mean() <= 0.2


def test_a_budget_holds_where_only_the_safe_beam_complies():
    policy = DriftGPUCB(LINE, [-70], unit="dB", budget=0.1, burst=2, safe_beam=3)
    broken = []
    for _ in range(40):
        broken.append((beam := policy.ask()) != 3)
        policy.tell(beam, levels(beam)[0], [-69.9 if broken[-1] else -90])
    totals = np.cumsum([0, *broken]) - 0.1 * np.arange(41)
    assert sum(broken) >= 2 >= (totals - np.minimum.accumulate(totals)).max()


def test_a_budget_holds_against_a_users_acquisition_function():
    terms = {"budget": 0.05, "burst": 2, "safe_beam": 3, "acquisition": greedy}
    policy = DriftGPUCB(LINE, [-100], unit="dB", **terms)
    assert 2 <= (play(policy, 20) != 3).sum() <= 3


def test_a_late_reading_ends_no_slot_and_counts_at_its_own_time():
    policy = DriftGPUCB(LINE, [-70], unit="dB")
    play(policy, 8)
    policy.tell(5, -55.0, [None], age=3)
    rows = policy.optimizer.store.rows
    assert (policy.slot, rows.times[0, -1]) == (8, 5)
    assert math.isnan(rows.raw[1, -1])


@pytest.mark.parametrize(
    "code",
    [{}, {"kernel": RBFKernel()}, {"kernel": BeamKernel()}, {"acquisition": greedy}],
    ids=["ours", "kernel", "weights", "acquisition"],
)
def test_it_goes_on_alike_once_loaded_and_asks_for_a_users_code_again(code, tmp_path):
    policy = DriftGPUCB(RADIO.codebook, RADIO.thresholds, unit="amplitude", **code)
    drive(policy, RADIO, 8)
    policy.save(tmp_path / "policy")
    for name in code:
        with pytest.raises(ValueError, match=name):
            DriftGPUCB.load(tmp_path / "policy")
    again = DriftGPUCB.load(tmp_path / "policy", **code)
    assert drive(again, RADIO, 4, 8) == drive(policy, RADIO, 4, 8)


def test_a_users_acquisition_function_chooses():
    policy = DriftGPUCB(LINE, unit="dB", acquisition=greedy)
    policy.tell([2, 8, 14, 20, 26], [-70.0, -50, -70, -75, -72])
    assert policy.ask() == int(policy.predict().level[0].argmax()) == 8


def test_it_names_the_tracker_for_reports():
    with pytest.raises(ValueError, match="BeamTracker"):
        DriftGPUCB(LINE, unit="dB").tell_strongest([3], [-60.0])


def test_in_ax_it_picks_the_bare_policys_beams_across_a_reload(tmp_path):
    client = clients.make_client(policy=DriftGPUCB)
    beams = clients.run_client(client, range(7))
    beams += clients.run_client(clients.through_json(client, tmp_path), range(7, 10))
    assert beams == clients.run_bare(clients.bare(DriftGPUCB), range(10))


@pytest.mark.parametrize("code", [{"kernel": RBFKernel()}, {"acquisition": greedy}])
def test_ax_refuses_code_that_it_could_not_store(code):
    with pytest.raises(ValueError, match=next(iter(code))):
        generation_strategy(LINE, unit="dB", policy=DriftGPUCB, **code)
