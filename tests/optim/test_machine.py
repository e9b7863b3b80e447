"""Running something that works already, in the unit cube."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import torch

from botbeam import DriftOptimizer
from tests.helpers import assert_close


def cube(dim, **settings):
    return DriftOptimizer([[0.0] * dim, [1.0] * dim], **settings)


def run(optimizer, rounds, read, time=lambda t: None, q=1):
    """The points `[rounds·q, d]`. `read(x, t)` gives a reward."""
    asked = []
    for t in range(rounds):
        asked.append(X := optimizer.ask(q))
        optimizer.tell(X, [[read(x, t)] for x in X.numpy()], time=time(t))
    return torch.cat(asked).numpy()


def bowl(centre, noise=0.0, seed=0):
    random = np.random.default_rng(seed)
    return lambda x, t: -np.square(x - centre).sum() + noise * random.normal()


def started(dim, read, at=0.3, **settings):
    optimizer = cube(dim, **settings)
    optimizer.tell([[at] * dim], [[read(np.full(dim, at), 0)]])
    return optimizer


@pytest.mark.parametrize(
    ("history", "search", "is_near"),
    [
        ([0.3, 0.32], None, True),
        ([0.3, 0.32], "everywhere", False),
        ([0.3, 1.0, 0.0], None, False),
        ([0.3, 1.0, 0.0], "nearby", True),
    ],
)
def test_a_narrow_history_is_known_ground(history, search, is_near):
    optimizer = cube(10, search=search)
    optimizer.tell([[x] * 10 for x in history], [[-abs(x - 0.3)] for x in history])
    steps = run(optimizer, 3, bowl(0.3)) - 0.3
    assert (np.sqrt(np.square(steps).mean(1)).max() < 0.08) == is_near


def test_the_reach_grows_toward_a_far_peak():
    read = bowl(0.85, 1e-3)
    asked = run(started(3, read, 0.1), 25, read)
    assert np.sqrt(np.square(np.diff(asked[:15], axis=0)).mean(1)).max() > 0.11
    assert np.abs(asked[-3:] - 0.85).max() < 0.15


def test_the_reach_leaves_out_held_inputs_and_takes_in_the_next_choices():
    grid = torch.cartesian_prod(*[torch.linspace(0, 1, 5, dtype=torch.float64)] * 2)
    optimizer = DriftOptimizer(choices=grid)
    optimizer.tell([[0.25, 0.0]], [[0.25]])
    asked = []
    for _ in range(10):
        asked.append(x := optimizer.ask(fixed_features={1: 1.0}))
        optimizer.tell(x, x[:, :1])
    assert asked[0][0, 0] <= 0.5 and asked[-1].tolist() == [[1, 1]]


def test_the_best_point_stays_by_a_log_at_one_setpoint():
    optimizer = cube(10, thresholds=[1.0])
    hours = torch.arange(60.0)
    optimizer.tell(torch.full((60, 10), 0.5), torch.stack([-hours, hours / 500], 1), time=hours)
    assert (optimizer.best() - 0.5).abs().max() < 0.04


def test_a_cliff_is_no_jump_and_sets_no_scale():
    inside = bowl(0.5, 1e-3)

    def read(x, t):
        return -1e4 if x[0] > 0.52 else inside(x, t)

    optimizer = started(3, read)
    asked = run(optimizer, 60, read)
    assert (asked[:, 0] > 0.52).any() and not optimizer.store.rows.epochs.any()
    optimizer.tell([[0.9] * 3] * 2, [[-1e4]] * 2)
    assert optimizer.data.spread < 1
    assert np.square(optimizer.best().numpy() - 0.5).sum() < 0.03


@pytest.mark.parametrize("search", ["nearby", "everywhere"])
def test_an_outage_passes(search):
    peaks = 0.5 + 0.2 * np.sin(np.arange(110) / 30)
    noise = np.random.default_rng(0).normal(size=110)

    def read(x, t):
        return 0 if 40 <= t < 50 else 9000 - 500 * (x[0] - peaks[t]) ** 2 + noise[t]

    asked = run(started(1, read, search=search), 110, read)
    assert np.abs(asked[:, 0] - peaks)[70:].mean() < 0.08


def with_outage(level, first, stop):
    noise = np.random.default_rng(0).normal(size=90)
    return lambda x, t: level if first <= t < stop else 9000 - 500 * (x[0] - 0.6) ** 2 + noise[t]


@pytest.mark.parametrize("search", ["nearby", "everywhere"])
@pytest.mark.parametrize(("level", "first", "stop"), [(65535, 30, 40), (0, 0, 10), (0, 3, 13)])
def test_an_outage_that_reads_high_or_comes_early_sets_no_scale(search, level, first, stop):
    optimizer = cube(1, search=search)
    asked = run(optimizer, 70, with_outage(level, first, stop))
    assert float(optimizer.data.spread[0]) < 100
    assert np.abs(asked[-15:] - 0.6).mean() < 0.08


def test_the_ground_round_a_high_plateau_is_read_once_more_and_kept():
    optimizer = DriftOptimizer(choices=torch.arange(8.0)[:, None])
    for x in (0, 1, 2, 3, 4, 7, 7, 7):
        optimizer.tell([[x]], [[100 * (x == 7) + x / 100]])
    asked = run(optimizer, 3, lambda x, t: 100 * (x[0] == 7) + x[0] / 100)
    assert asked[:, 0].tolist() == [4, 7, 7]
    assert optimizer.store.rows.Y.isfinite().all()


@pytest.mark.parametrize("level", [0, 65535])
@pytest.mark.parametrize("times", [None, torch.arange(120)])
def test_outages_within_a_log_are_dropped(level, times):
    X = torch.rand(120, 2, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    Y = 9000 - 500 * (X - 0.6).square().sum(1, keepdim=True)
    Y[40:50] = Y[85:93] = level
    optimizer = cube(2)
    optimizer.tell(X, Y, times)
    assert_close(optimizer.best(), [[0.6, 0.6]], 0.03)


@pytest.mark.parametrize("points", [60, 300])
@pytest.mark.parametrize(("low", "high"), [(0.4, 0.6), (0.8, 1.1), (-0.1, 0.2)])
@pytest.mark.parametrize(("inside", "outside"), [(0, 9000), (9000, 0)])
def test_a_zone_that_a_scan_crossed_is_no_outage(points, low, high, inside, outside):
    X = torch.linspace(0, 1, points, dtype=torch.float64)[:, None]
    Y = torch.where((low < X) & (high > X), inside, outside) + X
    optimizer = cube(1)
    optimizer.tell(X, Y, torch.arange(points))
    rows = optimizer.store.rows
    assert rows.raw.isfinite().all() and not rows.aside.any()


@pytest.mark.parametrize("chance", [0.2, 0.5, 0.8])
def test_runs_that_chance_made_are_no_outages(chance):
    random = np.random.default_rng(0)
    optimizer = cube(2)
    optimizer.tell(random.random((40, 2)), 1.0 * (random.random((40, 1)) < chance))
    run(optimizer, 55, lambda x, t: float(random.random() < chance))
    assert optimizer.store.rows.raw.isfinite().all()


def test_in_a_cycle_an_outage_is_dropped_and_the_nights_are_kept():
    def zeros_kept(is_off):
        optimizer = cube(1, period=24)
        run(optimizer, 72, lambda x, t: 0 if is_off(t) else -9000 - (x[0] - 0.6) ** 2, lambda t: t)
        return int((optimizer.store.rows.raw == 0).sum())

    assert zeros_kept(lambda t: 40 <= t < 48) == 0
    assert zeros_kept(lambda t: t % 24 >= 16) >= 16


def test_one_trials_outage_leaves_the_others_alone():
    reads = with_outage(65535, 12, 18), with_outage(0, 0, 0)
    batch = cube(1, batch_size=2)
    asked = []
    for t in range(28):
        asked.append(X := batch.ask())
        batch.tell(X, [[[read(x[0].numpy(), t)]] for read, x in zip(reads, X, strict=True)])
    for seed, read in enumerate(reads):
        assert_close(torch.cat(asked, 1)[seed], run(cube(1, seed=seed), 28, read), 1e-6)


def test_the_reach_grows_on_flat_ground():
    def read(x, t):
        return max(0.0, 1 - np.square(x - 0.6).sum() / 0.06)

    assert np.abs(run(started(2, read), 80, read)[-10:] - 0.6).mean() < 0.05


def test_a_jump_near_its_ground_is_followed():
    before, after = bowl(0.4, 1e-3), bowl(0.65, 1e-3)
    optimizer = started(2, before, 0.35)
    asked = run(optimizer, 100, lambda x, t: (before if t < 40 else after)(x, t))
    assert np.abs(asked[-10:].mean(0) - 0.65).max() < 0.08


@pytest.mark.parametrize(("dim", "peak"), [(2, 0.55), (1, 0.9), (2, 0.9)])
def test_a_place_that_gives_no_reading_is_left_even_if_the_peak_lies_there(dim, peak):
    inside = bowl(np.array([peak, 0.5])[:dim], 1e-3)
    asked = run(cube(dim), 60, lambda x, t: math.nan if x[0] > 0.7 else inside(x, t))[20:, 0]
    assert (asked > 0.7).mean() <= 0.15 and np.median(asked) > 0.5


def test_readings_lost_at_random_are_no_bad_news():
    inside, lost = bowl(0.6, 1e-3), np.random.default_rng(1).random(60) < 0.3
    asked = run(cube(2), 60, lambda x, t: math.nan if lost[t] else inside(x, t))
    assert np.median(np.abs(asked[30:] - 0.6)) < 0.04


@pytest.mark.parametrize("search", ["nearby", "everywhere"])
@pytest.mark.parametrize("size", [0.1, 50])
def test_a_day_that_lifts_all_arms_hides_nothing_and_the_arms_stay_apart(search, size):
    inside, lifts = bowl(0.6, 0.01), size * np.random.default_rng(0).normal(size=12)
    optimizer = started(2, inside, search=search)
    for day, lift in enumerate(lifts):
        arms = run(optimizer, 1, lambda x, t, lift=lift: inside(x, t) + lift, q=6)
        assert torch.pdist(torch.from_numpy(arms)).min() > 0.005
        if day >= 8:
            assert_close(optimizer.best(), [[0.6, 0.6]], 0.1)


@pytest.mark.parametrize("seed", range(2))
def test_it_returns_to_its_ground_once_a_silent_meter_reads_again(seed):
    inside = bowl(0.35, 0.001, seed)
    optimizer = started(2, inside, seed=seed, max_step=0.05)
    asked = run(optimizer, 52, lambda x, t: math.nan if 30 <= t < 38 else inside(x, t))
    assert np.median(np.abs(asked[44:] - 0.35).max(1)) < 0.04


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: (1.8e9 + t) * (1000 if t == 15 else 1),
        lambda t: 5000.0 + t if t < 15 else t - 15.0,
    ],
)
def test_a_bad_timestamp_does_not_freeze_the_present(stamp):
    peaks = 0.5 + 0.3 * np.sin(np.arange(70) / 15)
    asked = run(cube(1), 70, lambda x, t: math.exp(-(((x[0] - peaks[t]) / 0.2) ** 2)), stamp)
    assert np.median(np.abs(asked[:, 0] - peaks)[40:]) < 0.05


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: datetime(2026, 3, 1) + timedelta(hours=t),
        lambda t: datetime(2026, 3, 1, tzinfo=UTC) + timedelta(hours=t),
        lambda t: np.datetime64("2026-03-01") + np.timedelta64(t, "h"),
        lambda t: pd.date_range("2026-03-01", periods=t + 1, freq="h", tz="Asia/Tokyo")[-1:],
    ],
)
def test_dates_are_their_seconds(stamp):
    dated = run(cube(1, period=timedelta(hours=4)), 9, bowl(0.6), stamp)
    assert_close(dated, run(cube(1, period=4), 9, bowl(0.6), float), 1e-6)


@pytest.mark.parametrize(("factor", "wrong"), [(1e3, range(8, 11)), (1e9, range(8, 20))])
@pytest.mark.parametrize("inverted", [False, True])
def test_stamps_in_another_unit_are_the_same_times(factor, wrong, inverted):
    def stamp(t):
        return (1.8e9 + 60 * t) * (factor if (t in wrong) != inverted else 1)

    mixed, clean = cube(1), cube(1)
    run(mixed, 20, bowl(0.6), stamp)
    run(clean, 20, bowl(0.6), lambda t: 1.8e9 + 60 * t)
    assert_close(mixed.ask(time=stamp(10) * (1 + 1e-6)), clean.ask(time=1.8e9 + 2400), 1e-6)


def test_a_period_lets_it_follow_a_cycle():
    peaks = 0.5 + 0.3 * np.sin(2 * math.pi * np.arange(90) / 6)

    def misses(period):
        asked = run(cube(1, period=period), 90, lambda x, t: -abs(x[0] - peaks[t]))
        return np.abs(asked[:, 0] - peaks)[60:].mean()

    assert misses(6) < 0.06 < 0.15 < misses(None)


@pytest.mark.parametrize("q", [1, 3])
@pytest.mark.parametrize("has_choices", [False, True])
def test_no_step_is_longer_than_max_step(q, has_choices):
    grid = torch.cartesian_prod(*[torch.linspace(0, 1, 41, dtype=torch.float64)] * 2)
    space = {"choices": grid} if has_choices else {"bounds": [[0, 0], [1, 1]]}
    optimizer = DriftOptimizer(**space, max_step=[0.03, 0.11])
    optimizer.tell([[0.2, 0.2]], [[-0.72]])
    points = np.r_[[[0.2, 0.2]], run(optimizer, 40, bowl(0.8), q=q)]
    starts = np.repeat(points[:-1:q], q, axis=0)
    for steps in (np.diff(points, axis=0), points[1:] - starts):
        assert (np.abs(steps) <= [0.03, 0.11]).all()
    assert points[-1, 0] > 0.65


def test_it_walks_back_to_its_ground_and_a_held_input_may_leap_and_leave_its_bounds():
    optimizer = cube(2, max_step=0.05, search="nearby")
    optimizer.tell([[0.2, 0.0], [0.9, 0.0]], [[1.0], [0.0]], time=[0, 1])
    assert_close(optimizer.ask(fixed_features={1: 1.2}), [[0.85, 1.2]], 1e-9)


def test_the_safe_action_is_exempt_from_max_step():
    optimizer = cube(1, thresholds=[0], budget=0.01, burst=1, safe_action=[0], max_step=0.05)
    optimizer.tell([[0.0], [0.8]], [[0, -1], [1, -1]], time=[0, 1])
    optimizer.tell(optimizer.ask(), [[1, 1]])
    assert optimizer.ask() == 0


def test_the_plot_shows_each_output_along_each_input_and_names_stay_text(tmp_path):
    optimizer = cube(3, thresholds=[0.7])
    X = torch.quasirandom.SobolEngine(3, True, seed=0).draw(20, dtype=torch.float64)
    optimizer.tell(X, torch.stack([-X[:, 1], X[:, 0]], 1), time=torch.arange(20))
    figure = optimizer.plot(inputs=["$a_", "$\\bad$", "c"])
    figure.savefig(tmp_path / "beliefs.png", dpi=30)
    assert len(figure.axes) == 2 + 2 * 3
    belief, _, _, limit = figure.axes[5].lines
    assert_close(belief.get_ydata(), belief.get_xdata(), 0.1)
    assert list(limit.get_ydata()) == [0.7, 0.7]
