import json
import logging
import math
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig, StorageConfig
from ax.core.data import Data
from ax.exceptions.core import UnsupportedError
from ax.storage.sqa_store.db import create_all_tables, get_engine, init_engine_and_session_factory

from botbeam import BeamTracker, RestartGPUCB
from botbeam.ax import best_beam, generation_strategy, predict
from botbeam.radio import SCENARIOS
from tests.helpers import PAPER, assert_close

logging.getLogger("ax").setLevel(logging.ERROR)
ENVIRONMENT = SCENARIOS["driving"].environment(slots=60, seed=1)
CODEBOOK = ENVIRONMENT.codebook
LIMITS = [3e-13, 5e-13]
RANGE = RangeParameterConfig(name="beam", bounds=(0, 63), parameter_type="int")
CHOICE = ChoiceParameterConfig(
    name="beam", values=list(range(64)), parameter_type="int", is_ordered=False
)
CONSTRAINTS = ("near <= 3e-13", "far <= 5e-13")


def watts(slot, beam):
    return (1e-12 * ENVIRONMENT.measure(slot, beam) ** 2).tolist()


def outcome(slot, beam):
    return dict(zip(("rss", "near", "far"), watts(slot, beam), strict=True))


def make_client(
    parameters=(RANGE,), objective="rss", constraints=CONSTRAINTS, storage=None, **settings
):
    client = Client(storage_config=storage)
    client.configure_experiment(list(parameters), name="link")
    client.configure_optimization(objective, list(constraints))
    client.set_generation_strategy(generation_strategy(CODEBOOK, unit="power", seed=4, **settings))
    return client


def next_trial(client, **options):
    ((index, parameters),) = client.get_next_trials(1, **options).items()
    return index, parameters["beam"]


def run_client(client, slots):
    beams = []
    for slot in slots:
        index, beam = next_trial(client)
        client.complete_trial(index, outcome(slot, beam))
        beams.append(beam)
    return beams


def bare(kind=BeamTracker, **settings):
    return kind(CODEBOOK, LIMITS, unit="power", seed=4, **settings)


def tell(policy, slot, beam):
    rss, *interference = watts(slot, beam)
    policy.tell(beam, rss, interference)
    return beam


def run_bare(policy, slots):
    return [tell(policy, slot, policy.ask()) for slot in slots]


def assert_same_beliefs(client, policy):
    assert_close(1e12 * predict(client).level, 1e12 * policy.predict().level, 1e-9)
    assert best_beam(client) == policy.best_beam()


@pytest.mark.parametrize("parameter", [RANGE, CHOICE], ids=["range", "choice"])
def test_picks_the_bare_trackers_beams(parameter):
    client, tracker = make_client([parameter], caution=2), bare(caution=2)
    beams = run_client(client, range(40))
    assert beams == run_bare(tracker, range(40))
    assert len(set(beams)) < len(beams)
    assert_same_beliefs(client, tracker)


def test_drives_restart_gp_ucb():
    settings = PAPER | {"scale": 1e-6, "restart_every": 8}
    client, policy = make_client(policy=RestartGPUCB, **settings), bare(RestartGPUCB, **settings)
    assert run_client(client, range(20)) == run_bare(policy, range(20))
    assert_same_beliefs(client, policy)


def test_trials_at_once_out_of_order_failed_abandoned_and_attached():
    client, tracker = make_client(), bare()
    trials = {index: parameters["beam"] for index, parameters in client.get_next_trials(5).items()}
    assert list(trials.values()) == tracker.ask_many(5)
    client.mark_trial_failed(1)
    client.attach_data(3, outcome(0, trials[3]))
    client.mark_trial_abandoned(3)
    trials[client.attach_trial({"beam": 9})] = 9
    for slot, index in enumerate([4, 5, 0, 2]):
        client.complete_trial(index, outcome(slot, trials[index]))
        tell(tracker, slot, trials[index])
    assert run_client(client, range(4, 10)) == run_bare(tracker, range(4, 10))
    assert_same_beliefs(client, tracker)


def test_missing_and_impossible_metrics_count_as_missing():
    client, tracker = make_client(), bare()
    for data in ({"rss": 2e-12}, {"near": 1e-12, "rss": math.nan}, None):
        index, beam = next_trial(client)
        client.complete_trial(index, data)
        tracker.tell(beam, (data or {}).get("rss"), [(data or {}).get("near"), None])
    index, beam = next_trial(client)
    client.complete_trial(index, {"rss": math.inf, "near": -1.0, "far": 0.0})
    tracker.tell(beam, None, [None, 0.0])
    with pytest.warns(UserWarning, match="trial 3"):
        assert_same_beliefs(client, tracker)


def test_a_beam_that_keeps_failing_is_passed_over():
    client, beams = make_client(), []
    for _ in range(3):
        index, beam = next_trial(client)
        client.mark_trial_failed(index)
        beams.append(beam)
    assert beams[0] == beams[1] != beams[2]


def test_learns_from_a_sobol_phase():
    client, tracker = make_client(sobol_trials=5), bare()
    for slot, beam in enumerate(run_client(client, range(5))):
        tell(tracker, slot, beam)
    assert run_client(client, range(5, 12)) == run_bare(tracker, range(5, 12))
    assert list(client.summarize()["generation_node"]) == ["Sobol"] * 5 + ["botbeam"] * 7


def test_follows_changed_constraints():
    client, tracker = make_client(), bare()
    assert run_client(client, range(8)) == run_bare(tracker, range(8))
    best_beam(client)
    client.configure_optimization("rss", ["far <= 1e-14"])
    tracker.remove_victim(0)
    tracker.set_thresholds([1e-14])
    assert_same_beliefs(client, tracker)


def test_fixed_beam_is_obeyed():
    assert next_trial(make_client(), fixed_parameters={"beam": 17})[1] == 17


def test_a_step_reads_only_the_newest_data(monkeypatch):
    client = make_client()
    run_client(client, range(20))
    node = client._generation_strategy.current_node
    monkeypatch.setattr(Data, "full_df", property(lambda _: pytest.fail("built a data frame")))
    node.notice_new_trials(client._experiment)
    assert node.waiting == {19: 3 * 19}
    node.catch_up(client._experiment)
    assert (node.waiting, node.policy.slot) == ({}, 20)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"objective": "-rss"}, "objective"),
        ({"objective": "rss, other"}, "objective"),
        ({"objective": "rss + other"}, "objective"),
        ({"constraints": ["near >= 1"]}, "near >= 1"),
        ({"constraints": ["near + far <= 1"]}, "scalarised"),
        ({"constraints": ["near <= 1.1 * baseline"]}, "relative"),
        ({"parameters": [RangeParameterConfig("beam", (1, 64), "int")]}, "'beam'"),
        ({"parameters": [RangeParameterConfig("angle", (0, 63), "float")]}, "'angle'"),
        ({"parameters": [RANGE, RangeParameterConfig("power", (0, 1), "float")]}, "power"),
    ],
)
def test_what_is_unsupported_is_refused_by_name(options, named, tmp_path):
    client = make_client(**options)
    with pytest.raises(UnsupportedError, match=named):
        client.get_next_trials(1)
    client.save_to_json_file(tmp_path / "still-saves.json")


def continue_in_a_new_process(load):
    script = f"""
from tests.ax_plugin.test_strategy import *
client = {load}
print(json.dumps([(1e12 * predict(client).level).tolist(), run_client(client, range(15, 30))]))
"""
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    levels, beams = json.loads(done.stdout.splitlines()[-1])
    tracker = bare()
    run_bare(tracker, range(15))
    assert_close(levels, 1e12 * tracker.predict().level, 1e-9)
    assert beams == run_bare(tracker, range(15, 30))


def test_json_goes_on_with_the_same_beams(tmp_path):
    client = make_client()
    run_client(client, range(15))
    client.save_to_json_file(tmp_path / "link.json")
    continue_in_a_new_process(f"Client.load_from_json_file({str(tmp_path / 'link.json')!r})")


def test_sqlite_goes_on_with_the_same_beams(tmp_path):
    url = f"sqlite:///{tmp_path / 'link.db'}"
    init_engine_and_session_factory(url=url, force_init=True)
    create_all_tables(get_engine())
    run_client(make_client(storage=StorageConfig(url=url)), range(15))
    continue_in_a_new_process(f"Client.load_from_database('link', StorageConfig(url={url!r}))")


def test_snapshot_with_a_running_trial_and_a_sobol_phase(tmp_path):
    client = make_client(sobol_trials=2)
    run_client(client, range(4))
    index, beam = next_trial(client)
    client.save_to_json_file(tmp_path / "link.json")
    loaded = Client.load_from_json_file(tmp_path / "link.json")
    for each in (client, loaded):
        each.complete_trial(index, outcome(4, beam))
    assert run_client(loaded, range(5, 10)) == run_client(client, range(5, 10))
    assert torch.equal(predict(loaded).level, predict(client).level)
