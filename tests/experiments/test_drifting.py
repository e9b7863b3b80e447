import json

import numpy as np
import pytest
from botbeam.models.drift.kernel import shipped_priors

from botbeam.experiments.drifting import __main__ as tool
from botbeam.experiments.drifting import fit
from botbeam.experiments.drifting.play import score
from botbeam.experiments.drifting.problems import DriftingProblem


@pytest.mark.parametrize("seed", range(6))
def test_the_safe_action_is_always_safe_and_the_limits_bind(seed):
    problem = DriftingProblem(seed, limited=True)
    limits = np.stack([problem.truth(problem.points, t)[:, 1:] for t in (0, problem.rounds - 1)])
    assert (limits[:, 0] < 0).all() and (limits > 0).any(1).all()


def test_the_optimizer_does_far_better_than_chance():
    seed = next(seed for seed in range(99) if DriftingProblem(seed, True).rounds == 60)
    regret, violations, _ = score("budget", seed)
    assert regret < 0.7 and violations < 0.2


def test_the_fit_writes_priors_like_the_shipped_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "_SAMPLED_ROUNDS", range(10, 13))
    tool.main(f"priors --problems 2 --steps 1 --jobs 1 --out {tmp_path / 'priors.json'}".split())
    priors = json.loads((tmp_path / "priors.json").read_text())
    for kind, shipped in shipped_priors().items():
        assert set(priors[kind]) == set(shipped)
        assert all(deviation > 0 for _, deviation in priors[kind].values())
