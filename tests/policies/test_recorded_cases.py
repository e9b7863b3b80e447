"""Floors a little under the figures in docs/results.md, so that no change loses them unseen."""

import importlib
import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

FLOORS = {"classic": (0.76, 0.07), "field": (0.78, 0.05)}


@pytest.mark.parametrize("cases", FLOORS)
def test_score_on_the_recorded_cases(outside_data, cases):
    scorer = outside_data.parent / "tracking" / "score.py"
    if not scorer.is_file():
        pytest.skip("the recorded cases are not beside this checkout")
    options = ["--field"] if cases == "field" else ["--seeds", "10"]
    scores = json.loads(subprocess.check_output([sys.executable, "-B", scorer, "--json", *options]))
    for family, ours in scores.items():
        print(f"{family} {ours['useful']:.3f} {ours['violations']:.1%}")
        least, most = FLOORS[cases] if family == "all" else (0.64, 0.105)
        assert ours["useful"] >= least, family
        assert ours["violations"] <= most, family


def scorer_named(outside_data, name, monkeypatch):
    folder = outside_data.parent / "tracking"
    if not (folder / f"{name}.py").is_file():
        pytest.skip("the recorded cases are not beside this checkout")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return importlib.import_module(name)


@pytest.mark.parametrize(
    ("player", "most_db"),
    [("blind", [0.45, 0.72]), ("floor", [0.45, 0.72]), ("site", [0.18, 0.28])],
)
def test_loss_on_the_measured_sweeps(outside_data, player, most_db, monkeypatch):
    measured = scorer_named(outside_data, "measured", monkeypatch)
    rows = measured.evaluate(measured.PLAYERS[player])
    measured.show(player, rows)
    assert (rows["all"][0, :2] <= most_db).all()


def test_score_on_the_recorded_sites(outside_data, monkeypatch):
    sites = scorer_named(outside_data, "sites", monkeypatch)
    result = sites.evaluate(logs=("none", "whole", "wrong"), seeds=1)
    sites.show(result)
    none, whole, wrong = (rows["all"].mean(0) for rows in result.values())
    assert whole[0] > 0.85 and whole[1] < 0.05
    assert wrong[0] > none[0] - 0.025
