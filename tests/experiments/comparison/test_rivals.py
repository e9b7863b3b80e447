"""Each rival on the kind of case that its source was made for."""

import math

import numpy as np
import pytest
import torch

from botbeam.experiments import run
from botbeam.experiments.comparison.entrants import has_xopt
from botbeam.experiments.comparison.rivals.beam_failure import FailureCounter
from botbeam.experiments.comparison.rivals.free_sweep import FreeSweep
from botbeam.experiments.comparison.rivals.hierarchical import BeamTree, HierarchicalSearch
from botbeam.experiments.comparison.rivals.last_heard import LastHeard
from botbeam.experiments.comparison.rivals.stock_botorch import StockBoTorch
from botbeam.experiments.comparison.rivals.thompson import DiscountedThompson
from botbeam.experiments.comparison.rivals.tv_gp_ucb import DriftingGP, TimeVaryingGPUCB
from botbeam.experiments.comparison.rivals.unimodal import UnimodalBandit, kl_ucb
from botbeam.radio import AntennaArray, Codebook, Environment
from tests.helpers import assert_close


def follow(policy, slots, read):
    """`read(slot, beam)` gives the target's level, then the victims'."""
    beams = []
    for slot in range(slots):
        beams.append(policy.ask())
        assert policy.ask() == beams[-1]
        rss, *interference = map(float, np.atleast_1d(read(slot, beams[-1])))
        policy.tell(beams[-1], rss, interference)
    return np.array(beams)


def capped_peak(slot, beam):
    """The peak is at beam 20, and beams from 17 up are forbidden."""
    return -(((beam - 20) / 4) ** 2), 2 * (beam - 16.6)


def test_failure_needs_enough_instances_before_the_timer_expires():
    counter = FailureCounter(drop_db=6, max_count=3, timer=2)
    falls = [9, 9, 0, 0, 9, 0, 9, 9, 9]
    failed = [slot for slot, fall in enumerate(falls) if counter.fails(slot, fall, -1)]
    assert failed == [7]
    assert FailureCounter(6, 1).fails(0, 0, 0.5)


def test_last_heard_sweeps_holds_and_sweeps_again_after_a_blockage():
    def read(slot, beam):
        return {3: 0 if slot < 20 else -25, 6: -10}.get(beam, -40)

    beams = follow(LastHeard(8, unit="dB"), 40, read).tolist()
    assert sorted(beams[:8]) == sorted(beams[23:31]) == list(range(8))
    assert (beams[8:23], beams[31:]) == ([3] * 15, [6] * 9)


def test_last_heard_bounds_the_beams_that_a_victim_leaves_out():
    policy = LastHeard(8, [-70], unit="dB", margin_db=0)

    def choice_after(beams, levels, **among):
        policy.tell_strongest(beams, levels, user=1, **among)
        return policy.best_beam()

    policy.tell_strongest([3, 4], [-50, -52])
    assert choice_after([3, 7], [-60, -80]) == 4
    # Beam 3 may still be as loud as the weakest here, and beam 4 was lately under -80.
    assert choice_after([0, 1], [-50, -64]) == 4
    assert choice_after([0, 1], [-50, -75], among=[0, 1, 4]) == 4
    assert choice_after([0, 3], [-75, None]) == 4
    assert choice_after([0, 1], [-50, -75]) == 3


@pytest.mark.parametrize(("slack_db", "beam"), [(0, 4), (10, 3)])
def test_last_heard_doubts_a_beam_that_no_victim_has_reported(slack_db, beam):
    policy = LastHeard(8, [-70], unit="dB", slack_db=slack_db)
    policy.tell_strongest([3, 4], [-50, -52])
    policy.tell_strongest([4], [-90], user=1, among=[4])
    policy.tell_strongest([0, 1], [-60, -66], user=1)
    assert policy.best_beam() == beam


def test_last_heard_keeps_its_beam_within_the_hysteresis():
    policy, beams = LastHeard(8, unit="dB", hysteresis_db=2), []
    for levels in ([-50, -60], [-52, -50], [-54, -50], [-50, -52]):
        policy.tell_strongest([3, 4], levels)
        beams.append(policy.best_beam())
        policy.skip()
    assert beams == [3, 3, 4, 4]


@pytest.mark.parametrize("fanout", [2, 4])
def test_hierarchical_search_finds_one_path_in_logarithmic_time(fanout):
    book = Codebook.dft(AntennaArray(16))
    tree = BeamTree(book, fanout)
    for path in range(16):
        amplitudes = tree.widened((book.weights @ (4 * book.weights[path].conj())).abs())
        # As with switching antennas off: each layer up divides the power gain by the fanout.
        assert amplitudes[tree.top].max() ** 2 == pytest.approx(fanout)
        policy = HierarchicalSearch(len(tree), unit="amplitude", tree=tree)
        beams = follow(policy, 12, lambda slot, beam, levels=amplitudes: levels[beam])
        assert beams[0] >= 16
        assert beams[fanout * round(math.log(16, fanout)) :].tolist() == [path] * 4


@pytest.mark.parametrize("book", [Codebook(32), Codebook.dft(AntennaArray(8), 4)], ids=repr)
def test_a_wide_beam_covers_one_sector(book):
    for leaves in BeamTree(book).members.values():
        # A DFT codebook's two ends are neighbours.
        assert (np.diff(leaves, append=leaves[0] + 32) > 1).sum() == 1


def test_kl_ucb_by_hand():
    assert kl_ucb(0, 2, math.log(4)) == pytest.approx(0.5, abs=0.002)
    assert kl_ucb(5, 10, 10 * math.log(1.25)) == pytest.approx(0.8, abs=0.002)


@pytest.mark.parametrize("arms", [17, 129])
def test_the_unimodal_bandit_stays_near_the_peak_however_many_arms(arms):
    coins, peak = np.random.default_rng(0).random(2000), arms // 2
    policy = UnimodalBandit(arms, unit="amplitude", top_db=0, window=10**6)
    beams = follow(policy, 2000, lambda t, arm: coins[t] < 0.9 * 0.7 ** abs(arm - peak))
    assert (abs(beams[1000:] - peak) <= 1).all()
    assert (beams[1000:] == peak).mean() > 0.9


@pytest.mark.parametrize("wait", [0, 1, 2])
def test_a_new_leader_gets_its_turns_whichever_slot_it_starts_in(wait):
    policy = UnimodalBandit(3, unit="amplitude", top_db=0, window=30, exploration=9)
    policy.tell([0, 1, 2], [0.5, 0.0, 0.1])
    policy.skip(wait)
    policy.tell([1] * 200, [0.9] * 200)
    turns = []
    for _ in range(7):
        turns.append(policy.ask() == 1)
        policy.skip()
    # From its second slot as leader, its neighbours have the higher bounds.
    assert [turn for turn, played in enumerate(turns) if played] == [0, 3, 6]


def test_thompsons_counts_fade_for_every_arm():
    policy = DiscountedThompson(2, unit="amplitude", top_db=0, discount=0.5)
    policy.tell(0, 1.0)
    policy.tell(1, 0.25)
    assert_close(policy.counts, [[0.5, 0.25], [0, 0.75]], 1e-12)


def test_discounting_follows_bernoulli_arms_that_change():
    coins = np.random.default_rng(0).random(1200)

    def read(slot, arm):
        return coins[slot] < [0.6, 0.1, 0.3, 0.05 if slot < 900 else 0.95][arm]

    def found(discount):
        policy = DiscountedThompson(4, unit="amplitude", top_db=0, discount=discount)
        return (follow(policy, 1200, read)[950:] == 3).mean()

    assert found(0.95) > max(0.6, found(1.0) + 0.2)


def test_the_drifting_gp_is_the_papers_posterior():
    prior, random = Codebook(12).likeness().numpy(), np.random.default_rng(0)
    points, values, t = random.integers(12, size=20), random.normal(size=20), np.arange(20)
    gp = DriftingGP(prior, 1, 0.03, 0.01)
    for point, value in zip(points, values, strict=True):
        gp.observe(point, value)
        gp.advance()
    gram = prior[np.ix_(points, points)] * 0.97 ** (abs(t - t[:, None]) / 2) + 0.01 * np.eye(20)
    cross = prior[:, points] * 0.97 ** ((20 - t) / 2)
    assert_close(gp.mean[0], cross @ np.linalg.solve(gram, values), 1e-9)
    assert_close(gp.covariance, prior - cross @ np.linalg.solve(gram, cross.T), 1e-9)


def test_tv_gp_ucb_beats_gp_ucb_on_its_own_model():
    random, prior = np.random.default_rng(0), Codebook(32).likeness().numpy()
    draws = random.normal(size=(600, 32)) @ np.linalg.cholesky(prior + 1e-9 * np.eye(32)).T
    for slot in range(1, 600):
        draws[slot] = math.sqrt(0.99) * draws[slot - 1] + 0.1 * draws[slot]
    levels = (0.5 * draws).clip(0)

    def regret(drift):
        policy = TimeVaryingGPUCB(32, unit="amplitude", top_db=0, drift=drift, exploration=0.4)
        beams = follow(policy, 600, lambda slot, beam: levels[slot, beam])
        return (levels.max(1) - levels[np.arange(600), beams]).mean()

    assert regret(0.01) < 0.6 * regret(0.0)


@pytest.mark.parametrize("protocol", ["probing", "sounding:1", "sounding:5"])
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (LastHeard, {}),
        (UnimodalBandit, {"top_db": 0}),
        (DiscountedThompson, {"top_db": 0, "discount": 1, "prior_successes": 0.3}),
        (TimeVaryingGPUCB, {"top_db": 0, "drift": 0.001}),
    ],
)
def test_a_rival_settles_just_inside_the_limit(kind, settings, protocol):
    levels = torch.tensor([capped_peak(0, beam) for beam in range(32)]).T.expand(300, -1, -1)
    policy = kind(32, [0.0], unit="dB", **settings)
    run(policy, Environment([0.0], unit="dB", levels=levels, protocol=protocol))
    assert policy.best_beam() in (15, 16)


def test_stock_botorch_finds_a_constrained_optimum_and_keeps_the_global_seed():
    before, policy = torch.get_rng_state(), StockBoTorch(32, [0.0], unit="dB")
    follow(policy, 16, capped_peak)
    assert policy.best_beam() == 16
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.skipif(not has_xopt(), reason="needs the xopt extra")
def test_xopt_finds_a_constrained_optimum_and_leaves_the_default_dtype_alone():
    from botbeam.experiments.comparison.rivals.xopt_ucb import XoptUCB

    beams = follow(XoptUCB(32, [0.0], unit="dB", spectral=False), 11, capped_peak)
    assert torch.get_default_dtype() == torch.float32
    assert beams[-1] in (15, 16)


def test_the_free_sweep_is_one_slot_behind():
    environment = Environment(unit="amplitude", levels=np.eye(5)[:, None] + 0.1)
    policy = FreeSweep(5, unit="dB", read=environment.measure_many)
    assert run(policy, environment, protocol="reporting").beams.tolist() == [0, 0, 1, 2, 3]


def test_a_rival_says_what_it_cannot_play():
    with pytest.raises(ValueError, match="one link"):
        LastHeard(4, unit="dB", batch_size=2)
    with pytest.raises(NotImplementedError, match="cannot follow reports"):
        DiscountedThompson(4, unit="dB", top_db=0).tell_strongest([1], [-50])
