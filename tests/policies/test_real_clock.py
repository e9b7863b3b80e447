"""The tracker on a real radio: its clock, its switches, its noise, and the beams that it has."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from botbeam import BeamTracker, Codebook
from botbeam.experiments import run
from botbeam.radio import SCENARIOS, AntennaArray, Environment, ReceiverNoise, Reporting
from botbeam.tracking.layout import BEAM
from tests.helpers import assert_close
from tests.promises.link import levels, play

pytestmark = pytest.mark.usefixtures("frozen_constants")

LINE = AntennaArray(16)
BEAMS = Codebook.dft(LINE, 2)
SLOT = 125e-6


def drifting(slots, speed, start=-0.31, beams=BEAMS, array=LINE):
    """Amplitudes `[slots, beams]` of one path, whose sine moves by `speed` a slot."""
    sines = start + speed * torch.arange(slots, dtype=torch.float64)
    return (array.response(sines.asin()) @ beams.weights.T).abs()


def summary(amplitudes, protocol, codebook=BEAMS, noise=None, told=None, **clock):
    environment = Environment(
        unit="amplitude",
        levels=amplitudes[:, None],
        codebook=codebook,
        protocol=protocol,
        noise=noise,
        **clock,
    )
    result = run(
        BeamTracker(codebook, unit="amplitude", **clock if told is None else told), environment
    )
    return result.reward / result.oracle.single, result.beams


@pytest.mark.parametrize("told", [{"slot_seconds": SLOT}, {}], ids=["told", "untold"])
@pytest.mark.parametrize("every", [79, 80, 160, 640])
def test_no_period_of_reports_loses_a_slow_user(every, told):
    useful, _ = summary(drifting(6_000, 2e-5), Reporting(every, 12), told=told)
    assert useful[2 * every :].mean() > 0.96


def test_it_leads_the_user_by_the_switch_delay():
    clock = {"slot_seconds": 1e-3, "switch_delay": 60}
    led, late = (
        summary(drifting(1_500, 8e-4, -0.6), Reporting(10, 0), told=told, **clock)[0][300:].mean()
        for told in (clock, {"slot_seconds": 1e-3})
    )
    assert led > late + 0.1


def test_it_switches_only_when_that_pays():
    # Two beams take turns at being a little stronger.
    swing = 1 + 0.15 * torch.sin(torch.arange(3_000) * math.pi / 100)[:, None]
    amplitudes = drifting(3_000, 0.0) * swing + drifting(3_000, 0.0, 0.44) * (2 - swing)
    free, dear = (
        summary(amplitudes, Reporting(20, 0), told={"slot_seconds": 5e-4, "switch_cost": cost})[1]
        .diff()
        .count_nonzero()
        for cost in (0, 400)
    )
    assert free > 15 > 3 >= dear


def test_many_skips_are_one_long_one():
    one, many = (BeamTracker(16, [-70.0], unit="dB", slot_seconds=SLOT) for _ in range(2))
    assert play(one, 50) == play(many, 50)
    one.skip(5_000)
    for _ in range(5_000):
        many.skip()
    for tracker in (one, many):
        tracker.tell(9, -50.0, [-85.0])
    # Adding up 5,000 slots rounds otherwise than multiplying by them.
    assert_close(one.predict().level, many.predict().level, 1e-4)


@pytest.mark.parametrize("start", [-0.75, -0.31, 0.0, 0.5])
@pytest.mark.parametrize("protocol", ["probing", "sounding:1"])
@pytest.mark.parametrize("paired", [False, True])
def test_a_clean_channel_with_exact_nulls_is_tracked(paired, protocol, start):
    amplitudes, codebook = drifting(700, 0.0, start), BEAMS
    if paired:
        heard = drifting(700, 0.0, start / 2, Codebook.dft(AntennaArray(4), 2), AntennaArray(4))
        amplitudes = (amplitudes[..., None] * heard[:, None]).flatten(1)
        codebook = Codebook.pairs(BEAMS, Codebook.dft(AntennaArray(4), 2))
    assert summary(amplitudes + 1e-15, protocol, codebook)[0][400:].mean() > 0.93


@pytest.mark.parametrize("floor", [None, 2.0], ids=["learnt", "given"])
def test_it_does_not_chase_noise_on_a_faint_channel(floor):
    # The best beam's amplitude is 4, so the SNR is 6 dB.
    noise, told = ReceiverNoise(20 * math.log10(2)), {"noise_floor": floor}
    runs = [
        summary(drifting(1_300, 0.0, start), "sounding:1", noise=noise, told=told)
        for start in (-0.5, 0.0, 0.25)
    ]
    assert np.mean([useful[300:].mean() for useful, _ in runs]) > 0.93
    assert np.mean([beams[300:].diff().count_nonzero() for _, beams in runs]) <= 10


def test_nulls_on_unread_beams_never_start_it_afresh():
    tracker = BeamTracker(BEAMS, unit="dB")
    tracker.tell(5, -50.0)
    for beam in (13, 19, 25):
        tracker.tell(beam, -300.0)
    assert float(tracker.predict().level[0, 5]) > -70


def test_a_first_reading_that_its_own_beam_refutes_is_dropped():
    tracker = BeamTracker(BEAMS, unit="dB")
    for beam, level in ((5, 10.0), (13, -60.0), (19, -70.0), (5, -50.0)):
        tracker.tell(beam, level)
    assert_close(tracker.predict().level[0, 5], -50, 2)


def test_a_reading_of_nothing_rules_out_no_more_than_the_receiver_could_hear():
    """It hears nothing under -50 dB, so a stronger path may hide beside a silent beam."""

    def ceiling_beside(level):
        tracker = BeamTracker(BEAMS, unit="dB")
        tracker.tell(5, -50.0)
        tracker.tell(20, level)
        return tracker._filter.state.target.beams[0, 0, BEAM.ceiling, 21]

    assert ceiling_beside(-math.inf) > 3 * ceiling_beside(-200.0)


def test_sweeps_at_0_db_add_up_to_the_path():
    generator, useful = np.random.default_rng(0), []
    for start in (-0.5, 0.0, 0.25, 0.6):
        tracker, truth = BeamTracker(BEAMS, unit="amplitude"), drifting(1, 0.0, start)[0].numpy()
        for slot in range(1_500):
            beams = [(4 * slot + turn) % len(BEAMS) for turn in range(4)]
            noise = truth.max() * generator.normal(size=(4, 2)) @ [1, 1j] / math.sqrt(2)
            tracker.tell(beams, abs(truth[beams] + noise).tolist())
            useful += [truth[tracker.best_beam()] / truth.max()] * (slot >= 500)
    assert np.mean(useful) > 0.75


def test_with_short_slots_a_creeping_user_is_searched_in_full():
    array = AntennaArray(48)
    beams, useful = Codebook.dft(array, 2), []
    for start in np.linspace(-0.8, 0.8, 12):
        # Weaker paths all over, any of which can hold a tracker that stops searching.
        paths = [
            drifting(2_500, 2e-6, (start + gap + 1) % 2 - 1, beams, array) for gap in (0, 0.5, 1.1)
        ]
        amplitudes = (paths[0] ** 2 + 0.3 * paths[1] ** 2 + 0.3 * paths[2] ** 2).sqrt()
        shares, _ = summary(amplitudes, "probing", beams, ReceiverNoise(-15.0), slot_seconds=SLOT)
        useful.append(shares[1_500:].mean())
    assert min(useful) > 0.9


@pytest.mark.parametrize("faded_db", [-100.0, -88.0])
def test_after_a_long_fade_what_the_search_ruled_out_is_open_again(faded_db):
    for peak in range(14):
        tracker = BeamTracker(14, unit="dB")
        for slot in range(600):
            beam = tracker.ask()
            tracker.tell(beam, faded_db if slot < 200 else -50.0 - min(3 * (beam - peak) ** 2, 20))
        assert tracker.best_beam() == peak


def blocked_for_a_while(slots, start):
    """A path is 20 dB down for the second third of the time. A reflection, 4 dB weaker, is not."""
    direct, reflected = drifting(slots, 0.0, start), 0.63 * drifting(slots, 0.0, start - 0.7)
    direct[slots // 3 : 2 * slots // 3] /= 10
    return direct.hypot(reflected)


def test_with_short_slots_it_goes_back_sooner_to_where_a_blocked_path_was():
    paths = [blocked_for_a_while(9_000, start) for start in np.linspace(-0.2, 0.8, 8)]
    environment = Environment(
        unit="amplitude",
        levels=torch.stack(paths)[:, :, None],
        codebook=BEAMS,
        noise=ReceiverNoise(-18.0),
    )

    def late_useful(**tuning):
        options = {"slot_seconds": SLOT, "batch_size": 8, "tuning": tuning}
        result = run(BeamTracker(BEAMS, unit="amplitude", **options), environment)
        return (result.reward / result.oracle.single)[:, 7_000:].mean()

    assert late_useful() > max(0.9, late_useful(recall=0) + 0.03)


def test_on_a_faint_channel_it_goes_back_to_a_path_that_was_long_blocked():
    runs = [
        summary(blocked_for_a_while(1_800, start), "sounding:1", noise=ReceiverNoise(6.0))[0]
        for start in np.linspace(-0.2, 0.8, 12)
    ]
    assert np.mean([useful[1_400:].mean() for useful in runs]) > 0.88


def reported_victim(limit_db):
    """Its two strongest beams are at -60 and -66 dB."""
    tracker = BeamTracker(BEAMS, [limit_db], unit="dB", slot_seconds=SLOT)
    for _ in range(10):
        tracker.tell_strongest([12, 13], [-50.0, -53.0])
        tracker.tell_strongest([10, 9], [-60.0, -66.0], user=1)
        tracker.skip(40)
    return tracker


def test_a_beam_that_a_victim_left_out_of_its_report_is_under_the_weakest_in_it():
    tracker = reported_victim(-64.0)
    assert tracker.predict(0.8).upper[1, 12:].max() < -64
    assert tracker.best_beam() == 12


def test_a_reports_bound_gives_way_to_a_reading_and_to_time():
    read, waited = reported_victim(-64.0), reported_victim(-64.0)
    for _ in range(5):
        read.tell(20, -80.0, [-55.0])
    assert read.predict().level[1, 20] > -60
    ceilings = waited._filter.state.victims.beams[0, 0, BEAM.ceiling]
    assert ceilings[20] < 2
    waited.skip(10**7)
    waited.tell(3, -80.0, [-85.0])
    assert ceilings[20] > 100


def test_bounds_that_keep_being_broken_clear_no_beam():
    """Each victim's last report puts beam 11 a dB under the limit. One has often flared up."""

    def compliance(swing_db):
        tracker = BeamTracker(BEAMS, [-60.0], unit="dB", slot_seconds=SLOT)
        for turn in range(41):
            flares = swing_db and turn % 2
            beams, louder = (
                ([3 * turn % 30, 3 * turn % 30 + 1], swing_db) if flares else ([10, 9], 0)
            )
            tracker.tell_strongest(beams, [louder - 59.0, louder - 61.0], user=1)
            tracker.skip(40 * (turn < 40))
        return float(tracker.predict().compliance[11])

    assert compliance(4) < compliance(0) - 0.15


def test_a_victim_that_comes_nearer_is_not_held_to_its_old_bound():
    tracker = reported_victim(-64.0)
    tracker.tell_strongest([10, 9], [-45.0, -51.0], user=1)
    assert tracker.predict(0.95).upper[1, 11] > -64


def test_a_reading_at_the_noise_floor_is_a_bound():
    told, untold = (BeamTracker(8, [-93.0], unit="dBm", noise_floor=floor) for floor in (-95, None))
    generator = np.random.default_rng(0)
    for noise_db in -95 + 10 * np.log10(generator.exponential(size=300)):
        for tracker in (told, untold):
            tracker.tell(3, -60.0, [noise_db])
    assert told.predict().level[1, 3] < -99 < untold.predict().level[1, 3]
    assert told.predict().compliance[3] > untold.predict().compliance[3]


@pytest.mark.parametrize("batch_size", [None, 2])
def test_every_choice_is_among_the_allowed_beams(batch_size):
    environment = replace(SCENARIOS["walking"], slots=40).environment(batch_size=batch_size)
    tracker = BeamTracker(
        environment.codebook, environment.thresholds, unit="amplitude", batch_size=batch_size
    )
    allowed = torch.tensor([[3, 20, 41], [7, 8, 60]])[0 if batch_size is None else slice(None)]
    tracker.allow(allowed)
    for slot in range(40):
        tracker = BeamTracker.from_bytes(tracker.to_bytes(), "it") if slot == 20 else tracker
        beam = torch.as_tensor(tracker.ask())
        for named in (
            beam[..., None],
            torch.as_tensor(tracker.best_beam())[..., None],
            tracker.ask_sweep(3),
            tracker.ask_many(2),
        ):
            assert (torch.as_tensor(named)[..., None] == allowed[..., None, :]).any(-1).all()
        readings = environment.measure(slot, beam)
        tracker.tell(beam, readings[..., 0], readings[..., 1:])
    with pytest.raises(ValueError, match="count must be an integer from 1 to 3"):
        tracker.ask_sweep(4)
    tracker.allow(None)
    assert torch.as_tensor(tracker.ask_sweep(64)).unique().numel() == 64


@pytest.mark.parametrize("pilots", [False, True])
@pytest.mark.parametrize("dead", [{9}, {2}, {5, 9, 10}])
def test_it_backs_off_from_dead_beams_and_notices_their_return(dead, pilots):
    tracker, asked = BeamTracker(16, [-70.0], unit="dB"), []
    for slot in range(3_000):
        asked.append(tracker.ask_sweep(1)[0] if pilots else tracker.ask())
        rss, victim, _ = levels(asked[-1])
        tracker.tell(
            asked[-1], *((None, None) if asked[-1] in dead and slot < 1_000 else (rss, [victim]))
        )
        if slot == 999:
            assert sum(beam in dead for beam in asked) < 15 * len(dead)
            assert tracker.best_beam() not in dead
    assert tracker.best_beam() == 9


def test_an_outage_does_not_move_the_data():
    tracker = BeamTracker(16, [-70.0], unit="dB", slot_seconds=SLOT)
    play(tracker, 200)
    for _ in range(100):
        tracker.tell(tracker.ask_sweep(4), None, None)
        assert tracker.best_beam() == 9


@pytest.mark.parametrize(
    "told", [[-70, 2, 6], [-70.0, 0.0], [-85, -2, -6], torch.tensor([-70, 30])]
)
def test_differentials_are_not_taken_for_levels(told):
    tracker = BeamTracker(16, unit="dBm")
    before = tracker.to_bytes()
    with pytest.raises(ValueError, match="tell_report"):
        tracker.tell_strongest(list(range(len(told))), told)
    assert tracker.to_bytes() == before
    for real in ([6, 2, -70], [-20, 2, 6], [-70, -72, -76], [-76, -70]):
        tracker.tell_strongest(list(range(len(real))), real)


@pytest.mark.parametrize("bad", [-1, math.nan, math.inf, "1"])
@pytest.mark.parametrize("name", ["slot_seconds", "switch_delay", "switch_cost", "noise_floor"])
def test_a_bad_fact_is_named(name, bad):
    with pytest.raises(ValueError, match=name):
        BeamTracker(16, unit="power", **{name: bad})


@pytest.mark.parametrize("beams", [[], [16], [-1], [1.5], [2, 2], 3, ["a"]])
def test_a_bad_allow_is_named_and_changes_nothing(beams):
    tracker = BeamTracker(16, unit="dB")
    before = tracker.to_bytes()
    with pytest.raises(ValueError, match="beams"):
        tracker.allow(beams)
    assert tracker.to_bytes() == before
