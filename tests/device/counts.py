"""What the loops ask of a device, as the simulated one counts it."""

import math

import pytest
import torch

from botbeam import BeamTracker, RestartGPUCB
from botbeam.experiments import run_study
from botbeam.experiments.running.catalogue import FAST_POLICIES
from botbeam.radio.budget import TWO_PERCENT
from tests.device import costs
from tests.device.costs import of_the_optimizer
from tests.device.simulated import DEVICE, Simulation, counted
from tests.optim import shop
from tests.plugin_loops import BudgetLoop, DualLoop


@pytest.fixture
def simulated():
    with Simulation():
        yield DEVICE


def test_the_simulated_device_keeps_cudas_rules_and_counts(simulated):
    x = torch.arange(3.0, device=simulated)
    for stray in (
        lambda: x + torch.ones(3),
        lambda: torch.ones(3)[x.long()],
        lambda: torch.ones(()).add_(x[0]),
    ):
        with pytest.raises(RuntimeError, match="mixes"):
            stray()
    with pytest.raises(TypeError, match="NumPy"):
        x.numpy()
    with counted() as seen:
        assert float((x * torch.tensor(2.0))[x > 0].sum()) == 6
        x[torch.tensor([1])]
    assert (seen.waits, seen.uploads, seen.operations) == (2, 1, 6)


def test_a_study_is_one_batch_with_the_rows_of_single_runs(simulated, tmp_path):
    def study(seeds, device):
        with counted() as seen:
            folder = tmp_path / f"{seeds}-{device}"
            policies = ["tracker", "restart-gp-ucb"]
            return run_study(
                folder, ["slow"], policies, seeds, slots=3, device=device, jobs=1
            ), seen

    rows, many = study(6, simulated)
    assert many.operations < 1.1 * study(1, simulated)[1].operations
    assert rows == [pytest.approx(row) for row in study(6, "cpu")[0]]


@pytest.mark.parametrize("mode", shop.MODES)
def test_a_batch_of_optimizers_asks_little_more_of_a_device_than_two(simulated, mode):
    few, many = (of_the_optimizer(mode, trials) for trials in (2, 32))
    assert many.operations <= 1.5 * few.operations
    assert many.waits <= 10


@pytest.mark.parametrize("policy", FAST_POLICIES)
@pytest.mark.parametrize("protocol", ["probing", "sounding", "reporting:2,1"])
def test_a_batchs_slot_neither_waits_nor_uploads(simulated, policy, protocol):
    budget = TWO_PERCENT if protocol == "probing" else None
    seen = costs.of_a_slot(policy, protocol, budget, links=2, slots=2)
    assert (seen.waited_in, seen.uploads) == ({}, 0)


def test_a_slot_of_the_plugin_waits_no_more_than_a_round_of_the_optimizer(simulated):
    assert costs.of_a_slot("drift-gp-ucb", links=2, slots=6).waits <= 6 * 10


@pytest.mark.parametrize("limits", [[], [-70]])
def test_nor_does_any_way_to_tell_without_checks(simulated, limits):
    place = {"unit": "dB", "batch_size": 2, "device": simulated}
    tracker = BeamTracker(8, limits, budget=0.1, **place)
    paper = RestartGPUCB.practical(8, limits, **place)
    beams = torch.ones(2, dtype=torch.float64, device=simulated)
    victims = beams[:, None] - 80 if limits else ()
    with counted() as seen:
        for policy in (tracker, paper):
            policy.tell(beams, beams - 60, victims, check=False)
            policy.tell(beams, None, victims, check=False)
            policy.tell(beams, beams - 60, None, check=False)
            policy.tell_strongest(beams[:, None], beams[:, None], among=beams[:, None], check=False)
        tracker.tell(beams, None, None, backoff_db=3, check=False)
        tracker.tell(beams, None, None, backoff_db=math.inf, check=False)
        tracker.tell_report(beams[:, None], beams + 90, check=False)
    assert (seen.waited_in, seen.uploads) == ({}, 0)


@pytest.mark.parametrize(("kind", "most"), [(DualLoop, 10), (BudgetLoop, 14)])
def test_a_round_waits_little_on_our_account_however_many_trials_it_has(simulated, kind, most):
    alone, few, many = (costs.of_a_round(kind, limits) for limits in (0.4, [0.4] * 2, [0.4] * 50))
    assert alone.own_waits <= most, alone.waited_in
    assert many.waits == few.waits
    assert many.operations == pytest.approx(few.operations, rel=0.01)
