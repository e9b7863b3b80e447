"""`drift_strategy` as the owner of an online experiment would use it."""

import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from ax.analysis import ContourPlot, SlicePlot
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner
from ax.core.arm import Arm
from ax.core.data import Data
from ax.core.trial_status import TrialStatus

from botbeam.ax import best_parameters, drift_strategy
from tests.ax_plugin.clients import database, through_json
from tests.ax_plugin.test_drift import BUDGET, POWER, acquisition, heating, make, run

STEPPED = RangeParameterConfig("p", (0, 1), "float", step_size=0.1)
OTHER = RangeParameterConfig("q", (0, 1), "float")
NEW_YEAR = pd.Timestamp("2026-01-01")


def attach_rows(client, trial, outcome, day=None):
    times = {}
    if day is not None:
        start = NEW_YEAR + timedelta(days=day)
        times = {"start_time": start, "end_time": start + timedelta(days=1)}
    rows = [
        {"trial_index": trial.index, "arm_name": arm.name, "mean": mean, "sem": 0.01, **times}
        | {"metric_name": name, "metric_signature": name}
        for arm in trial.arms
        for name, mean in outcome(arm.parameters).items()
    ]
    client._experiment.attach_data(Data(df=pd.DataFrame(rows)))


def generated_batch(client, arms):
    experiment = client._experiment
    [runs] = client._generation_strategy.gen(experiment, n=arms)
    has_control = experiment.status_quo is not None
    trial = experiment.new_batch_trial(generator_runs=runs, should_add_status_quo_arm=has_control)
    return trial.mark_running(no_runner_required=True)


def optimizer_of(client):
    return client._generation_strategy.current_node.catch_up(client._experiment)


def test_a_standard_error_is_the_readings_noise_in_a_weighted_sum_too():
    client = make((), objective="rate - 2 * cost")
    for p, rate, sem in [(p / 10, -((p / 10 - 0.3) ** 2), 1e-3) for p in range(11)] + [(0.9, 1, 9)]:
        client.complete_trial(
            client.attach_trial({"p": p}), {"rate": (rate, sem), "cost": (0, sem)}
        )
    assert optimizer_of(client).store.rows.known[0, -1] == 81 + 4 * 81
    assert best_parameters(client)["p"] == pytest.approx(0.3, abs=0.05)


def test_a_log_goes_by_its_own_times_and_later_trials_follow_it(tmp_path):
    client, random = make(()), np.random.default_rng(0)
    for day in np.repeat(range(9, -1, -1), 5).tolist():
        trial = client._experiment.trials[client.attach_trial({"p": random.random()})]
        attach_rows(client, trial, lambda x, d=day: {"rate": -((x["p"] - 0.2 - d / 15) ** 2)}, day)
        trial.mark_completed()
    assert best_parameters(client)["p"] == pytest.approx(0.8, abs=0.1)
    run(client, 2, lambda x: {"rate": -((x["p"] - 0.9) ** 2)})
    store = optimizer_of(client).store
    assert store.clock.latest == (NEW_YEAR + timedelta(days=11.5)).timestamp()
    once = through_json(client, tmp_path)
    twice = through_json(once, tmp_path)
    assert optimizer_of(twice).to_bytes() == optimizer_of(client).to_bytes()
    once.set_generation_strategy(drift_strategy())
    assert optimizer_of(once).store.clock.latest == pytest.approx(store.clock.latest, abs=1)


@pytest.mark.parametrize("as_batch", [False, True])
def test_a_day_that_lifts_all_arms_hides_nothing(as_batch):
    found = pd.DataFrame([best_after_lifted_days(as_batch, seed) for seed in range(3)])
    assert dict(found.median()) == pytest.approx({"p": 0.6, "q": 0.7}, abs=0.1)


def best_after_lifted_days(as_batch, seed):
    client, random = make((), parameters=[POWER, OTHER], seed=seed), np.random.default_rng(seed)
    client._experiment.status_quo = Arm({"p": 0.4, "q": 0.4}, name="status_quo")
    for day in range(10):

        def outcome(x, lift=10 + 5 * (day % 7 > 4) + random.normal()):  # noqa: B008
            return {
                "rate": lift - (x["p"] - 0.6) ** 2 - (x["q"] - 0.7) ** 2 + random.normal() / 100
            }

        if as_batch:
            attach_rows(client, trial := generated_batch(client, 6), outcome)
            trial.mark_completed()
        else:
            for index, chosen in client.get_next_trials(6).items():
                client.complete_trial(index, outcome(chosen))
    assert len(optimizer_of(client).store.rows.times.unique()) == 10
    return best_parameters(client)


def test_a_forecast_at_a_very_bad_arm_is_as_bad_as_its_readings():
    def outcome(x):
        return {"rate": (100 - 80 * (x["p"] - 0.7) ** 2, 0.1)}

    client = make(())
    for p in (0.1, 0.12, *np.linspace(0.6, 0.8, 16).tolist()):
        client.complete_trial(client.attach_trial({"p": p}), outcome({"p": p}))
    [forecast] = client.predict([{"p": 0.1}])
    assert forecast["rate"][0] == pytest.approx(71.2, abs=1.5)


def test_late_data_and_corrections_count():
    client = make()
    for p in range(11):
        client.complete_trial(client.attach_trial({"p": p / 10}), {"rate": p / 10})
    client.get_next_trials(1)
    for slope, highest in ((10.0, 0.4), (20.0, 0.2)):
        for p in range(11):
            client.attach_data(p, {"heat": slope * p})
        assert highest - 0.1 < best_parameters(client)["p"] <= highest
    assert optimizer_of(client).store.rows.size == 11


@pytest.mark.parametrize(
    ("heats", "tokens"),
    [
        ((None, 90, 95), (1, 1, 1)),
        ((None, 10), (1, 2)),
        ((10, 90, 95), (2, 1, 1)),
        ((90, 10), (1, 2)),
    ],
)
def test_a_violation_is_charged_once_whenever_it_comes(heats, tokens, tmp_path):
    client = make(known=(0, 0.2, 0.3), **BUDGET)
    [index] = client.get_next_trials(1)
    client.complete_trial(index, {"rate": 0.5})
    for heat, left in zip(heats, tokens, strict=True):
        if heat is not None:
            client.attach_data(index, {"heat": heat})
        assert acquisition(client).tokens == left
        client = through_json(client, tmp_path)


def test_a_token_that_the_bucket_has_made_up_for_does_not_come_back():
    client = make(known=(0, 0.2, 0.3), **BUDGET | {"budget": 0.5})
    [first] = client.get_next_trials(1)
    client.complete_trial(first, {"rate": 0.5})
    run(client, 2, lambda x: {"rate": 0.5, "heat": 0.0})
    run(client, 1, lambda x: {"rate": 0.5, "heat": 90.0})
    client.attach_data(first, {"heat": 0.0})
    assert acquisition(client).tokens == 1


def test_a_correction_mends_the_sum_of_an_average():
    client = make(known=(0, 0.2, 0.4, 0.6, 0.8), limit="average")
    run(client, 1, lambda x: {"rate": 0.5, "heat": 60.0})
    acquisition(client)
    client.attach_data(5, {"heat": 45.0})
    assert float(acquisition(client).dual / acquisition(client).dual_rate) == pytest.approx(5)


def test_steps_are_matched_up_to_rounding():
    known = (0.1, 0.3, 0.6, 0.7)
    client = make(known=known, parameters=[STEPPED], **BUDGET | {"safe_action": {"p": 0.3}})
    assert optimizer_of(client).data.train_X[:, 0].tolist() == pytest.approx(known)
    *_, forced = client.get_next_trials(4).values()
    assert forced["p"] == pytest.approx(0.3)
    assert client._experiment.search_space.check_membership(forced)


def test_max_step_is_in_each_parameters_own_units_and_starts_at_the_status_quo():
    parameters = [STEPPED, RangeParameterConfig("gain", (1, 1000), "float", scaling="log")]
    client = make((), parameters=parameters, max_step={"p": 0.1, "gain": 5})
    client._experiment.status_quo = Arm({"p": 0.0, "gain": 20.0}, name="status_quo")
    asked = run(client, 16, lambda x: {"rate": 3 * x["p"] + math.log(x["gain"])})
    points = np.array([[0, 20]] + [[x["p"], x["gain"]] for x in asked])
    assert (np.abs(np.diff(points, axis=0)) <= [0.1 + 1e-9, 5]).all()
    assert points[-1, 0] > 0.25 or points[-1, 1] > 60


def test_known_ground_takes_in_the_next_values_of_each_kind_of_parameter():
    parameters = [
        RangeParameterConfig("n", (0, 4), "int"),
        ChoiceParameterConfig("metal", ["tin", "zinc", "lead"], "str", is_ordered=False),
    ]

    def outcome(x):
        return {"rate": x["n"] + 2.0 * (x["metal"] == "zinc")}

    client, start = make((), parameters=parameters), {"n": 0, "metal": "tin"}
    client.complete_trial(client.attach_baseline(start), outcome(start))
    assert run(client, 1, outcome)[0]["n"] <= 1
    run(client, 16, outcome)
    assert best_parameters(client) == {"n": 4, "metal": "zinc"}


def test_a_period_that_is_a_duration_goes_by_the_clock_where_data_have_no_times():
    client = make(period=timedelta(days=1))
    run(client, 3)
    began = pd.Timestamp(client._experiment.trials[2].time_run_started).value / 1e9
    assert optimizer_of(client).store.clock.latest == began


def test_a_trial_at_the_same_point_frees_no_token():
    client = make(known=(0, 0.2, 0.3), **BUDGET)
    [chosen] = client.get_next_trials(1).values()
    client.complete_trial(client.attach_trial(chosen), {"rate": 0.5, "heat": 1.0})
    assert len(acquisition(client).awaited) == 1


def test_a_stale_trial_costs_nothing():
    client = make(known=(0, 0.2, 0.3), **BUDGET)
    [[generator_run]] = client._generation_strategy.gen(client._experiment, n=1)
    trial = client._experiment.new_trial(generator_run)
    assert len(acquisition(client).awaited) == 1
    trial.mark_stale()
    assert (acquisition(client).tokens, len(acquisition(client).awaited)) == (2, 0)
    assert optimizer_of(client).store.rows.size == 3


@pytest.mark.parametrize(("heat", "tokens"), [(None, 2), (10, 2), (90, 1)])
def test_an_abandoned_arm_gives_its_token_back_unless_it_was_over_a_limit(heat, tokens):
    client = make(known=(0, 0.2, 0.3), **BUDGET)
    trial = generated_batch(client, 2)
    if heat is not None:
        attach_rows(client, trial, lambda x: {"heat": heat})
    trial.mark_arm_abandoned(trial.arms[0].name)
    assert (acquisition(client).tokens, len(acquisition(client).awaited)) == (tokens, 1)


class Runner(IRunner):
    def run_trial(self, trial_index, parameterization):
        return dict(parameterization)

    def poll_trial(self, trial_index, trial_metadata):
        return TrialStatus.COMPLETED


class Sensor(IMetric):
    def fetch(self, trial_index, trial_metadata):
        if trial_metadata["p"] > 0.3:
            raise RuntimeError("no reading")
        return 0, heating(trial_metadata)[self.name]


def run_trials(client, count):
    client.configure_runner(Runner())
    client.configure_metrics([Sensor(name) for name in client._experiment.metrics])
    client.run_trials(count, tolerated_trial_failure_rate=0.99, initial_seconds_between_polls=0)
    return [trial.status.is_abandoned for trial in client._experiment.trials.values()]


def test_a_trial_whose_metric_cannot_be_fetched_did_run():
    lost = run_trials(make((), known=(0.1, 0.2)), 24)
    assert any(lost) and sum(lost[-12:]) <= 3
    client = make(known=(0, 0.1, 0.2, 0.3), **BUDGET | {"budget": 1e-6, "burst": 9})
    lost = run_trials(client, 4)
    assert any(lost) and acquisition(client).tokens == pytest.approx(9 - sum(lost), abs=1e-3)


def test_ax_predicts_and_analyses_from_the_model():
    def outcome(x):
        return heating(x) | {"spare": 3 * x["q"]}

    client = make(parameters=[POWER, OTHER])
    run(client, 14, outcome)
    [forecast] = client.predict([{"p": 0.3, "q": 0.5}])
    means = {name: mean for name, (mean, _) in forecast.items()}
    assert means == pytest.approx(outcome({"p": 0.3, "q": 0.5}), rel=0.15)
    cards = [card for group in client.compute_analyses(display=False) for card in group.flatten()]
    assert not [card.name for card in cards if "Error" in type(card).__name__]
    table = next(c.df for c in cards if c.name == "CrossValidationPlot" and "heat" in c.title)
    assert 0 < (table.observed - table.predicted).abs().median() < 5
    by_name = [SlicePlot("p", "rate"), ContourPlot("p", "q", "spare")]
    assert all(card.get_figure().data for card in client.compute_analyses(by_name, display=False))


@pytest.mark.parametrize("sql", [False, True])
def test_axs_best_trial_is_fresh_after_an_attached_one_and_has_a_sums_metrics(sql, tmp_path):
    def outcome(x, slope=100):
        return {"rate": x["p"] ** 0.5, "cost": x["p"], "heat": slope * x["p"]}

    storage = database(tmp_path) if sql else None
    client = make(objective="rate - 0.1 * cost", storage=storage)
    run(client, 10, outcome)
    run(client, 10, lambda x: outcome(x, 200))
    client.complete_trial(client.attach_trial({"p": 0.05}), outcome({"p": 0.05}, 200))
    client = Client.load_from_database("oven", storage) if sql else client
    chosen, forecasts, *_ = client.get_best_parameterization()
    assert 0.1 < chosen["p"] <= 0.2
    [now] = client.predict([chosen])
    assert forecasts.keys() == now.keys() == {"rate", "cost", "heat"}
    for name, truth in outcome(chosen, 200).items():
        mean, deviation = now[name]
        assert forecasts[name][0] == pytest.approx(mean)
        assert mean == pytest.approx(truth, rel=0.1, abs=deviation)
