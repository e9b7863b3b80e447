"""A receiver that averages, and a car that crosses several beams between two sweeps."""

from dataclasses import replace

import pytest
import torch

from botbeam import BeamTracker
from botbeam.radio import SCENARIOS, ReceiverNoise
from botbeam.tracking.layout import USER
from botbeam.tracking.saving import scalars_of
from tests.helpers import assert_close

pytestmark = pytest.mark.usefixtures("frozen_constants")

LINKS = 128
DRIVE_BY = SCENARIOS["drive-by"]
FLOOR_DB = DRIVE_BY.noise.floor_db
LOG = 20 * DRIVE_BY.environment(slots=50, batch_size=LINKS).readings()[:, :, 0].log10()


def tracker_for(slots_a_sweep=10, **options):
    seconds = 0.1 / slots_a_sweep
    return BeamTracker(64, unit="dB", slot_seconds=seconds, batch_size=LINKS, **options)


def loss_db(slots_a_sweep=10, fixed=None, **options):
    """The mean, on each sweep before its pilots are read."""
    tracker, losses = tracker_for(slots_a_sweep, **options), []
    for sweep in LOG.unbind(1):
        losses.append(sweep.amax(1) - sweep.gather(1, tracker.best_beam()[:, None])[:, 0])
        beams = tracker.ask_sweep(4) if fixed is None else fixed.expand(LINKS, -1)
        tracker.tell(beams, sweep.gather(1, beams))
        tracker.skip(slots_a_sweep - 1)
    return float(torch.stack(losses[1:]).mean())


def floor_db(tracker):
    steady, anchor_db = (scalars_of(tracker._filter, row) for row in (USER.steady, USER.anchor_db))
    return anchor_db + 10 * steady.log10()


def test_an_averaging_receiver_reads_a_steady_floor():
    normals = torch.randn(20_000, 1, 3, generator=torch.Generator().manual_seed(0)).double()
    for samples in (1, 4, 100):
        for amplitude in (0.0, 2.0):
            powers = ReceiverNoise(0.0, 0.0, samples)(normals[..., 0] * 0 + amplitude, normals) ** 2
            assert float(powers.mean()) == pytest.approx(1 + amplitude**2, rel=0.02)
            assert float(powers.var()) == pytest.approx((1 + 2 * amplitude**2) / samples, rel=0.08)


def test_taking_the_floor_off_halves_the_loss():
    assert loss_db() < 0.6 * loss_db(tuning={"steadiness": 0})


def test_what_was_learnt_where_a_fast_path_was_does_not_hold_it_back():
    assert loss_db() < loss_db(tuning={"passing.target": 0}) - 0.01


def test_a_true_noise_floor_does_no_harm():
    assert loss_db(noise_floor=FLOOR_DB) < loss_db() + 0.05


@pytest.mark.parametrize("slots_a_sweep", [1, 2, 100])
def test_the_loss_is_the_same_however_time_is_cut(slots_a_sweep):
    assert loss_db(slots_a_sweep) == pytest.approx(loss_db(), abs=0.06)


def test_fixed_pilots_do_far_better_than_the_strongest_of_them():
    fixed = torch.arange(4, 64, 8)
    named = fixed[LOG[:, :-1, fixed].argmax(-1, keepdim=True)]
    plain = float((LOG[:, 1:].amax(-1, keepdim=True) - LOG[:, 1:].gather(-1, named)).mean())
    assert loss_db(fixed=fixed) < 0.75 * plain


def test_only_a_floor_that_is_steady_is_taken_for_one():
    found = {}
    for samples in (1, 256):
        scenario = replace(DRIVE_BY, noise=replace(DRIVE_BY.noise, samples=samples))
        tracker = tracker_for()
        for sweep in scenario.environment(slots=5, batch_size=LINKS).readings()[:, :, 0].unbind(1):
            tracker.tell(torch.arange(64).expand(LINKS, -1), 20 * sweep.log10())
        found[samples] = float(floor_db(tracker).median()) - FLOOR_DB
    assert found[1] < -10
    assert abs(found[256]) < 0.5


def swept(**options):
    """The floor is -80 dB. The target stands 6 dB over it at beam 9, and a victim 4 dB at 20."""
    rises = (
        torch.tensor([[3.0], [1.5]])
        * (-((torch.arange(32) - torch.tensor([[9], [20]])) ** 2) / 4).exp()
    )
    levels_db = -80 + 10 * (1 + rises.double()).log10()
    tracker = BeamTracker(32, [-78.0], unit="dB", **options)
    for _ in range(8):
        tracker.tell(list(range(32)), levels_db[0], levels_db[1])
    return tracker, levels_db


def test_the_forecast_includes_the_floor_unless_it_is_told_to_be_noise():
    tracker, levels_db = swept()
    assert_close(tracker.predict().level, levels_db, 0.5)
    assert_close(tracker.model.levels_db()[:, 0], levels_db, 0.5)
    assert tracker.predict().compliance[20] < 0.1 < 0.9 < tracker.predict().compliance[9]
    assert tracker.model.moments()[0][1, 0, 9] < 0 < tracker.model.moments()[0][1, 0, 20]
    told = swept(noise_floor=-80.0)[0].predict().level
    assert float(told[0, 9]) == pytest.approx(-80 + 4.77, abs=0.6)
    assert told[0, 25] < -88


@pytest.mark.parametrize("limit_db", [-81.0, -90.0, -60.0])
def test_a_limit_can_move_past_the_floor(limit_db):
    tracker, levels_db = swept()
    tracker.set_thresholds([limit_db])
    assert_close(tracker.predict().level[1], levels_db[1], 1.5)
    assert tracker.predict().any_compliant == (limit_db > -80)


def test_the_floor_follows_a_change_of_gain():
    tracker, levels_db = swept()
    for step_db in (-7, 9):
        for _ in range(12):
            tracker.tell(list(range(32)), levels_db[0] + step_db, None)
        assert float(floor_db(tracker)[0]) == pytest.approx(-80 + step_db, abs=0.5)
        assert tracker.best_beam() == 9
