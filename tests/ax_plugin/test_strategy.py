import copy
import math

import pytest
import torch
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.data import Data
from ax.core.parameter import ChoiceParameter, ParameterType
from ax.core.search_space import SearchSpace
from ax.exceptions.core import UnsupportedError

from botbeam import RestartGPUCB
from botbeam.ax import best_beam, predict
from tests.ax_plugin.clients import (
    CHOICE,
    RANGE,
    assert_same_beliefs,
    bare,
    make_client,
    next_trial,
    outcome,
    run_bare,
    run_client,
    tell,
    through_json,
)
from tests.helpers import PAPER


@pytest.mark.parametrize("parameter", [RANGE, CHOICE], ids=["range", "choice"])
def test_picks_the_bare_trackers_beams(parameter):
    client, tracker = make_client([parameter], caution=2), bare(caution=2)
    beams = run_client(client, range(40))
    assert beams == run_bare(tracker, range(40))
    assert len(set(beams)) < len(beams)
    assert_same_beliefs(client, tracker)


def test_drives_restart_gp_ucb():
    settings = PAPER | {"scale": 1e-6, "restart_every": 8}
    client, policy = make_client(policy=RestartGPUCB, **settings), bare(RestartGPUCB, **settings)
    assert run_client(client, range(20)) == run_bare(policy, range(20))
    assert_same_beliefs(client, policy)


def test_trials_at_once_out_of_order_failed_abandoned_and_attached():
    client, tracker = make_client(), bare()
    trials = {index: parameters["beam"] for index, parameters in client.get_next_trials(5).items()}
    assert list(trials.values()) == tracker.ask_many(5)
    client.mark_trial_failed(1)
    tracker.tell(trials[1], None, None, age=1)
    client.attach_data(3, outcome(0, trials[3]))
    client.mark_trial_abandoned(3)
    trials[client.attach_trial({"beam": 9})] = 9
    for slot, index in enumerate([4, 5, 0, 2]):
        client.complete_trial(index, outcome(slot, trials[index]))
        tell(tracker, slot, trials[index])
    assert run_client(client, range(4, 10)) == run_bare(tracker, range(4, 10))
    assert_same_beliefs(client, tracker)


def test_missing_and_impossible_metrics_count_as_missing():
    client, tracker = make_client(), bare()
    for data in ({"rss": 2e-12}, {"near": 1e-12, "rss": math.nan}, None):
        index, beam = next_trial(client)
        client.complete_trial(index, data)
        tracker.tell(beam, (data or {}).get("rss"), [(data or {}).get("near"), None])
    index, beam = next_trial(client)
    client.complete_trial(index, {"rss": math.inf, "near": -1.0, "far": 0.0})
    tracker.tell(beam, None, [None, 0.0])
    with pytest.warns(UserWarning, match="trial 3"):
        assert_same_beliefs(client, tracker)


def test_a_beam_that_keeps_failing_is_passed_over():
    client, beams = make_client(), []
    for _ in range(3):
        index, beam = next_trial(client)
        client.mark_trial_failed(index)
        beams.append(beam)
    assert beams[0] == beams[1] != beams[2]


def test_a_stale_trial_is_no_failure_of_its_beam():
    client, beams = make_client(), set()
    for _ in range(3):
        index, beam = next_trial(client)
        client._experiment.trials[index].mark_stale(unsafe=True)
        beams.add(beam)
    assert len(beams) == 1


def test_learns_from_a_sobol_phase():
    client, tracker = make_client(sobol_trials=5), bare()
    for slot, beam in enumerate(run_client(client, range(5))):
        tell(tracker, slot, beam)
    assert run_client(client, range(5, 12)) == run_bare(tracker, range(5, 12))
    assert list(client.summarize()["generation_node"]) == ["Sobol"] * 5 + ["botbeam"] * 7


def test_follows_changed_constraints():
    client, tracker = make_client(), bare()
    assert run_client(client, range(8)) == run_bare(tracker, range(8))
    best_beam(client)
    client.configure_optimization("rss", ["far <= 1e-14"])
    tracker.remove_victim(0)
    tracker.set_thresholds([1e-14])
    assert_same_beliefs(client, tracker)


def test_fixed_beam_is_obeyed():
    assert next_trial(make_client(), fixed_parameters={"beam": 17})[1] == 17


def test_a_step_reads_only_the_newest_data(monkeypatch):
    client = make_client()
    run_client(client, range(20))
    node = client._generation_strategy.current_node
    monkeypatch.setattr(Data, "full_df", property(lambda _: pytest.fail("built a data frame")))
    node.notice_new_trials(client._experiment)
    assert node.waiting == {19: 3 * 19}
    node.catch_up(client._experiment)
    assert (node.waiting, node.policy.slot) == ({}, 20)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"objective": "-rss"}, "objective"),
        ({"objective": "rss, other"}, "objective"),
        ({"objective": "rss + other"}, "objective"),
        ({"constraints": ["near >= 1"]}, "near >= 1"),
        ({"constraints": ["near + far <= 1"]}, "scalarised"),
        ({"constraints": ["near <= 1.1 * baseline"]}, "relative"),
        ({"parameters": [RangeParameterConfig("beam", (1, 65), "int")]}, "64 beams"),
        ({"parameters": [RangeParameterConfig("angle", (0, 63), "float")]}, "'angle'"),
        ({"parameters": [RANGE, RangeParameterConfig("power", (0, 1), "float")]}, "power"),
    ],
)
def test_what_is_unsupported_is_refused_by_name(options, named, tmp_path):
    client = make_client(**options)
    with pytest.raises(UnsupportedError, match=named):
        client.get_next_trials(1)
    client.save_to_json_file(tmp_path / "still-saves.json")


FINAL_READINGS = {
    "none after a progression": [(1, -90.0), (None, -50.0)],
    "a progression after none": [(None, -90.0), (1, -50.0)],
    "none twice": [(None, -90.0), (None, -50.0)],
    "progressions": [(1, -90.0), (2, -70.0), (3, -50.0)],
    "progressions that arrive out of order": [(2, -50.0), (1, -90.0)],
}


@pytest.mark.parametrize("readings", FINAL_READINGS.values(), ids=FINAL_READINGS)
def test_the_final_reading_wins(readings):
    client, tracker = make_client(), bare()
    index, beam = next_trial(client)
    client.attach_data(index, {"near": 1e-13}, progression=1)
    *earlier, (progression, level) = readings
    for step, reading in earlier:
        client.attach_data(index, {"rss": 10 ** (reading / 5)}, progression=step)
    client.complete_trial(index, {"rss": 10 ** (level / 5)}, progression=progression)
    tracker.tell(beam, 1e-10, [1e-13, None])
    assert_same_beliefs(client, tracker)


SECTORS = [*range(1, 62), 100, 101, 163]
NAMED = [f"sector {64 - beam}" for beam in range(64)]


def listed(values):
    return ChoiceParameter("beam", ParameterType.INT, values, is_ordered=False, sort_values=False)


@pytest.mark.parametrize(
    ("parameter", "ids"),
    [
        (RangeParameterConfig("beam", (1, 64), "int"), range(1, 65)),
        (RangeParameterConfig("beam", (-32, 31), "int"), range(-32, 32)),
        (ChoiceParameterConfig("beam", SECTORS, "int", is_ordered=True), SECTORS),
        (ChoiceParameterConfig("beam", NAMED, "str", is_ordered=False), NAMED),
        (listed(SECTORS[::-1]), SECTORS[::-1]),
        (listed(list(range(63, -1, -1))), range(64)),
    ],
    ids=["from 1", "signed", "sectors", "names", "unsorted", "the codebook's own numbers"],
)
def test_beams_go_by_the_users_ids(parameter, ids, tmp_path):
    core = isinstance(parameter, ChoiceParameter)
    client, tracker = make_client([RANGE if core else parameter]), bare()
    if core:
        client._experiment.search_space = SearchSpace([parameter])
    client.complete_trial(client.attach_trial({"beam": ids[63]}), outcome(0, 63))
    tell(tracker, 0, 63)
    for slot in range(1, 6):
        index, chosen = next_trial(client)
        assert chosen == ids[tracker.ask()]
        client.complete_trial(index, outcome(slot, tell(tracker, slot, tracker.ask())))
        if slot == 3:
            client = through_json(client, tmp_path)
    assert best_beam(client) == ids[tracker.best_beam()]
    assert next_trial(client, fixed_parameters={"beam": ids[63]})[1] == ids[63]
    with pytest.raises(ValueError, match="one of the parameter's values"):
        next_trial(client, fixed_parameters={"beam": 65})


@pytest.mark.parametrize(
    "settings",
    [
        {"caution": 2, "dtype": torch.float32},
        {"limit": "average", "sobol_trials": 2},
        PAPER | {"policy": RestartGPUCB, "scale": 1e-6, "restart_every": 4, "reward_width": 0.5},
        {"policy": RestartGPUCB.practical},
    ],
    ids=["tracker", "average", "paper", "practical"],
)
def test_a_cloned_and_reset_strategy_starts_again(settings, tmp_path):
    client = make_client(**settings)
    first = run_client(client, range(6))
    beliefs = predict(client).level
    for used in (client, through_json(client, tmp_path)):
        clone = used._generation_strategy.clone_reset()
        fresh = make_client(**settings)
        blank = fresh._generation_strategy.nodes_by_name["botbeam"].policy
        reset = clone.nodes_by_name["botbeam"].policy
        assert (reset.slot, reset.dtype) == (0, blank.dtype)
        assert reset._saved_settings()[0] == blank._saved_settings()[0]
        fresh.set_generation_strategy(clone)
        assert run_client(fresh, range(6)) == first
    assert torch.equal(predict(client).level, beliefs)
    assert torch.equal(predict(copy.deepcopy(client)).level, beliefs)


def test_a_strategy_handed_to_another_experiment_starts_again():
    client, other = make_client(), make_client()
    first = run_client(client, range(4))
    other.set_generation_strategy(client._generation_strategy)
    assert run_client(other, range(4)) == first
