import json
import math

import matplotlib
import numpy as np
import pytest
import torch
from botorch.test_functions.base import ConstrainedBaseTestProblem
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from botbeam.experiments import (
    BeamProblem,
    Report,
    Run,
    compare,
    paper_constants,
    plot_curves,
    plot_tracking,
    run,
)
from botbeam.experiments.oracle import mixed_optimum
from botbeam.experiments.plots import new_figure
from botbeam.policies import RandomBeam
from botbeam.radio import SCENARIOS, Environment
from botbeam.radio import environment as environment_module
from tests import paper_equations
from tests.helpers import assert_close

matplotlib.use("Agg")
# Three beams. In the last slot none complies.
LEVELS = [[[1, 3, 2], [0.5, 1.5, 1]], [[1, 3, 0], [0.5, 1.5, 0]], [[1, 3, 2], [2, 3, 4]]]
SMALL = Environment([1.0], unit="amplitude", levels=LEVELS)


def by_linear_programme(f, g):
    found = linprog(-f, A_ub=g[None], b_ub=[0], A_eq=np.ones((1, len(f))), b_eq=[1])
    return -found.fun if found.success else 0


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(-3, 3)), min_size=1, max_size=12))
def test_oracle_matches_linprog_with_ties_and_zeros(beams):
    f, g = np.array(beams, dtype=float).T
    assert float(mixed_optimum(torch.tensor(f), torch.tensor(g))) == pytest.approx(
        by_linear_programme(f, g), abs=1e-9
    )


def test_oracle_matches_linprog_on_a_channel():
    environment = SCENARIOS["driving"].environment(slots=150)
    levels = environment.amplitudes()
    f, g = levels[:, 0], (levels[:, 1:] - 0.3 * environment.thresholds[:, None]).amax(1)
    assert_close(mixed_optimum(f, g), list(map(by_linear_programme, f.numpy(), g.numpy())), 1e-7)


def test_metrics_by_hand():
    result = Run.of(SMALL, torch.tensor([0, 1, 0]))
    assert_close(result.oracle.mixed, [2, 2, 0], 1e-12)
    assert_close(result.regret, [1, 0, 0], 1e-12)
    assert_close(result.violation, [0, 0, 1], 1e-12)
    assert {name: float(value) for name, value in result.summary().items()} == pytest.approx(
        {
            "useful": 0.25,
            "violations": 0.5,
            "regret": 0,
            "net_violation": 1,
            "total_excess": 1.5,
            "infeasible_slots": 1,
        }
    )


def test_a_run_with_no_compliant_slot_has_no_shares(tmp_path):
    environment = Environment([0.1], unit="amplitude", levels=LEVELS[2:])
    report = Report(environment, compare(environment))
    report.write(tmp_path)
    figures = json.loads((tmp_path / "summary.json").read_text())["policies"]["tracker"]
    assert (figures["useful"], figures["violations"], figures["regret"]) == (None, None, 0)
    assert "No beam complies in 1 slots" in str(report)


def test_a_batchs_metrics_are_its_links():
    batch, single = (
        SCENARIOS["slow"].environment(slots=40, **options)
        for options in ({"batch_size": 2}, {"seed": 1})
    )
    together, alone = (
        compare(batch, ["random"])["random"],
        compare(single, ["random"], seed=1)["random"],
    )
    for name, values in together.summary().items():
        assert_close(values[1], alone.summary()[name], 1e-9)


def test_a_mismatched_policy_is_refused():
    with pytest.raises(ValueError, match="victims"):
        run(RandomBeam(3, unit="dB"), SMALL)


def test_constants_are_regularised_rkhs_norms(monkeypatch):
    monkeypatch.setattr(environment_module, "_LEVELS_AT_ONCE", 3000)
    environment = SCENARIOS["abrupt"].environment(slots=120)
    levels = environment.amplitudes().numpy()
    f, g = levels[:, 0], (levels[:, 1:] - environment.thresholds.numpy()[:, None]).max(1)
    inverse = np.linalg.inv(
        paper_equations.squared_exponential(environment.codebook.weights.numpy())
        + 0.01 * np.eye(100)
    )

    def norm(values):
        return math.sqrt(values @ inverse @ values)

    constants = paper_constants(environment, scale=1.0)
    assert constants["reward_bound"] == pytest.approx(max(norm(f[0]), norm(f[-1])))
    assert constants["variation_budget"] == pytest.approx(
        max(norm(f[-1] - f[0]), norm(g[-1] - g[0])), rel=1e-4
    )
    assert constants["slack"] == pytest.approx(-g.min(1).max())


def test_plots_draw_on_the_axes_given_and_keep_names_as_text():
    runs = compare(SMALL, ["random", "sweep"])
    ax = new_figure(6, 4).add_subplot()
    assert plot_curves({"_$x^{$": runs["random"], "sweep": runs["sweep"]}, "violation", ax) is ax
    ax.figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 2
    assert plot_curves({"sweep": runs["sweep"]}).lines[0].get_color() == ax.lines[1].get_color()
    tracking = plot_tracking(SMALL, Run.of(SMALL, torch.tensor([0, 1, 0])))
    assert [marks.get_offsets().tolist() for marks in tracking.collections] == [
        [[0, 0]],
        [[1, 1], [2, 0]],
    ]
    assert tracking.images[1].get_array().mask.tolist() == [
        [True, True, False],
        [False] * 3,
        [True, True, False],
    ]


def test_problem_follows_botorchs_conventions():
    problem = BeamProblem(SMALL)
    assert isinstance(problem, ConstrainedBaseTestProblem)
    assert problem(problem.choices).tolist() == [1, 3, 2]
    assert problem.evaluate_slack(problem.choices).tolist() == [[0.5], [-0.5], [0]]
    assert problem.is_feasible(problem.choices).tolist() == [True, False, True]
    assert (problem.optimal_value, problem.is_minimization_problem) == (2, False)
    problem.advance()
    assert problem.optimal_value == 1
    assert BeamProblem(SMALL, negate=True)(problem.choices[1]) == -3
    with pytest.raises(ValueError, match="slots"):
        problem.advance(2)


def test_problem_noise_is_seeded_and_its_own():
    before, X = torch.get_rng_state(), torch.zeros(2000, 1, dtype=torch.float64)
    one, same = (BeamProblem("slow", seed=1, noise_std=0.2) for _ in range(2))
    assert torch.equal(one(X), same(X))
    assert one.evaluate_slack(X).std(0).tolist() == pytest.approx([0.2, 0.2], abs=0.02)
    assert torch.equal(torch.get_rng_state(), before)
