import copy
import math
import subprocess
import sys

import pytest
import torch
from botorch.acquisition import UpperConfidenceBound, qLogNoisyExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective, ScalarizedPosteriorTransform
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.models import ExactGP

from botbeam import DriftOptimizer
from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from tests.helpers import assert_close
from tests.optim.shop import BOUNDS, CHOICES, MODES, informed, make, measure, play

KINDS = {"each": CompliantUCB, "average": PrimalDualUCB, "budget": BudgetedUCB}
SQUARE = torch.tensor([[200.0, -1.0], [700.0, 1.0]], dtype=torch.float64)


@pytest.mark.parametrize("mode", MODES)
def test_it_is_made_of_the_parts_in_the_users_units(mode):
    optimizer = make(mode, choices=CHOICES)
    play(optimizer, 20)
    assert type(optimizer.acquisition) is KINDS[mode]
    assert any(isinstance(part, ExactGP) for part in optimizer.model.modules())
    assert_close(optimizer.model.posterior(CHOICES[[7]]).mean, [[9288.75, -5]], 4)
    assert 350 <= optimizer.best() <= 400
    values = optimizer.acquisition(CHOICES[:, None])
    assert torch.equal(optimizer.ask(), CHOICES[values.argmax(), None])


@pytest.mark.parametrize("mode", MODES)
def test_units_change_no_choice(mode):
    settings = MODES[mode] | ({"safe_action": [1e9]} if mode == "budget" else {})
    other = DriftOptimizer(choices=1e9 + (CHOICES - 200) / 100, thresholds=[4e-11], **settings)
    gains = torch.tensor([1e9, 1e-12], dtype=torch.float64)
    asked = play(other, 12, lambda x: gains * measure(200 + 100 * (x - 1e9)))
    assert_close(200 + 100 * (asked - 1e9), play(make(mode, choices=CHOICES), 12), 1e-3)


def test_it_follows_a_moving_peak_from_no_data():
    optimizer = DriftOptimizer(SQUARE)
    generator = torch.Generator().manual_seed(0)
    for t in range(60):
        peak = torch.tensor([300 + 5 * t, math.cos(t / 20) / 2], dtype=torch.float64)
        x = optimizer.ask()
        height = -((x - peak) / SQUARE.diff(dim=0)).square().sum(1, keepdim=True)
        optimizer.tell(x, 7 + height + 0.002 * torch.randn(1, 1, generator=generator))
    assert ((optimizer.best() - peak).abs() / SQUARE.diff(dim=0)).max() < 0.08


def test_stock_botorch_works_on_its_model_and_its_acquisition():
    optimizer = informed()
    options = {"options": {"seed": 0}, "q": 1, "num_restarts": 2, "raw_samples": 16}
    _, highest = optimize_acqf(optimizer.acquisition, BOUNDS, **options)
    acquisition = copy.deepcopy(optimizer.acquisition)
    assert acquisition(optimizer.ask()) > highest - 0.5
    reward = ScalarizedPosteriorTransform(BOUNDS.new_tensor([1, 0]))
    hopeful = UpperConfidenceBound(optimizer.model, 0.01, posterior_transform=reward)
    assert optimize_acqf(hopeful, BOUNDS, **options)[0] > 600
    careful = qLogNoisyExpectedImprovement(
        optimizer.model,
        CHOICES[[0, 4]],
        sampler=SobolQMCNormalSampler(torch.Size([32]), seed=0),
        objective=GenericMCObjective(lambda Y, X=None: Y[..., 0]),
        constraints=[lambda Y: Y[..., 1]],
        cache_root=False,
    )
    assert 300 < CHOICES[careful(CHOICES[:, None]).argmax()] <= 425


@pytest.mark.parametrize("space", [{"bounds": BOUNDS}, {"choices": CHOICES}])
@pytest.mark.parametrize("make_one", [make, informed])
def test_a_batch_has_distinct_points(space, make_one):
    assert len(make_one(**space).ask(4).unique()) == 4


def test_a_batch_repeats_a_point_rather_than_break_a_limit():
    assert informed(choices=CHOICES[[0, 4, 16, 20]]).ask(3).max() == 300


@pytest.mark.parametrize(("search", "apart"), [("everywhere", 50), ("nearby", 0)])
def test_a_second_ask_looks_elsewhere_until_the_first_is_cancelled(search, apart):
    optimizer = DriftOptimizer(choices=CHOICES, search=search)
    optimizer.tell(CHOICES[8:13], torch.tensor([[0.0], [1.0], [0.0], [1.0], [0.0]]))
    first = optimizer.ask()
    second = optimizer.ask()
    assert (first - second).abs() > apart
    optimizer.cancel(torch.cat([first, second]))
    assert optimizer.ask() == first


@pytest.mark.parametrize(
    "space",
    [{"bounds": SQUARE}, {"choices": torch.cartesian_prod(CHOICES[:, 0], SQUARE[:, 1] * 0.3)}],
)
def test_a_fixed_feature_is_held_even_in_the_safe_action(space):
    optimizer = make("budget", safe_action=[200, math.nan], **space)
    forced = 0
    for context in (0.3, -0.3) * 4:
        x = optimizer.ask(2, fixed_features={1: context})
        assert x[:, 1].tolist() == [context] * 2
        optimizer.tell(x, measure(x) + torch.tensor([0, 1000]) * (x[:, :1] > 200))
        forced += int((x[:, 0] == 200).sum())
    assert 16 - 2 - 0.2 * 8 <= forced < 16
    assert optimizer.best({-1: 0.3})[0, 1] == 0.3


def test_times_may_be_in_any_unit():
    plain, timed = make(), make()
    for t in range(10):
        x = plain.ask()
        assert_close(timed.ask(), x, 1e-6)
        plain.tell(x, measure(x))
        timed.tell(x, measure(x), time=1.7e9 + 3600 * t)
    sigmas = [
        timed.data.model(1.7e9 + 3600 * hours).marginals(x)[1][0, 0] for hours in (10, 10_000)
    ]
    assert sigmas[1] > 5 * sigmas[0]


def test_a_late_reading_has_the_time_of_its_ask():
    optimizer = informed()
    late = optimizer.ask()
    play(optimizer, 3)
    optimizer.tell(late.float(), measure(late))
    assert optimizer.store.rows.times[0, -4:].tolist() == [1, 2, 3, 1]
    assert optimizer.acquisition.X_pending is None


@pytest.mark.parametrize("mode", MODES)
def test_missing_and_constant_readings_stop_nothing(mode):
    optimizer = make(mode)
    for y in [[math.nan] * 2] * 2 + [[0, math.nan], [None, 40]] * 6:
        optimizer.tell(optimizer.ask(), [y])
    assert optimizer.acquisition(CHOICES[:, None]).isfinite().all()
    assert_close(optimizer.model.posterior(optimizer.best()).mean, [[0, 0]], 1e-6)


def test_a_factorisation_that_fails_stops_nothing(monkeypatch):
    optimizer = informed()

    def failing(matrix):
        return matrix * math.nan, torch.ones(matrix.shape[:-2], dtype=torch.int32)

    with monkeypatch.context() as patch:
        patch.setattr(torch.linalg, "cholesky_ex", failing)
        assert play(optimizer, 3).isfinite().all()
        assert optimizer.model.posterior(CHOICES).variance.isfinite().all()
    assert 350 < play(optimizer, 5)[-1] < 405


def test_it_follows_its_inputs_dtype_and_device(device):
    optimizer = make("budget", bounds=BOUNDS.to(device, torch.float32), safe_action=[200.1])
    asked = play(optimizer, 8, lambda x: measure(x).float())
    assert (asked.dtype, asked.device.type) == (torch.float32, device)
    assert asked[0] == torch.tensor(200.1) and not len(optimizer.acquisition.awaited)


def test_it_leaves_global_state_alone_and_outlives_inference_mode():
    before = torch.get_rng_state()
    with torch.inference_mode():
        optimizer = informed("budget")
        play(optimizer, 2)
    x = CHOICES[[5], None].requires_grad_()
    optimizer.acquisition(x).backward()
    assert x.grad > 0
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize("mode", MODES)
def test_what_a_user_can_reach_is_no_inference_tensor(mode):
    optimizer = informed(mode)
    play(optimizer, 2)
    asked = optimizer.ask(2)
    optimizer.cancel(asked[:1])
    acquisition = optimizer.acquisition
    reached = [asked, optimizer.best(), optimizer.thresholds, *acquisition.state_dict().values()]
    reached += [*acquisition.model.train_inputs, acquisition.model.train_targets]
    assert not [x for x in reached if x.is_inference()]
    assert torch.autograd.gradcheck(
        acquisition, CHOICES[[5], None].requires_grad_(), eps=1e-3, atol=1e-4
    )


def test_the_search_closes_in_on_the_acquisitions_peak():
    bounds = torch.tensor([[0.0] * 4, [1.0] * 4], dtype=torch.float64)
    X = torch.quasirandom.SobolEngine(4, True, seed=0).draw(60, dtype=torch.float64)
    optimizer = DriftOptimizer(bounds)
    optimizer.tell(X, -(X - 0.4).square().sum(1, keepdim=True))
    peak, _ = optimize_acqf(optimizer.acquisition, bounds, 1, 2, 64, options={"seed": 0})
    assert (optimizer.ask() - peak).norm() < 0.06


def test_it_asks_and_answers_for_the_time_that_it_is_given():
    def peak(hour):
        return 450 + 150 * math.cos(2 * math.pi * hour / 8)

    optimizer = DriftOptimizer(choices=CHOICES, period=8)
    for hour in range(48):
        X = CHOICES[hour % 3 :: 7]
        optimizer.tell(X, -(X - peak(hour)).abs(), time=hour)
    before = optimizer.model.posterior(CHOICES).variance
    for hour in (48, 52):
        assert_close(optimizer.best(time=hour), [[peak(hour)]], 75)
        assert_close(x := optimizer.ask(time=hour), [[peak(hour)]], 100)
        optimizer.cancel(x)
    assert torch.equal(optimizer.model.posterior(CHOICES).variance, before)


def test_a_long_noisy_log_is_kept_and_a_long_run_is_not():
    generator = torch.Generator().manual_seed(0)
    X = torch.rand(1000, 8, generator=generator, dtype=torch.float64)
    Y = 0.3 * torch.randn(1000, 1, generator=generator) - (X - 0.35).square().sum(1, keepdim=True)
    optimizer = DriftOptimizer([[0] * 8, [1] * 8])
    optimizer.tell(X, Y, time=torch.arange(1000))
    assert (optimizer.best() - 0.35).square().sum() < 0.1
    running = make()
    play(running, 110)
    assert [len(each.model.train_inputs[0]) for each in (optimizer, running)] == [400, 100]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("space", [{"bounds": BOUNDS}, {"choices": CHOICES}])
def test_each_trial_of_a_batch_is_the_single_run_with_its_seed(mode, space):
    """Only trial 1 has a jump and loses readings, and only trial 2 starts on known ground."""

    def read(x, trial, t):
        y = measure(900 - x if trial == 1 and t > 12 else x)
        return y * math.nan if trial == 1 and t % 7 == 3 else y

    settings = space | {"max_points": 20, "max_step": 300}
    batch = make(mode, batch_size=3, seed=4, **settings)
    singles = [make(mode, seed=4 + trial, **settings) for trial in range(3)]
    X = CHOICES[torch.tensor([[0, 20], [1, 19], [3, 4]])]
    for t in range(24):
        Y = torch.stack([read(x, trial, t) for trial, x in enumerate(X)])
        batch.tell(X, Y)
        for single, x, y in zip(singles, X, Y, strict=True):
            single.tell(x, y)
        X = batch.ask(1 + (t == 8))
        assert_close(X, torch.stack([single.ask(1 + (t == 8)) for single in singles]), 1e-4)
    assert_close(batch.best(), torch.stack([single.best() for single in singles]), 1e-4)


def test_the_plugin_loads_neither_numba_nor_the_tracker():
    code = (
        "import sys, botbeam.acquisition, botbeam.models; from botbeam import DriftOptimizer;"
        "print(*{'numba', 'botbeam.tracking'} & {*sys.modules})"
    )
    assert not subprocess.check_output([sys.executable, "-c", code], text=True).strip()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": None}, "either bounds"),
        ({"choices": CHOICES}, "not both"),
        ({"bounds": BOUNDS.flip(0)}, "lower row first"),
        ({"bounds": BOUNDS[0]}, "2 × d"),
        ({"bounds": [[0], [math.inf]]}, "finite"),
        ({"bounds": torch.tensor([[0], [1e30]])}, "overflow"),
        ({"bounds": None, "choices": CHOICES[:, 0]}, "n × d"),
        ({"num_constraints": 2}, "thresholds must be a list of 2"),
        ({"thresholds": [math.nan]}, "finite"),
        ({"limit": "slot"}, "limit must be"),
        ({"burst": 3}, "need a budget"),
        ({"budget": 0.1}, "needs a safe_action"),
        ({"budget": 5, "safe_action": [200]}, "between 0 and 1"),
        ({"budget": 0.1, "safe_action": [0]}, "within the bounds"),
        ({"budget": 0.1, "safe_action": [200, 0]}, "one point of 1"),
        ({"budget": 0.1, "safe_action": [200], "limit": "average"}, "not both"),
        ({"budget": 0.1, "safe_action": [200], "thresholds": None}, "needs a limit"),
        ({"bounds": None, "choices": CHOICES, "budget": 0.1, "safe_action": [201]}, "choices"),
        ({"max_points": 5}, "max_points"),
        ({"seed": -1}, "seed"),
        ({"search": "local"}, "search must be"),
        ({"max_step": [0]}, "max_step must be"),
        ({"max_step": [1, 1]}, "max_step must be"),
        ({"period": -1}, "period must be"),
        ({"kernel": "matern"}, "kernel"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        DriftOptimizer(**{"bounds": BOUNDS, "thresholds": [40]} | settings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o, x: o.tell(x[0], [[1, 2]]), "X must be"),
        (lambda o, x: o.tell(x * math.nan, [[1, 2]]), "X must be"),
        (lambda o, x: o.tell(x, [[1]]), "Y must be 1 × 2"),
        (lambda o, x: o.tell(x, [[1, math.inf]]), "infinity"),
        (lambda o, x: o.tell(x, [[1e200, 2]]), "overflow"),
        (lambda o, x: o.tell(x, [["1", 2]]), "real numbers"),
        (lambda o, x: o.tell(x, [[1, 2]], time=[1, 2]), "time must be"),
        (lambda o, x: o.tell(x.expand(10_001, 1), torch.zeros(10_001, 2)), "at most 10,000"),
        (lambda o, x: o.ask(0), "q must be"),
        (lambda o, x: o.ask(time=math.nan), "time must be"),
        (lambda o, x: o.ask(fixed_features={1: 300}), "fixed_features"),
        (lambda o, x: o.ask(fixed_features={0: math.nan}), "fixed_features"),
        (lambda o, x: o.tell(x, [[1, 2]], Yvar=[[-1, 2]]), "Yvar"),
        (lambda o, x: o.tell(x, [[1, 2]], time=torch.tensor(1.8e9)), "float32"),
        (lambda o, x: o.ask(time=torch.tensor(1.8e9)), "float32"),
        (lambda o, x: o.plot(inputs=["a", "b"]), "list of 1 names"),
        (lambda o, x: o.cancel(torch.cat([x, x])), "no reading is awaited"),
        (lambda o, x: o.set_thresholds([1, 2]), "thresholds must be"),
    ],
)
def test_a_bad_call_is_named_and_changes_nothing(call, message):
    optimizer = make("budget")
    optimizer.tell(CHOICES[:1], measure(CHOICES[:1]))
    x = optimizer.ask()
    before = optimizer.to_bytes()
    with pytest.raises(ValueError, match=message):
        call(optimizer, x)
    assert optimizer.to_bytes() == before


def test_there_is_no_best_point_before_any_reading():
    with pytest.raises(ValueError, match="tell it some readings"):
        make().best()
