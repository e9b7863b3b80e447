"""A tracker with a site, against the same tracker without."""

import copy
import functools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

from botbeam import BeamTracker, Site
from botbeam.experiments import run
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.passes import logged_passes, passes_through
from botbeam.experiments.running.runner import play
from botbeam.io import state_file
from botbeam.radio import SCENARIOS, Environment, ReceiverNoise
from botbeam.tracking.site import rules
from tests.helpers import assert_close

pytestmark = pytest.mark.usefixtures("frozen_constants")

ROAD = replace(SCENARIOS["drive-by"], noise=ReceiverNoise(-18.0))
LOG = [20 * levels.log10() for levels in logged_passes(ROAD, 0, 16)]
PLACES = [
    np.c_[np.linspace(-1, 1, len(x)) * 25 * (-1) ** n, np.zeros(len(x))] for n, x in enumerate(LOG)
]
SITE = Site(LOG, unit="dB", sweep_seconds=0.1)
PLACED = Site(LOG, unit="dB", sweep_seconds=0.1, positions=PLACES)
LINKS, SWEEPS = 32, 36
LATER = torch.stack([levels[:SWEEPS] for levels in passes_through(ROAD, 0, LINKS, log=1)])
LEVELS = torch.stack([LATER, LATER.roll(3, 0)], 2)
LIMIT = float(LATER.quantile(0.8))
PROTOCOLS = ["probing", "sounding", "reporting:3,1"]


def street(protocol, links=slice(None)):
    slots = 3 if protocol == "probing" else 1
    return Environment(
        [LIMIT],
        unit="amplitude",
        levels=LEVELS[links].repeat_interleave(slots, -3),
        noise=ROAD.noise,
        protocol=protocol,
        slot_seconds=0.1 / slots,
    )


@functools.cache
def figures(site, protocol):
    environment = street(protocol)
    tracker = build(BeamTracker, environment, 0, site=site)
    summary = run(tracker, environment).summary()
    trust = None if site is None else float(tracker.site_trust.mean())
    return float(summary["useful"].mean()), float(summary["violations"].mean()), trust


def tracker_for(site=SITE, **options):
    return BeamTracker(
        64, [20 * math.log10(LIMIT)], unit="dB", slot_seconds=0.1, site=site, **options
    )


def swept(tracker, sweeps=12):
    for target, victim in 20 * LEVELS[0, :sweeps].log10():
        beams = tracker.ask_sweep(4)
        tracker.tell(beams, target[beams], victim[beams])
    return tracker


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_site_gains_signal_and_spares_the_victim(protocol):
    (useful, violations, trust), blind = figures(SITE, protocol), figures(None, protocol)
    assert useful > blind[0] + 0.04
    assert violations < 0.7 * blind[1]
    assert trust > 0.7


@pytest.mark.parametrize("kind", ["wrong", "thin", "strongest"])
def test_a_poor_site_does_no_harm(kind):
    order = torch.randperm(64, generator=torch.Generator().manual_seed(0))
    strongest = [x.masked_fill(x < x.topk(4).values[:, -1:], math.nan).round() for x in LOG]
    logs = {"wrong": [x[:, order] + 6 for x in LOG], "thin": LOG[:1], "strongest": strongest}
    missing = "weaker" if kind == "strongest" else None
    site = Site(logs[kind], unit="dB", sweep_seconds=0.1, missing=missing)
    ours, blind = (np.array([figures(s, p)[0] for p in PROTOCOLS]) for s in (site, None))
    assert ours.mean() > blind.mean() - 0.025
    assert kind != "wrong" or figures(site, "sounding")[2] < 0.15


def test_trust_is_for_each_user_and_comes_back():
    tracker = tracker_for()
    order = torch.randperm(64, generator=torch.Generator().manual_seed(0))
    for sweep, (target, victim) in enumerate(20 * LEVELS[0].log10()):
        beams = tracker.ask_sweep(8)
        tracker.tell(beams, target[beams], (victim[order] if sweep < 15 else victim)[beams])
        if sweep == 14:
            assert tracker.site_trust[1] < 0.3 < 0.8 < tracker.site_trust[0]
    assert tracker.site_trust.min() > 0.8


def test_a_position_names_the_beam_before_any_reading():
    tracker = tracker_for(PLACED)
    tracker.tell_position(PLACES[0][10])
    assert tracker.slot == 0
    both_ways = {int(LOG[0][10].argmax()), int(LOG[1][-11].argmax())}
    assert min(abs(tracker.best_beam() - beam) for beam in both_ways) <= 4
    tracker.tell_position(PLACES[0][30], user=1)
    assert tracker.predict().compliance[LOG[0][30].argmax()] < 0.5
    before = tracker.predict().level
    tracker.tell_position([math.nan, 0.0])
    assert torch.equal(tracker.predict().level, before)


def test_the_forecast_knows_beams_that_were_never_read():
    truth = 20 * LEVELS[0, 12].log10()
    errors = []
    for site in (SITE, None):
        tracker = swept(tracker_for(site))
        belief = tracker.predict(0.9)
        errors.append(float((belief.level - truth).abs().mean()))
        assert ((belief.lower <= belief.level) & (belief.level <= belief.upper)).all()
        assert tracker.model.posterior(tracker.model.choices).variance.min() > 0
        assert tracker.ask() == tracker.acquisition(tracker.model.choices[:, None]).argmax()
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_batch_plays_as_its_links_do_alone(protocol):
    batch, alone = street(protocol, slice(2)), street(protocol, 0)
    beams = play(build(BeamTracker, batch, 0, site=SITE), batch)
    assert torch.equal(beams[0], play(build(BeamTracker, alone, 0, site=SITE), alone))


def test_the_promise_holds_with_a_site_that_clears_every_beam():
    environment = street("probing", slice(4))
    quiet = Site([x - 60 for x in LOG], unit="dB", sweep_seconds=0.1)
    options = {"budget": 0.02, "burst": 2, "backoffs_db": (0, 6), "noise_floor": None}
    result = run(build(BeamTracker, environment, 0, site=quiet, **options), environment)
    assert result.overdraft.max() <= 2


def test_it_keeps_to_allowed_beams_new_limits_and_new_victims():
    tracker = swept(tracker_for(switch_delay=1, switch_cost=1))
    held = tracker.best_beam()
    tracker.set_thresholds([-100.0])
    assert tracker.predict().compliance.max() < 0.1
    tracker.set_thresholds([100.0])
    tracker.add_victim(100.0)
    assert tracker.site_trust.tolist()[2] == 0.5
    assert abs(tracker.best_beam() - held) <= 6
    tracker.allow([0, 63])
    assert {tracker.ask(), tracker.best_beam()} <= {0, 63}


def test_slots_are_counted_in_the_sites_sweeps():
    levels = []
    for slots in (1, 50):
        tracker = BeamTracker(64, unit="dB", slot_seconds=0.1 / slots, site=SITE)
        for sweep in LOG[0][:10]:
            tracker.tell(list(range(64)), sweep)
            tracker.skip(slots - 1)
        tracker.skip(5 * slots)
        levels.append(tracker.best_beam())
    assert_close(levels, [int(LOG[0][15].argmax())] * 2, 3)


@pytest.mark.parametrize(
    "twin",
    [
        lambda tracker: BeamTracker.from_bytes(tracker.to_bytes(), "it"),
        copy.deepcopy,
        lambda tracker: pickle.loads(pickle.dumps(tracker)),
    ],
    ids=["saved", "copied", "pickled"],
)
def test_a_trackers_twin_has_its_site(twin):
    tracker = swept(tracker_for(PLACED))
    other = twin(tracker)
    for each in (tracker, other):
        each.tell_position([3.0, 0.0])
        swept(each)
    assert other.to_bytes() == tracker.to_bytes()


def test_odd_readings_and_float32_leave_it_sound():
    tracker, generator = swept(tracker_for(PLACED)), np.random.default_rng(0)
    tracker.model.float()
    for _ in range(60):
        rss, victim = generator.choice([math.nan, -math.inf, -3000.0, 3000.0, 0.0], 2).tolist()
        tracker.tell(tracker.ask(), rss, [victim], backoff_db=float(generator.choice([0, 60])))
        tracker.tell_strongest([3], [rss], age=int(generator.choice([0, 10**8])))
        tracker.tell_position(generator.choice([0, 1e300], 2))
        tracker.skip(int(generator.choice([0, 10**12])))
        assert tracker._scores().isfinite().all() and tracker.site_trust.isfinite().all()


def test_a_site_is_saved_and_grows(tmp_path):
    site = Site(
        [10 ** (x / 10) for x in LOG[:9]], unit="power", sweep_seconds=0.1, positions=PLACES[:9]
    )
    early = swept(tracker_for(site))
    before = early.to_bytes()
    site.save(tmp_path / "site")
    for each in (site, loaded := Site.load(tmp_path / "site")):
        each.add([10 ** (x / 10) for x in LOG[9:]], PLACES[9:])
    assert_close(loaded._states.levels, PLACED._states.levels, 1e-5)
    assert early.to_bytes() == before
    with pytest.raises(ValueError, match="no passes"):
        early.site.save(tmp_path / "other")


def test_a_long_log_is_merged_and_still_holds(monkeypatch):
    monkeypatch.setattr(rules, "MOST_STATES", 200)
    site = Site(LOG, unit="dB", sweep_seconds=0.1)
    assert site.states == 200
    assert figures(site, "sounding")[0] > figures(SITE, "sounding")[0] - 0.03


@pytest.mark.parametrize(
    ("passes", "options", "message"),
    [
        ([], {}, "empty"),
        ("log.csv", {}, "a list"),
        ([LOG[0][:1]], {}, "two sweeps"),
        ([LOG[0][:0]], {}, r"\[sweeps, beams\]"),
        ([LOG[0], LOG[1][:, 1:]], {}, "63 beams"),
        ([LOG[0] * math.nan], {}, "heard"),
        ([LOG[0] + math.inf], {}, "too large"),
        ([LOG[0]], {"unit": "power"}, "negative"),
        ([LOG[0]], {"missing": "lost"}, "missing"),
        ([LOG[0]], {"sweep_seconds": 0}, "sweep_seconds"),
        ([LOG[0]], {"positions": PLACES[:2]}, "positions for 2"),
        ([LOG[0]], {"positions": [PLACES[0][1:]]}, "a row for each"),
        ([LOG[0]], {"positions": [PLACES[0] * math.nan]}, "NaN"),
    ],
)
def test_a_bad_log_is_named(passes, options, message):
    with pytest.raises(ValueError, match=message):
        Site(passes, **{"unit": "dB"} | options)


def test_a_bad_call_is_named_and_changes_nothing(tmp_path):
    site = copy.copy(PLACED)
    placed, plain, blind = trackers = [swept(tracker_for(each), 3) for each in (site, SITE, None)]
    before = [tracker.to_bytes() for tracker in trackers]
    for call, message in (
        (lambda: BeamTracker(32, unit="dB", site=site), "64 beams, but the codebook has 32"),
        (lambda: BeamTracker(64, unit="dB", site="street.site"), "Site.load"),
        (lambda: site.add([LOG[0]]), "positions"),
        (lambda: site.add([LOG[0][:, 1:]], PLACES[:1]), "63 beams"),
        (lambda: placed.tell_position([1.0, 2.0, 3.0]), "shape"),
        (lambda: placed.tell_position([1.0, math.inf]), "infinite"),
        (lambda: placed.tell_position([1.0, 2.0], user=2), "user"),
        (lambda: placed.tell(64, 0.0, [0.0]), "0 to 63"),
        (lambda: placed.export(tmp_path), "site"),
        (lambda: plain.tell_position([1.0, 2.0]), "no positions"),
        (lambda: blind.tell_position([1.0, 2.0]), "needs a site"),
        (lambda: blind.site_trust, "needs a site"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert [tracker.to_bytes() for tracker in trackers] == before
    assert site._states is PLACED._states


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("ahead", lambda x: x + 10**6),
        ("levels", lambda x: x * math.nan),
        ("lengths", lambda x: x + 1),
    ],
)
def test_a_damaged_file_is_named(name, change, tmp_path):
    SITE.save(path := tmp_path / "site")
    header, arrays = state_file.unpack(path.read_bytes(), "it", state_file.SITE)
    path.write_bytes(
        state_file.pack(header, arrays | {name: change(arrays[name])}, state_file.SITE)
    )
    with pytest.raises(ValueError, match="damaged"):
        Site.load(path)
