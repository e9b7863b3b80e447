import copy
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
import torch

from botbeam import Codebook
from botbeam.experiments import POLICIES, run_study
from botbeam.experiments.running import kept
from botbeam.experiments.running.fingerprint import code_fingerprint, fingerprint
from botbeam.models import BeamKernel, SlidingWindow
from botbeam.radio import SCENARIOS, Probing, Reporting, Sounding

GAINS = -torch.arange(2000.0).reshape(16, 125) % 23
ANGLES = torch.linspace(-60, 60, 125)


def test_all_that_differs_is_told_apart():
    weights = SCENARIOS["small-array"].codebook.weights
    nudged = GAINS.clone()
    nudged[8, 60] += 1e-3
    codebooks = [
        *(Codebook(16), Codebook.unordered(16), Codebook(weights[:16]), Codebook(weights[16:])),
        *(Codebook.grid(*shape) for shape in ((16, 1), (8, 2), (2, 8))),
        *(Codebook.pairs(*sides) for sides in ((8, 2), (2, 8), (Codebook.unordered(8), 2))),
        *(Codebook.from_patterns(gains, ANGLES) for gains in (GAINS, nudged, GAINS + 3)),
        *(Codebook.from_patterns(GAINS, *angles) for angles in ((ANGLES / 2,), (ANGLES, ANGLES))),
    ]
    protocols = [Probing(), Sounding(4), Sounding(8), Reporting(4, 3, 2), Reporting(4, 2, 3)]
    settings = [SlidingWindow(3), SlidingWindow(4), BeamKernel(1), BeamKernel(2), GAINS, nudged]
    values = [
        *(replace(SCENARIOS["slow"], codebook=codebook) for codebook in codebooks),
        *protocols,
        *POLICIES.values(),
        *(partial(POLICIES["tracker"], setting=setting) for setting in settings),
    ]
    assert len(set(map(fingerprint, values))) == len(values)
    assert list(map(fingerprint, copy.deepcopy(values))) == list(map(fingerprint, values))


def test_use_and_another_process_change_nothing():
    script = f"from {fingerprint.__module__} import *; from botbeam.experiments import POLICIES\n"
    script += "from botbeam.radio import SCENARIOS; print(fingerprint(SCENARIOS, POLICIES))"
    root = Path(__file__).parents[3]
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True)
    for scenario in SCENARIOS.values():
        scenario.environment(slots=2)
    assert printed.strip() == fingerprint(SCENARIOS, POLICIES)


@pytest.mark.parametrize("spelling", [str, Path])
def test_a_tuning_file_counts_by_what_it_holds(spelling, tmp_path):
    make, prints = partial(POLICIES["tracker"], tuning=spelling(tmp_path / "tuning")), set()
    for content in "aab":
        (tmp_path / "tuning").write_text(content)
        prints.add(fingerprint(make))
    assert len(prints) == 2


def test_the_code_counts_by_its_source_and_data(tmp_path):
    prints = []
    for name in ("tracker.py", "__pycache__/tracker.pyc", "cli/demo.py", "data/tuning.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("1")
        prints.append(code_fingerprint.__wrapped__(tmp_path))
    assert prints[0] == prints[1] == prints[2] != prints[3]


def test_a_study_reuses_no_run_of_another_protocol_or_botbeam(tmp_path, monkeypatch):
    def runs_kept(**options):
        run_study(tmp_path, ["slow"], ["random"], 1, slots=5, jobs=1, **options)
        return len(list((tmp_path / "runs").iterdir()))

    assert [runs_kept(protocol=p) for p in (None, None, "sounding:2", "sounding:3")] == [1, 1, 2, 3]
    monkeypatch.setattr(kept, "code_fingerprint", lambda: "later")
    assert runs_kept() == 4
    monkeypatch.setattr(kept, "code_fingerprint", iter(["here", "there"]).__next__)
    with pytest.raises(ValueError, match="a worker has another botbeam"):
        runs_kept()
