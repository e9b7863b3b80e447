import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from gpytorch.kernels import MaternKernel

from botbeam.models import BeamKernel, NeverRestart, PeriodicRestart, RestartOnChange
from botbeam.policies import RestartGPUCB
from botbeam.radio import SCENARIOS
from tests import paper_equations
from tests.helpers import MEMORIES, PAPER, assert_close, drive, name_of

SCENARIO = replace(SCENARIOS["abrupt"], scene=replace(SCENARIOS["abrupt"].scene, changes=(25,)))


@pytest.fixture(scope="module")
def environment():
    return SCENARIO.environment(slots=100, seed=3)


def make(environment, **options):
    options = PAPER | {"unit": "amplitude", "batch_size": environment.batch_size} | options
    return RestartGPUCB(environment.codebook, environment.thresholds, **options)


@pytest.mark.parametrize(
    ("engine", "budget"), [("incremental", None), ("incremental", 0.3), ("exact", None)]
)
def test_whole_trajectory_follows_the_paper(environment, engine, budget):
    gram = paper_equations.squared_exponential(environment.codebook.weights.numpy())
    paper = paper_equations.Algorithm1(gram, 100, 3.0, 2.5, 0.4, 0.1, 0.02, 0.1, budget or 1)
    policy = make(
        environment,
        engine=engine,
        variation_budget=budget,
        noise_variance=0.02,
        failure_probability=0.1,
    )
    assert policy.memory == PeriodicRestart(paper.W)
    assert paper.W < 50
    assert (policy.dual_bound, policy.dual_step) == pytest.approx((paper.rho, paper.eta))
    limits, duals = 0.3 * environment.thresholds, []
    for t in range(1, 101):
        values = paper.acquisition(t)
        posterior = policy.model.posterior(policy.model.choices)
        assert_close(posterior.mean.T, np.stack([paper.mu, paper.mu_g]), 1e-8)
        assert_close(posterior.variance.T, np.stack([paper.var, paper.var_g]), 1e-8)
        assert_close(policy.widths, paper.beta, 1e-8)
        assert_close(policy._scores()[0], values, 1e-8)
        assert_close(policy.acquisition(policy.model.choices[:, None]), values, 1e-6)
        beam = policy.ask()
        assert values[beam] > values.max() - 1e-8
        # Louder victims keep the dual at work.
        readings = environment.measure(t - 1, beam)
        victims = readings[1:] + 2 * limits
        policy.tell(beam, readings[0], victims)
        paper.observe(beam, float(readings[0]), float((victims - environment.thresholds).max()))
        assert_close(policy.dual, paper.phi, 1e-8)
        duals.append(paper.phi)
    assert max(duals) > 0.1


@pytest.mark.parametrize("memory", MEMORIES, ids=name_of)
def test_incremental_engine_agrees_with_exact_gps(environment, memory):
    kernels = {"reward_kernel": BeamKernel(2), "constraint_kernel": MaternKernel()}
    fast, exact = (
        make(environment, memory=memory, engine=engine, reward_width=2, **kernels)
        for engine in ("incremental", "exact")
    )
    for slot in range(45):
        beam = fast.ask()
        assert exact.ask() == beam
        beams = [beam, 7] if slot % 5 == 0 else [beam]
        readings = torch.stack([environment.measure(slot, b) for b in beams])
        if slot % 7 < 2:
            readings[0, slot % 7] = math.nan
        for policy in (fast, exact):
            policy.tell(beams, readings[:, 0], readings[:, 1:])
        one, other = (policy.model.posterior(policy.model.choices[::7]) for policy in (fast, exact))
        assert_close(one.mean, other.mean, 1e-6)
        assert_close(one.covariance_matrix, other.covariance_matrix, 1e-6)
        assert_close(torch.stack(fast.model.moments()), torch.stack(exact.model.moments()), 1e-6)
        assert_close(fast.widths, exact.widths, 1e-12)


def test_a_detected_change_restarts_soon_after_it(environment):
    policy = make(environment, memory=RestartOnChange(), reward_width=2, constraint_width=2)
    drive(policy, environment, 40)
    assert 25 <= int(policy.model.restart_slots) <= 28


@pytest.mark.parametrize("memory", MEMORIES, ids=name_of)
def test_each_link_of_a_batch_matches_its_single_run(memory):
    batch = SCENARIO.environment(slots=60, seed=5, batch_size=3)
    beams = drive(make(batch, memory=memory, seed=5), batch, 60)
    for link in range(3):
        single = SCENARIO.environment(slots=60, seed=5 + link)
        assert drive(make(single, memory=memory, seed=5 + link), single, 60) == beams[link]


def test_ties_fall_evenly_on_all_beams():
    policy = RestartGPUCB(8, unit="dB", restart_every=1, **PAPER)
    counts = Counter()
    for _ in range(2000):
        counts[policy.ask()] += 1
        policy.tell(0, 0.0)
    assert len(counts) == 8
    assert max(counts.values()) < 1.3 * min(counts.values())


@pytest.mark.parametrize("reset_dual", [False, True])
def test_dual_outlives_a_restart_unless_asked(reset_dual):
    policy = RestartGPUCB(
        1, [1.0], unit="amplitude", restart_every=10, reset_dual=reset_dual, **PAPER
    )
    for _ in range(9):
        policy.tell(0, 1.0, [3.0])
    assert policy.dual > 0
    policy.tell(0, 1.0, [3.0])
    assert (policy.dual == 0) == reset_dual


def test_unit_and_scale_do_not_change_the_beams(environment):
    expected = drive(make(environment), environment, 40, transform=torch.abs)
    limits = 20 * (1e-6 * environment.thresholds).log10()
    policy = RestartGPUCB(environment.codebook, limits, unit="dBm", scale=1e-6, **PAPER)
    assert (
        drive(policy, environment, 40, transform=lambda a: 20 * (1e-6 * a.abs()).log10())
        == expected
    )


def test_best_beam_is_compliant_and_prediction_holds_the_truth(environment):
    policy = make(environment, memory=NeverRestart())
    truth = environment.amplitudes()[0]
    for beam in [*range(0, 100, 2)] * 4:
        policy.tell(beam, truth[0, beam], truth[1:, beam])
    excess = (truth[1:] - environment.thresholds[:, None]).amax(0)
    assert excess[policy.best_beam()] < 0.03
    assert truth[0, policy.best_beam()] > 0.95 * truth[0, excess <= 0].max()
    prediction = policy.predict()
    assert (
        (prediction.lower[0] <= truth[0]) & (truth[0] <= prediction.upper[0])
    ).double().mean() > 0.8
    assert ((prediction.compliance > 0.5) == (excess <= 0)).double().mean() > 0.95


def test_float32_stays_near_float64_without_restarts(environment):
    policies = [
        make(environment, memory=NeverRestart(), dtype=dtype)
        for dtype in (torch.float32, torch.float64)
    ]
    for slot in range(5000):
        rss, *interference = environment.measure(30 + slot % 70, slot % 3 * 20).tolist()
        for policy in policies:
            policy.tell(slot % 3 * 20, rss, interference)
    low, high = (torch.stack(policy.model.moments()) for policy in policies)
    assert_close(low, high, 0.02)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("slack", 0),
        ("restart_every", 0),
        ("restart_every", 2.5),
        ("horizon", 0),
        ("horizon", 10**9),
        ("reward_bound", -1),
        ("constraint_bound", math.nan),
        ("noise_std", 0),
        ("noise_variance", -1),
        ("failure_probability", 2),
        ("variation_budget", -1),
        ("dual_step", -1),
        ("reward_width", math.inf),
        ("scale", 0),
        ("engine", "quick"),
        ("memory", "never"),
        ("reward_kernel", "rbf"),
    ],
)
def test_invalid_setting_is_named(environment, name, value):
    with pytest.raises(ValueError, match=name):
        make(environment, **{name: value})
