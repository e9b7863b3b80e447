"""The shipped fit, judged on batches of seeds. Each claim is a mean or a rate, with a margin."""

import copy
import functools
import itertools
from dataclasses import replace

import pytest
import torch

from botbeam import BeamTracker
from botbeam.experiments import POLICIES, run
from botbeam.experiments.benchmarks.audit import AUDITED
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.runner import play_slot
from botbeam.radio import SCENARIOS
from tests.helpers import drive

SEEDS = 48
STILL = SCENARIOS["still"].environment(slots=400, batch_size=SEEDS)
TRUTH = STILL.amplitudes(slice(1))[:, 0]
COMPLIES = (TRUTH[:, 1:] <= STILL.thresholds[..., None]).all(1)
SHARES = TRUTH[:, 0] * COMPLIES / (TRUTH[:, 0] * COMPLIES).amax(1, keepdim=True)


def fresh():
    return BeamTracker(STILL.codebook, STILL.thresholds, unit="amplitude", batch_size=SEEDS)


@functools.cache
def _settled():
    tracker = fresh()
    drive(tracker, STILL, 100)
    return tracker


def settled():
    return copy.deepcopy(_settled())


def useful(beams):
    """Each link's mean on the still channel, for `beams [links, slots]`."""
    return SHARES.gather(1, torch.as_tensor(beams)).mean(1)


def rate(holds):
    return float(holds.double().mean())


def means(scenario, policy=POLICIES["tracker"], slots=300):
    environment = scenario.environment(slots=slots, batch_size=32)
    summary = run(policy(environment, 0), environment).summary()
    return float(summary["useful"].mean()), float(summary["violations"].mean())


@functools.cache
def means_on(name, policy="tracker"):
    return means(SCENARIOS[name], POLICIES[policy])


@pytest.mark.parametrize(
    "name",
    [
        *("abrupt", "slow", "still", "walking", "driving", "no-victims", "blockage", "street"),
        *("turntable", "testbed", "grid", "pairs", "sectors", "unordered", "sounding", "reports"),
        "drive-by",
    ],
)
def test_it_beats_a_periodic_sweep(name):
    ours = means_on(name)
    sweep = means_on(name, "sweep")
    assert ours[0] > max(sweep[0] + 0.05, 0.55)
    assert ours[1] <= sweep[1]


@pytest.mark.parametrize("name", ["street", "testbed", "grid", "pairs", "sectors", "unordered"])
def test_it_breaks_few_limits(name):
    assert means_on(name)[1] < 0.12


def test_it_finds_the_user_with_a_planar_array():
    assert means(replace(SCENARIOS["planar"], forbidden_share=0.02), slots=250)[0] > 0.6


def test_caution_lowers_violations():
    bold, default, careful = (
        means(SCENARIOS["walking"], functools.partial(build, BeamTracker, caution=caution))[1]
        for caution in (0.1, 1, 6)
    )
    assert bold > 1.3 * default > 1.3**2 * careful


def test_a_sweep_in_one_slot_is_a_warm_start():
    tracker = fresh()
    tracker.tell(torch.arange(64).expand(SEEDS, -1), TRUTH[:, 0], TRUTH[:, 1:].mT)
    assert tracker.slot == 1
    assert rate(useful(tracker.best_beam()[:, None]) > 0.85) > 0.8


def test_it_tracks_when_every_third_reading_arrives():
    tracker, beams = fresh(), []
    for slot in range(400):
        beams.append(tracker.ask())
        levels = STILL.measure(slot, beams[-1])
        tracker.tell(beams[-1], *((None, None) if slot % 3 else (levels[:, 0], levels[:, 1:])))
    assert useful(torch.stack(beams[300:], 1)).mean() > 0.8


def test_it_searches_on_while_nothing_is_heard():
    tracker, least = fresh(), TRUTH.amax((1, 2))[:, None] / 8
    assert tracker.predict().level[:, 0].isnan().all()
    beams = drive(tracker, STILL, 200, transform=lambda a: a.masked_fill(a < least, 0))
    assert useful(torch.tensor(beams)[:, 150:]).mean() > 0.8


@pytest.mark.parametrize("wild_db", [-300, -60, 60, 300])
@pytest.mark.parametrize("user", [0, 1])
def test_one_wild_reading_costs_little(wild_db, user):
    def after(factor):
        tracker = settled()
        levels = STILL.measure(100, tracker.ask())
        levels[:, user] *= factor
        tracker.tell(tracker.ask(), levels[:, 0], levels[:, 1:])
        return useful(drive(tracker, STILL, 20, 101)).mean()

    assert after(10 ** (wild_db / 20)) > after(1) - 0.1


def test_it_recovers_from_a_wild_first_reading():
    def late_useful(wild_db):
        tracker = fresh()
        levels = STILL.measure(0, tracker.ask()) * 10 ** (torch.tensor(wild_db).double() / 20)
        tracker.tell(tracker.ask(), levels[:, 0], levels[:, 1:])
        return useful(torch.tensor(drive(tracker, STILL, 200))[:, 100:]).mean()

    clean = late_useful([0, 0, 0])
    for wild_db in ([300, 0, 0], [-300, 0, 0], [60, 0, 0], [0, 300, -300]):
        assert late_useful(wild_db) > clean - 0.1, wild_db


def test_it_keeps_off_a_victim_that_joins_and_goes_back_when_it_leaves():
    """The newcomer stands where the target does."""
    tracker = settled()
    before = useful(tracker.best_beam()[:, None]).mean()
    limits = TRUTH[:, 0].gather(1, tracker.best_beam()[:, None]) / 3
    tracker.add_victim(limits[:, 0])
    beams = drive(tracker, STILL, 100, 100, lambda a: torch.cat([a, a[:, :1]], 1))
    assert rate(TRUTH[:, 0].gather(1, torch.tensor(beams)[:, 30:]) <= limits) > 0.85
    tracker.remove_victim(2)
    assert useful(torch.tensor(drive(tracker, STILL, 60, 200))[:, -10:]).mean() > before - 0.1


def test_intervals_hold_the_truth_on_the_chosen_beam():
    tracker = settled()
    belief, links, beams = tracker.predict(0.95), torch.arange(SEEDS), tracker.best_beam()
    lower, upper, truth = (x[links, :, beams] for x in (belief.lower, belief.upper, TRUTH))
    assert rate((lower < truth) & (truth < upper)) > 0.8
    assert (20 * (upper / lower)[:, 0].log10()).median() < 9
    assert belief.compliance[links, beams].mean() > 0.85


def test_chances_and_intervals_are_calibrated_over_all_beams():
    claimed, complied, inside = [], [], []
    for name in AUDITED:
        environment = SCENARIOS[name].environment(slots=300, batch_size=32)
        tracker = build(BeamTracker, environment, 0)
        for slot in range(environment.num_slots):
            if slot % 30 == 29:
                belief = tracker.predict(0.9)
                truth = environment.amplitudes(slice(slot, slot + 1))[:, 0]
                claimed.append(belief.compliance.flatten())
                complies = (truth[:, 1:] <= environment.thresholds[..., None]).all(1)
                complied.append(complies.flatten())
                inside.append(((belief.lower <= truth) & (truth <= belief.upper)).flatten())
            play_slot(tracker, environment, slot)
    claimed, complied, inside = (torch.cat(part).double() for part in (claimed, complied, inside))
    assert float(inside.mean()) == pytest.approx(0.9, abs=0.05)
    for low, high in itertools.pairwise((0, 0.3, 0.5, 0.7, 0.9, 1)):
        within = (low < claimed) & (claimed <= high)
        assert abs(float((claimed - complied)[within].mean())) < 0.07, (low, high)
