import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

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
    optimizer._patience = PATIENCE // 10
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
            optimizer = optimizer._from_bytes(optimizer._to_bytes(), "bytes")
    assert overdraft(broken, budget) <= burst + 1e-9
    assert sum(broken) >= 1
