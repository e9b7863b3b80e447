import math

import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.models.deterministic import GenericDeterministicModel
from botorch.models.model import Model
from botorch.optim import optimize_acqf, optimize_acqf_discrete
from botorch.posteriors import GPyTorchPosterior
from botorch.utils.testing import MockModel, MockPosterior
from gpytorch.distributions import MultitaskMultivariateNormal
from hypothesis import given, settings
from hypothesis import strategies as st

from botbeam.acquisition import BudgetedUCB
from botbeam.models import DataManager, NeverRestart
from tests.helpers import assert_close

GRID = torch.linspace(0, 1, 21, dtype=torch.float64)[:, None]
OVER, UNDER = torch.tensor([[[0.0, 1.0]], [[0.0, -1.0]]], dtype=torch.float64)


class Line(Model):
    """The reward is `scale·x + shift`. The constraint is `x − edge`, and reads ± 0.1."""

    num_outputs, batch_shape = 2, torch.Size()

    def __init__(self, edge=0.5, scale=1.0, shift=0.0):
        super().__init__()
        self.edge, self.scale, self.shift = edge, scale, shift

    def posterior(self, X, observation_noise=False):
        mean = torch.cat([self.scale * X + self.shift, X - self.edge], -1)
        variance = X.new_tensor(
            [(0.01 * self.scale) ** 2, 0.01 if observation_noise else 1e-8]
        ).expand_as(mean)
        covariance = variance.flatten(-2).diag_embed()
        return GPyTorchPosterior(MultitaskMultivariateNormal(mean, covariance))


def overdraft(broken, budget):
    """The most by which the violations in any stretch of rounds exceed its budget."""
    totals = torch.tensor([0, *broken], dtype=torch.float64).sub(budget).cumsum(0)
    return float((totals - totals.cummin(0).values).max())


def noisy_run(model, rounds, budget=0.1):
    """The actions, where the model is right about the constraint."""
    acqf, generator = BudgetedUCB(model, [0.0], budget=budget), torch.Generator().manual_seed(0)
    actions, broken = [], []
    for noise in 0.1 * torch.randn(rounds, generator=generator):
        x = acqf.commit(GRID[acqf(GRID[:, None]).argmax(), None])
        broken.append(bool(x - 0.5 + noise > 0))
        acqf.update(x, OVER if broken[-1] else UNDER)
        actions.append(float(x))
    return actions, broken


def test_a_round_by_hand():
    acqf = BudgetedUCB(Line(), [0.0], budget=0.25, burst=4, width=3.0, tokens=3, dual=0.5)
    x, gain, risk = GRID[[8]], 0.4 + 3 * 0.01, math.erfc(1 / 2**0.5) / 2
    assert_close(acqf(x), [gain - gain * (0.5 + math.exp(1 - 3) / 0.25) * risk], 1e-12)
    assert acqf(GRID[[0]]) == 0
    assert torch.equal(acqf.commit(x), x) and torch.equal(acqf.awaited, x)
    acqf.update(x, OVER)
    assert_close([acqf.tokens, acqf.dual], [2.25, 0.5 * math.exp(0.4 * 0.75)], 1e-12)
    assert not len(acqf.awaited)


@settings(max_examples=8)
@given(
    budget=st.floats(0.01, 0.6),
    burst=st.floats(1, 5),
    batch=st.integers(1, 3),
    delays=st.lists(st.integers(0, 9), min_size=1, max_size=5),
    quiet=st.integers(0, 15),
)
def test_the_promise_holds_against_an_adversary(budget, burst, batch, delays, quiet):
    """The model sees no risk. After a quiet start every action but the safe one breaks the limit,
    outcomes come late and out of order, and the caller ignores the values."""
    acqf, broken, due = None, [], []
    for now in range(50):
        fresh = BudgetedUCB(Line(edge=9.0), [0.0], budget=budget, burst=burst)
        if acqf is not None:
            fresh.load_state_dict(acqf.state_dict())
        acqf = fresh
        actions = acqf.commit(GRID[-batch:])
        broken.append(int((actions > 0).sum()) * (now >= quiet))
        for x in actions[:, None]:
            outcome = OVER if x > 0 and now >= quiet else UNDER
            due.append((now + delays[len(due) % len(delays)], x, outcome))
        for when, x, outcome in due:
            if when == now:
                acqf.update(x, outcome)
    assert overdraft(broken, budget) <= burst + 1e-9
    assert sum(broken) >= int(burst)


def test_it_spends_its_budget_and_is_seldom_forced():
    actions, broken = noisy_run(Line(), 400)
    assert sum(broken) / 400 > 0.08 and overdraft(broken, 0.1) <= 10
    # A steady 0.372 breaks the limit in a tenth of the rounds.
    assert sum(actions) / 400 > 0.35 and actions.count(0.0) < 6


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0.0), (1e9, 0.0), (1.0, -70.0)])
def test_the_rewards_scale_changes_no_action(scale, shift):
    assert noisy_run(Line(0.5, scale, shift), 60) == noisy_run(Line(), 60)


def test_pending_points_hold_tokens_unless_they_are_safe():
    acqf = BudgetedUCB(Line(edge=9.0), [0.0], budget=0.1, burst=3, X_pending=GRID[[0, 0, 20]])
    points, _ = optimize_acqf_discrete(acqf, 4, GRID, unique=False)
    assert points.flatten().tolist() == [1, 1, 0, 0]
    assert acqf.commit(GRID[[20] * 4]).flatten().tolist() == [1, 1, 0, 0]


def test_a_gradient_optimiser_is_led_to_the_safe_action_and_commit_gives_it_exactly():
    model = SingleTaskGP(GRID, torch.cat([GRID, GRID - 2], 1))
    acqf = BudgetedUCB(model, [0.123], budget=0.1, tokens=0.9)
    candidate, _ = optimize_acqf(acqf, GRID[[0, -1]], 1, 1, 8, options={"seed": 0})
    assert_close(candidate, [[0.123]], 1e-4)
    assert acqf.commit(candidate + 1e-5).item() == 0.123
    candidate, _ = optimize_acqf(acqf, GRID[[0, -1]], 1, 1, 8, options={"seed": 0})
    assert acqf.commit(candidate).item() > 0.9


def test_a_model_that_gives_nan_gets_the_safe_action():
    nan = torch.full((1, 1, 2), math.nan)
    acqf = BudgetedUCB(MockModel(MockPosterior(mean=nan, variance=nan)), [0.0], budget=0.1)
    assert acqf.commit(GRID[[5]]) == 0 and acqf.stake == 0


def test_a_model_with_no_variance_stops_at_the_limit():
    model = GenericDeterministicModel(lambda X: torch.cat([X, X - 0.52], -1), 2)
    points, _ = optimize_acqf_discrete(BudgetedUCB(model, [0.0], budget=0.1), 2, GRID)
    assert_close(points, [[0.5], [0.45]], 1e-12)


def test_an_outcome_that_never_came_costs_a_token_but_a_missing_reward_does_not():
    acqf = BudgetedUCB(Line(), [0.0], budget=0.1)
    acqf.update(acqf.commit(GRID[[5, 6]]).float(), [[math.nan, 0.0], [1.0, math.nan]])
    assert acqf.tokens == 9


@pytest.mark.parametrize(
    ("X", "Y", "message"),
    [
        (GRID[[5, 5]], OVER.expand(2, 2), "no outcome is awaited"),
        (GRID[[5]], OVER[0], "Y must be 1 × 2"),
        (GRID[5], OVER, "X must be"),
        (GRID[[5]] / 0, OVER, "X must be"),
    ],
)
def test_a_bad_update_changes_nothing(X, Y, message):
    acqf = BudgetedUCB(Line(), [0.0], budget=0.1)
    acqf.commit(GRID[[5]])
    with pytest.raises(ValueError, match=message):
        acqf.update(X, Y)
    assert acqf.tokens == 10 and torch.equal(acqf.awaited, GRID[[5]])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("budget", 0),
        ("budget", 1),
        ("burst", 0.5),
        ("tokens", 11),
        ("dual", -1),
        ("safe_action", [[0.0], [1.0]]),
        ("safe_action", [math.nan]),
        ("safe_action", [0.0, 0.0]),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        BudgetedUCB(Line(), **{"safe_action": [0.0], "budget": 0.1, name: value})(GRID[:, None])


def test_a_full_bucket_tries_a_point_that_may_be_better():
    """The choices are too far apart for the safe one to say anything of the others."""
    choices = GRID.new_tensor([[0], [3], [7]])
    data = DataManager(NeverRestart(), dim=1, noise_variance=0.01)
    acqf = BudgetedUCB(data.model(), [0.0], budget=0.05, burst=3)
    for _ in range(40):
        acqf.model = data.model()
        x = acqf.commit(optimize_acqf_discrete(acqf, 1, choices)[0])
        y = torch.cat([x / 7, -torch.ones_like(x)], 1)
        acqf.update(x, y)
        data.add(x, y)
    assert x == 7


def test_a_nan_in_the_safe_action_keeps_the_candidates_own_value():
    model = GenericDeterministicModel(lambda X: torch.cat([X.sum(-1, True), X[..., :1] - 2], -1), 2)
    acqf = BudgetedUCB(model, [0.0, math.nan], budget=0.1, burst=1)
    candidates = GRID.new_tensor([[0, 9], [0.5, -7], [0.5, 3]])
    assert_close(acqf(candidates[:, None]), [9, -6.5, 3.5], 1e-12)
    actions = acqf.commit(candidates)
    assert actions.tolist() == [[0, 9], [0.5, -7], [0, 3]]
    acqf.update(actions, UNDER.expand(3, 2))
    assert acqf.tokens == 1 and not len(acqf.awaited)
    assert set(acqf.state_dict()) == {"safe_action", "awaited", "tokens", "dual", "stake"}


def test_a_point_near_a_large_safe_action_is_not_taken_for_it():
    acqf = BudgetedUCB(Line(edge=2e9), [1e9], budget=0.1)
    assert acqf.commit(1e9 + GRID[[10]]) == 1e9 + 0.5 and len(acqf.awaited) == 1
