from pathlib import Path

import pytest
import torch
from ax.adapter.registry import Generators, MBM_X_trans
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from botorch.acquisition.input_constructors import get_acqf_input_constructor
from botorch.exceptions import UnsupportedError
from botorch.models import ModelListGP, MultiTaskGP, SingleTaskGP

from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.ax import best_parameters, drift_strategy
from botbeam.ax.modular.linear_outputs import LinearOutputs
from tests.ax_plugin.clients import database, through_json
from tests.helpers import assert_close

BUDGETED = Path(__file__).parents[1] / "fixtures" / "ax-budgeted-v1.json"
QUICK = {"model_gen_options": {"optimizer_kwargs": {"num_restarts": 2, "raw_samples": 32}}}


def measure(x):
    """The best x is 1, but `load <= 1040` and `margin >= 0.3` allow only 0.4 and 0.7."""
    return {"gain": 5 * x, "loss": -5 * x, "load": 1000 + 100 * x, "margin": 1 - x}


def make_client(kind, objective, constraints, **settings):
    client = Client(random_seed=0)
    client.configure_experiment([RangeParameterConfig("x", (0, 1), "float")])
    client.configure_optimization(objective, constraints)
    spec = GeneratorSpec(Generators.BOTORCH_MODULAR, {"botorch_acqf_class": kind} | settings, QUICK)
    client.set_generation_strategy(GenerationStrategy(nodes=[GenerationNode("MBM", [spec])]))
    for x in (0.0, 0.25, 0.55, 1.0):
        client.complete_trial(client.attach_trial({"x": x}), measure(x))
    return client


def step(client):
    ((index, parameters),) = client.get_next_trials(1).items()
    client.complete_trial(index, measure(parameters["x"]))
    return parameters["x"], client._generation_strategy.adapter.generator._acquisition.acqf


@pytest.mark.parametrize("kind", [CompliantUCB, PrimalDualUCB])
def test_each_constraints_zero_survives_axs_transforms(kind):
    client = make_client(kind, "-loss", ["margin >= 0.3", "load <= 1040"])
    for _ in range(2):
        acquisition = step(client)[1]
    assert type(acquisition) is kind
    X = torch.tensor([0.35, 0.45, 0.65, 0.75], dtype=torch.float64)[:, None]
    mean = acquisition.model.posterior(X).mean
    assert (mean[:, 0].diff() > 0).all()
    assert (mean[:, 1:] > 0).T.tolist() == [[False, False, False, True], [False, True, True, True]]


def test_compliant_ucb_closes_in_on_the_limit_from_inside(tmp_path):
    client = make_client(CompliantUCB, "gain", ["load <= 1040"])
    chosen = [step(client)[0] for _ in range(3)]
    assert max(chosen) < 0.41 and chosen[-1] > 0.35
    assert len(through_json(client, tmp_path).get_next_trials(2)) == 2


def test_the_dual_goes_from_trial_to_trial_and_through_a_snapshot(tmp_path):
    client = make_client(
        PrimalDualUCB,
        "gain",
        ["load <= 1040"],
        botorch_acqf_options={"dual_step": 0.5},
        transforms=[*MBM_X_trans, StandardizeY],
    )
    chosen = [0.0, 0.25, 0.55, 1.0]
    for trial in range(8):
        if trial == 4:
            client = through_json(client, tmp_path)
        x, acquisition = step(client)
        tried, dual = torch.tensor(chosen), 0.0
        for excess in (tried - 0.4) / tried.std():
            dual = max(dual + 0.5 * float(excess), 0.0)
        assert_close(acquisition.dual, [dual], 0.05)
        chosen.append(x)
    # With no dual it would choose 1 every time.
    assert sum(chosen[4:]) / 8 == pytest.approx(0.4, abs=0.15)


def tighten(client):
    step(client)
    client.configure_optimization("gain", ["load <= 1020"])


@pytest.mark.parametrize("kind", [CompliantUCB, PrimalDualUCB])
@pytest.mark.parametrize(
    ("constraint", "spoil", "cause"),
    [
        ("load + margin <= 1040", lambda client: None, "drops all but one term"),
        ("load <= 1040", tighten, "keeps the limits"),
    ],
)
def test_a_limit_that_ax_would_hide_is_refused(kind, constraint, spoil, cause):
    client = make_client(kind, "gain", [constraint])
    spoil(client)
    with pytest.raises(ValueError, match=f"{cause}.*drift_strategy"):
        client.get_next_trials(1)


@pytest.mark.parametrize("options", [{}, {"safe_action": [0.1], "budget": 0.1, "burst": 3}])
def test_a_budget_is_refused(options):
    client = make_client(BudgetedUCB, "gain", ["load <= 1040"], botorch_acqf_options=options)
    with pytest.raises(ValueError, match=r"BudgetedUCB.*drift_strategy"):
        client.get_next_trials(1)
    assert len(client._experiment.trials) == 4


@pytest.mark.parametrize("sql", [False, True], ids=["json", "sql"])
def test_a_saved_experiment_with_a_budget_opens_and_goes_on_with_drift_strategy(sql, tmp_path):
    """`heat = 100·power` is held to 40. Three trials were attached, and trial 5 is running."""
    storage = database(tmp_path) if sql else None
    client = Client.load_from_json_file(BUDGETED, storage)

    def reopened():
        return Client.load_from_database("link", storage) if sql else through_json(client, tmp_path)

    if sql:
        client._maybe_save_experiment_and_generation_strategy(
            client._experiment, client._generation_strategy
        )
    client = reopened()
    trials = client.summarize()
    assert list(trials["trial_status"]) == ["COMPLETED"] * 5 + ["RUNNING"]
    assert list(trials["heat"][:5]) == pytest.approx(list(100 * trials["power"][:5]))
    with pytest.raises(ValueError, match="drift_strategy"):
        client.get_next_trials(1)

    client.set_generation_strategy(drift_strategy(budget=0.1, burst=3, safe_action={"power": 0.0}))
    assert 0.2 < best_parameters(client)["power"] < 0.45
    running = {5: {"power": float(trials["power"][5])}}
    for _ in range(2):
        ((index, chosen),) = running.items()
        power = chosen["power"]
        client.complete_trial(index, {"rate": power**0.5, "heat": 100 * power})
        running = client.get_next_trials(1)
        client = reopened()
    assert list(client._experiment.trials) == list(range(8))


def test_a_problem_needs_no_constraints_but_only_one_objective():
    assert step(make_client(PrimalDualUCB, "gain", []))[0] > 0.9
    with pytest.raises(UnsupportedError, match="one objective"):
        step(make_client(CompliantUCB, "gain, margin", []))


@pytest.mark.parametrize("joined", ["batched", "list", "correlated"])
def test_linear_outputs_have_the_moments_of_mapped_samples(joined):
    X = torch.linspace(0, 1, 4, dtype=torch.float64)[:, None]
    Y = torch.cat([X.sin(), 5 * X**2], 1)
    tasks = torch.cat([torch.cat([X, X * 0 + task], 1) for task in (0, 1)])
    model = {
        "batched": lambda: SingleTaskGP(X, Y),
        "list": lambda: ModelListGP(*(SingleTaskGP(X, y[:, None]) for y in Y.T)),
        "correlated": lambda: MultiTaskGP(tasks, Y.T.reshape(-1, 1), -1),
    }[joined]()
    weights, offsets = X.new_tensor([[1, 0], [2, -1], [0, 1]]), X.new_tensor([0, 1, -2])
    points = X.new_tensor([[0.1], [0.5], [0.55]])
    with torch.no_grad(), torch.random.fork_rng():
        torch.manual_seed(0)
        samples = model.posterior(points).rsample(torch.Size([100_000])) @ weights.T + offsets
        mapped = LinearOutputs(model, weights, offsets).posterior(points)
    covariance = samples.flatten(1).T.cov()
    assert_close(mapped.mean, samples.mean(0), 0.02)
    assert_close(mapped.distribution.covariance_matrix, covariance, 0.02 * float(covariance.max()))
    assert get_acqf_input_constructor(CompliantUCB)(model=model)["model"] is model
