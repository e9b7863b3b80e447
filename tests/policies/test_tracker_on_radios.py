"""The tracker on every kind of codebook and protocol, and the plain mistakes it must not make."""

import copy
import dataclasses
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from botbeam import BeamTracker, Codebook
from botbeam.experiments import Run, run
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.runner import play, play_slot
from botbeam.radio import SCENARIOS, AntennaArray, Environment, ReceiverNoise, Scene, Sounding
from botbeam.tracking import saving
from tests.codebooks import KINDS
from tests.helpers import assert_close

pytestmark = pytest.mark.usefixtures("frozen_constants")

PROTOCOLS = ["probing", "sounding", "reporting"]
LINE = AntennaArray(16)
BEAMS = Codebook.dft(LINE, 4)


def still_users(antennas, links, victims=0):
    """Complex `[links, 1, users, antennas]`, each with reflections nearly as strong as its path."""
    scene = Scene(
        AntennaArray(antennas), victims=victims, speed_mps=0.0, scattered_paths=3, rician_k_db=3.0
    )
    return scene.channel(1, batch_size=links)


def levels_db(channel, codebook):
    return 20 * (channel @ codebook.weights.T).abs().log10()


def held_still(levels, slots, codebook, **options):
    peak = levels[:, :, :1].amax(-1, keepdim=True)
    levels = (levels - peak).expand(-1, slots, -1, -1)
    return Environment(
        unit="dB", levels=levels, codebook=codebook, noise=ReceiverNoise(-30.0), **options
    )


def shares(environment, beams):
    result = Run.of(environment, beams)
    return result.reward * (result.excess <= 0) / result.oracle.single


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_finds_a_peak_in_a_batch_as_alone(kind, protocol):
    codebook = KINDS[kind]
    levels = 10 * (codebook.likeness(torch.tensor([4, 7])) + 0.01).log10()
    batch = held_still(levels[:, None, None], 300, codebook, protocol=protocol)
    alone = Environment(
        unit="amplitude",
        levels=batch.amplitudes()[1],
        codebook=codebook,
        noise=batch.noise,
        protocol=protocol,
        seed=1,
    )
    beams = play(build(BeamTracker, batch, 0), batch)
    assert torch.equal(beams[1], play(build(BeamTracker, alone, 1), alone))
    assert shares(batch, beams)[:, -30:].mean(1).min() > 0.75


@pytest.mark.parametrize(
    ("antennas", "told"), [(16, "weights"), (64, "weights"), (32, "order"), (16, "nothing")]
)
def test_on_a_still_channel_it_finds_the_strongest_path_and_rests(antennas, told):
    codebook = Codebook.dft(AntennaArray(antennas), 2)
    known = {
        "weights": codebook,
        "order": len(codebook),
        "nothing": Codebook.unordered(len(codebook)),
    }
    environment = held_still(levels_db(still_users(antennas, 12), codebook), 1300, known[told])
    tracker, asked, held = build(BeamTracker, environment, 0), [], []
    for slot in range(environment.num_slots):
        held.append(tracker.best_beam())
        asked.append(play_slot(tracker, environment, slot))
    useful = shares(environment, torch.stack(asked, 1))
    assert useful[:, 300:].mean() > 0.93
    assert useful[:, 300:].mean(1).min() > 0.85
    assert torch.stack(held[300:], 1).diff().count_nonzero(1).max() <= 5


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_it_goes_back_to_the_direct_path_when_a_victim_leaves(protocol):
    angles = torch.linspace(-0.9, 0.9, 8, dtype=torch.float64)
    target = LINE.response(angles) + 0.4 * LINE.response(angles.roll(3))
    victim = torch.stack([LINE.response(angles), LINE.response(angles.roll(5))], 1)
    channel = torch.stack([target[:, None].expand_as(victim), victim], 2)
    channel = channel.repeat_interleave(torch.tensor([300, 600]), 1)
    environment = Environment(
        [3.0],
        unit="dB",
        channel=channel,
        codebook=BEAMS,
        noise=ReceiverNoise(-18.0),
        protocol=protocol,
    )
    useful = shares(environment, play(build(BeamTracker, environment, 0), environment))
    assert useful[:, 100:300].mean() > 0.4
    assert useful[:, 600:].mean(1).min() > 0.9


@pytest.mark.parametrize("known", [BEAMS, 64, Codebook.unordered(64)], ids=repr)
def test_a_whole_sweep_in_any_order_leaves_it_on_the_best_compliant_beam(known):
    generator, got = np.random.default_rng(0), []
    for levels in levels_db(still_users(16, 20, victims=1), BEAMS)[:, 0]:
        limit, trackers = float(levels[1].quantile(0.7)), []
        for order in (np.arange(64), generator.permutation(64)):
            trackers.append(BeamTracker(known, [limit], unit="dB"))
            trackers[-1].tell(order.tolist(), levels[0, order].tolist(), levels[1, order].tolist())
        assert torch.equal(*(tracker.predict().level for tracker in trackers))
        usable, beam = levels[0].masked_fill(levels[1] > limit, -math.inf), trackers[0].best_beam()
        got.append(10 ** (float(usable[beam] - usable.max()) / 20))
    assert min(got) > 0.8
    assert np.mean(got) > 0.97


def test_pilots_are_not_all_spent_on_a_strong_forbidden_path():
    scenario = dataclasses.replace(SCENARIOS["pairs"], protocol=Sounding(4))
    environment = scenario.environment(batch_size=12)
    useful = run(build(BeamTracker, environment, 0), environment).summary()["useful"]
    assert useful.mean() > 0.8 and useful.min() > 0.4


def test_sweep_beams_differ_and_asking_changes_nothing():
    tracker = BeamTracker(BEAMS, [-70.0], unit="dB")
    tracker.tell(20, -50.0, [-80.0])
    before = tracker.to_bytes()
    assert sorted(tracker.ask_sweep(64)) == list(range(64))
    assert tracker.ask_sweep(4) == tracker.ask_sweep(9)[:4]
    tracker.ask(), tracker.best_beam(), tracker.ask_many(3), tracker.predict()
    assert tracker.to_bytes() == before


def test_a_report_says_that_other_beams_were_weaker_and_ends_no_slot():
    whole, part = (BeamTracker(BEAMS, unit="dB") for _ in range(2))
    for tracker, among in ((whole, None), (part, range(32))):
        tracker.tell(50, -50.0)
        tracker.tell_strongest([11, 10, 12], [-60, -61, -62], among=among)
        assert tracker.slot == 1
    assert whole.predict().level[0, 50] < -61
    assert whole.best_beam() in (10, 11, 12)
    assert part.best_beam() in (49, 50, 51)


def test_a_victims_report_forbids_every_pair_of_its_transmit_beams():
    tracker = BeamTracker(Codebook.pairs(BEAMS, 3), [-70.0], unit="dB")
    tracker.tell_strongest([30, 34], [-55.0, -56.0], user=1)
    chances = tracker.predict().compliance.view(64, 3)
    assert torch.equal(chances, chances[:, :1].expand(-1, 3))
    assert chances[10, 0] < 0.2 < 0.6 < chances[40, 0]


def test_a_reports_age_is_bridged():
    scenario = SCENARIOS["turntable"]
    scenario = replace(scenario, scene=replace(scenario.scene, spin_rad=0.008))
    environment = scenario.environment(slots=300, batch_size=4).with_protocol("reporting:4,8")

    class Unaware(BeamTracker):
        def tell_strongest(self, *report, age, **options):
            super().tell_strongest(*report, **options)

    told, untold = (
        run(build(kind, environment, 0), environment).summary()["useful"].mean()
        for kind in (BeamTracker, Unaware)
    )
    assert told > untold + 0.03


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_python_values_and_tensors_give_the_same_state(protocol):
    environment = SCENARIOS["street"].environment(slots=40).with_protocol(protocol)
    plain, checked = (build(BeamTracker, environment, 0) for _ in range(2))
    checked._intake._packs = checked._direct = False
    checked._live_choice = checked._live_best = None
    assert torch.equal(play(plain, environment), play(checked, environment))
    assert_close(plain.predict().level, checked.predict().level, 1e-9)


@pytest.mark.parametrize(
    ("beams", "levels", "options", "message"),
    [
        ([3, 3], [0.0, 0.0], {}, "repeats beam 3"),
        ([3, 64], [0.0, 0.0], {}, "0 to 63"),
        ([-1], [0.0], {}, "0 to 63"),
        ([3], [0.0, 1.0], {}, "one level for each"),
        ([], [], {}, "one or more"),
        ([3], [math.inf], {}, "too large"),
        ([3], ["0"], {}, "real numbers"),
        ([3], [0.0], {"user": 2}, "user"),
        ([3], [0.0], {"user": True}, "user"),
        ([3], [0.0], {"age": -1}, "age"),
        ([3], [0.0], {"among": [4, 5]}, "among"),
        (torch.tensor([64]), [0.0], {"check": False}, "0 to 63"),
    ],
)
def test_a_bad_report_is_named_and_changes_nothing(beams, levels, options, message):
    tracker = BeamTracker(BEAMS, [-70.0], unit="dB")
    before = tracker.to_bytes()
    with pytest.raises(ValueError, match=message):
        tracker.tell_strongest(beams, levels, **options)
    assert tracker.to_bytes() == before


@pytest.mark.parametrize("kind", KINDS)
def test_sweeps_and_reports_survive_a_change_of_model(kind, tmp_path, monkeypatch):
    tracker = BeamTracker(KINDS[kind], [-70.0, -60.0], unit="dB")
    tracker.tell([0, 5], [-50.0, None], [[-75.0, -80.0], [-60.0, -math.inf]])
    tracker.skip(3)
    tracker.tell_strongest([6, 2], [-48.0, -52.0], age=2, among=[1, 2, 6, 7])
    tracker.tell_strongest([3], [-58.0], user=2)
    tracker.tell(1, -55.0, [-72.0, -65.0], age=1)
    tracker.tell(6, -49.0, [-77.0, -68.0])
    tracker.remove_victim(0)
    tracker.save(tmp_path / "state")
    assert BeamTracker.load(tmp_path / "state").to_bytes() == tracker.to_bytes()
    monkeypatch.setattr(saving, "MODEL", "a-later-model")
    loaded = BeamTracker.load(tmp_path / "state")
    assert loaded.slot == 5
    assert loaded.best_beam() == tracker.best_beam()
    for user, beams in ((0, [6]), (1, [3, 6])):
        assert_close(*(each.model.levels_db()[user, 0, beams] for each in (loaded, tracker)), 0.1)


@pytest.mark.parametrize(
    "change",
    [
        lambda tracker: tracker.add_victim(-60.0) or tracker.remove_victim(1) or tracker,
        lambda tracker: tracker.model.float() and tracker,
        lambda tracker: BeamTracker.from_bytes(tracker.to_bytes(), "it"),
        copy.deepcopy,
    ],
    ids=["victims", "dtype", "loaded", "copied"],
)
def test_its_beams_follow_its_state_to_new_memory(change):
    tracker = change(BeamTracker(16, [-70.0], unit="dB"))
    for _ in range(80):
        beam = tracker.ask()
        assert (beam, tracker.best_beam()) == (tracker._choose(), tracker._best_beams())
        tracker.tell(beam, -50.0 - 3 * abs(beam - 11), [-90.0])
    assert tracker.best_beam() == 11


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32], ids=str)
def test_no_sequence_of_readings_breaks_it(dtype):
    generator = np.random.default_rng(0)
    oddities = [math.nan, -math.inf, -3000.0, 3000.0, -200.0, 0.0, -60.0, -61.0]
    for codebook, repeats in itertools.product(
        (KINDS["pairs"], KINDS["ordered"], Codebook(1)), (1, 40)
    ):
        tracker = BeamTracker(codebook, [-70.0, 500.0], unit="dB", dtype=dtype)
        for _ in range(60):
            rss, *interference = generator.choice(oddities, 3).tolist()
            for _ in range(repeats):
                tracker.tell(tracker.ask(), rss, interference)
            tracker.tell_strongest(
                [0],
                [rss],
                user=int(generator.integers(3)),
                age=int(generator.choice([0, 5, 10**8])),
            )
            tracker.skip(int(generator.choice([0, 1, 10**12])))
            assert torch.stack(tracker.model.moments()).isfinite().all()
            assert tracker._scores().isfinite().all()
        fresh = copy.deepcopy(tracker)
        for _ in range(400):
            beam = fresh.ask()
            fresh.tell(beam, -50.0 - 25 * (beam != 0), [-90.0, -90.0])
        assert fresh.best_beam() == 0
