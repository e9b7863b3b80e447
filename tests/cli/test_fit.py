import json
from pathlib import Path

import numpy as np
import pytest

from botbeam import BeamTracker
from botbeam.experiments.fitting import fit, search
from botbeam.radio import SCENARIOS
from botbeam.tracking.constants import CALIBRATION, ENTRIES
from botbeam.tracking.tuning import shipped, starting


def test_a_quick_fit_moves_every_constant_that_its_radios_use(botbeam, monkeypatch):
    explore = search._explore
    played = []
    found = []

    def kept(*arguments, **options):
        found.append(search.search(*arguments, **options))
        return found[-1]

    def watched(start, here, source, seed):
        played.append(source(seed))
        return explore(start, here, played[-1], seed)

    monkeypatch.setattr(search, "_explore", watched)
    monkeypatch.setattr(fit, "search", kept)
    printed = botbeam("fit --quick --jobs 1 --out tuning.json")
    document = json.loads(Path("tuning.json").read_text())
    assert document["command"] == "botbeam fit --quick --jobs 1 --out tuning.json"
    assert f"{document['held_out']['after']['useful']:.3f}" in printed
    tuning = BeamTracker(8, unit="dB", tuning="tuning.json").tuning
    assert all(tuning[name] != starting()[name] for name in CALIBRATION)
    # The file's four digits could hide a small step.
    searched = found.pop()
    stayed = {n for n in search.NAMES if searched[n] == pytest.approx(starting()[n], rel=1e-9)}
    scopes = set().union(*(trial.scopes for trial in played))
    assert stayed == {name for name in search.NAMES if ENTRIES[name].scope not in scopes}
    assert all(tuning[name] == pytest.approx(searched[name], rel=1e-3) for name in search.NAMES)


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
