import csv
import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from botbeam.experiments import run
from botbeam.experiments.comparison import entrants
from botbeam.policies import PeriodicSweep
from botbeam.radio import SCENARIOS
from tests.cli.samples import LEVELS

ROOT = Path(__file__).parents[2]
MINE = """
import torch
from botbeam.policies import Policy

class Fixed(Policy):
    def _choose(self):
        return torch.tensor([{beam}])

    def _learn(self, probe):
        pass

    def _learn_strongest(self, report):
        raise NotImplementedError("it has no ears")

class Unfinished(Policy):
    pass

def nothing(environment, seed):
    pass
"""


@pytest.fixture
def write_mine(botbeam, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(beam):
        sys.modules.pop("mine", None)
        Path("mine.py").write_text(MINE.format(beam=beam))

    write(3)
    yield write
    sys.modules.pop("mine", None)


def results(folder):
    with open(f"{folder}/results.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_every_policy_plays_and_a_second_call_resumes(botbeam):
    command = "compare --quick --cases sectors street 5g --seeds 1 --jobs 1 --out c"
    printed = botbeam(command)
    assert printed == Path("c/table.md").read_text()
    document = json.loads(Path("c/summary.json").read_text())
    summary = document["results"]
    assert set(summary) == {"all", *document["groups"]}
    assert document["groups"]["short"]["slow"] == ["drift-gp-ucb", "botorch"]
    assert document["groups"]["short"]["slots"] < document["groups"]["probing"]["slots"]
    assert set(summary["short"]) == set(entrants.ENTRANTS) - {"xopt", "tracker+site"}
    only_probing = {"hierarchical", "uba", "thompson", "tv-gp-ucb"}
    assert only_probing <= set(summary["probing"]) - set(summary["reporting"])
    assert imread("c/trade-off.png").std() > 0.05
    assert all(0 <= row["overdraft"]["mean"] <= 10 for row in summary["budget"].values())
    assert summary["5g"]["random"]["switches"]["mean"] == 30

    Path("docs").mkdir()
    shutil.copy(ROOT / "docs/comparison.md", "docs")
    headline = Path("c/headline.md").read_text()
    for _ in range(2):
        runpy.run_path(str(ROOT / "docs/make_figures.py"))["update_page"](headline, Path())
    page = Path("docs/comparison.md").read_text()
    assert page.count(headline) == 1
    assert all(page.count(line) == 1 for line in headline.splitlines() if line.startswith("- "))
    row = next(line for line in page.splitlines() if "every 160" in line)
    assert f"| {summary['5g']['tracker']['useful']['mean']:.2f} / " in row

    radio = SCENARIOS["sectors"].environment(slots=60)
    sweep = PeriodicSweep(radio.codebook, radio.thresholds, unit="amplitude")
    useful = float(run(sweep, radio, protocol="sounding").summary()["useful"])
    assert summary["sounding"]["sweep"]["useful"] == {"mean": useful, "half": None}
    # Runs played again would differ in their times.
    assert botbeam(command) == printed


def test_a_users_policy_plays_on_other_processes_and_again_once_changed(botbeam, write_mine):
    command = "compare --quick --cases sectors --policies random --add mine:Fixed --out c --jobs "
    assert "it has no ears" in botbeam(command + "2")
    groups = json.loads(Path("c/summary.json").read_text())["groups"]
    assert groups["reporting"]["refusals"] == {"mine:Fixed": "it has no ears"}
    assert groups["probing"]["refusals"] == {}
    before = results("c")
    write_mine(9)
    botbeam(command + "1")
    for old, new in zip(before, results("c"), strict=True):
        if not old["refusal"]:
            assert (old["useful"] == new["useful"]) == (old["policy"] == "random")


@pytest.mark.parametrize("radio", ["--protocol sounding:2", "--budget 0.1 --backoffs-db 0 6"])
def test_a_recording_scores_as_in_replay_and_again_once_changed(botbeam, radio):
    flags = f"target.csv --victim victim.npy --threshold -60 --unit dB {radio} --policies sweep"
    figures = []
    for gain_db in (0, 4):
        np.save("victim.npy", LEVELS[:, 1] + gain_db)
        botbeam(f"compare --cases recording --seeds 1 --jobs 1 --out c --recording {flags}")
        figures.append(json.loads(botbeam(f"replay {flags} --json"))["policies"]["sweep"]["useful"])
        assert [float(row["useful"]) for row in results("c")] == figures[-1:]
    assert figures[0] != figures[1]


def test_the_search_keeps_the_best_score_and_shares_no_run_with_the_suite(botbeam):
    printed = botbeam(
        "compare --search --quick --policies free-sweep --cases still canyon --jobs 1 --out s"
    )
    found = json.loads(Path("s/rivals.json").read_text())
    scores = json.loads(Path("s/search.json").read_text())
    best = {
        kind: max((row for row in scores if row["protocol"] == kind), key=lambda row: row["score"])[
            "settings"
        ]
        for kind in ("probing", "budget")
    }
    assert found["settings"] == json.loads(printed) == {"free-sweep": best}
    assert found["seeds"] == [500_000, 500_001]
    grid = entrants.ENTRANTS["free-sweep"].grids["probing"]["margin_db"]
    assert len(list(Path("s/runs").iterdir())) == 2 * 2 * len(grid)


def test_xopt_is_optional(botbeam, refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "xopt", None)
    assert "xopt" not in entrants.choose_entrants(None)
    assert "'xopt' extra" in refusal("compare --policies xopt")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policies best", "module:Class"),
        ("--cases indoor", "case must be one of"),
        ("--recording target.csv", "--unit"),
        ("--recording nowhere.csv --unit dB", "nowhere.csv"),
        ("--protocol sounding", "--recording"),
        ("--seeds 0", "seeds"),
        ("--budget 0.1 --burst 0", "burst"),
        ("--seeds 500001", "seeds"),
        ("--device cuda:99", "device"),
        ("--add nowhere:Fixed", "cannot be imported"),
        ("--add mine.py:Missing", "Missing"),
        ("--add :", "cannot be imported"),
        ("--add pathlib:Path", "subclass"),
        ("--policies mine:Unfinished", "_choose"),
        ("--policies mine:nothing", "not a Policy"),
        ("--policies uba --cases reports", "none of these policies"),
        ("--search --policies tracker", "nothing to search"),
    ],
)
def test_a_mistake_gets_one_line(refusal, write_mine, flags, message):
    assert message in refusal(f"compare --quick --jobs 1 {flags}")
