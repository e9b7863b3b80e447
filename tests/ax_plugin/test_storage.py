import json
import math
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pytest
import torch
from ax.api.client import Client
from ax.core.experiment import Experiment
from ax.core.parameter import ChoiceParameter, ParameterType
from ax.core.search_space import SearchSpace

from botbeam import BeamTracker, Codebook, RestartGPUCB, Site
from botbeam.ax import best_beam, generation_strategy, predict
from tests.ax_plugin.clients import (
    CODEBOOK,
    assert_same_beliefs,
    bare,
    database,
    make_client,
    next_trial,
    outcome,
    run_bare,
    run_client,
    through_json,
)
from tests.helpers import PAPER, assert_close


def continue_in_a_new_process(load):
    script = f"""
import json
from tests.ax_plugin.clients import Client, StorageConfig, predict, run_client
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
    storage = database(tmp_path)
    run_client(make_client(storage=storage), range(15))
    continue_in_a_new_process(
        f"Client.load_from_database('link', StorageConfig(url={storage.url!r}))"
    )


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


@pytest.mark.parametrize("attached", [(), (0, 3), range(4)], ids=["generated", "mixed", "attached"])
def test_sqlite_keeps_the_order_within_a_second(attached, tmp_path, monkeypatch):
    class Clock(datetime):
        moment = datetime.now().replace(microsecond=0)

        @classmethod
        def now(cls):
            cls.moment += timedelta(microseconds=1)
            return cls.moment

    monkeypatch.setattr("ax.core.base_trial.datetime", Clock)
    storage, tracker = database(tmp_path), bare()
    client = make_client(storage=storage)
    beams = {}
    for index in range(4):
        beams[index] = {"beam": 20 + index}
        if index in attached:
            client.attach_trial(beams[index])
        else:
            client.get_next_trials(1, fixed_parameters=beams[index])
    if not attached:
        # Their data came in another order than they completed in.
        for index in range(4):
            client.attach_data(index, {"rss": 1.0}, progression=1)
    for slot, index in enumerate([2, 0, 3, 1]):
        client.complete_trial(index, {"rss": 4.0**slot, "near": 0.0, "far": 0.0})
        tracker.tell(20 + index, 4.0**slot, [0.0, 0.0])
    for each in (Client.load_from_database("link", storage), client):
        torch.testing.assert_close(predict(each).level, tracker.predict().level)


def test_sqlite_keeps_every_beam_of_trials_made_at_once(tmp_path):
    storage, beams = database(tmp_path), {}
    client = make_client(storage=storage)
    for _ in range(2):
        for index, parameters in client.get_next_trials(3).items():
            client.complete_trial(index, outcome(index, parameters["beam"]))
            beams[index] = [parameters]
    loaded = Client.load_from_database("link", storage)
    trials = loaded._experiment.trials
    assert {index: [arm.parameters for arm in trials[index].arms] for index in trials} == beams
    assert torch.equal(predict(loaded).level, predict(client).level)


def test_sqlite_keeps_the_order_of_unsorted_ids(tmp_path):
    storage, ids = database(tmp_path), [61, 62, 1, 2]
    beam = ChoiceParameter("beam", ParameterType.INT, ids, is_ordered=False, sort_values=False)
    client = Client(storage_config=storage)
    client.set_experiment(Experiment(SearchSpace([beam]), name="link"))
    client.configure_optimization("rss")
    client.set_generation_strategy(generation_strategy(4, unit="dB"))
    for value in ids:
        index, _ = next_trial(client, fixed_parameters={"beam": value})
        client.complete_trial(index, {"rss": -50.0 if value == 61 else -70.0})
    loaded = Client.load_from_database("link", storage)
    assert best_beam(loaded) == 61
    assert torch.equal(predict(loaded).level, predict(client).level)


@pytest.mark.parametrize("sql", [False, True], ids=["json", "sql"])
@pytest.mark.parametrize("steps", [(1, None), (None, 1)])
def test_the_final_reading_wins_after_a_reload(steps, sql, tmp_path):
    storage, tracker = database(tmp_path) if sql else None, bare()
    client = make_client(storage=storage)
    index = client.attach_trial({"beam": 9})
    for step, level in zip(steps, (2.0, 1.0), strict=True):
        client.attach_data(index, {"rss": level}, progression=step)
    client = Client.load_from_database("link", storage) if sql else through_json(client, tmp_path)
    client.complete_trial(index)
    tracker.tell(9, 1.0, None)
    torch.testing.assert_close(predict(client).level, tracker.predict().level)


@pytest.mark.parametrize("kind", ["BotbeamNode", "BotbeamReceipt"])
def test_a_snapshot_from_a_later_botbeam_says_so(kind, tmp_path):
    def later(entry):
        return entry | {"version": 99} if entry.get("__type") == kind else entry

    client, path = make_client(), tmp_path / "link.json"
    run_client(client, range(1))
    client.save_to_json_file(path)
    path.write_text(json.dumps(json.loads(path.read_text(), object_hook=later)))
    with pytest.raises(ValueError, match="upgrade botbeam"):
        Client.load_from_json_file(path)


AZIMUTHS = torch.linspace(-60, 60, 41)
GAINS = -(((AZIMUTHS - torch.linspace(-55, 55, 64)[torch.arange(64) * 5 % 64, None]) / 6) ** 2)
GAINS[3, 7] = math.nan
CODEBOOKS = {
    "pairs": Codebook.pairs(Codebook(CODEBOOK.weights[::4]), Codebook.grid(2, 2)),
    "patterns": Codebook.from_patterns(GAINS.clamp_min(-25), AZIMUTHS),
    "grid": Codebook.grid(16, 4),
    "unordered": Codebook.unordered(64),
}


@pytest.mark.parametrize("kind", [BeamTracker, RestartGPUCB], ids=["tracker", "paper"])
@pytest.mark.parametrize("codebook", CODEBOOKS.values(), ids=CODEBOOKS)
def test_every_kind_of_codebook_goes_through_a_snapshot(codebook, kind, tmp_path):
    settings = {"codebook": codebook} | (PAPER | {"scale": 1e-6} if kind is RestartGPUCB else {})
    client, policy = make_client(policy=kind, **settings), bare(kind, **settings)
    beams = run_client(client, range(3))
    client = through_json(client, tmp_path)
    assert beams + run_client(client, range(3, 6)) == run_bare(policy, range(6))
    assert_same_beliefs(client, policy)
    loaded = client._generation_strategy.clone_reset().current_node.policy.codebook
    assert (loaded.kind, loaded.shape) == (codebook.kind, codebook.shape)
    assert torch.equal(loaded.points(), codebook.points())


def test_a_site_goes_with_the_snapshot(tmp_path):
    peaks = torch.arange(len(CODEBOOK))
    site = Site([-110.0 - (peaks - peaks[:, None]).abs()], unit="dB")
    client = make_client(site=site)
    run_client(client, range(6))
    client.save_to_json_file(tmp_path / "snapshot.json")
    again = Client.load_from_json_file(tmp_path / "snapshot.json")
    assert again._generation_strategy.current_node.policy.site.states == len(CODEBOOK)
    assert torch.equal(predict(again).level, predict(client).level)
