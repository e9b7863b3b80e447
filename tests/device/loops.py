"""Every public loop on a device, against the CPU: the simulated one, or `TEST_DEVICE=cuda`."""

import os

import pytest
import torch
from botorch.optim import optimize_acqf_discrete

from botbeam import BeamTracker, Codebook, DriftOptimizer, RestartGPUCB, Site
from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.ax import generation_strategy
from botbeam.ax.beams.storage import _decode_node, _encode_node
from botbeam.experiments import POLICIES, compare, run
from botbeam.experiments.benchmarks.bench import run_bench
from botbeam.experiments.running.catalogue import FAST_POLICIES
from botbeam.models import ChannelModel, DataManager, RestartOnChange
from botbeam.radio import SCENARIOS, AntennaArray
from botbeam.radio.budget import TWO_PERCENT
from tests.codebooks import KINDS
from tests.helpers import PAPER, assert_close
from tests.optim import shop
from tests.plugin_loops import DualLoop, LateLoop, ReadingsLoop


@pytest.fixture
def device():
    name = os.environ.get("TEST_DEVICE", "simulated")
    if name != "simulated":
        yield torch.device(name, 0)
        return
    # Autograd cannot use a real device in a process that has imported this one.
    from tests.device.simulated import DEVICE, Simulation

    with Simulation():
        yield DEVICE


def assert_same(there, here, device, tolerance=1e-6):
    assert there.device == device
    torch.testing.assert_close(there.cpu(), here, atol=tolerance, rtol=tolerance, equal_nan=True)


@pytest.mark.parametrize("name", ["abrupt", "canyon", "testbed", "pairs", "turntable", "5g"])
def test_the_simulator(device, name):
    there, here = (
        SCENARIOS[name].environment(slots=5, batch_size=2, device=d) for d in (device, "cpu")
    )
    assert_same(there.thresholds, here.thresholds, device)
    assert_same(there.readings(), here.readings(), device)
    assert_same(there.measure(3, 7), here.measure(3, 7), device)


@pytest.mark.parametrize(
    ("protocol", "budget"),
    [
        ("probing", {}),
        ("probing", TWO_PERCENT.keywords()),
        ("sounding:2", {}),
        ("reporting:2,1", {}),
    ],
    ids=["probing", "budget", "sounding", "reporting"],
)
@pytest.mark.parametrize("batch_size", [None, 2])
def test_every_policy(device, protocol, budget, batch_size):
    radios = (
        SCENARIOS["small-array"].environment(slots=3, batch_size=batch_size, device=d)
        for d in (device, "cpu")
    )
    names = FAST_POLICIES if "reporting" in protocol else tuple(POLICIES)
    there, here = (compare(radio, names, protocol=protocol, **budget) for radio in radios)
    for name in names:
        assert there[name].beams.tolist() == here[name].beams.tolist(), name
        assert_same(there[name].regret, here[name].regret, device)


def test_the_benchmark_gives_links_a_second(device):
    assert all(" a second" in row.note for row in run_bench(quick=True, device=device))


@pytest.mark.parametrize("kind", [BeamTracker, RestartGPUCB.practical])
def test_a_policy_follows_its_inputs_and_keeps_its_device_in_ax(device, kind, tmp_path):
    limits = torch.tensor([-70.0], device=device)
    weights = Codebook.dft(AntennaArray(4), 2).weights
    assert kind(weights.to(device), [-70], unit="dB").device == device
    assert kind(8, list(limits), unit="dB").device == device
    assert kind(8, limits, unit="dB", device="cpu").device.type == "cpu"
    there, here = kind(weights, limits, unit="dB"), kind(weights, [-70], unit="dB")
    there.tell([2, 3], [limits[0] + 9, None], [[limits[0]], [-90]])
    here.tell([2, 3], [-61, None], [[-70], [-90]])
    there.save(tmp_path / "policy")
    there = type(there).load(tmp_path / "policy", device=device)
    assert_same(there.predict().level, here.predict().level, device)
    assert (there.ask_many(2), there.best_beam()) == (here.ask_many(2), here.best_beam())

    saved = _encode_node(generation_strategy(8, unit="dB", policy=kind, device=device).current_node)
    assert _decode_node(saved["version"], saved["state"]).policy.device == device
    with pytest.warns(UserWarning, match="goes on on the CPU"):
        _decode_node(saved["version"], saved["state"] | {"device": "cuda:99"})


def test_a_tracker_keeps_to_the_allowed_beams_as_its_limits_change(device):
    there, here = (BeamTracker(8, [-70], unit="dB", device=d) for d in (device, "cpu"))
    for tracker in (there, here):
        tracker.allow([1, 2])
        tracker.tell_report([2, 1], 90, [3], user=1)
        tracker.set_thresholds([-60])
        tracker.add_victim(-75)
        for ask in (tracker.ask_sweep, tracker.ask_many):
            assert sorted(ask(2)) == [1, 2]
            with pytest.raises(ValueError, match="count must be an integer from 1 to 2"):
                ask(4)
    assert_same(there.predict().compliance, here.predict().compliance, device)


@pytest.mark.parametrize(
    "make",
    [
        CompliantUCB,
        lambda model: PrimalDualUCB(model, dual_step=1.0, dual=0.5),
        lambda model: BudgetedUCB(model, [0.0], budget=0.1),
    ],
)
@pytest.mark.parametrize("kind", [BeamTracker, RestartGPUCB.practical])
def test_an_acquisition_function_on_a_policys_model(device, kind, make):
    found = []
    for place in (device, "cpu"):
        policy = kind(8, [-70], unit="dB", device=place)
        policy.tell([2, 6], [-50, -60], [[-80], [-65]])
        acqf = make(policy.model)
        X, values = optimize_acqf_discrete(acqf, 2, policy.model.choices)
        if isinstance(acqf, BudgetedUCB):
            acqf.update(acqf.commit(X), [[0, 1], [0, -1]])
        found.append(torch.cat([values, policy.acquisition(X[:, None])]).detach())
    assert_same(*found, device)


@pytest.mark.parametrize("limits", [0.4, [0.2, 0.6]], ids=["alone", "trials"])
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (DualLoop, {}),
        (LateLoop, {"memory": RestartOnChange(), "q": 2}),
        (ReadingsLoop, {"bounds": [[0], [1]], "noise_variance": 1e-3}),
        (ReadingsLoop, {"bounds": [[0], [1]], "memory": None}),
    ],
)
def test_the_plugins_loops_follow_their_data(device, kind, settings, limits):
    there, here = (
        kind(torch.tensor(limits, dtype=torch.float64, device=d), **settings)
        for d in (device, "cpu")
    )
    assert_same(there.play(3), here.play(3), device)
    assert_same(there.acqf.dual, here.acqf.dual, device)
    X = here.choices[:2].expand(*here.limit.shape[:-2], -1, -1)
    expected = here.data.model().posterior(X).mean
    assert_same(here.data.to(device).model().posterior(X.to(device)).mean, expected, device)
    assert_close(
        there.data.to("cpu", torch.float32).model().posterior(X.float()).mean, expected, 0.02
    )


@pytest.mark.parametrize("space", ["bounds", "choices"])
@pytest.mark.parametrize("mode", shop.MODES)
def test_the_optimizer_goes_to_a_device_and_back(device, mode, space):
    points = {"bounds": shop.BOUNDS, "choices": shop.CHOICES}[space]
    there, here = (shop.informed(mode, **{space: points}) for _ in range(2))
    unread = there.ask()
    there.to(device).tell(unread, shop.measure(unread))
    shop.play(here, 1)
    assert_same(there.ask(2), here.ask(2), device)
    assert_same(there.best(), here.best(), device)
    X = shop.CHOICES[:3]
    expected = here.model.posterior(X).mean
    assert_same(here.data.model().to(device).posterior(X.to(device)).mean, expected, device)
    assert torch.equal(there.to("cpu").ask(), here.ask())
    assert there.to(torch.float32).ask().dtype == torch.float32


@pytest.mark.parametrize("mode", shop.MODES)
def test_a_batch_of_optimizers_asks_for_the_cpus_points(device, mode):
    there, here = (
        shop.make(mode, bounds=shop.BOUNDS.to(place), batch_size=3) for place in (device, "cpu")
    )
    for optimizer in (there, here):
        shop.play(optimizer, 25 if device.type == "cuda" else 6)
    assert_same(there.ask(2), here.ask(2), device, 1e-4)


def test_the_optimizer_follows_its_history(device):
    optimizer = DriftOptimizer([[200], [700]], thresholds=[40])
    X = shop.CHOICES[:2].to(device)
    optimizer.tell(X, shop.measure(X))
    assert optimizer.ask().device == device


@pytest.mark.parametrize("given", [None, "cpu"])
def test_under_another_default_device(device, given, tmp_path):
    def beams(place):
        radio = SCENARIOS["sectors"].environment(slots=2, device=place)
        found = [result.beams for result in compare(radio).values()]
        tracker = BeamTracker(radio.codebook, radio.thresholds, unit="amplitude")
        found.append(run(tracker, radio, protocol="reporting:1,0").beams)
        tracker.set_thresholds(2 * radio.thresholds)
        tracker.save(tmp_path / "tracker")
        found.append(BeamTracker.load(tmp_path / "tracker", device=place).predict().level.flatten())
        return torch.cat(found)

    expected = beams("cpu")
    with device:
        found = beams(given)
    assert_same(found, expected, torch.device(given or device))


def test_all_else_that_is_built_under_another_default_device(device):
    with device:
        assert len(Codebook.wide(AntennaArray(8), 2)) == len(Codebook.steering(AntennaArray(8), 2))
        for codebook in KINDS.values():
            assert ChannelModel(codebook, [-70]).choices.device == device
        assert RestartGPUCB(8, [1], unit="amplitude", engine="exact", **PAPER).dual.device == device
        assert DataManager(bounds=[[0], [1]]).train_X.device == device
        assert DriftOptimizer([[0], [1]]).ask().device == device


def test_a_tracker_with_a_site(device):
    generator = torch.Generator().manual_seed(0)
    passes = -60 - 20 * torch.rand(3, 6, 8, generator=generator, dtype=torch.float64)
    places = torch.arange(6.0).expand(3, 2, -1).mT
    site = Site(passes, unit="dB", positions=places)
    levels = []
    for where in (device, "cpu"):
        tracker = BeamTracker(8, [-70.0], unit="dB", site=site, device=where)
        tracker.tell_position([1.0, 1.0], user=1)
        tracker.tell([0, 4], passes[0, 0, [0, 4]].tolist(), [-75.0, -68.0])
        tracker.tell_strongest([2, 3], [-61.0, -63.0], age=1)
        levels.append(tracker.predict().level)
    assert_same(*levels, device)
