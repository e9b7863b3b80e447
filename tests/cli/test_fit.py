import json
from pathlib import Path

import numpy as np
import pytest

from botbeam import BeamTracker
from botbeam.experiments.fitting import search
from botbeam.radio import SCENARIOS
from botbeam.tracking.constants import ENTRIES, OF_A_SITE
from botbeam.tracking.tuning import shipped, starting


def test_a_quick_fit_moves_every_constant_that_its_radios_use(botbeam, monkeypatch):
    explore = search._explore
    played = []

    def watched(start, here, source, seed):
        played.append(source(seed))
        return explore(start, here, played[-1], seed)

    monkeypatch.setattr(search, "_explore", watched)
    printed = botbeam("fit --quick --jobs 1 --out tuning.json")
    document = json.loads(Path("tuning.json").read_text())
    assert document["command"] == "botbeam fit --quick --jobs 1 --out tuning.json"
    assert f"{document['held_out']['after']['useful']:.3f}" in printed
    tuning = BeamTracker(8, unit="dB", tuning="tuning.json").tuning
    stayed = {name for name, start in starting().items() if tuning[name] == start}
    # A site's constants move only for a clear gain, and a few radios cannot use all the others.
    scopes = set().union(*(trial.scopes for trial in played))
    unplayed = {name for name, start in ENTRIES.items() if start.scope not in scopes}
    assert stayed - set(OF_A_SITE) == unplayed - set(OF_A_SITE)


@pytest.mark.parametrize("protocol", ["probing", "reporting"])
def test_a_fit_on_recordings_reports_before_and_after(botbeam, protocol):
    for seed in range(2):
        levels = SCENARIOS["street"].environment(slots=100, seed=seed).readings()
        np.save(f"log{seed}.npy", levels[:, :2].numpy())
    flags = f"--unit amplitude --threshold 1 --protocol {protocol} --quick --jobs 1"
    printed = botbeam(f"fit log0.npy log1.npy {flags} --out mine.json")
    assert all(word in printed for word in ("last third", "before", "after", "95% interval"))
    low, _ = json.loads(Path("mine.json").read_text())["held_out"]["interval"]
    assert ("no clear gain" in printed) == (low <= 0)
    assert BeamTracker(64, unit="dB", tuning="mine.json").tuning != shipped()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("short.npy --unit dB", "at least 90"),
        ("target.csv", "--unit"),
        ("--unit dB", "describes a recording"),
        ("target.csv target.csv --victim victim.npy --unit dB", "one recording"),
        ("target.csv --unit dB --naive", "for the simulator"),
        ("--generations 0", "generations"),
    ],
)
def test_a_bad_fit_is_refused_and_writes_nothing(refusal, flags, message):
    assert message in refusal(f"fit {flags} --out tuning.json")
    assert not list(Path().glob("tuning*"))


def test_a_fit_never_replaces_its_recording(refusal):
    assert "would replace" in refusal("fit target.csv --unit dB --out target.csv")
