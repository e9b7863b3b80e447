import math
import pickle
import threading
from multiprocessing.reduction import ForkingPickler

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from botbeam import DriftOptimizer
from botbeam.optim.optimizer import PATIENCE
from tests.acquisition.test_budgeted_ucb import overdraft
from tests.optim.shop import CHOICES, MODES, informed, make, measure, play


def test_the_mean_holds_its_limit_within_the_stated_bound():
    optimizer = informed("average")
    excess = measure(play(optimizer, 50)[:, None])[:, 1] - 40
    acquisition = optimizer.acquisition
    assert excess.sum() <= acquisition.dual / acquisition.dual_rate + 1e-9
    assert abs(excess.mean()) < 2


@pytest.mark.parametrize(("mode", "when"), [("average", 1), ("average", 15), ("each", 15)])
@pytest.mark.parametrize("wild", [[0, 1e6], [1e9, 0]])
def test_one_wild_reading_passes(mode, when, wild):
    optimizer = make(mode, choices=CHOICES)
    play(optimizer, when)
    play(optimizer, 1, lambda x: measure(x) + torch.tensor(wild))
    assert 360 < play(optimizer, 40)[-20:].mean() < 415


@pytest.mark.parametrize("mode", MODES)
def test_it_follows_a_tightened_limit(mode):
    optimizer = informed(mode)
    play(optimizer, 5)
    optimizer.set_thresholds([20])
    assert 270 < optimizer.best() <= 300
    # On average, the excess while the dual rises is spread over the rounds that follow.
    asked = play(optimizer, 40) if mode == "average" else play(optimizer, 20)[10:]
    assert 260 < asked.mean() < 310


def test_history_costs_no_token_and_moves_no_dual_but_later_points_do():
    budgeted, averaged = informed("budget"), informed("average")
    assert budgeted.acquisition.tokens == 2 and averaged.acquisition.dual == 0
    for optimizer in (budgeted, averaged):
        optimizer.cancel(optimizer.ask())
        optimizer.tell(CHOICES[[-1]], measure(CHOICES[[-1]]))
    assert budgeted.acquisition.tokens == 1 and averaged.acquisition.dual > 0


def test_an_unread_point_holds_a_token_until_it_is_cancelled_or_lost():
    optimizer = informed("budget", choices=CHOICES)
    asked = optimizer.ask(3)
    assert (asked > 200).flatten().tolist() == [True, True, False]
    optimizer.cancel(asked[:1])
    assert optimizer.ask() > 200
    optimizer.patience = PATIENCE // 10
    later = [float(optimizer.ask()) for _ in range(PATIENCE // 10 + 8)]
    assert max(later[: PATIENCE // 10]) == 200 < max(later)


def test_a_missing_reading_costs_a_token_only_where_one_was_held():
    optimizer = informed("budget")
    optimizer.tell(optimizer.ask(3), torch.full((3, 2), math.nan))
    optimizer.tell(CHOICES[[3]], [[math.nan, math.nan]])
    assert optimizer.acquisition.tokens == 0


def test_a_reading_exactly_on_the_limit_costs_nothing():
    optimizer = informed("budget", thresholds=[40.1])
    optimizer.tell(optimizer.ask(), [[9300, 40.1]])
    assert optimizer.acquisition.tokens == 2


@settings(max_examples=4)
@given(
    budget=st.floats(0.05, 0.5),
    burst=st.floats(1, 4),
    batch=st.integers(1, 2),
    delays=st.lists(st.integers(0, 6), min_size=1, max_size=4),
)
def test_the_promise_holds_with_late_readings_and_reloads(budget, burst, batch, delays):
    """After the history, every point but the safe one breaks the limit, by a hair."""
    optimizer = informed("budget", choices=CHOICES, budget=budget, burst=burst)
    broken, due = [], []
    for now in range(20):
        actions = optimizer.ask(batch)
        broken.append(int((actions > 200).sum()))
        due += [(now + delays[(now + i) % len(delays)], x) for i, x in enumerate(actions[:, None])]
        for x in (x for when, x in due if when == now):
            optimizer.tell(x, [[float(x), 40 + 1e-9 if x > 200 else 0]])
        if now % 7 == 0:
            optimizer = optimizer.from_bytes(optimizer.to_bytes(), "bytes")
    assert overdraft(broken, budget) <= burst + 1e-9
    assert sum(broken) >= 1


def test_readings_before_any_scale_reach_the_dual():
    optimizer = make("average")
    for _ in range(3):
        optimizer.tell(optimizer.ask(), [[9000.0, 50.0]])
    acquisition = optimizer.acquisition
    assert float(acquisition.dual / acquisition.dual_rate) == pytest.approx(30)


def test_a_large_cost_counts_in_full_once_another_bears_it_out():
    optimizer = informed("average")
    sums = []
    for load in (40, 41, 4040, 40, 4040):
        optimizer.tell(optimizer.ask(), [[9300.0, load]])
        sums.append(float(optimizer.acquisition.dual / optimizer.acquisition.dual_rate))
    assert sums[3] < 500 and sums[4] == pytest.approx(8001)


def test_a_limit_that_only_passes_or_fails_is_kept():
    noise = torch.Generator().manual_seed(0)

    def read(x):
        return torch.cat([x + 10 * torch.randn(1, 1, generator=noise), x > 500], 1)

    asked = play(make(thresholds=[0.5]), 160, read)[80:]
    assert (asked > 500).double().mean() <= 0.1 and asked.mean() > 450


def test_a_constraint_may_read_just_its_limit_while_all_is_well():
    optimizer = make(thresholds=[0])
    play(optimizer, 40, lambda x: torch.cat([x, (x - 500).relu()], 1))
    assert 430 < optimizer.best() < 505


def test_a_rounded_setting_and_a_context_read_back_settle_their_point():
    bounds = [[200.0, 0.0], [700.0, 1.0]]
    optimizer = make("budget", bounds=bounds, safe_action=[200, math.nan])
    for _ in range(12):
        x = optimizer.ask(fixed_features={1: 0.5})
        read_back = torch.cat([x[:, :1].round(), x[:, 1:] + 0.1], 1)
        optimizer.tell(read_back, measure(read_back))
        assert not len(optimizer.acquisition.awaited)


@pytest.mark.parametrize(("asked", "awaited"), [(True, 0), (False, 1)])
def test_a_caller_can_say_that_a_point_is_another(asked, awaited):
    optimizer = informed("budget")
    x = optimizer.ask()
    optimizer.tell(x + 1, measure(x), asked=asked)
    assert len(optimizer.acquisition.awaited) == awaited


def test_neither_the_safe_action_nor_another_choice_settles_a_point():
    choices = torch.tensor([[200.0], [201.0], [202.0], [700.0]], dtype=torch.float64)
    optimizer = make("budget", choices=choices)
    optimizer.tell(choices, [[0, 0], [1, 1], [2, 2], [0, 99]])
    assert optimizer.ask() == 202
    optimizer.tell(choices[:2], [[0, 0], [1, 1]])
    assert optimizer.acquisition.awaited.tolist() == [[202]]


def test_the_safe_action_is_not_swapped_for_a_choice_near_it():
    optimizer = make("budget", choices=[[1000.0], [0.001], [0.0]], safe_action=[0.0])
    assert optimizer.acquisition.safe_action == 0


def test_a_copy_spends_none_of_the_originals_tokens():
    optimizer = informed("budget")
    twin = pickle.loads(ForkingPickler.dumps(optimizer))
    twin.tell(twin.ask(), [[9000, 99]])
    assert (optimizer.acquisition.tokens, twin.acquisition.tokens) == (2, 1)


def test_threads_may_share_it():
    optimizer = informed("budget")
    threads = [threading.Thread(target=play, args=(optimizer, 8)) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    loaded = DriftOptimizer.from_bytes(optimizer.to_bytes(), "bytes")
    assert (loaded.rounds, loaded.store.rows_seen, loaded.ledger.size) == (32, 38, 0)


@pytest.mark.parametrize("call", [lambda o, x: o.ask(), lambda o, x: o.tell(x, [[9000, 99]])])
def test_ctrl_c_at_the_last_moment_changes_nothing(call, monkeypatch):
    optimizer = informed("budget")
    x = optimizer.ask()
    before = optimizer.to_bytes()

    def interrupted(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(optimizer, "_give_up_on_lost_readings", interrupted)
    monkeypatch.setattr(optimizer.limits, "count", interrupted)
    with pytest.raises(KeyboardInterrupt):
        call(optimizer, x)
    assert optimizer.to_bytes() == before
    assert optimizer.acquisition.awaited.equal(x)
