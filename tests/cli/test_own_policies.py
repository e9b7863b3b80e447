"""A researcher's policy, in every command that plays policies."""

import csv
import sys
from pathlib import Path

import pytest
import torch

from botbeam.experiments import compare
from botbeam.policies import Policy, RandomBeam
from botbeam.radio import SCENARIOS

OWN = """import torch
from botbeam.policies import Policy

class Third(Policy):
    def _choose(self):
        return torch.full((self._links,), 3)

    def _learn(self, probe):
        pass

class Faulty(Third):
    def _learn(self, probe):
        int("three")
"""
COMMANDS = {
    "replay": "replay target.csv --unit dB --out out",
    "study": "study --scenarios slow --slots 10 --seeds 1 --jobs 1 --out out",
    "paper": "paper --quick --jobs 1 --out out",
    "compare": "compare --quick --cases sectors --seeds 1 --jobs 1 --out out",
}


@pytest.fixture(autouse=True)
def own_module(botbeam, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own.py").write_text(OWN)
    yield
    sys.modules.pop("own", None)


@pytest.mark.parametrize("command", ["replay", "study", "paper"])
def test_it_plays(botbeam, command):
    assert "own:Third" in botbeam(f"{COMMANDS[command]} --policies own:Third")
    with open("out/beams.csv" if command == "replay" else "out/results.csv") as file:
        assert "own:Third" in {row["policy"] for row in csv.DictReader(file)}


@pytest.mark.parametrize("command", [*COMMANDS.values(), f"{COMMANDS['study']} --jobs 2"])
def test_its_error_names_its_file_and_line(refusal, command):
    message = refusal(f"{command} --policies own:Faulty")
    assert "invalid literal" in message
    assert f"{Path('own.py').resolve()}, line 13" in message


def test_an_error_of_ours_names_no_line(refusal):
    assert "line" not in refusal("study --seeds 0")


def test_compare_takes_a_name_a_class_or_a_function():
    class First(Policy):
        def _choose(self):
            return torch.zeros(1, dtype=torch.long)

        def _learn(self, probe):
            pass

    def lucky(environment, seed):
        return RandomBeam(environment.codebook, environment.thresholds, unit="amplitude", seed=seed)

    radio = SCENARIOS["slow"].environment(slots=5)
    runs = compare(radio, ["own:Third", First, lucky, "random"])
    assert [runs[name].beams.tolist() for name in ("own:Third", "First")] == [[3] * 5, [0] * 5]
    assert torch.equal(runs["lucky"].beams, runs["random"].beams)
    assert list(compare(radio, {"mine": First})) == ["mine"]
    with pytest.raises(ValueError, match="no name of its own"):
        compare(radio, [lambda e, s: lucky(e, s), lambda e, s: lucky(e, s + 1)])
