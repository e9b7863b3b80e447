import json
from pathlib import Path

import pytest

from botbeam import BeamTracker
from botbeam.radio import SCENARIOS
from botbeam.tracking.tuning import Tuning, shipped
from tests.helpers import drive

ENVIRONMENT = SCENARIOS["street"].environment(slots=60)
DOCUMENT = Tuning({"width": 4.0}).document()


def tracker(**options):
    return BeamTracker(ENVIRONMENT.codebook, ENVIRONMENT.thresholds, unit="amplitude", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_used_and_a_saved_tracker_carries_it(encoding, tmp_path):
    path = tmp_path / "tuning.json"
    path.write_text(json.dumps(DOCUMENT), encoding)
    tuned = tracker(tuning=path)
    tuned.save(tmp_path / "state")
    path.unlink()
    loaded = BeamTracker.load(tmp_path / "state")
    assert loaded.tuning == {**shipped(), "width": 4.0}
    assert drive(loaded, ENVIRONMENT, 60) == drive(tuned, ENVIRONMENT, 60)
    assert drive(tracker(tuning=loaded.tuning), ENVIRONMENT, 60) != drive(
        tracker(), ENVIRONMENT, 60
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not a usable tuning file"),
        ("[1]", "not a usable tuning file"),
        ("[" * 100_000, "not a usable tuning file"),
        (DOCUMENT | {"format": "other"}, "another format"),
        (DOCUMENT | {"version": 3}, "another release"),
        (DOCUMENT | {"model": "later"}, "another release"),
        (DOCUMENT | {"constants": {"widht": 1}}, "widht"),
        (DOCUMENT | {"constants": {"width": -1}}, "width must be at least 0"),
        (DOCUMENT | {"constants": {"width": "1"}}, "width must be a finite number"),
        (DOCUMENT | {"constants": {"still": 2}}, "still must be at most"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_file_is_named(content, message, tmp_path):
    path = tmp_path / "tuning.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(ValueError, match=message) as error:
        tracker(tuning=path)
    assert str(path) in str(error.value)


def test_there_are_few_constants():
    assert len(shipped()) <= 120


def test_what_a_user_changed_in_a_version_1_file_carries_over():
    """The file has a width of 4, calm_slots.victim of 500, loyalty of 0.5, and jump.target and
    jump.victim of 0.1 and 0.4. Its other constants are those that were shipped."""
    tuning = tracker(tuning=Path(__file__).parents[1] / "fixtures/tuning-v1.json").tuning
    # Its calm_shock is part of today's jump too.
    changed = {"width": 4, "calm_ticks.victim": 500, "jump": (0.1 * 0.4 * 0.1931) ** (1 / 3)}
    assert tuning == pytest.approx({**shipped(), **changed})


def test_what_a_user_changed_in_a_version_2_file_carries_over():
    """The file has a width of 2, twice the data_price and half the search, whose unit is new."""
    tuning = tracker(tuning=Path(__file__).parents[1] / "fixtures/tuning-v2.json").tuning
    changed = {"width": 2, "data_price": 2.338, "search": shipped()["search"] / 2}
    assert tuning == pytest.approx({**shipped(), **changed})


def test_what_a_user_changed_in_a_version_3_file_carries_over():
    """The file has a price and a width of 2, and a renewal_echo of four times its renewal_rate."""
    tuning = tracker(tuning=Path(__file__).parents[1] / "fixtures/tuning-v3.json").tuning
    changed = {"price": 2, "width": 2, "renewal_rate": 2 * 0.06907}
    assert tuning == pytest.approx({**shipped(), **changed})


def test_what_a_user_changed_in_a_version_4_file_carries_over():
    """The file has a width of 2, and half the fastest speed, whose steps are new."""
    tuning = tracker(tuning=Path(__file__).parents[1] / "fixtures/tuning-v4.json").tuning
    assert tuning == pytest.approx({**shipped(), "width": 2, "fastest": shipped()["fastest"] / 2})


def test_two_constants_that_were_merged_give_their_geometric_mean():
    """The file has a width of 2, a `jump` of 0.1099, and a `calm_shock` doubled to 0.341."""
    tuning = tracker(tuning=Path(__file__).parents[1] / "fixtures/tuning-v5.json").tuning
    assert tuning == pytest.approx({**shipped(), "width": 2, "jump": (0.1099 * 0.341) ** 0.5})


def test_version_1s_rise_is_the_targets():
    tuning = Tuning.for_model("paths-residual-1", {"rise.target": 0.3, "rise.victim": 0.02})
    assert tuning == {**shipped(), "rise": 0.3}


@pytest.mark.parametrize("name", ["speed_reversion", "loyalty", "calm_shock"])
def test_a_mapping_takes_only_todays_names(name):
    with pytest.raises(ValueError, match=f"no constant '{name}'"):
        Tuning({name: 0.5})
