"""The tracker on radios that break its priors: their pace, their lobes and their wavefronts."""

import math

import pytest
import torch

from botbeam import BeamTracker, Codebook
from botbeam.radio import AntennaArray
from botbeam.tracking import directions
from botbeam.tracking.plain import choice
from botbeam.tracking.wavefronts import wavefronts

pytestmark = pytest.mark.usefixtures("frozen_constants")

LONG_LINE = AntennaArray(64)


def losses_db(tracker, levels_db, pilots=4):
    """Of the beam that it names after each sweep, against that sweep's best."""
    losses = []
    for levels in levels_db:
        beams = tracker.ask_sweep(pilots)
        tracker.tell(beams, levels[beams])
        losses.append(levels.max() - levels[tracker.best_beam()])
    return torch.stack(losses)


def noisy(levels_db, seed):
    noise = torch.randn(levels_db.shape, generator=torch.Generator().manual_seed(seed))
    return levels_db + 0.2 * noise


def swaying(slots, speed):
    """A lobe that swings over 64 beams, at up to `speed` beams a slot."""
    centre = 32 + 24 * torch.sin(torch.arange(slots).double()[:, None] * speed / 24)
    return 10 * torch.log10(torch.exp(-(((torch.arange(64) - centre) / 3) ** 2)) + 0.01)


def test_it_learns_a_pace_that_it_was_told_wrongly():
    def loss(**tuning):
        options = {"unit": "dB", "slot_seconds": 0.007, "tuning": tuning}
        runs = [
            losses_db(BeamTracker(64, seed=seed, **options), noisy(swaying(400, 1.5), seed))
            for seed in range(4)
        ]
        return torch.stack(runs)[:, 150:].mean()

    assert loss() < 0.6 * loss(pace_rate=0)


def test_it_needs_no_slot_seconds_for_slow_sweeps():
    told, untold = (
        losses_db(BeamTracker(64, unit="dB", slot_seconds=seconds), noisy(swaying(400, 1.0), 0))
        for seconds in (0.1, None)
    )
    assert untold[20:].mean() < told[20:].mean() + 0.25


def test_the_readings_overrule_beliefs_that_name_a_weaker_beam(monkeypatch):
    """The lobe leans, so its peak is not where a path would put it, and traffic blocks it."""
    offsets = torch.arange(64).double() - 30
    lobe = (-0.5 * offsets).where(offsets >= 0, 6 * offsets).clamp_min(-20)
    blocked = (torch.arange(70) % 14 > 10)[:, None]
    levels_db = noisy(lobe.where(~blocked, -20 + 0 * lobe), 0)

    def loss():
        losses = losses_db(BeamTracker(64, unit="dB", engine="torch"), levels_db)
        return losses[14:][~blocked[14:, 0]].mean()

    checked = loss()
    monkeypatch.setattr(choice, "heed", lambda link, outlook, favourite: (link, outlook))
    monkeypatch.setattr(choice, "due_beams", lambda c, link, count: link.standing.ties < 0)
    assert checked < 0.6 * loss()


def places(sines, wavelengths):
    return wavelengths * torch.stack([(1 - sines**2).sqrt(), sines, 0 * sines], -1)


def focusing():
    sines = torch.linspace(-0.9, 0.9, 64).double()
    foci = torch.cat([places(sines, distance) for distance in (90, 130, 220, 1000)])
    return LONG_LINE.near_response(foci).conj() / math.sqrt(len(LONG_LINE))


def test_a_far_source_gives_a_plane_wave():
    sines = torch.tensor([-0.5, 0.2]).double()
    near = LONG_LINE.near_response(places(sines, 1e8))
    matched = (near * LONG_LINE.response(sines.asin()).conj()).mean(-1).abs()
    assert matched.tolist() == pytest.approx([1, 1])


def test_only_beams_that_focus_get_curved_wavefronts():
    assert len(wavefronts(Codebook.dft(LONG_LINE, 2).weights)) == 1
    assert len(wavefronts(focusing())) > 1


def test_weights_that_focus_help_it_follow_a_near_user(monkeypatch):
    channel = LONG_LINE.near_response(places(torch.linspace(-0.3, 0.3, 200).double(), 100))
    levels_db = noisy(20 * (channel @ focusing().T).abs().log10(), 0)

    def loss(scale):
        # Tables are shared by equal weights.
        tracker = BeamTracker(Codebook(scale * focusing()), unit="dB")
        return losses_db(tracker, levels_db, 8)[30:].mean()

    curved = loss(1)
    monkeypatch.setattr(directions, "wavefronts", lambda weights: torch.ones_like(weights[:1]))
    assert curved < 0.6 * loss(2)


def test_a_first_sweep_of_a_few_pilots_sets_the_pace_and_a_wide_one_does_not():
    def pilots_after(count):
        tracker = BeamTracker(64, unit="dB")
        tracker.tell(list(range(count)), swaying(1, 0)[0, :count])
        return float(tracker._filter.plain.link().ledger.pilots)

    assert (pilots_after(8), pilots_after(64)) == (8, 1)


@pytest.mark.parametrize("victims", [0, 1])
def test_probes_learn_a_fast_pace_and_give_it_up_once_the_user_is_slow(victims):
    tracker = BeamTracker(64, [0.0] * victims, unit="dB")

    def paces(levels_db):
        for levels in levels_db:
            beam = tracker.ask()
            tracker.tell(beam, levels[beam], [-20.0] * victims)
            yield float(tracker._filter.plain.link().ledger.pace)

    highest = max(paces(swaying(302, 1.0)))
    *_, last = paces(swaying(300, 0.1))
    assert highest > 2
    assert last < 1.2
