import json
from importlib import resources

import numpy as np
import pytest
import torch

from botbeam import BeamTracker
from botbeam.experiments import Run
from botbeam.experiments.fitting import search
from botbeam.experiments.fitting.fit import fit_tuning
from botbeam.experiments.fitting.radios import random_radio
from botbeam.experiments.fitting.trials import Trial, in_use
from botbeam.experiments.running.runner import play
from botbeam.experiments.running.workers import Workers
from botbeam.radio import SCENARIOS, Environment
from botbeam.radio.switching import Switch
from botbeam.tracking.constants import ENTRIES
from botbeam.tracking.tuning import Tuning, shipped, starting


def recording(name, protocol="probing", slots=120):
    source = SCENARIOS[name].environment(slots=slots, dtype=torch.float32)
    return Environment(
        source.thresholds,
        unit="amplitude",
        levels=source.readings(),
        codebook=source.codebook,
        protocol=protocol,
        dtype=torch.float32,
    )


@pytest.mark.parametrize("protocol", ["probing", "sounding:3", "reporting:4,2"])
@pytest.mark.parametrize("name", ["street", "pairs", "turntable"])
def test_a_trial_plays_and_scores_as_the_run_loop_does(name, protocol):
    environment = recording(name, protocol, slots=50)
    trial = Trial.of(environment)
    # In dB, so that both round the readings alike.
    options = {"unit": "dB", "seed": 5, "dtype": torch.float32}
    beams = play(BeamTracker(environment.codebook, trial.limits_db[0], **options), environment)
    assert trial.play(shipped(), 5, torch.float32)[0].tolist() == beams.tolist()
    summary = Run.of(environment, beams).summary()
    expected = (float(summary["useful"]), float(summary["violations"]))
    assert trial.score(shipped(), 5)[:2] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("delay", "cost"), [(0, 0), (3, 0), (0, 2), (5, 4)])
def test_a_trial_switches_as_the_run_loop_does(delay, cost):
    generator, switch = np.random.default_rng(0), Switch(delay, cost)
    named = generator.integers(3, size=60).repeat(generator.integers(1, 9, size=60))
    wanted = [switch.step(beam) for beam in named.tolist()]
    assert list(zip(*in_use(named, delay, cost), strict=True)) == wanted


def test_random_radios_cover_every_kind_and_protocol():
    scenarios = [random_radio(seed).scenario for seed in range(150)]
    assert len({(each.told or each.codebook).kind for each in scenarios}) == 6
    assert len({type(each.protocol) for each in scenarios}) == 3
    assert repr(random_radio(7).scenario) == repr(scenarios[7])


def test_the_search_repairs_a_bad_constant(tmp_path):
    trial, bad = Trial.of(recording("turntable", slots=150)), Tuning({"width": 12.0})
    with Workers(1) as workers:
        fitted = search.search(
            bad,
            lambda generation: [(trial, 100 * generation + 10 * i) for i in range(6)],
            12,
            workers=workers,
            checkpoint=tmp_path / "progress",
            key="",
        )
    before, after = (np.mean([trial.score(t, seed)[0] for seed in range(8)]) for t in (bad, fitted))
    assert after > before + 0.01


def test_an_interrupted_fit_goes_on_to_the_same_result(tmp_path, monkeypatch):
    options = {"recordings": [recording("street")], "quick": True, "generations": 3, "jobs": 1}
    fit_tuning(tmp_path / "whole.json", **options)
    explore, calls = search._explore, []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return explore(*arguments)

    monkeypatch.setattr(search, "_explore", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit_tuning(tmp_path / "parts.json", **options)
    fit_tuning(tmp_path / "parts.json", **options)
    assert len(calls) == 4 + 2 * 2
    assert (tmp_path / "parts.json").read_bytes() == (tmp_path / "whole.json").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["parts.json", "whole.json"]


def test_the_end_of_a_recording_takes_no_part_in_the_fit(tmp_path):
    first = recording("street")
    levels = first.amplitudes().clone()
    levels[80:] = levels[80:].flip(0)
    second = Environment(
        first.thresholds,
        unit="amplitude",
        levels=levels,
        codebook=first.codebook,
        dtype=torch.float32,
    )
    documents = []
    for environment in (first, second):
        fit_tuning(tmp_path / "tuning.json", [environment], quick=True, jobs=1)
        documents.append(json.loads((tmp_path / "tuning.json").read_text()))
    assert documents[0]["constants"] == documents[1]["constants"] != dict(shipped())
    assert documents[0]["held_out"] != documents[1]["held_out"]


def test_the_starts_are_round_and_the_shipped_constants_record_their_command():
    assert all(float(f"{value:.2g}") == value for value in starting().values())

    document = json.loads(resources.files("botbeam").joinpath("data/tuning.json").read_text())
    assert document["command"] == "botbeam fit --generations 1 --out botbeam/data/tuning.json"
    assert list(document["constants"]) == list(ENTRIES)
