import io
import json
import math
import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch

from botbeam import BeamTracker, RestartGPUCB
from botbeam.models import BeamKernel, Memory
from botbeam.radio import SCENARIOS
from botbeam.tracking import saving
from tests.helpers import MEMORIES, PAPER, assert_close, drive, name_of

SCENARIO = SCENARIOS["small-array"]
ENVIRONMENT = SCENARIO.environment(slots=70)
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(tmp_path):
    tracker = BeamTracker(ENVIRONMENT.codebook, ENVIRONMENT.thresholds, unit="amplitude")
    drive(tracker, ENVIRONMENT, 30)
    tracker.save(tmp_path / "state")
    return tracker, tmp_path / "state"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


@pytest.mark.parametrize("slots", [0, 31])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (BeamTracker, {"caution": 2.0, "seed": 3}),
        (BeamTracker, {"limit": "average", "dtype": torch.float32}),
        (BeamTracker, {"batch_size": 2}),
        (
            BeamTracker,
            {"slot_seconds": 1e-3, "switch_delay": 8, "switch_cost": 2, "noise_floor": 0.1},
        ),
        (RestartGPUCB, PAPER | {"batch_size": 2, "reward_width": 1.5, "reset_dual": True}),
        (RestartGPUCB, PAPER | {"engine": "exact", "reward_kernel": BeamKernel()}),
        *(
            (RestartGPUCB, PAPER | {"memory": memory, "constraint_kernel": BeamKernel(2)})
            for memory in MEMORIES
        ),
    ],
    ids=name_of,
)
def test_a_loaded_policy_goes_on_with_the_same_beams(kind, options, slots, tmp_path):
    environment = SCENARIO.environment(slots=70, batch_size=options.get("batch_size"))
    policy = kind(environment.codebook, environment.thresholds, unit="amplitude", **options)
    if slots:
        drive(policy, environment, slots)
    policy.save(tmp_path / "state")
    loaded = kind.load(tmp_path / "state")
    assert loaded.to_bytes() == policy.to_bytes()
    assert drive(loaded, environment, 20, slots) == drive(policy, environment, 20, slots)
    assert os.listdir(tmp_path) == ["state"]


def test_changes_made_mid_run_are_saved(saved):
    tracker, path = saved
    tracker.add_victim(2.0)
    tracker.remove_victim(0)
    tracker.set_thresholds([0.1, 2.1])
    tracker.tell(3, 1.0, [None, 0.0], age=2)
    tracker.skip(4)
    tracker.save(path)
    assert drive(BeamTracker.load(path), ENVIRONMENT, 30) == drive(tracker, ENVIRONMENT, 30)


def test_another_model_opens_the_file_from_its_forecast(saved, monkeypatch):
    tracker, path = saved
    monkeypatch.setattr(saving, "MODEL", "a-later-model")
    rewrite(path, "state/model.target.paths.npy", lambda _: npy(np.zeros(1)))
    loaded = BeamTracker.load(path)
    assert loaded.slot == 30
    assert loaded.best_beam() == tracker.best_beam()
    known = tracker.model.forecast().doubt < 0.3
    assert known.sum() > 10
    assert_close(loaded.model.levels_db()[known], tracker.model.levels_db()[known], 0.1)


@pytest.mark.parametrize("kind", [BeamTracker, RestartGPUCB], ids=name_of)
def test_version_1_files_open(kind):
    """These files never change. Their link has a peak at beam 9, and a victim from beam 12 up."""
    policy = kind.load(FIXTURES / f"{kind.__name__}-v1.botbeam")
    assert (policy.slot, policy.unit, policy.seed, len(policy.codebook)) == (40, "dB", 7, 16)
    assert policy.thresholds.tolist() == [-70]
    assert abs(policy.best_beam() - 9) <= 1
    assert float(policy.predict().level[0, 9]) == pytest.approx(-50, abs=1.5)
    assert policy.predict().compliance[9] > 0.5 > policy.predict().compliance[14]


def npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


def test_damage_anywhere_is_reported_or_harmless(saved):
    tracker, path = saved
    content, refused = path.read_bytes(), 0
    for position in range(0, len(content), len(content) // 60):
        path.write_bytes(content[:position])
        with pytest.raises(ValueError, match="damaged"):
            BeamTracker.load(path)
        path.write_bytes(
            content[:position] + bytes([content[position] ^ 0x10]) + content[position + 1 :]
        )
        try:
            assert BeamTracker.load(path).to_bytes() == tracker.to_bytes()
        except ValueError as error:
            refused += str(path) in str(error)
    assert refused > 45


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "header.json",
            lambda text: json.dumps(json.loads(text) | {"version": 99}),
            "upgrade botbeam",
        ),
        (
            "header.json",
            lambda text: json.dumps(json.loads(text) | {"policy": "RestartGPUCB"}),
            "RestartGPUCB.load",
        ),
        ("header.json", lambda text: json.dumps(json.loads(text) | {"settings": {}}), "damaged"),
        ("state/model.target.beams.npy", lambda _: npy(np.zeros(3)), "damaged"),
        (
            "state/model.target.beams.npy",
            lambda old: npy(np.load(io.BytesIO(old)) * math.nan),
            "damaged",
        ),
        ("thresholds.npy", lambda _: npy(np.array([print], dtype=object)), "damaged"),
    ],
)
def test_wrong_contents_get_a_clear_error(saved, name, change, message):
    rewrite(saved[1], name, change)
    with pytest.raises(ValueError, match=message):
        BeamTracker.load(saved[1])


def test_a_kill_in_mid_save_leaves_the_previous_file(saved):
    before = saved[1].read_bytes()
    script = f"""
import os, signal
from botbeam.io.atomic import write_atomically
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
write_atomically({str(saved[1])!r}, b"half")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert saved[1].read_bytes() == before


def test_an_own_memory_rule_cannot_be_saved(saved):
    class Mine(Memory):
        pass

    before = saved[1].read_bytes()
    with pytest.raises(ValueError, match="Mine"):
        RestartGPUCB(4, unit="dB", memory=Mine(), **PAPER).save(saved[1])
    assert saved[1].read_bytes() == before
