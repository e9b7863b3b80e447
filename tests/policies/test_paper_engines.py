"""RestartGPUCB's compiled step, against its torch and GPyTorch engines."""

import copy
import io
import math
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pytest
import torch

from botbeam import Codebook, RestartGPUCB
from botbeam._core.units import convert
from botbeam.experiments import run
from botbeam.models import BeamKernel, Memory, NeverRestart, PeriodicRestart, SlidingWindow
from botbeam.policies.paper.compiled_slot import play_slot
from botbeam.radio import SCENARIOS, AntennaArray, Environment, Reporting, Sounding
from tests.helpers import CHECKED_INDICES, MEMORIES, PAPER, assert_close, drive, name_of

CODEBOOK = Codebook.steering(AntennaArray(4), 18)
ENVIRONMENT = SCENARIOS["small-array"].environment(slots=40)
every_memory = pytest.mark.parametrize("memory", MEMORIES, ids=name_of)


def make(codebook=CODEBOOK, thresholds=(0.5,), **options):
    return RestartGPUCB(codebook, thresholds, **PAPER | {"unit": "amplitude"} | options)


def state(policy):
    """All that the next choice hangs on, as one vector."""
    X = policy.model.choices[::5]
    parts = (*policy.model.moments(), policy.model.posterior(X).covariance_matrix)
    return torch.cat([part.flatten() for part in (*parts, policy.dual, policy.widths)])


def assert_engines_agree(engines, slots, tolerance, victims=1, unit="amplitude", **options):
    """Plays plain slots, sweeps, gaps, reports and skips, over an abrupt change."""
    limits = convert(torch.full((victims,), 0.5), "amplitude", unit)
    first, *others = policies = [
        make(thresholds=limits, unit=unit, engine=engine, **options) for engine in engines
    ]
    random, count, duals = np.random.default_rng(0), len(first.codebook), []
    for slot in range(slots):
        beams = [first.ask(), *random.choice(count, 2 * (slot % 5 == 4)).tolist()]
        levels = 0.8 + 0.1 * random.random((len(beams), victims + 1)) + (slot > slots // 2)
        if slot % 7 < 2:
            levels[0, -(slot % 7)] = math.nan if slot % 3 else 0.0
        rows = convert(torch.tensor(levels), "amplitude", unit).tolist()
        for policy in policies:
            if slot % 6 == 5:
                policy.tell_strongest([count - 1], rows[0][:1], user=slot // 6 % 2 * victims)
            elif slot % 11 == 10:
                policy.skip(slot // 3)
            elif len(beams) == 1:
                policy.tell(beams[0], rows[0][0], rows[0][1:])
            else:
                policy.tell(beams, [row[0] for row in rows], [row[1:] for row in rows])
        for other in others:
            assert_close(state(first), state(other), tolerance)
            scores = other._scores()[0]
            assert scores[first.ask()] >= scores.max() - tolerance
            assert first.ask() == other.ask() or first.dtype == torch.float32
        duals.append(float(first.dual))
    return duals


@every_memory
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-6), (torch.float32, 0.02)])
def test_compiled_step_agrees_with_torch_and_gpytorch(memory, dtype, tolerance):
    settings = {"constraint_kernel": BeamKernel(2), "reward_width": 2, "constraint_width": 1}
    assert make(memory=memory, dtype=dtype)._compiled is not None
    assert make(memory=memory, dtype=dtype, engine="torch")._compiled is None
    engines = ("incremental", "torch", "exact")
    duals = assert_engines_agree(engines, 26, tolerance, memory=memory, dtype=dtype, **settings)
    assert max(duals) > 0


@every_memory
@pytest.mark.parametrize(("victims", "unit"), [(0, "dB"), (2, "dB"), (3, "power")])
def test_compiled_step_agrees_with_torch_in_any_unit(memory, victims, unit):
    settings = {"memory": memory, "reset_dual": True, "scale": 0.7, "constraint_width": 0.5}
    assert_engines_agree(("incremental", "torch"), 45, 1e-8, victims, unit, **settings)


def patterns():
    angles = torch.linspace(-60, 60, 25)
    return Codebook.from_patterns(-(angles - angles[::4, None]).abs() / 3, angles)


@pytest.mark.parametrize(
    "codebook",
    [
        Codebook(1),
        Codebook.grid(3, 2),
        Codebook.unordered(5),
        patterns(),
        Codebook.pairs(Codebook.steering(AntennaArray(4), 4), Codebook.unordered(2)),
    ],
    ids=lambda codebook: codebook.kind,
)
def test_every_kind_of_codebook_is_learnt_and_saved(codebook, tmp_path):
    assert_engines_agree(("incremental", "torch"), 14, 1e-8, codebook=codebook)
    policy, best = make(codebook, memory=NeverRestart()), len(codebook) // 2
    for _ in range(60):
        beam = policy.ask()
        policy.tell(beam, 1.5 - 0.3 * abs(beam - best), [0.1])
    policy.save(tmp_path / "state")
    loaded = RestartGPUCB.load(tmp_path / "state")
    assert (loaded.best_beam(), loaded.ask()) == (best, policy.ask())


@pytest.mark.parametrize("batch_size", [None, 2])
@pytest.mark.parametrize("protocol", [Sounding(3), Reporting(2, 1, 4)], ids=name_of)
def test_it_finds_the_best_compliant_beam_under_each_protocol(protocol, batch_size):
    # The target peaks at beam 5 and the victim at beam 3, so that beam 5 is allowed and 4 is not.
    target, victim = [0.2, 0.2, 0.4, 0.9, 1.6, 1.5, 0.8, 0.2], [0, 0, 1, 1.4, 1, 0.3, 0.1, 0]
    levels = torch.tensor([target, victim]).expand(*[batch_size] * bool(batch_size), 30, 2, 8)
    environment = Environment([0.5], unit="amplitude", levels=levels, protocol=protocol)
    policy = make(Codebook.unordered(8), memory=NeverRestart(), batch_size=batch_size)
    assert (run(policy, environment).beams[..., -5:] == 5).all()


def test_a_report_moves_neither_the_slot_nor_the_dual():
    policy = make(constraint_width=0)
    for _ in range(3):
        policy.tell(4, 1.0, [2.0])
    dual = policy.dual
    policy.tell_strongest([4, 5], [2.0, 2.0], user=1)
    assert (policy.slot, policy.dual) == (3, dual)
    assert dual > 0


@every_memory
@pytest.mark.parametrize("engine", ["incremental", "torch", "exact"])
def test_a_skip_of_any_length_is_that_many_empty_slots(memory, engine):
    policy = make(memory=memory, engine=engine, reset_dual=True, constraint_width=0)
    for beam in (2, 2, 9, 9):
        policy.tell(beam, 1.0, [2.0])
    stepped = copy.deepcopy(policy)
    for slots in (0, 7, 20):
        policy.skip(slots)
        for _ in range(slots):
            stepped.skip()
        assert_close(state(policy), state(stepped), 1e-9)
    policy.skip(10**15)
    policy.tell(policy.ask(), 1.0, [0.0])
    assert policy.slot == 10**15 + 32
    assert state(policy).isfinite().all()


def test_ties_stay_even_after_a_long_skip():
    policy, beams = make(8, restart_every=1), set()
    policy.skip(10**15)
    for _ in range(100):
        beams.add(policy.ask())
        policy.skip()
    assert len(beams) == 8


class EveryTwelfth(Memory):
    def restarts(self, slot):
        return slot % 12 == 0


class Once(Memory):
    def restarts(self, slot):
        return slot == 3


def test_a_rule_of_ones_own_runs_in_torch():
    widths = {"reward_width": 2, "constraint_width": 2}
    own, built_in = (
        make(ENVIRONMENT.codebook, ENVIRONMENT.thresholds, memory=memory, **widths)
        for memory in (EveryTwelfth(), PeriodicRestart(12))
    )
    assert drive(own, ENVIRONMENT, 30) == drive(built_in, ENVIRONMENT, 30)
    own.skip(10**15), built_in.skip(10**15)
    assert own.model.ages == built_in.model.ages
    with pytest.raises(ValueError, match="Once"):
        make(memory=Once()).skip(10**15)


@pytest.mark.parametrize("memory", [PeriodicRestart(5), SlidingWindow(4)], ids=name_of)
def test_threads_do_not_change_a_batch(memory):
    environment = SCENARIOS["small-array"].environment(slots=8, batch_size=300)
    alone = make(environment.codebook, environment.thresholds, batch_size=300, memory=memory)
    shared, beams = copy.deepcopy(alone), drive(alone, environment, 8)
    torch.set_num_threads(2)
    try:
        assert drive(shared, environment, 8) == beams
    finally:
        torch.set_num_threads(1)
    assert torch.equal(shared.model.gaussian, alone.model.gaussian)


def test_a_worker_goes_on_with_the_same_beams_and_compiles_nothing():
    def go_on(policy):
        from botbeam.policies.paper.compiled_slot import play_slot

        return drive(policy, ENVIRONMENT, 20, 10), len(play_slot.stats.cache_misses)

    policy = make(ENVIRONMENT.codebook, ENVIRONMENT.thresholds)
    drive(policy, ENVIRONMENT, 10)
    (result,) = joblib.Parallel(2)([joblib.delayed(go_on)(policy)])
    assert result == (drive(policy, ENVIRONMENT, 20, 10), 0)


def test_a_dask_worker_runs_a_batch_on_threads_of_its_own():
    distributed = pytest.importorskip("distributed")

    def go_on(policy):
        torch.set_num_threads(2)
        policy.tell(policy.ask(), torch.ones(2_000), torch.ones(2_000, 1))
        return policy.ask().tolist(), [thread.name for thread in threading.enumerate()]

    policy = make(batch_size=2_000)
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with distributed.LocalCluster(**local) as cluster, cluster.get_client() as client:
        beams, threads = client.submit(go_on, policy, pure=False).result()
    policy.tell(policy.ask(), torch.ones(2_000), torch.ones(2_000, 1))
    assert beams == policy.ask().tolist()
    assert any(name.startswith("botbeam") for name in threads)


@pytest.mark.parametrize("memory", [NeverRestart(), PeriodicRestart(50)], ids=name_of)
def test_a_long_float32_run_stays_on_the_best_beam(memory):
    policy = make(memory=memory, dtype=torch.float32, reward_width=2, constraint_width=2)
    for noise in np.random.default_rng(0).normal(0, 0.1, 100_049).tolist():
        beam = policy.ask()
        policy.tell(beam, 2 * math.exp(-((beam - 9) ** 2) / 8) + noise, [0.1 + noise])
    assert state(policy).isfinite().all()
    assert policy.best_beam() == 9


def test_there_is_one_compiled_variant_for_each_dtype():
    for memory in MEMORIES:
        for batch_size, victims in ((None, 0), (1, 1), (3, 2)):
            make(3, [1.0] * victims, memory=memory, batch_size=batch_size, horizon=1).skip()
    assert len(play_slot.signatures) == len({types[2][0].dtype for types in play_slot.signatures})


@pytest.mark.parametrize("engine", ["incremental", "torch"])
def test_an_absurd_reading_does_not_spoil_float32(engine):
    policy = make(thresholds=[0.0], unit="dB", dtype=torch.float32, engine=engine)
    policy.tell(3, 2_999.0, [2_999.0])
    assert state(policy).isfinite().all()


@pytest.mark.parametrize("beam", [-1, 18, 10**12])
def test_an_unchecked_bad_beam_is_still_refused(beam):
    policy = make(batch_size=2)
    before = policy.to_bytes()
    with pytest.raises(ValueError, match="beam"):
        policy.tell(torch.tensor([0, beam]), torch.ones(2), torch.ones(2, 1), check=False)
    with pytest.raises(ValueError, match="beam"):
        policy.tell_strongest(torch.tensor([[0], [beam]]), torch.ones(2, 1), check=False)
    assert policy.to_bytes() == before


def test_a_file_with_any_array_out_of_shape_or_range_is_refused():
    policy = make(memory=SlidingWindow(3), batch_size=2)
    policy.skip(5)
    with zipfile.ZipFile(io.BytesIO(policy.to_bytes())) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    arrays = {name: np.load(io.BytesIO(members[name])) for name in members if "state/" in name}
    changes = [
        *((name, array[:-1] if array.ndim else array[None]) for name, array in arrays.items()),
        *((name, array * math.nan) for name, array in arrays.items()),
        ("state/model.basis.npy", arrays["state/model.basis.npy"][..., 1:]),
        ("state/model.restart_slots.npy", np.array([0, 6])),
        ("state/model.restart_slots.npy", np.array([-1, 0])),
        ("state/model.clock.npy", np.array(-1)),
    ]
    for changed, array in changes:
        file, content = io.BytesIO(), io.BytesIO()
        np.save(content, array)
        with zipfile.ZipFile(file, "w") as archive:
            for name, member in (members | {changed: content.getvalue()}).items():
                archive.writestr(name, member)
        with pytest.raises(ValueError, match="damaged"):
            RestartGPUCB.from_bytes(file.getvalue(), changed)


@pytest.mark.slow
def test_no_index_is_out_of_bounds():
    chosen = "any_unit or every_kind or each_protocol or after_a_long or out_of_shape"
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", chosen],
        cwd=Path(__file__).parents[2],
        env=CHECKED_INDICES,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
