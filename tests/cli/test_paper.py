import csv
import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest

from botbeam.experiments.paper import reproduce
from botbeam.experiments.plots.style import new_figure, save_figure


def test_paper(botbeam, monkeypatch):
    command = "paper --quick --jobs 1 --out paper"
    play = reproduce.play_channel
    played = []

    def interrupted_once(runs, *rest):
        played.append(runs[0])
        if len(played) == 3:
            raise KeyboardInterrupt
        return play(runs, *rest)

    monkeypatch.setattr(reproduce, "play_channel", interrupted_once)
    botbeam(command, code=130)
    printed = botbeam(command)
    assert len(played) == len(set(played)) + 1
    assert "practical" not in printed
    summary = json.loads(Path("paper/summary.json").read_text())
    assert (len(summary["results"]), len(summary["growth"])) == (14, 6)
    assert [row["policy"] for row in summary["results"][-2:]] == ["drift-gp-ucb"] * 2
    means = summary["growth"][0]["total_excess"]["means"]
    assert summary["growth"][0]["total_excess"]["exponent"] == pytest.approx(
        np.log2(means[1] / means[0])
    )
    assert f"{summary['results'][0]['regret_per_slot']:.3f}" in printed
    assert len(list(Path("paper").glob("*.png"))) == 3

    first = summary["results"][0]
    with open("paper/results.csv") as file:
        regrets = [
            float(row["regret"]) / 500
            for row in csv.DictReader(file)
            if row["slots"] == "500"
            and all(row[k] == first[k] for k in ("scenario", "beta", "policy"))
        ]
    # Student's t with one degree of freedom.
    assert first["regret_half_interval"] == pytest.approx(12.7062 * np.ptp(regrets) / 2, rel=1e-5)


def test_a_picture_that_cannot_be_written_is_named_and_leaves_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"growth\.png: No space left"):
        save_figure(new_figure(1, 1), tmp_path / "growth.png")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("paper --seeds 0", "seeds"),
        ("paper --search --horizons 50 100", "leave out --horizons"),
    ],
)
def test_a_mistake_gets_one_line(refusal, command, message):
    assert message in refusal(command)
