import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from botbeam import BeamTracker
from botbeam.experiments import compare, run
from botbeam.policies import Policy
from botbeam.radio import SCENARIOS, Environment, GaussianNoise, Reporting
from botbeam.radio.budget import Budget
from botbeam.radio.switching import Switch
from tests.helpers import assert_close

INF = math.inf


class Scripted(Policy):
    """Names the beams of a list, and writes down its readings."""

    def __init__(self, beams):
        super().__init__(2, [0.0], unit="dB")
        self.script, self.told = beams, []

    def _choose(self):
        return torch.tensor([self.script[self.slot]])

    def _learn(self, probe):
        if not probe.readings.isnan().all():
            self.told.append((self.slot, int(probe.beams), round(float(probe.readings[0]), 6)))


class Powered(Scripted):
    """Claims a budget, and keeps to its list of back-offs whatever they cost."""

    def __init__(self, powers):
        super().__init__([1] * len(powers))
        self.powers, self.said = powers, []

    def own_budget(self):
        return Budget.of(0.25, 1, (0, 10))

    def ask_power(self):
        return 1, self.powers[self.slot]

    def tell(self, beam, rss, interference, backoff_db=None):
        self.said.append(backoff_db)
        super().tell(beam, rss, interference)


def two_beams(slots, **options):
    """Beam 1 is 20 dB stronger than beam 0, and 5 dB over the limit."""
    return Environment([0.0], unit="dB", levels=[[[0, 20], [-30, 5]]] * slots, **options)


def plainly_switched(wanted, delay, cost):
    used, lost = [wanted[0]], [False]
    while len(used) < len(wanted):
        beam = wanted[len(used)]
        if beam != used[-1]:
            used += [used[-1]] * delay + [beam] * cost
            lost += [False] * delay + [True] * cost
        used.append(beam)
        lost.append(False)
    return list(zip(used, lost, strict=True))[: len(wanted)]


@pytest.mark.parametrize(("delay", "cost"), [(0, 0), (1, 0), (0, 1), (3, 2)])
def test_a_switch_follows_the_plain_statement_alone_and_in_a_batch(delay, cost):
    wanted = np.random.default_rng(0).integers(3, size=(4, 30)).repeat(2, 1)
    together = list(map(Switch(delay, cost).step, torch.tensor(wanted).T))
    for link, row in enumerate(wanted.tolist()):
        expected = plainly_switched(row, delay, cost)
        assert list(map(Switch(delay, cost).step, row)) == expected
        assert [(beams[link], lost[link]) for beams, lost in together] == expected


@pytest.mark.parametrize("protocol", ["probing", "sounding:1", "reporting:100,50"])
def test_a_switch_is_late_and_loses_slots(protocol):
    policy = Scripted([1, 0, 1, 0, 0, 0, 0, 0])
    result = run(policy, two_beams(8, switch_delay=2, switch_cost=2, protocol=protocol))
    assert result.beams.tolist() == [1, 1, 1, 0, 0, 0, 0, 0]
    figures = [result.summary()[name] for name in ("useful", "violations", "silent", "switches")]
    assert_close(torch.stack(figures), [3 / 8, 3 / 8, 2 / 8, 125], 1e-12)
    if protocol == "probing":
        assert policy.told == [(0, 1, 20), (1, 1, 20), (2, 1, 20), (5, 0, 0), (6, 0, 0), (7, 0, 0)]


def test_a_back_off_lowers_the_levels_but_not_the_noise():
    environment = two_beams(1, noise=GaussianNoise(0.1))
    truth = environment.amplitudes()[0, :, 1]
    noise = environment.measure(0, 1) - truth
    for backoff_db in (20, torch.tensor([20.0])):
        assert_close(environment.measure(0, 1, backoff_db=backoff_db), truth / 10 + noise, 1e-12)
    assert environment.measure(0, 1, backoff_db=INF).isnan().all()
    with pytest.raises(ValueError, match="backoff_db"):
        environment.measure(0, 1, backoff_db=-3)


def test_a_policys_own_power_is_played_and_its_overdraft_is_not_hidden():
    policy = Powered([10.0, INF, 0.0, 0.0, 0.0, 10.0])
    figures = run(policy, two_beams(6)).summary()
    assert policy.said == [10, INF, 0, 0, 0, 10]
    assert [level for *_, level in policy.told] == [10, 20, 20, 20, 10]
    assert [float(figures[name]) for name in ("useful", "violations", "silent", "overdraft")] == (
        pytest.approx([2 * 10**0.5 / 6, 3 / 6, 1 / 6, 3 - 3 * 0.25])
    )


def test_with_pilots_the_power_is_played_but_nothing_is_promised():
    policy = Powered([10.0, INF])
    figures = run(policy, two_beams(2), protocol="sounding:2").summary()
    assert (policy.said, figures["silent"], "overdraft" in figures) == ([None, None], 0.5, False)
    rival = run(Scripted([1] * 9), two_beams(9), protocol="sounding:2", budget=0.1, burst=1)
    assert rival.summary()["violations"] == 1


def test_any_other_policy_gets_the_bucket():
    result = run(Scripted([1] * 10), two_beams(10), budget=0.25, burst=2)
    assert result.backoffs_db.tolist() == [0, 0, INF, INF, 0, INF, INF, INF, 0, INF]
    assert result.summary()["overdraft"] == 1.75


def test_any_other_policy_backs_off_as_far_as_its_last_reading_needs():
    result = run(Scripted([1, 1, 0, 0, 1]), two_beams(5), budget=0.1, backoffs_db=[20, 0, 3, 8])
    assert result.backoffs_db.tolist() == [0, 8, 3, 0, 8]


@pytest.mark.parametrize("cost", [0, 1])
def test_every_policy_keeps_the_budget_in_a_batch_as_alone(cost):
    scenario = replace(SCENARIOS["small-array"], switch_delay=cost, switch_cost=cost, slots=60)
    budget = {"budget": 0.05, "burst": 2, "backoffs_db": [0, 6]}
    together = compare(scenario.environment(batch_size=2), **budget)
    assert all((result.overdraft <= 2).all() for result in together.values())
    assert together["random"].summary()["silent"].min() > 0
    names = ["tracker", "sweep", "hill-climb", "random"]
    for name, alone in compare(scenario.environment(seed=1), names, seed=1, **budget).items():
        assert torch.equal(together[name].backoffs_db[1], alone.backoffs_db), name
        assert torch.equal(together[name].beams[1], alone.beams), name


@pytest.mark.parametrize("protocol", ["probing", Reporting(2, 0)], ids=str)
def test_a_batch_never_reads_its_device_back(protocol):
    scenario = replace(SCENARIOS["small-array"], switch_delay=1, switch_cost=1, slots=4)
    environment = scenario.environment(batch_size=2, device="meta")
    result = compare(environment, ["sweep"], protocol=protocol, budget=0.1)["sweep"]
    assert all(figure.is_meta and figure.shape == (2,) for figure in result.summary().values())


@pytest.mark.parametrize("name", ["street", "5g"])
def test_the_tracker_is_built_with_the_radios_facts(name):
    radio = SCENARIOS[name].environment(slots=400)
    budget = {"budget": 0.02, "burst": 3, "backoffs_db": [0, 6]}
    clock = {key: getattr(radio, key) for key in ("slot_seconds", "switch_delay", "switch_cost")}
    facts = {"noise_floor": 10 ** (radio.noise.floor_db / 20), "reads_data_beam": name != "5g"}
    tracker = BeamTracker(
        radio.codebook, radio.thresholds, unit="amplitude", **facts | clock | budget
    )
    by_hand, built = run(tracker, radio), compare(radio, ["tracker"], **budget)["tracker"]
    assert torch.equal(by_hand.beams, built.beams)
    assert torch.equal(by_hand.backoffs_db, built.backoffs_db)


def test_the_overdraft_is_that_of_the_worst_stretch():
    violated = torch.tensor(np.random.default_rng(0).random((3, 40)) < [[0], [0.2], [0.6]])
    worst = [
        max(sum(row[a:b]) - 0.1 * (b - a) for a in range(41) for b in range(a, 41))
        for row in violated.tolist()
    ]
    assert_close(Budget.of(0.1).overdraft(violated), worst, 1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"budget": bad}, "budget must") for bad in (0, 1, 2, math.nan, "2%")),
        ({"budget": 0.1, "burst": 0.5}, "burst"),
        *(({"budget": 0.1, "backoffs_db": bad}, "backoffs_db") for bad in ([], 3, [-3], [INF])),
        ({"budget": 0.1, "backoffs_db": [3, 3]}, "once"),
        ({"backoffs_db": [0, 3]}, "need a budget"),
        ({"budget": 0.1}, "the policy has a budget of 25%"),
    ],
)
def test_a_bad_budget_is_named_before_any_slot(options, message):
    policy = Powered([0.0])
    with pytest.raises(ValueError, match=message):
        run(policy, two_beams(1), **options)
    assert policy.slot == 0
