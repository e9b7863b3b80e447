"""RestartGPUCB's memory, and the roads by which its state could come to hold NaN."""

import copy
import io
import math
import pickle
import zipfile
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest
import torch

from botbeam import Codebook, RestartGPUCB
from botbeam.models import BeamKernel, NeverRestart, SlidingWindow
from botbeam.radio import SCENARIOS
from tests.helpers import PAPER, assert_close, drive, name_of

RADIO = SCENARIOS["small-array"].environment(slots=30)
every_engine = pytest.mark.parametrize("engine", ["incremental", "torch", "exact"])


def make(codebook=RADIO.codebook, **options):
    return RestartGPUCB(codebook, RADIO.thresholds, **PAPER | {"unit": "amplitude"} | options)


def send(thing):
    """What `ProcessPoolExecutor` and `torch.multiprocessing` do with an argument."""
    return pickle.loads(ForkingPickler.dumps(thing))


def churn():
    """Take over freed memory, so that a write to it would show."""
    return [torch.full((size,), math.nan, dtype=torch.float64) for size in range(1, 2000, 7)]


LEAKS = {
    "policy": send,
    "model": lambda policy: send(policy.model),
    "acquisition": lambda policy: send(policy.acquisition),
    "subset": lambda policy: send(policy.model.subset_output([0])),
    "state_dict": lambda policy: send(policy.model.state_dict()),
    "moments": lambda policy: [part.share_memory_().zero_() for part in policy.model.moments()],
    "figures": lambda policy: send([policy.dual, policy.widths, policy.thresholds]),
    "share_memory": lambda policy: policy.acquisition.share_memory(),
    "shallow copy": copy.copy,
}


@pytest.mark.parametrize("leak", LEAKS.values(), ids=LEAKS)
@pytest.mark.parametrize("options", [{}, {"scale": None, "memory": SlidingWindow(5)}])
def test_a_policy_is_unchanged_by_whatever_leaves_it(leak, options):
    policy, twin = make(**options), make(**options)
    drive(policy, RADIO, 10), drive(twin, RADIO, 10)
    leak(policy)
    taken = churn()
    assert drive(policy, RADIO, 20, 10) == drive(twin, RADIO, 20, 10)
    assert policy.to_bytes() == twin.to_bytes()
    assert all(tensor.isnan().all() for tensor in taken)


@every_engine
def test_a_policy_sent_to_another_process_shares_nothing(engine):
    policy = make(engine=engine)
    drive(policy, RADIO, 4)
    before = policy.to_bytes()
    beams = drive(send(policy), RADIO, 4, 4)
    assert policy.to_bytes() == before
    assert drive(policy, RADIO, 4, 4) == beams


def test_compiled_code_outlives_a_swap_of_the_state_tensors_themselves():
    policy, twin = make(), make()
    for tensor in policy._live_state().values():
        tensor.share_memory_()
    taken = churn()
    assert drive(policy, RADIO, 20) == drive(twin, RADIO, 20)
    assert all(tensor.isnan().all() for tensor in taken)


@every_engine
@pytest.mark.parametrize("scale", [1.0, None])
def test_an_unchecked_infinity_is_a_missing_reading(engine, scale):
    policies = [make(engine=engine, scale=scale, batch_size=1) for _ in range(2)]
    for policy, bad in zip(policies, (math.inf, math.nan), strict=True):
        for row in torch.tensor([[[bad, 1, 1]], [[1, bad, 1]], [[bad, bad, bad]], [[1, 2, 1]]]):
            policy.tell(torch.tensor([3]), row[:, 0], row[:, 1:], check=False)
        policy.tell_strongest(torch.tensor([[4]]), torch.tensor([[bad]]), check=False)
    assert_close(*(torch.stack(policy.model.moments()) for policy in policies), 0)


@pytest.mark.parametrize("engine", ["incremental", "torch"])
@pytest.mark.parametrize("memory", [NeverRestart(), SlidingWindow(5)], ids=name_of)
@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e300])
def test_a_link_whose_state_is_broken_starts_afresh_alone(engine, memory, bad):
    policy, twin, fresh = (make(engine=engine, memory=memory, batch_size=2) for _ in range(3))
    for each in (policy, twin):
        each.tell([3, 3], [1.0, 1.0], torch.ones(2, 2))
    policy.model.gaussian[:, 1] = policy.model.expiring[:, 1, :, 1] = bad
    for each in (policy, twin):
        each.tell([4, 4], [1.0, 1.0], torch.ones(2, 2))
    fresh.skip(2)
    for each in (policy, twin, fresh):
        each.tell([9, 9], [1.0, 1.0], torch.ones(2, 2))
    ours, kept, new = (torch.stack(each.model.moments()) for each in (policy, twin, fresh))
    assert_close(ours[:, :, 0], kept[:, :, 0], 0)
    assert_close(ours[:, :, 1], new[:, :, 1], 1e-12)
    assert policy.dual.isfinite().all()


@pytest.mark.parametrize(
    "options",
    [{"scale": None}, {"dtype": torch.float32, "memory": SlidingWindow(3)}, {"engine": "exact"}],
)
@pytest.mark.parametrize("power", [1, -1, 0.4, -0.4])
def test_a_file_with_extreme_values_is_refused_or_stays_finite(options, power):
    policy = make(4, horizon=4, **options)
    policy.tell(1, 1.0, [1.0, 1.0])
    with zipfile.ZipFile(io.BytesIO(policy.to_bytes())) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    arrays = {name: np.load(io.BytesIO(members[name])) for name in members if ".npy" in name}
    for changed, array in arrays.items():
        if array.dtype.kind != "f":
            continue
        file, content = io.BytesIO(), io.BytesIO()
        np.save(
            content, np.full_like(array, np.sign(power) * np.finfo(array.dtype).max ** abs(power))
        )
        with zipfile.ZipFile(file, "w") as archive:
            for name, member in (members | {changed: content.getvalue()}).items():
                archive.writestr(name, member)
        try:
            loaded = RestartGPUCB.from_bytes(file.getvalue(), changed)
        except ValueError as error:
            assert "damaged" in str(error)
            continue
        for beam in (1, 2, 1):
            loaded.tell(beam, 1.0, [1.0, 1.0])
        assert RestartGPUCB.from_bytes(loaded.to_bytes(), changed)._scores().isfinite().all()


@pytest.mark.parametrize("size", [1e-200, 1e200, 1e308])
@pytest.mark.parametrize("kernel", [None, BeamKernel()], ids=name_of)
def test_weights_of_an_absurd_size_act_as_unit_ones(size, kernel):
    usual, scaled = RADIO.codebook, Codebook(size * RADIO.codebook.weights)
    assert_close(scaled.likeness(), usual.likeness(), 1e-12)
    assert_close(BeamKernel()(size * usual.points()).to_dense(), usual.likeness(), 1e-12)
    policies = [make(book, reward_kernel=kernel) for book in (usual, scaled)]
    assert drive(policies[0], RADIO, 10) == drive(policies[1], RADIO, 10)


@every_engine
def test_a_state_dict_has_a_version_and_one_with_none_still_opens(engine):
    taught, fresh = make(engine=engine), make(engine=engine)
    drive(taught, RADIO, 4)
    state = taught.model.state_dict()
    state["_extra_state"]["version"] += 1
    with pytest.raises(ValueError, match="upgrade botbeam"):
        fresh.model.load_state_dict(state)
    del state["_extra_state"]["version"]
    fresh.model.load_state_dict(state)
    assert_close(fresh.predict().level, taught.predict().level, 1e-12)
