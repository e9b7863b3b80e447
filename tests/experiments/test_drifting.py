import json

import numpy as np
import pytest

from botbeam.experiments.drifting import __main__ as tool
from botbeam.experiments.drifting import operating, priors
from botbeam.experiments.drifting.machines import MACHINES
from botbeam.experiments.drifting.play import score
from botbeam.experiments.drifting.problems import DriftingProblem
from botbeam.models.drift.hyperparameters import shipped_priors


@pytest.mark.parametrize("seed", range(6))
def test_the_safe_action_is_always_safe_and_the_limits_bind(seed):
    problem = DriftingProblem(seed, limited=True)
    limits = np.stack([problem.truth(problem.points, t)[:, 1:] for t in (0, problem.rounds - 1)])
    assert (limits[:, 0] < 0).all() and (limits > 0).any(1).all()


def test_the_optimizer_does_far_better_than_chance():
    seed = next(seed for seed in range(99) if DriftingProblem(seed, True).rounds == 60)
    regret, violations, _ = score("budget", seed)
    assert regret < 0.7 and violations < 0.2


@pytest.mark.parametrize(
    ("command", "kind"), [("priors", "nearby reward"), ("beam-priors", "beam reward")]
)
def test_a_fit_writes_priors_like_the_shipped_ones(command, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(priors, "_SAMPLED_ROUNDS", range(8, 10))
    tool.main(f"{command} --problems 2 --steps 1 --jobs 1 --out {tmp_path / 'out.json'}".split())
    fitted = json.loads((tmp_path / "out.json").read_text())
    assert fitted[kind] != shipped_priors()[kind]
    for name, shipped in shipped_priors().items():
        assert set(fitted[name]) == set(shipped)
        assert all(deviation > 0 for _, deviation in fitted[name].values())


@pytest.mark.parametrize("name", MACHINES)
def test_a_machine_starts_where_it_works_and_its_path_is_best(name):
    machine = MACHINES[name](1)
    first = machine.truth(machine.start[None], 0)[0]
    assert np.isfinite(first[0]) and (first[1:] < 0).all()
    held = machine.truths(np.broadcast_to(machine.start, machine.path.shape))
    assert not (held[:, 0] > machine.truths(machine.path)[:, 0]).any()


def test_the_table_has_each_player_and_spsa_beats_holding_still(monkeypatch, capsys):
    class Short(MACHINES["furnace"]):
        lengths = 14, 14

    assert operating.operate("spsa", "cavity", 0, operating.tuned_gains("cavity")).loss < 1
    monkeypatch.setattr(operating, "MACHINES", {"short": Short})
    tool.main(["machines", "--problems", "1", "--jobs", "1"])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]
    assert [row[0][2:] for row in rows] == list(operating.PLAYERS.values())
    assert all(float(row[1]) == float(row[2]) > 0 for row in rows)
