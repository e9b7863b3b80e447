"""A later model may believe a little otherwise, so the tracker is held to behaviour only."""

import hashlib
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from ax.api.client import Client

from botbeam import BeamTracker, Codebook, DriftGPUCB, DriftOptimizer, RestartGPUCB, Site
from botbeam.ax import best_beam, best_parameters, predict
from botbeam.models import ChannelModel, SlidingWindow
from botbeam.radio import AntennaArray
from botbeam.tracking.layout import BEAM
from tests.helpers import assert_close
from tests.optim import shop
from tests.promises.link import levels, play

FIXTURES = Path(__file__).parents[1] / "fixtures"
POLICY_FILES = sorted(path.name for path in FIXTURES.glob("[BR]*-v*.botbeam"))


def load(name, folder=FIXTURES):
    return (BeamTracker if name.startswith("BeamTracker") else RestartGPUCB).load(folder / name)


def test_the_fixtures_never_change():
    lines = (FIXTURES / "SHA256SUMS").read_text(encoding="utf-8").splitlines()
    assert dict(line.split()[::-1] for line in lines) == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in FIXTURES.glob("*-v[0-9]*")
    }


@pytest.mark.parametrize("name", POLICY_FILES)
def test_an_old_file_saved_again_loses_nothing(name, tmp_path):
    policy = load(name)
    policy.save(tmp_path / name)
    again = load(name, tmp_path)
    assert again.slot == policy.slot
    assert torch.equal(again.predict().level, policy.predict().level)
    assert again.to_bytes() == policy.to_bytes()


def test_a_tracker_goes_on_tracking():
    tracker = load("BeamTracker-v1.botbeam")
    assert (tracker.slot, tracker.unit, tracker.seed, tracker.caution) == (40, "dB", 7, 1)
    assert abs(tracker.best_beam() - 9) <= 1
    assert sum(7 <= beam <= 11 for beam in play(tracker, 20)) >= 15


def test_a_batch_keeps_each_link():
    batch = load("BeamTracker-batch-v1.botbeam")
    assert (batch.slot, batch.batch_size, batch.dtype, batch.caution) == (40, 2, torch.float32, 2)
    assert batch.thresholds.tolist() == [[-70], [-68]]
    weights = Codebook.steering(AntennaArray(8), 16).weights
    torch.testing.assert_close(batch.codebook.weights, weights)
    assert_close(batch.best_beam(), [9, 4], 1)
    assert_close(batch.predict().level[[0, 1], 0, [9, 4]], [-50, -50], 2)


def test_an_averaging_tracker_keeps_its_dual_and_its_added_victim():
    tracker = load("BeamTracker-average-v1.botbeam")
    assert (tracker.slot, tracker.unit, tracker.codebook.weights) == (46, "power", None)
    assert tracker.thresholds.tolist() == [1e-7, 2e-7]
    assert_close(tracker.acquisition.dual, [0.1081, 0], 1e-4)
    assert abs(tracker.best_beam() - 9) <= 1
    beliefs = tracker.predict()
    assert_close(10 * beliefs.level[0, 9].log10(), -50, 2)
    assert beliefs.compliance[9] > 0.5 > beliefs.compliance[14]
    assert sum(7 <= beam <= 11 for beam in play(tracker, 20)) >= 12


def test_restart_gp_ucb_goes_on_with_the_same_beams():
    policy = load("RestartGPUCB-v1.botbeam")
    assert_close(policy.widths, [13.5892, 13.5892], 1e-4)
    assert play(policy, 8) == [10, 8, 9, 9, 7, 11, 9, 9]


def test_a_batch_of_restart_gp_ucb_keeps_its_kernel_and_memory():
    batch = load("RestartGPUCB-batch-v1.botbeam")
    assert (batch.slot, batch.horizon, batch.memory) == (40, 200, SlidingWindow(30))
    assert (batch.ask().tolist(), batch.best_beam().tolist()) == ([2, 3], [9, 4])
    assert_close(batch.predict().level[:, 0, 9], [-50.0076, -75.0536], 1e-3)


def test_a_tracker_keeps_its_pairs_and_its_reports():
    tracker = load("BeamTracker-pairs-v2.botbeam")
    sides = tracker.codebook.transmit, tracker.codebook.receive
    assert (tracker.slot, *(side.kind for side in sides)) == (23, "grid", "patterns")
    assert tracker.best_beam() == 9
    assert tracker.predict().compliance[9] > 0.5 > tracker.predict().compliance[13]


def test_restart_gp_ucb_keeps_its_unordered_codebook():
    policy = load("RestartGPUCB-unordered-v2.botbeam")
    assert (policy.slot, policy.codebook.kind) == (40, "unordered")


@pytest.mark.parametrize("name", ["ax-v1.json", "ax-v2.json"])
def test_an_ax_snapshot_goes_on(name, tmp_path):
    client = Client.load_from_json_file(FIXTURES / name)
    policy = client._generation_strategy.current_node.policy
    assert client._generation_strategy.current_node.ids == tuple(range(16))
    assert abs(best_beam(client) - 9) <= 1
    assert (policy.slot, policy.seed, policy.caution) == (9, 7, 2)
    beliefs = predict(client)
    assert_close(beliefs.level[0, 9], -50, 2)
    assert beliefs.compliance[9] > 0.5 > beliefs.compliance[14]

    trials = {10: {"beam": 8}}
    for _ in range(3):
        ((index, parameters),) = trials.items()
        rss, victim, _ = levels(parameters["beam"])
        client.complete_trial(index, {"rss": rss, "victim": victim})
        trials = client.get_next_trials(1)
    assert policy.slot == 12
    client.save_to_json_file(tmp_path / "again.json")
    again = Client.load_from_json_file(tmp_path / "again.json")
    assert torch.equal(predict(again).level, predict(client).level)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_channel_models_state_dict_opens(version):
    """Each was swept twice. The file also holds the `levels_db` that its model forecast."""
    with np.load(FIXTURES / f"ChannelModel-v{version}.npz") as file:
        state = {name: torch.from_numpy(array) for name, array in file.items()}
    forecast, model = (
        state.pop("forecast"),
        ChannelModel(Codebook.steering(AntennaArray(8), 16).weights, [0.0]),
    )
    model.load_state_dict({"_extra_state": state})
    assert_close(model.levels_db()[0, 0, 8:11], forecast[0, 0, 8:11], 1.5)
    excess = model.moments()[0][1, 0]
    assert excess[9] < 0 < excess[14]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: state | {"version": torch.tensor(99)}, "upgrade botbeam"),
        (lambda state: state | {"target.paths": torch.zeros(3)}, "shape"),
        (lambda state: {"version": state["version"]}, "is missing"),
        (lambda state: {}, "no state of a ChannelModel"),
    ],
)
def test_a_state_dict_that_does_not_fit_is_named_and_changes_nothing(change, message):
    tracker = load("BeamTracker-v1.botbeam")
    before, state = tracker.to_bytes(), ChannelModel(16, [0.0]).state_dict()["_extra_state"]
    with pytest.raises(ValueError, match=message):
        tracker.model.load_state_dict({"_extra_state": change(state)})
    assert tracker.to_bytes() == before


def test_a_tracker_keeps_its_beliefs_but_not_the_bounds_that_it_never_lifted():
    """Early reports put beam 9 under -88 dB for the victim, and later ones at -60."""
    tracker = load("BeamTracker-reports-v3.botbeam")
    assert tracker.tuning == BeamTracker(16, unit="dB").tuning
    assert (tracker.slot, tracker.best_beam()) == (60, 12)
    tracker.skip()
    assert_close(tracker.predict().level[:, 9], [-50.5, -60.6], 1)


def test_a_tracker_with_fewer_rows_keeps_them_all():
    tracker = load("BeamTracker-bounds-v3.botbeam")
    assert tracker.tuning == BeamTracker(16, unit="dB").tuning
    assert (tracker.slot, tracker.best_beam(), tracker.ask()) == (41, 9, 9)
    forecast = [[-62.5, -50.2, -62.6], [-78.3, -80.7, -61.7]]
    assert_close(tracker.predict().level[:, [2, 9, 14]], forecast, 1)
    assert tracker._filter.state.victims.beams[0, 0, BEAM.ceiling, :12].max() < 3
    assert sum(7 <= beam <= 11 for beam in play(tracker, 20)) >= 15


def test_a_tracker_keeps_its_budget_and_its_radio():
    tracker = load("BeamTracker-budget-v3.botbeam")
    assert (tracker.slot, tracker._terms.slot_seconds, tracker._terms.backoffs_db) == (
        40,
        0.001,
        (0, 6),
    )
    assert float(tracker.tokens) == pytest.approx(4 - 2, abs=0.9)
    assert tracker.ask_power()[0] in range(4, 16)
    assert sorted(tracker.ask_sweep(12)) == list(range(4, 16))


@pytest.mark.filterwarnings("ignore:.*still wait")
def test_a_sweep_before_saving_does_not_end_the_promise():
    tracker = load("BeamTracker-swept-v3.botbeam")
    assert tracker.promising
    assert sum(backoff < math.inf for backoff in tracker.ask_power(12)[1]) == 3


def test_a_tracker_that_sent_on_reports_alone_goes_on_sending():
    tracker = load("BeamTracker-unread-v3.botbeam")
    assert not tracker.promising
    for _ in range(20):
        assert tracker.ask_power()[1] < math.inf
        tracker.skip()


def test_a_tracker_keeps_its_answer_and_which_victim_it_waits_for():
    tracker = load("BeamTracker-apart-v4.botbeam")
    assert tracker.ask_power() == (9, 0.0)
    held = float(tracker.tokens)
    tracker.tell(9, None, [-85.0, None], age=1)
    assert float(tracker.tokens) == held
    tracker.tell(9, None, [None, -85.0], age=1)
    assert float(tracker.tokens) == held + 1


def test_a_tracker_with_plane_waves_for_near_field_beams_keeps_its_forecast():
    tracker = load("BeamTracker-near-v4.botbeam")
    assert (tracker.slot, tracker.best_beam()) == (3, 9)
    assert_close(tracker.predict().level[:, [9, 30]], [[-47.0, -67.5], [-84.6, -74.3]], 1)


def test_a_tracker_keeps_its_pace_and_its_challenger():
    link = load("BeamTracker-pilots-v5.botbeam")._filter.plain.link()
    assert float(link.ledger.pace) == pytest.approx(0.864, abs=0.001)
    assert int(link.picks.challenger) == 9


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("mode", shop.MODES)
def test_an_optimizer_keeps_what_it_learnt(mode, version, tmp_path):
    """Each played 24 rounds of `tests.optim.shop`, and then asked for a point that is unread."""
    optimizer = DriftOptimizer.load(FIXTURES / f"DriftOptimizer-{mode}-v{version}.botbeam")
    forecast = optimizer.model.posterior(shop.CHOICES[8:9]).mean
    assert_close(forecast, [[9320, 0]], 5)
    assert_close(optimizer.best(), [[390]], 15)
    assert len(optimizer.ledger.X) == 1
    optimizer.save(tmp_path / "again")
    assert torch.equal(DriftOptimizer.load(tmp_path / "again").ask(), optimizer.ask())


def test_drift_gp_ucb_keeps_its_beliefs():
    policy = DriftGPUCB.load(FIXTURES / "DriftGPUCB-v4.botbeam")
    assert policy.slot == 30 and abs(policy.best_beam() - 9) <= 1
    assert_close(policy.predict().level[0, 9], -50, 2)


@pytest.mark.parametrize("version", [1, 2])
def test_an_ax_snapshot_of_the_drift_strategy_goes_on(version):
    """`heat = 100·p` is held to 40, with a budget. Trial 10 is running."""
    client = Client.load_from_json_file(FIXTURES / f"ax-drift-v{version}.json")
    assert 0.3 < best_parameters(client)["p"] <= 0.41
    client.mark_trial_abandoned(10)
    assert list(client.get_next_trials(1)) == [11]


def test_a_site_and_its_tracker_open_and_go_on():
    """Its three passes go from beam 2 to 13 in twelve sweeps, a metre apart."""
    site = Site.load(FIXTURES / "Site-v1.botbeam")
    assert (site.beams, site.states, site.sweep_seconds) == (16, 36, 0.1)
    site.add([np.zeros((2, 16))], [np.zeros((2, 2))])
    assert site.states == 38
    tracker = load("BeamTracker-site-v4.botbeam")
    assert abs(tracker.best_beam() - 7) <= 1 and tracker.site_trust[0] > 0.8
    tracker.skip(4)
    assert abs(tracker.best_beam() - 11) <= 1
