import math

import pytest
import torch
from ax.adapter.cross_validation import cross_validate
from ax.analysis.plotly.surface.slice import SlicePlot
from ax.api.configs import RangeParameterConfig
from ax.core.analysis_card import ErrorAnalysisCard, NotApplicableStateAnalysisCard

from botbeam import RestartGPUCB
from botbeam.ax import generation_strategy, predict
from tests.ax_plugin.clients import (
    CODEBOOK,
    bare,
    make_client,
    next_trial,
    outcome,
    run_client,
    tell,
    through_json,
)
from tests.helpers import PAPER, assert_close


def cards_of(client, analyses=None):
    cards = [
        c for group in client.compute_analyses(analyses, display=False) for c in group.flatten()
    ]
    assert [card.blob for card in cards if isinstance(card, ErrorAnalysisCard)] == []
    return {card.name for card in cards if not isinstance(card, NotApplicableStateAnalysisCard)}


@pytest.mark.parametrize(
    "settings",
    [
        {"parameters": [RangeParameterConfig("beam", (1, 64), "int")], "sobol_trials": 2},
        PAPER | {"policy": RestartGPUCB, "scale": 1e-6},
        {"policy": RestartGPUCB.practical},
    ],
    ids=["tracker", "paper", "practical"],
)
def test_the_analyses_work_on_an_untidy_experiment(settings, tmp_path):
    client = make_client(**settings)
    for slot in range(8):
        index, beam = next_trial(client)
        client.attach_data(index, {"rss": 1e-15}, progression=1)
        readings = outcome(slot, beam - 1 if beam else 0) | {"temperature": 40.0 + slot}
        client.complete_trial(index, {"rss": readings["rss"]} if slot == 4 else readings)
    client.mark_trial_failed(next_trial(client)[0])
    next_trial(client)
    client = through_json(client, tmp_path)
    before = predict(client).level
    assert {"ArmEffectsPlot", "CrossValidationPlot", "Summary"} <= cards_of(client)
    assert cards_of(client, [SlicePlot("beam", "rss")]) == {"SlicePlot"}
    assert torch.equal(predict(client).level, before)
    # Which fold comes first depends on the hash seed, so none may lack a metric.
    folds = cross_validate(client._generation_strategy.adapter)
    assert {len(fold.observed.data.means) for fold in folds} == {3}


@pytest.mark.parametrize("trials", [0, 1])
def test_the_analyses_give_no_errors_at_the_start(trials):
    client = make_client()
    run_client(client, range(trials))
    cards_of(client)


def test_ax_predicts_what_the_policy_believes():
    client = make_client([RangeParameterConfig("beam", (1, 64), "int")])
    for slot, beam in enumerate([9, 30, 9]):
        client.complete_trial(client.attach_trial({"beam": beam + 1}), outcome(slot, beam))
    (found,) = client.predict([{"beam": 10}])
    beliefs = predict(client, 0.682689492137)
    expected = torch.stack([beliefs.level, (beliefs.upper - beliefs.lower) / 2], -1)[:, 9]
    assert len(found) == 3
    table = torch.tensor([found[name] for name in ("rss", "near", "far")])
    assert_close(table / expected, torch.ones(3, 2), 1e-6)


def test_cross_validation_is_the_forecast_before_each_trial():
    client, tracker, forecasts = make_client(), bare(), {}
    for slot, beam in enumerate(run_client(client, range(6))):
        forecasts[slot] = float(tracker.predict().level[0, beam])
        tell(tracker, slot, beam)
    results = cross_validate(client._generation_strategy.adapter)
    found = {r.observed.features.trial_index: r.predicted.means_dict["rss"] for r in results}
    # Nothing is known before the first.
    assert math.isfinite(found.pop(0))
    del forecasts[0]
    assert found == pytest.approx(forecasts, rel=1e-9, abs=0)


def test_a_beam_that_is_not_heard_has_a_finite_prediction(tmp_path):
    client = make_client(constraints=["near <= -70"])
    client.set_generation_strategy(generation_strategy(CODEBOOK, unit="dB"))
    for beam, rss in ((9, -50.0), (40, -math.inf), (10, -52.0)):
        client.complete_trial(client.attach_trial({"beam": beam}), {"rss": rss, "near": -math.inf})
    found = through_json(client, tmp_path).predict([{"beam": beam} for beam in range(64)])
    assert torch.tensor([each["rss"] for each in found]).isfinite().all()
