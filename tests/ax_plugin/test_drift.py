import math

import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from ax.core.parameter_constraint import ParameterConstraint
from ax.exceptions.core import UnsupportedError

from botbeam import DriftOptimizer
from botbeam.ax import best_parameters, drift_strategy
from tests.ax_plugin.clients import database, through_json

POWER = RangeParameterConfig("p", (0, 1), "float")
BUDGET = {"budget": 0.1, "burst": 2, "safe_action": {"p": 0.0}}


def heating(chosen):
    return {"rate": chosen["p"] ** 0.5, "heat": 100 * chosen["p"]}


def make(limits=("heat <= 40",), known=(), parameters=(POWER,), storage=None, **settings):
    client = Client(storage_config=storage)
    constraints = settings.pop("parameter_constraints", None)
    client.configure_experiment(list(parameters), constraints, name="oven")
    client.configure_optimization(settings.pop("objective", "rate"), list(limits))
    client.set_generation_strategy(drift_strategy(**settings))
    for p in known:
        client.complete_trial(client.attach_trial({"p": float(p)}), heating({"p": p}))
    return client


def run(client, count, outcome=heating, **options):
    asked = []
    for _ in range(count):
        [(index, chosen)] = client.get_next_trials(1, **options).items()
        client.complete_trial(index, outcome(chosen))
        asked.append(chosen)
    return asked


def acquisition(client):
    return client._generation_strategy.current_node.catch_up(client._experiment).acquisition


@pytest.mark.parametrize("settings", [{}, {"limit": "average"}, BUDGET])
def test_it_asks_for_the_bare_optimizers_points(settings):
    safe = {"safe_action": [0.0]} if "budget" in settings else {}
    bare = DriftOptimizer([[0], [1]], thresholds=[40], seed=5, **settings | safe)
    for chosen in run(make(seed=5, **settings), 7):
        x = bare.ask()
        assert chosen["p"] == x.item()
        bare.tell(x, [list(heating(chosen).values())])


def test_every_kind_of_parameter_is_served():
    parameters = [
        RangeParameterConfig("rate_of_flow", (1e-4, 1), "float", scaling="log"),
        RangeParameterConfig("a", (0, 10), "int"),
        RangeParameterConfig("b", (0, 10), "float"),
        ChoiceParameterConfig("metal", ["tin", "zinc", "lead"], "str", is_ordered=False),
        ChoiceParameterConfig("size", [2, 4, 16], "int", is_ordered=True),
        ChoiceParameterConfig("site", ["north"], "str"),
        DerivedParameterConfig("twice", "2 * b", "float"),
    ]
    client = make(
        (), parameters=parameters, objective="-cost", parameter_constraints=["a + b <= 3"]
    )

    def outcome(chosen):
        flow = (math.log10(chosen["rate_of_flow"]) + 3) ** 2
        return {"cost": flow + 3 * (chosen["metal"] != "zinc") - chosen["a"] - chosen["b"]}

    for chosen in run(client, 30, outcome):
        assert client._experiment.search_space.check_membership(chosen, raise_error=True)
    best = best_parameters(client)
    assert best["metal"] == "zinc" and outcome(best)["cost"] < -2


def test_an_equality_and_fixed_parameters_hold():
    parameters = [RangeParameterConfig(name, (0, 1), "float") for name in "pqr"]
    client = make(parameters=parameters)
    client._experiment.search_space.add_parameter_constraints(
        [ParameterConstraint(equality="p + q + r == 1")]
    )
    for chosen in run(client, 4, fixed_parameters={"r": 0.3}):
        assert chosen["r"] == 0.3 and chosen["p"] + chosen["q"] == pytest.approx(0.7, abs=1e-9)


def test_the_safe_action_comes_back_exactly_and_keeps_the_context():
    parameters = [
        RangeParameterConfig("p", (1e-3, 1), "float", scaling="log"),
        RangeParameterConfig("load", (0, 9), "int"),
    ]
    client = make(parameters=parameters, **BUDGET | {"safe_action": {"p": 0.003}})
    asked = client.get_next_trials(5, fixed_parameters={"load": 4})
    assert list(asked.values()).count({"p": 0.003, "load": 4}) >= 3


@pytest.mark.parametrize("limit", ["a + 2 * b <= 40", "spare >= 60"])
def test_a_limit_on_a_sum_or_from_below_is_kept(limit):
    def outcome(chosen):
        p = chosen["p"]
        return {"rate": p, "a": 50 * p, "b": 25 * p, "spare": 100 - 100 * p}

    client = make([limit])
    client.configure_tracking_metrics(list({"a", "b", "spare"} - set(client._experiment.metrics)))
    assert 0.33 < run(client, 12, outcome)[-1]["p"] < 0.41


def test_a_relative_limit_follows_the_baseline():
    client = make(["heat <= 1.5 * baseline"])
    with pytest.raises(UnsupportedError, match="attach_baseline"):
        client.get_next_trials(1)
    client.complete_trial(client.attach_baseline({"p": 0.2}), heating({"p": 0.2}))
    assert 0.24 < run(client, 12)[-1]["p"] < 0.31


def test_a_changed_limit_keeps_the_readings():
    client = make(known=(0, 0.1, 0.2, 0.3, 0.5), **BUDGET)
    client.get_next_trials(1)
    client.configure_optimization("rate", ["heat <= 25"])
    assert 0.15 < best_parameters(client)["p"] < 0.25
    client.configure_optimization("rate", ["2 * heat <= 30"])
    assert 0.05 < best_parameters(client)["p"] < 0.15


def test_a_changed_limit_keeps_the_bucket_and_the_running_trials():
    client = make(known=(0, 0.1, 0.2, 0.3, 0.5), **BUDGET | {"burst": 3})
    first, second = client.get_next_trials(2)
    client.complete_trial(first, {"rate": 0.6, "heat": 41.0})
    assert acquisition(client).tokens == 2
    client.configure_optimization("rate", ["2 * heat <= 30"])
    assert (acquisition(client).tokens, len(acquisition(client).awaited)) == (2, 1)
    client.complete_trial(second, {"rate": 0.6, "heat": 20.0})
    assert (acquisition(client).tokens, len(acquisition(client).awaited)) == (1, 0)


@pytest.mark.parametrize(
    ("end", "data", "tokens"),
    [
        ("mark_trial_failed", {"heat": 90.0}, 1),
        ("mark_trial_failed", None, 1),
        ("mark_trial_failed", {"heat": 10.0}, 2),
        ("mark_trial_abandoned", None, 2),
        ("mark_trial_abandoned", {"heat": 90.0}, 1),
        ("mark_trial_early_stopped", {"heat": 90.0}, 1),
    ],
)
def test_how_a_trial_ends_decides_its_token(end, data, tokens):
    client = make(known=(0, 0.2, 0.3), **BUDGET)
    [index] = client.get_next_trials(1)
    if data:
        client.attach_data(index, {"heat": 5.0}, progression=1)
        client.attach_data(index, data, progression=2)
    getattr(client, end)(index)
    assert (acquisition(client).tokens, len(acquisition(client).awaited)) == (tokens, 0)


def test_it_leaves_a_region_where_trials_keep_failing():
    client = make((), known=(0, 0.1, 0.2, 0.3, 0.4))
    failures = []
    for _ in range(20):
        [(index, chosen)] = client.get_next_trials(1).items()
        failures.append(chosen["p"] > 0.7)
        if failures[-1]:
            client.mark_trial_failed(index)
        else:
            client.complete_trial(index, heating(chosen))
    assert any(failures) and sum(failures[10:]) <= 4


def test_running_trials_hold_tokens():
    client = make(known=(0, 0.2, 0.3), **BUDGET)
    asked = [*client.get_next_trials(1).values(), *client.get_next_trials(3).values()]
    assert [chosen["p"] > 0 for chosen in asked] == [True, True, False, False]


def test_both_best_points_are_fresh_after_a_jump():
    client = make()
    run(client, 12)
    run(client, 12, lambda chosen: heating(chosen) | {"heat": 200 * chosen["p"]})
    assert 0.12 < best_parameters(client)["p"] <= 0.2
    chosen, forecasts, *_ = client.get_best_parameterization()
    assert 0.12 < chosen["p"] <= 0.2
    assert forecasts["heat"][0] == pytest.approx(200 * chosen["p"], abs=3)


@pytest.mark.parametrize("sql", [False, True])
def test_it_goes_on_alike_after_a_reload(sql, tmp_path):
    storage = database(tmp_path) if sql else None
    kept, saved = make(**BUDGET), make(storage=storage, **BUDGET)
    for client in (kept, saved):
        run(client, 5)
        [running] = client.get_next_trials(1)
    loaded = Client.load_from_database("oven", storage) if sql else through_json(saved, tmp_path)
    for client in (kept, loaded):
        client.complete_trial(running, {"rate": 0.5, "heat": 41.0})
    assert acquisition(loaded).tokens == acquisition(kept).tokens < 2
    for ours, theirs in zip(run(loaded, 3), run(kept, 3), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-6)
    assert loaded._generation_strategy.clone_reset().current_node.optimizer is None


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"max_step": 0.1}, ValueError, "by parameters' names"),
        ({"max_step": {"p": 0}}, ValueError, "max_step"),
        ({"max_step": {"q": 1}}, ValueError, "may name only p"),
        ({"budget": 0.1}, ValueError, "safe_action"),
        (BUDGET | {"safe_action": [0.0]}, ValueError, "by name"),
        (BUDGET | {"safe_action": {"q": 0.0}}, ValueError, "may name only p"),
        (BUDGET | {"safe_action": {"p": 2.0}}, ValueError, "must lie within"),
        ({"objective": "rate, heat", "limits": ()}, UnsupportedError, "one objective"),
    ],
)
def test_what_it_cannot_serve_is_named(settings, error, message):
    with pytest.raises(error, match=message):
        make(**settings).get_next_trials(1)
