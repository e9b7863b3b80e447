"""A 5G report's codes are ranges."""

import pytest
import torch

from botbeam import BeamTracker

pytestmark = pytest.mark.usefixtures("frozen_constants")


def tracker_with(limit=-69.5, **options):
    return BeamTracker(16, [limit], unit="dBm", **options)


def after(tracker, victim, target=([9, 8, 10, 7], 100, [1, 1, 3])):
    for _ in range(30):
        tracker.tell_report(*target)
        tracker.tell_report(*victim, user=1)
        tracker.skip()
    return tracker


@pytest.mark.parametrize(("limit", "complies"), [(-69.5, False), (-67.0, True)])
def test_a_victims_range_that_reaches_over_the_limit_counts_as_over(limit, complies):
    """Code 87 is -70 to -69 dBm."""
    tracker = after(tracker_with(limit), ([9, 8, 10], 87, [3, 3]))
    assert (tracker.best_beam() == 9) == complies


def test_the_top_code_clears_no_beam_that_is_listed_with_it():
    """As levels, beam 9 would be at -72 dBm. But beam 3 may be far over -44."""
    tracker = after(tracker_with(), ([3, 9], 113, [14]))
    assert tracker.predict().compliance[9] < 0.5
    assert tracker.best_beam() != 9


def test_the_last_differential_is_only_a_bound():
    """As a level, the victim would hear beam 9 at -80 dBm, which is over its limit."""
    bounded = after(tracker_with(-85), ([2, 9], 107, [15]))
    measured = after(tracker_with(-85), ([2, 9], 107, [14]))
    assert bounded.predict().level[1, 9] < -82 < measured.predict().level[1, 9]


def test_a_targets_level_is_the_middle_of_its_range():
    tracker = after(tracker_with(), ([2], 60))
    assert float(tracker.predict().level[0, 9]) == pytest.approx(100 - 157 + 0.5, abs=0.4)


def test_a_batch_takes_a_report_for_each_link():
    batch = tracker_with(batch_size=2)
    alone = tracker_with(seed=1)
    batch.tell_report(torch.tensor([[3, 4], [9, 8]]), torch.tensor([90, 113]), [[2], [15]], user=1)
    alone.tell_report([9, 8], 113, [15], user=1)
    torch.testing.assert_close(batch.predict().level[1, 1], alone.predict().level[1])


@pytest.mark.parametrize(
    ("report", "message"),
    [
        (([0, 1], 0, [0]), "rsrp"),
        (([0, 1], -70, [2]), "a level in dBm"),
        (([0, 1], 114, [2]), "rsrp"),
        (([0, 1], 90.5, [2]), "rsrp"),
        (([0, 1], None, [2]), "rsrp"),
        (([0, 1], 90, [16]), "differentials"),
        (([0, 1], 90, [-2]), "differentials"),
        (([0, 1], 90, []), "a differential for each beam but the first"),
        (([0, 0], 90, [1]), "once"),
        (([0, 16], 90, [1]), "beams"),
        (([0, 1], 90, [1], 2), "user"),
        (([0, 1], 90, [1], 0, 0, [0, 2]), "among"),
    ],
)
def test_a_bad_report_is_named_and_changes_nothing(report, message):
    tracker = tracker_with()
    before = tracker.to_bytes()
    with pytest.raises(ValueError, match=message):
        tracker.tell_report(*report)
    assert tracker.to_bytes() == before


def test_codes_need_a_tracker_in_dbm():
    with pytest.raises(ValueError, match="dBm"):
        BeamTracker(16, [1e-9], unit="power").tell_report([0], 90)
