import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from botbeam.experiments.recorded.loading import load, recorded_environment
from botbeam.io import read_recording
from tests.cli.samples import LEVELS
from tests.io.writers import text


def test_it_says_what_was_read_and_left_out(botbeam):
    rows = [[0, 7, -60, 3], [0, 61, -50, 3], [1, 61, -54, 4], [2, 61, -58, 4], [2, 7, -70, 4]]
    Path("live.csv").write_text(text([["slot", "sector", "snr", "mcs"], *rows]))
    said = botbeam("inspect live.csv")
    for part in ("3 slots x 2 beams", "left out: 'mcs'", "IDs 7, 61", "2 of 3 slots are complete"):
        assert part in said
    summary = json.loads(Path("botbeam-inspect/inspection.json").read_text())
    assert summary == json.loads(botbeam("inspect live.csv --json"))
    no_floor = {"floor_db": None, "floor_scatter_db": None}
    assert summary["users"] == [
        {"user": 0, "measured_beams": 5 / 3, "strongest_db": -54, "usual_beam": "61"} | no_floor
    ]
    assert imread("botbeam-inspect/levels.png").std() > 0.1


def test_powers_and_channels_give_the_same_decibels(botbeam):
    np.save("power.npy", 10 ** (LEVELS / 10))
    np.save("loud.npy", 10 ** (LEVELS / 10 + 9))
    tops = [
        json.loads(botbeam(f"inspect {source} --json"))["users"][0]["strongest_db"]
        for source in ("target.csv", "power.npy", "loud.npy", "channel.npy --codebook dft:8")
    ]
    np.testing.assert_allclose(np.array(tops) - tops[0], [0, 0, 90, 60], atol=1e-6)
    assert "seen through dft beams" in botbeam("inspect channel.npy")


def test_a_doubtful_file_is_refused_as_replay_refuses_it(refusal):
    np.save("sideways.npy", LEVELS[:, 0].T)
    assert "--axes beam,slot" in refusal("inspect sideways.npy")


def test_the_time_between_slots_is_shown_and_reaches_the_environment(botbeam):
    rows = [[(1020 + s // 2) % 1024, 40 * (s % 2), *LEVELS[s, 0, :3]] for s in range(12)]
    rows[5][3] = ""
    Path("gnb.csv").write_text(text([["sfn", "slot", "ssb_0", "ssb_1", "ssb_2"], *rows]))
    assert "time between slots: 0.005 s" in botbeam("inspect gnb.csv --numerology 3")
    assert "not known; give it with --slot-seconds" in botbeam("inspect target.csv")
    for source in ("gnb.csv", "target.csv"):
        assert json.loads(botbeam(f"inspect {source} --slot-seconds 2 --json"))["slot_seconds"] == 2
    for options, seconds in (({}, 0.005), ({"unmeasured": "skip"}, 0.005 * 12 / 11)):
        environment, _ = recorded_environment("gnb.csv", unit="dB", **options)
        assert environment.slot_seconds == pytest.approx(seconds)
    slow = read_recording("gnb.csv", unit="dB", slot_seconds=1)
    assert recorded_environment(slow, unit="dB", slot_seconds=3)[0].slot_seconds == 3
    assert "1 s in" in str(load(slow, [Path("gnb.csv").resolve()], unit="dB"))


def test_a_codebooks_rows_can_be_chosen(botbeam):
    rows = [[panel, 1, 1j**n] for panel in (1, 2) for n in range(4)]
    Path("book.csv").write_text(text([["panel", "ant_0", "ant_1"], *rows]))
    np.save("three.npy", LEVELS[:, 0, :3])
    flags = "--codebook book.csv --codebook-where panel=2 --codebook-range 1:"
    assert json.loads(botbeam(f"inspect three.npy {flags} --json"))["codebook"] == "weights"
