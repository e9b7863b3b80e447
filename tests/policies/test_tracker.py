"""The tracker's calls and mechanisms, on frozen constants. The fit is judged apart."""

import math
from dataclasses import replace

import pytest
import torch

from botbeam import BeamTracker, Codebook
from botbeam.acquisition import PrimalDualUCB
from botbeam.experiments import run
from botbeam.experiments.running.catalogue import build
from botbeam.radio import SCENARIOS, Environment
from tests.helpers import assert_close, drive

pytestmark = pytest.mark.usefixtures("frozen_constants")

STILL = SCENARIOS["still"].environment(slots=400, seed=3)
TRUTH_DB = 20 * STILL.amplitudes(slice(1))[0].log10()
PEAK = int(TRUTH_DB[0].argmax())
MOVING = SCENARIOS["driving"].environment(slots=150, seed=1)


def decibels(amplitudes):
    return 20 * amplitudes.log10()


def tracker_for(environment, **options):
    return BeamTracker(environment.codebook, decibels(environment.thresholds), unit="dB", **options)


def settled(slots=100):
    tracker = tracker_for(STILL)
    drive(tracker, STILL, slots, transform=decibels)
    return tracker


def means(scenario, slots=300, links=12, dtype=torch.float64, **options):
    environment = scenario.environment(slots=slots, batch_size=links, dtype=dtype)
    summary = run(build(BeamTracker, environment, 0, **options), environment).summary()
    return float(summary["useful"].mean()), float(summary["violations"].mean())


@pytest.mark.parametrize(
    ("unit", "transform"),
    [
        ("dB", lambda a: decibels(a) - 100),
        ("dBm", lambda a: decibels(a) + 100),
        ("power", lambda a: 1e-30 * a**2),
        ("amplitude", lambda a: 1e6 * a),
    ],
)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32], ids=str)
def test_level_and_unit_do_not_change_the_beams(unit, transform, dtype):
    tracker = BeamTracker(MOVING.codebook, transform(MOVING.thresholds), unit=unit, dtype=dtype)
    expected = drive(tracker_for(MOVING, dtype=dtype), MOVING, 150, transform=decibels)
    assert drive(tracker, MOVING, 150, transform=transform) == expected


def test_row_order_and_common_phases_do_not_change_the_beliefs():
    generator = torch.Generator().manual_seed(0)
    order, phases = (
        torch.randperm(64, generator=generator),
        torch.rand(64, 1, generator=generator, dtype=torch.float64),
    )
    weights = MOVING.codebook.weights[order] * torch.exp(7j * phases)
    tracker, shuffled = (
        tracker_for(MOVING),
        BeamTracker(weights, decibels(MOVING.thresholds), unit="dB"),
    )
    for slot in range(60):
        row = shuffled.ask()
        rss, *interference = decibels(MOVING.measure(slot, int(order[row]))).tolist()
        shuffled.tell(row, rss, interference)
        tracker.tell(int(order[row]), rss, interference)
    assert_close(
        torch.stack(shuffled.model.moments()),
        torch.stack(tracker.model.moments())[..., order],
        1e-6,
    )


@pytest.mark.parametrize("limit", ["slot", "average"])
def test_it_picks_its_acquisition_functions_maximum(limit):
    tracker = tracker_for(MOVING, limit=limit, caution=2)
    for slot in range(40):
        values = tracker.acquisition(tracker.model.choices[:, None])
        assert_close(tracker._scores()[0], values, 1e-5)
        assert tracker.ask() == values.argmax()
        drive(tracker, MOVING, 1, slot, decibels)
    assert isinstance(tracker.acquisition, PrimalDualUCB) == (limit == "average")


def test_average_limit_holds_on_average_and_gains_signal():
    scenario = replace(SCENARIOS["slow"], forbidden_share=0.5)
    environment = scenario.environment(slots=1500, batch_size=6)
    runs = {
        limit: run(build(BeamTracker, environment, 0, limit=limit), environment)
        for limit in ("slot", "average")
    }
    mean_levels = environment.along(runs["average"].beams)[..., 1:].mean(1)
    assert 0.95 < (mean_levels / environment.thresholds).max() < 1.04
    assert runs["average"].reward.mean() > runs["slot"].reward.mean()


def test_float32_scores_as_float64_does():
    low, high = (
        means(SCENARIOS["walking"], links=24, dtype=dtype)
        for dtype in (torch.float32, torch.float64)
    )
    assert low == pytest.approx(high, abs=0.015)


def test_float32_stays_sound_while_it_sits_on_one_beam():
    tracker = BeamTracker(STILL.codebook, [0.0], unit="dB", dtype=torch.float32)
    for _ in range(6000):
        tracker.tell(5, 30.0, [-10.0])
    posterior = tracker.model.posterior(tracker.model.choices.double())
    assert torch.linalg.eigvalsh(posterior.covariance_matrix).min() > 0
    assert tracker.predict().level[:, 5].tolist() == pytest.approx([30, -10], abs=0.5)


def test_ask_many_spreads_its_probes():
    tracker = tracker_for(STILL)
    beams = tracker.ask_many(4)
    assert beams[0] == tracker.ask()
    assert torch.tensor(beams).sort().values.diff().min() >= 3


def test_a_missing_report_teaches_nothing_about_its_user():
    told, skipped = settled(), settled()
    told.tell(PEAK, None, [math.nan, TRUTH_DB[2, PEAK] + 8])
    skipped.skip()
    assert_close(
        told.predict().level[:2].exp(),
        skipped.predict().level[:2].exp(),
        1e-6 * math.exp(TRUTH_DB.max()),
    )
    assert told.predict().level[2, PEAK] > skipped.predict().level[2, PEAK] + 1


def test_a_late_reading_counts_for_less_and_ends_no_slot():
    levels = []
    for age in (1, 200):
        tracker = settled()
        tracker.tell(PEAK, TRUTH_DB[0, PEAK] + 5, None, age=age)
        levels.append(tracker.predict().level[0, PEAK])
        assert tracker.slot == 100
    assert levels[0] > levels[1] > settled().predict().level[0, PEAK]


def test_skipping_widens_the_interval():
    tracker, widths = settled(), []
    for slots in (0, 20, 10**9):
        tracker.skip(slots)
        widths.append(tracker.model.moments()[1][0, 0, PEAK].item())
    assert widths[0] < widths[1] < widths[2]
    # The whole range of the target's output is 17.4.
    assert widths[2] < 17.4**2
    assert tracker.slot == 120 + 10**9


@pytest.mark.parametrize("wild_db", [-300, -60, 60, 300])
@pytest.mark.parametrize("user", [0, 1])
def test_one_wild_reading_hardly_moves_the_forecast_since_it_is_doubted(wild_db, user):
    """The same reading is believed once it has come twice more."""
    tracker, beam = BeamTracker(16, [-70.0], unit="dB"), 9
    for _ in range(30):
        tracker.tell(beam, -50.0, [-71.0])
    levels, moved = torch.tensor([-50.0, -71.0]), []
    wild = levels + wild_db * (torch.arange(2) == user)
    for _ in range(4):
        tracker.tell(beam, wild[0], wild[1:])
        moved.append(abs(float(tracker.predict().level[user, beam] - levels[user])))
    assert moved[0] < 1 < 5 < moved[-1]


@pytest.mark.parametrize("drop_db", [2, 12])
def test_a_limit_can_change_and_be_restored(drop_db):
    tracker = settled()
    limits = decibels(STILL.thresholds)
    held = tracker.best_beam()
    before = tracker.predict()
    assert before.compliance[held] > 0.9
    # From the believed level: this victim is read near the noise, so its true one is luck.
    tracker.set_thresholds([before.level[1, held] - drop_db, limits[1]])
    assert tracker.predict().compliance[held] < 0.5
    assert torch.equal(tracker.predict().level[0], before.level[0])
    tracker.set_thresholds(limits)
    assert tracker.best_beam() == held


def test_a_victim_can_join_and_leave():
    tracker = settled()
    before = tracker.predict()
    tracker.add_victim(TRUTH_DB[0, PEAK] - 10)
    assert_close(tracker.predict().level[:3].exp(), before.level.exp(), 1e-6)
    tracker.remove_victim(0)
    assert_close(tracker.predict().level[:2].exp(), before.level[[0, 2]].exp(), 1e-6)
    assert tracker.thresholds.tolist() == [decibels(STILL.thresholds[1]), TRUTH_DB[0, PEAK] - 10]


def test_bad_changes_are_named_and_change_nothing():
    tracker = settled(5)
    before = tracker.to_bytes()
    for change, name in (
        (lambda: tracker.set_thresholds([0.0]), "thresholds"),
        (lambda: tracker.add_victim(math.inf), "threshold"),
        (lambda: tracker.remove_victim(2), "victim"),
        (lambda: tracker.skip(-1), "slots"),
        (lambda: tracker.tell(0, 0.0, [0.0, 0.0], age=-1), "age"),
        (lambda: tracker.ask_many(65), "count"),
        (lambda: tracker.predict(1.0), "coverage"),
    ):
        with pytest.raises(ValueError, match=name):
            change()
    assert tracker.to_bytes() == before


@pytest.mark.parametrize("lowest_db", [3, 20, 60])
def test_it_says_when_no_beam_complies_and_does_the_least_harm(lowest_db):
    """Each link's victim is quietest at another beam, and 15 dB louder opposite it."""
    quietest = torch.arange(0, 64, 2)[:, None]
    victims = lowest_db + 15 * torch.sin((torch.arange(64.0) - quietest) * math.pi / 64) ** 2
    tracker, harms = BeamTracker(STILL.codebook, [0.0], unit="dB", batch_size=32), []
    for _ in range(300):
        beams = tracker.ask()
        harms.append(victims.gather(1, beams[:, None]))
        tracker.tell(beams, TRUTH_DB[0, beams], harms[-1])
    assert not tracker.predict().any_compliant.any()
    assert victims.gather(1, tracker.best_beam()[:, None]).mean() < lowest_db + 1.5
    assert torch.stack(harms[100:]).mean() < lowest_db + 3
    assert settled().predict().any_compliant is True


def test_weights_that_are_no_plane_waves_still_work():
    generator = torch.Generator().manual_seed(1)
    codebook = Codebook(torch.randn(32, 4, generator=generator, dtype=torch.complex128))
    channel = SCENARIOS["abrupt"].scene.channel(100, batch_size=10)[:, :, :1]
    environment = Environment(unit="dB", channel=channel, codebook=codebook)
    result = run(build(BeamTracker, environment, 0), environment)
    assert (result.reward / result.oracle.single)[:, 60:].mean() > 0.85
