"""A log of several passes, through `replay`, `inspect` and `fit`."""

import json

import numpy as np
import pytest

from botbeam.cli import main
from botbeam.experiments import replay
from botbeam.experiments.fitting import fit
from botbeam.experiments.recorded.loading import recorded_environment
from botbeam.radio import SCENARIOS

DRIVE_BY = SCENARIOS["drive-by"]
PASSES = 20 * DRIVE_BY.environment(slots=40, batch_size=6).readings()[:, :, 0].log10().numpy()
FLAGS = ["--unit", "dB", "--slot-seconds", "0.1"]


def saved(path, passes):
    numbers = np.repeat(np.arange(len(passes)), list(map(len, passes)))
    np.savez(path, levels=np.concatenate(passes), passes=numbers)
    return str(path)


@pytest.fixture
def log(tmp_path):
    return saved(tmp_path / "log.npz", PASSES)


def test_each_pass_is_played_by_a_fresh_policy(log):
    options = {"unit": "dB", "slot_seconds": 0.1, "protocol": "sounding", "policies": ["tracker"]}
    whole = replay(log, **options).runs["tracker"].beams.view(6, -1)
    for number in (0, 4):
        alone = replay(log, where={"passes": number}, **options).runs["tracker"].beams
        assert whole[number].equal(alone)
    assert not replay(log, passes="none", **options).runs["tracker"].beams.equal(whole.flatten())


def test_every_policy_plays_passes_of_any_length(tmp_path):
    path = saved(tmp_path / "log.npz", [PASSES[0, :1], PASSES[1, :2], PASSES[2, :12]])
    report = replay(
        path, [path], [30.0], unit="dB", axes="slot,beam", budget=0.1, noise_floor_db=-10
    )
    assert report.summary["pass_starts"] == [0, 1, 3]
    assert {len(run.beams) for run in report.runs.values()} == {15}


def test_gaps_are_filled_within_a_pass(tmp_path):
    passes = PASSES[:2, :4].copy()
    passes[1, 0, 3] = passes[1, 2, 5] = np.nan
    path = saved(tmp_path / "log.npz", passes)
    held = recorded_environment(path, unit="dB", axes="slot,beam", unmeasured="hold")[1].values[
        :, 0
    ]
    assert (held[4, 3], held[6, 5]) == (-np.inf, passes[1, 1, 5])
    assert recorded_environment(path, unit="dB", axes="slot,beam", unmeasured="skip")[
        1
    ].pass_starts == (0, 4)


def test_a_table_leaves_out_victims_where_there_are_none_but_the_json_does_not(log, capsys):
    arguments = ["replay", log, *FLAGS, "--policies", "tracker", "--protocol", "sounding:8"]
    main(arguments)
    header = capsys.readouterr().out.splitlines()[-2]
    assert "loss dB" in header and "overhead" in header
    assert "violations" not in header and "V(T)" not in header
    main([*arguments, "--json"])
    figures = json.loads(capsys.readouterr().out)["policies"]["tracker"]
    assert (figures["violations"], figures["overhead"]) == (0, 8 / 64)


def test_the_loss_falls_with_more_pilots(log, tmp_path):
    main(["replay", log, *FLAGS, "--out", str(tmp_path), "--pilots", "16", "1", "4", "32"])
    found = json.loads((tmp_path / "pilots.json").read_text())
    ours, plain = (
        [row[policy]["loss_db"] for row in found["pilots"].values()]
        for policy in ("tracker", "strongest-pilot")
    )
    assert list(found["pilots"]) == ["1", "4", "16", "32"]
    assert ours[0] > ours[1] > ours[2] and ours[1] < plain[1] - 1
    assert found["enough"]["tracker"] in (4, 16)
    assert (tmp_path / "pilots.png").stat().st_size


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--pilots", "65"], "1 to 64"), (["--protocol", "probing", "--pilots", "2"], "--protocol")],
)
def test_bad_pilots_are_named(log, flags, message, capsys):
    assert main(["replay", log, *FLAGS, *flags])
    assert message in capsys.readouterr().err


def test_inspect_gives_the_passes_and_the_floor(log, tmp_path):
    main(["inspect", log, "--out", str(tmp_path)])
    found = json.loads((tmp_path / "inspection.json").read_text())
    assert found["pass_starts"] == list(range(0, 240, 40))
    assert found["users"][0]["floor_db"] == pytest.approx(DRIVE_BY.noise.floor_db, abs=0.4)
    assert 0.2 < found["users"][0]["floor_scatter_db"] < 0.6


def test_a_fit_plays_no_stretch_across_two_passes(log):
    environment = recorded_environment(log, unit="dB")[0]
    assert [len(trial.signal) for trial in fit._held_out([environment])] == [20, 40, 20, 40]
    levels = environment.amplitudes()[:, 0].numpy()
    shares = levels / levels.max(1, keepdims=True)
    for trial, _ in fit._stretches([environment], fit.RECORDED, 0):
        first = abs(shares - trial.signal[0]).sum(1).argmin()
        assert first // 40 == (first + len(trial.signal) - 1) // 40 < 4
