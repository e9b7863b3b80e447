"""What every policy promises."""

import copy
import math
import pickle

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from botbeam.experiments import Run
from botbeam.experiments.running.runner import play
from botbeam.policies import (
    BeamTracker,
    DriftGPUCB,
    HillClimb,
    PeriodicSweep,
    RandomBeam,
    RestartGPUCB,
)
from botbeam.radio import SCENARIOS
from tests.helpers import MEMORIES, PAPER, drive, name_of

SCENARIO = SCENARIOS["small-array"]
ENVIRONMENT = SCENARIO.environment(slots=60)
every_policy = pytest.mark.parametrize(
    "kind",
    [BeamTracker, DriftGPUCB, RestartGPUCB, PeriodicSweep, HillClimb, RandomBeam],
    ids=name_of,
)


def make(kind, environment=ENVIRONMENT, **options):
    shared = {
        "unit": "amplitude",
        "batch_size": environment.batch_size,
        "device": environment.device,
        "dtype": environment.dtype,
    }
    return kind(
        environment.codebook,
        environment.thresholds,
        **shared | (PAPER if kind is RestartGPUCB else {}) | options,
    )


@every_policy
def test_ask_gives_an_int_and_changes_nothing(kind):
    policy, twin = make(kind), make(kind)
    assert type(policy.ask()) is int
    for slot in range(30):
        policy.ask()
        assert drive(policy, ENVIRONMENT, 1, slot) == drive(twin, ENVIRONMENT, 1, slot)


@every_policy
def test_python_floats_and_tensors_give_the_same_beams(kind):
    assert play(make(kind), ENVIRONMENT).tolist() == drive(make(kind), ENVIRONMENT, 60)


@every_policy
def test_each_link_of_a_batch_matches_its_single_run(kind, device):
    batch = SCENARIO.environment(slots=80, seed=7, batch_size=3, device=device)
    beams = play(make(kind, batch, seed=7), batch)
    for link in range(3):
        single = SCENARIO.environment(slots=80, seed=7 + link, device=device)
        assert torch.equal(play(make(kind, single, seed=7 + link), single), beams[link])


class OnlyOn(TorchDispatchMode):
    """Fails on any tensor made off the meta device, which itself refuses to be read."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        assert not isinstance(result, torch.Tensor) or result.is_meta, function
        return result


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in (BeamTracker, PeriodicSweep, HillClimb, RandomBeam)),
        (BeamTracker, {"limit": "average"}),
        *((RestartGPUCB, {"memory": memory, "reset_dual": True}) for memory in MEMORIES),
    ],
    ids=name_of,
)
def test_a_batched_run_never_visits_the_host(kind, options, dtype):
    # Enough to reach a restart and a sweep's end. The tracker has neither, and is slow here.
    slots = 3 if kind is BeamTracker else 18
    environment = SCENARIO.environment(slots=slots, batch_size=2, device="meta", dtype=dtype)
    policy = make(kind, environment, **options)
    with OnlyOn():
        summary = Run.of(environment, play(policy, environment)).summary()
    assert (summary["useful"].shape, summary["useful"].dtype) == ((2,), dtype)


@every_policy
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda policy: pickle.loads(pickle.dumps(policy))]
)
def test_a_copy_goes_on_alone_with_the_same_beams(kind, clone):
    policy = make(kind)
    drive(policy, ENVIRONMENT, 20)
    twin = clone(policy)
    assert drive(policy, ENVIRONMENT, 40, 20) == drive(twin, ENVIRONMENT, 40, 20)


@every_policy
@pytest.mark.parametrize(
    ("report", "name"),
    [
        ((32, 1.0, [1.0, 1.0]), "beam"),
        ((-1, 1.0, [1.0, 1.0]), "beam"),
        ((1.5, 1.0, [1.0, 1.0]), "beam"),
        ((True, 1.0, [1.0, 1.0]), "beam"),
        (("3", 1.0, [1.0, 1.0]), "beam"),
        ((None, 1.0, [1.0, 1.0]), "beam"),
        (([], [], []), "beam"),
        ((0, [1.0, 2.0], [1.0, 1.0]), "rss"),
        ((0, 1j, [1.0, 1.0]), "rss"),
        ((0, math.inf, [1.0, 1.0]), "rss"),
        ((0, -1.0, [1.0, 1.0]), "rss"),
        ((0, 1.0, [1.0]), "interference"),
        ((0, 1.0, [1.0, 1.0, 1.0]), "interference"),
        ((0, 1.0, [1.0, -math.inf]), "interference"),
        ((0, 1.0, [None, "1"]), "interference"),
        (([0, 1], [1.0, 1.0], [[1.0, 1.0], [1.0, math.inf]]), "interference"),
    ],
)
def test_a_bad_report_is_named_and_changes_nothing(kind, report, name):
    policy = make(kind, unit="power")
    drive(policy, ENVIRONMENT, 3)
    twin = copy.deepcopy(policy)
    with pytest.raises(ValueError, match=name):
        policy.tell(*report)
    assert policy.slot == 3
    if hasattr(policy, "save"):
        assert policy.to_bytes() == twin.to_bytes()
    assert drive(policy, ENVIRONMENT, 5, 3) == drive(twin, ENVIRONMENT, 5, 3)


@every_policy
@pytest.mark.parametrize("beams", [1, 2, 7])
@pytest.mark.parametrize("victims", [0, 1])
def test_tiny_codebooks_and_odd_readings(kind, beams, victims):
    policy = kind(beams, [-70] * victims, unit="dB", **PAPER if kind is RestartGPUCB else {})
    for level in [None, -math.inf, -60, np.float32(-65), math.nan] * 4:
        assert 0 <= policy.ask() < beams
        policy.tell(np.int64(policy.ask()), level, [level] * victims)
    assert policy.slot == 20


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"unit": "mW"}, "unit"),
        ({"thresholds": -70}, "thresholds"),
        ({"thresholds": [math.nan]}, "thresholds"),
        ({"thresholds": [-70], "unit": "power"}, "thresholds"),
        ({"seed": -1}, "seed"),
        ({"batch_size": 0}, "batch_size"),
        ({"batch_size": 100_000}, "past the limit"),
        ({"dtype": torch.float16}, "dtype"),
        ({"device": "cuda:99"}, "device"),
        ({"caution": -1}, "caution"),
        ({"limit": "soft"}, "limit"),
    ],
)
def test_bad_setting_is_named(options, name):
    with pytest.raises(ValueError, match=name):
        BeamTracker(64, **{"unit": "dB"} | options)


def settle(kind, slots):
    """A single peak at beam 41, with beams from 40 up forbidden."""
    policy, beams = kind(64, [0.0], unit="dB"), []
    for _ in range(slots):
        beams.append(policy.ask())
        policy.tell(beams[-1], -abs(beams[-1] - 41.0), [beams[-1] - 39.5])
    return beams


def test_sweep_holds_the_best_compliant_beam_of_its_grid():
    assert settle(PeriodicSweep, 130) == [*range(2, 64, 4), *[38] * 112, 2, 6]


def test_hill_climb_ends_at_the_limit():
    assert settle(HillClimb, 60)[40::2] == [39] * 10


def test_random_is_uniform():
    assert np.ptp(np.bincount(settle(RandomBeam, 3200), minlength=64)) < 60
