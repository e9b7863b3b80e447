"""What must not crash a policy, or leave its beliefs NaN."""

import copy
import io
import math
import multiprocessing
import sys
import threading
import zipfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest
import torch

from botbeam import BeamTracker, Codebook, RestartGPUCB
from botbeam.policies import HillClimb
from botbeam.radio import SCENARIOS
from botbeam.tracking.layout import USER
from tests.helpers import PAPER, assert_close, drive, name_of
from tests.promises.link import levels, play

ENVIRONMENT = SCENARIOS["small-array"].environment(slots=60)
both = pytest.mark.parametrize("kind", [BeamTracker, RestartGPUCB], ids=name_of)


def make(kind, **options):
    options |= PAPER if kind is RestartGPUCB else {}
    return kind(ENVIRONMENT.codebook, ENVIRONMENT.thresholds, unit="amplitude", **options)


def is_finite(policy):
    return bool(torch.stack(policy.model.moments()).isfinite().all())


def share_what_it_gives(policy):
    given = [*policy.model.moments(), policy.thresholds, policy.model.choices]
    for tensor in (*given, *policy.model.state_dict()["_extra_state"].values()):
        tensor.share_memory_()


def send_to_a_process(policy):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(type(policy).ask, policy).result() == policy.ask()


@both
@pytest.mark.parametrize(
    "swap",
    [
        pytest.param(
            send_to_a_process, marks=pytest.mark.skipif(sys.platform != "linux", reason="forks")
        ),
        lambda policy: ForkingPickler.dumps([policy, policy.model, policy.acquisition]),
        lambda policy: policy.model.share_memory(),
        share_what_it_gives,
    ],
)
def test_torch_cannot_take_the_state_away(kind, swap):
    policy, twin = make(kind), make(kind)
    assert drive(policy, ENVIRONMENT, 10) == drive(twin, ENVIRONMENT, 10)
    swap(policy)
    # Freed memory would soon be in use again.
    litter = [torch.full((size,), math.nan) for size in range(8, 20_000, 200)]
    assert drive(policy, ENVIRONMENT, 30, 10) == drive(twin, ENVIRONMENT, 30, 10)
    assert torch.equal(policy.predict().level, twin.predict().level)
    assert all(part.isnan().all() for part in litter)


@both
def test_calls_from_several_threads_are_atomic(kind, tmp_path):
    policy, errors = kind(16, [-70.0], unit="dB", **PAPER if kind is RestartGPUCB else {}), []

    def repeat(call, count):
        try:
            for _ in range(count):
                call()
        except Exception as error:
            errors.append(error)

    def save_and_load():
        policy.save(tmp_path / "state")
        kind.load(tmp_path / "state")

    calls = [
        (lambda: play(policy, 1), 1500),
        (lambda: policy.tell_strongest([9, 8], [-50.0, -53.0], age=2), 1500),
        (lambda: policy.ask_sweep(2), 1500 if kind is BeamTracker else 50),
        (lambda: policy.skip(), 1500),
        (lambda: (policy.predict(), copy.deepcopy(policy)), 20),
        (save_and_load, 5),
    ]
    threads = [threading.Thread(target=repeat, args=call) for call in calls]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (errors, policy.slot, is_finite(policy)) == ([], 3000, True)


@pytest.mark.parametrize("unit", ["dB", "power"])
def test_an_unchecked_infinity_is_a_missing_reading(unit):
    told, missing = (BeamTracker(16, [1.0], unit=unit) for _ in range(2))
    for tracker, odd in ((told, math.inf), (missing, math.nan)):
        for level in (2.0, odd, odd, odd, 3.0):
            tracker.tell(4, level, [level], check=False)
            tracker.tell_strongest([5], [level], check=False)
    assert told.to_bytes() == missing.to_bytes()


@pytest.mark.parametrize("factor", [1e200, 1e-200])
@pytest.mark.parametrize("name", ["walking", "planar"])
def test_the_size_of_the_weights_does_not_matter(name, factor):
    weights = SCENARIOS[name].codebook.weights
    trackers = [BeamTracker(Codebook(w), [-70], unit="dB") for w in (weights, factor * weights)]
    for tracker in trackers:
        for beam in range(0, 64, 5):
            tracker.tell(beam, -50.0 - abs(beam - 20), [-80.0])
    assert_close(*(torch.stack(tracker.model.moments()) for tracker in trackers), 1e-6)


def with_array(content, name, change):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(changed := io.BytesIO(), "w") as archive:
        for member, data in members.items():
            if member == name:
                np.save(array := io.BytesIO(), change(np.load(io.BytesIO(data))))
                data = array.getvalue()
            archive.writestr(member, data)
    return changed.getvalue()


@pytest.mark.parametrize("extreme", [1e300, -1e300, 1e-300, 0.0])
def test_a_file_with_extreme_values_is_refused_or_starts_afresh(extreme):
    tracker, opened = BeamTracker(16, [-70.0], unit="dB"), 0
    play(tracker, 20)
    content = tracker.to_bytes()
    for name in zipfile.ZipFile(io.BytesIO(content)).namelist():
        if not name.startswith("state/"):
            continue
        edited = with_array(
            content, name, lambda a: np.full_like(a, extreme) if a.dtype == float else a
        )
        try:
            loaded = BeamTracker.from_bytes(edited, "it")
        except ValueError:
            continue
        opened += 1
        play(loaded, 30)
        assert is_finite(loaded), name
        BeamTracker.from_bytes(loaded.to_bytes(), "it again")
    assert opened > 5


@pytest.mark.parametrize("plain", [False, "eager"])
def test_only_the_user_whose_state_is_not_finite_starts_afresh(plain):
    tracker = BeamTracker(16, [-70.0], unit="dB", compile=plain)
    for beam in range(0, 16, 3):
        tracker.model.update(beam, levels(beam)[:2])
    before, blank = tracker.predict().level, BeamTracker(16, [-70.0], unit="dB").predict().level
    tracker._filter.state.victims.beams[..., 3] = math.nan
    tracker.caution = 1
    assert_close(tracker.predict().level, torch.stack([before[0], blank[1]]), 1e-9)


@pytest.mark.parametrize("plain", [False, "eager"])
def test_beliefs_that_are_not_finite_leave_the_pace_finite(plain):
    tracker = BeamTracker(16, [-70.0], unit="dB", compile=plain)
    play(tracker, 5)
    tracker._filter.state.target.scalars[..., USER.renewal] = math.nan
    play(tracker, 2)
    assert 0.5 < float(tracker._filter.plain.link().ledger.pace) < 2


def test_the_limits_are_held_once():
    lax, strict = (BeamTracker(16, [limit], unit="power") for limit in (1e-2, 1e-9))
    for beam in range(16):
        lax.tell(beam, 1e-5, [10**-8.5])
    strict.model.load_state_dict(lax.model.state_dict())
    assert strict.thresholds.tolist() == pytest.approx([1e-2])
    strict.set_thresholds([1e-9])
    assert strict.thresholds.tolist() == [1e-9]
    assert strict.predict().compliance.max() < 0.3
    assert_close(10 * strict.predict().level[1].log10(), [-85.0] * 16, 1.5)


@pytest.mark.parametrize("kind", [BeamTracker, HillClimb], ids=name_of)
def test_masked_readings_are_missing(kind):
    masked, missing = (kind(16, [-70.0, -70.0], unit="dB") for _ in range(2))
    row = np.ma.array([-50.0, -10.0, -80.0], mask=[False, True, False])
    masked.tell(3, row[1], row[1:])
    masked.tell([4, 5], row[:2], [row[1:], [row[1], -75.0]])
    masked.tell_strongest([6, 7], row[:2])
    missing.tell(3, None, [None, -80.0])
    missing.tell([4, 5], [-50.0, None], [[None, -80.0], [None, -75.0]])
    missing.tell_strongest([6, 7], [-50.0, None])
    assert play(masked, 30) == play(missing, 30)
    if kind is BeamTracker:
        assert masked.to_bytes() == missing.to_bytes()


@pytest.mark.parametrize("hook", ["_learn", "_choose", "_best_beams", "_learn_strongest"])
def test_a_hook_of_the_tracker_is_refused_and_not_ignored(hook):
    with pytest.raises(TypeError, match=f"{hook}.*holds a tracker"):
        type("Hooked", (BeamTracker,), {hook: lambda self, *arguments: None})
