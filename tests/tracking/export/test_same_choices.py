"""C and Python are given the same calls, and must give the same answers."""

import math

import numpy as np
import pytest
import torch

from botbeam import BeamTracker, Codebook
from botbeam.radio import AntennaArray
from tests.codebooks import KINDS
from tests.tracking.export.building import CLink, on_linux

pytestmark = [on_linux, pytest.mark.filterwarnings("ignore:.*reading_delay|.*still wait")]
LIMITS = [-66.0, -70.0]
BUDGET = {"budget": 0.05, "burst": 3, "backoffs_db": [0, 6, 15], "reading_delay": 4}


class Pair:
    """A tracker and its export. Each method plays a slot or a call on both."""

    def __init__(self, tracker, link):
        self.tracker, self.link, self.random = tracker, link, np.random.default_rng(0)
        self.beams, self.users = len(tracker.codebook), 1 + len(tracker.thresholds)
        self.budgeted, self.named = tracker._terms.budget is not None, set()

    def read(self, beams):
        """`[beams, users]`: a lobe that drifts for each user, with noise and gaps."""
        peaks = self.beams * ((np.arange(self.users) * 0.37 + self.tracker.slot / 300) % 1)
        levels = -58 - np.minimum(3 * (np.array(beams)[:, None] - peaks) ** 2, 24)
        levels += self.random.normal(size=levels.shape)
        luck = self.random.random(levels.shape)
        return np.where(luck < 0.03, math.nan, np.where(luck > 0.98, -math.inf, levels))

    def some_beams(self, count):
        return self.random.permutation(self.beams)[:count].tolist()

    def data(self):
        if self.budgeted:
            beam, backoff_db = self.tracker.ask_power()
            assert self.link.power() == (beam, backoff_db)
            tokens = np.zeros(1)
            assert self.link.tokens(tokens) == 0
            assert tokens[0] == pytest.approx(float(self.tracker.tokens), abs=1e-4)
        else:
            beam, backoff_db = self.tracker.ask(), 0.0
            assert (self.link.ask(), self.link.best_beam()) == (beam, self.tracker.best_beam())
        assert self.link.promising() == self.tracker.promising
        self.named.add(beam)
        return beam, backoff_db

    def probes(self, age=0):
        beam, backoff_db = self.data()
        levels = self.read([beam]) - backoff_db
        told = beam, levels[0, 0], levels[0, 1:]
        if backoff_db == math.inf:
            self.skip(1)
        elif backoff_db:
            self.tracker.tell(*told, age=age, backoff_db=backoff_db)
            assert self.link.tell_power([beam], levels, [backoff_db], 1, age) == 0
        else:
            self.tracker.tell(*told, age=age)
            assert self.link.tell([beam], levels, 1, age) == 0

    def pilots(self, count=3, age=0):
        self.data()
        beams, filled = self.tracker.ask_sweep(count), np.zeros(count, np.int32)
        assert (self.link.ask_sweep(filled, count), filled.tolist()) == (0, beams)
        levels = self.read(beams)
        self.tracker.tell(beams, levels[:, 0], levels[:, 1:], age=age)
        tell = self.link.tell if count > 1 else self.link.tell_pilots
        assert tell(beams, levels, count, age) == 0

    def reports(self, among=None):
        self.data()
        measured = np.array(among or range(self.beams))
        for user, levels in enumerate(self.read(measured).T):
            top = np.argsort(-levels)[:3]
            beams, levels = measured[top].tolist(), levels[top]
            self.tracker.tell_strongest(beams, levels, user=user, age=2, among=among)
            if among:
                assert (
                    self.link.tell_strongest_among(beams, levels, 3, user, 2, among, len(among))
                    == 0
                )
            else:
                assert self.link.tell_strongest(beams, levels, 3, user, 2) == 0
        self.skip(4)

    def codes(self, among=None):
        beams = (among or self.some_beams(3))[:3]
        codes = [
            int(self.random.choice([16, 80, 88, 95, 113])),
            1,
            int(self.random.choice([4, 15])),
        ]
        user = int(self.random.integers(self.users))
        self.tracker.tell_report(beams, codes[0], codes[1:], user, 1, among)
        if among:
            assert self.link.tell_report_among(beams, codes, 3, user, 1, among, len(among)) == 0
        else:
            assert self.link.tell_report(beams, codes, 3, user, 1) == 0

    def skip(self, slots):
        self.tracker.skip(slots)
        assert self.link.skip(slots) == 0

    def allow(self, beams):
        self.tracker.allow(beams)
        assert (self.link.allow(beams, len(beams)) if beams else self.link.allow_all()) == 0

    def move_limit(self):
        limits, victim = self.tracker.thresholds, int(self.random.integers(self.users - 1))
        limits[victim] = self.random.uniform(-78, -58)
        self.tracker.set_thresholds(limits)
        assert self.link.set_limit(1 + victim, float(limits[victim])) == 0

    def move_caution(self):
        self.tracker.caution = self.random.uniform(0, 4)
        assert self.link.set_caution(self.tracker.caution) == 0

    def anything(self):
        plays = [
            *[self.probes, self.pilots, self.reports] * 2,
            lambda: self.probes(age=2),
            lambda: self.pilots(1),
            lambda: self.pilots(age=3),
            lambda: self.reports(self.some_beams(5)),
            lambda: self.skip(int(self.random.integers(20))),
            lambda: self.allow(self.some_beams(6)),
            lambda: self.allow(None),
            self.codes,
            lambda: self.codes(self.some_beams(5)),
            self.move_caution,
            *[self.move_limit] * (self.users > 1),
        ]
        plays[self.random.integers(len(plays))]()

    def play(self, protocol, slots=80):
        for _ in range(slots):
            getattr(self, protocol)()
        self.link.assert_state_is(self.tracker, 1e-6)
        assert len(self.named) > 2


@pytest.mark.parametrize("terms", [{}, BUDGET], ids=["caution", "budget"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_codebook_and_protocol(kind, terms, tmp_path):
    tracker = BeamTracker(KINDS[kind], LIMITS, unit="dB", **terms)
    pair = Pair(tracker, CLink(tracker, tmp_path))
    for protocol in ("reports", "pilots", "probes", "anything"):
        pair.play(protocol, 40)


@pytest.mark.parametrize(
    ("limits", "terms"),
    [
        ([], {}),
        ([-66.0] * 5, {"limit": "average"}),
        (LIMITS, {"slot_seconds": 125e-6, "switch_delay": 8, "switch_cost": 2, "noise_floor": -85}),
        (LIMITS, {"seed": 7, **BUDGET, "budget": 0.001, "burst": 1}),
        (LIMITS, {**BUDGET, "reads_data_beam": False}),
    ],
    ids=["no victims", "average", "clock", "silence", "unread"],
)
def test_every_setting(limits, terms, tmp_path):
    tracker = BeamTracker(24, limits, unit="dB", **terms)
    Pair(tracker, CLink(tracker, tmp_path)).play("anything", 200)


def test_a_codebook_too_large_for_the_stack(tmp_path):
    tracker = BeamTracker(Codebook.dft(AntennaArray(10, 8), 2), LIMITS, unit="dB")
    link = CLink(tracker, tmp_path)
    assert len(link.memory) > link.layout.link_bytes + link.layout.work_bytes(320)
    Pair(tracker, link).play("anything", 40)


@pytest.mark.parametrize("cpu", ["native", "portable with no AVX2"])
def test_other_processors(cpu, tmp_path):
    tracker = BeamTracker(64, LIMITS, unit="dB")
    link = CLink(tracker, tmp_path, cpu=cpu.split()[0])
    link.uses_avx2[0] = 0
    pair = Pair(tracker, link)
    pair.play("probes", 1_000)
    pair.play("anything")


def test_a_trained_tracker_goes_on_from_its_file(tmp_path):
    tracker = BeamTracker(24, LIMITS, unit="dB", **BUDGET)
    Pair(tracker, CLink(tracker, tmp_path / "new")).play("anything")
    tracker.save(tmp_path / "saved")
    Pair(tracker, CLink(BeamTracker.load(tmp_path / "saved"), tmp_path / "trained")).play(
        "anything"
    )


@pytest.mark.parametrize(("unit", "per_decade"), [("power", 10), ("amplitude", 20)])
def test_c_takes_db_whatever_the_unit(unit, per_decade, tmp_path):
    linear = BeamTracker(24, [10 ** (limit / per_decade) for limit in LIMITS], unit=unit)
    Pair(BeamTracker(24, LIMITS, unit="dB"), CLink(linear, tmp_path)).play("anything")


def test_float32_agrees_in_each_step(tmp_path):
    """Rounding could part two long runs, so each step starts from the same state."""
    tracker = BeamTracker(24, LIMITS, unit="dB", dtype=torch.float32)
    link = CLink(tracker, tmp_path, cpu="native")
    pair = Pair(tracker, link)
    for _ in range(100):
        link.state[:] = tracker._filter.blocks()[1][0]
        pair.anything()
        link.assert_state_is(tracker, 3e-3)
