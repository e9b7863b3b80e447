"""A budget on a radio that measures pilots or reports, and perhaps never the data beam."""

import math

import pytest

from botbeam import BeamTracker
from botbeam.tracking.layout import LEDGER
from tests.policies.test_budget import budgeted

pytestmark = pytest.mark.usefixtures("frozen_constants")


def report(tracker):
    tracker.tell_strongest([9, 8], [-50.0, -53.0])


def sweep(tracker):
    tracker.tell(list(range(16)), [-50.0] * 16, [[-100.0, -100.0]] * 16)


def send(tracker, slots):
    """In how many of these slots it transmits, with nothing read."""
    sent = 0
    for _ in range(slots):
        sent += tracker.ask_power()[1] < math.inf
        tracker.skip()
    return sent


@pytest.mark.parametrize("sound", [report, sweep])
def test_a_transmission_is_owed_from_the_first_slot(sound):
    tracker = budgeted(burst=3)
    sound(tracker)
    assert sum(backoff < math.inf for backoff in tracker.ask_power(12)[1]) == 3
    tracker.skip()
    assert (send(tracker, 25), tracker.promising) == (0, True)


@pytest.mark.parametrize("sound", [report, sweep])
def test_left_unsaid_it_gives_up_once_the_delay_has_passed_and_warns_once(sound):
    tracker = budgeted(burst=3, reading_delay=20)
    sound(tracker)
    tracker.skip(100)
    assert (send(tracker, 20), tracker.promising) == (3, True)
    tracker = BeamTracker.from_bytes(tracker.to_bytes(), "it")
    with pytest.warns(UserWarning, match="reads_data_beam=False") as caught:
        assert send(tracker, 30) == 29
    assert (len(caught), tracker.promising, float(tracker.tokens)) == (1, False, 3)


def test_the_promise_comes_back_with_a_transmission_that_is_read():
    tracker = budgeted(reading_delay=2)
    report(tracker)
    with pytest.warns(UserWarning, match="reads_data_beam"):
        send(tracker, 5)
    beam, backoff_db = tracker.ask_power()
    tracker.tell(beam, -50.0, [-40.0, -100.0], backoff_db=backoff_db)
    assert tracker.promising
    assert float(tracker.tokens) == pytest.approx(9.02)


@pytest.mark.filterwarnings("ignore:.*still wait")
@pytest.mark.parametrize(
    ("said", "sound"), [(True, report), (None, lambda tracker: None)], ids=["said", "deaf"]
)
def test_it_stays_throttled_if_told_that_readings_come_or_if_it_hears_nothing(said, sound):
    tracker = budgeted(burst=3, reading_delay=5, reads_data_beam=said)
    sound(tracker)
    assert 3 < send(tracker, 200) <= 3 + 0.02 * 200
    assert tracker.promising


def test_told_that_it_is_never_read_it_owes_nothing():
    tracker = budgeted(burst=3, reads_data_beam=False)
    tracker = BeamTracker.from_bytes(tracker.to_bytes(), "it")
    assert not tracker.promising
    sweep(tracker)
    assert send(tracker, 100) == 100


def test_nothing_is_promised_without_a_budget():
    assert BeamTracker(16, [-70], unit="dB", batch_size=2).promising.tolist() == [False, False]


@pytest.mark.parametrize(
    ("on_the_beam", "level", "sign"),
    [(True, -40.0, 1), (True, -90.0, -1), (False, -90.0, -1), (False, -40.0, 0)],
    ids=["convicted", "cleared", "cleared by a weak report", "not shown"],
)
def test_the_price_follows_what_a_report_shows_of_the_beam_in_use(on_the_beam, level, sign):
    tracker = budgeted(reads_data_beam=False)
    report(tracker)
    beam, _ = tracker.ask_power()
    tracker.skip()
    ledger = tracker._filter.state.own.ledger[0]
    before = ledger[LEDGER.log_price].clone()
    tracker.tell_strongest([beam if on_the_beam else (beam + 8) % 16], [level], user=1)
    assert (ledger[LEDGER.log_price] - before).sign() == sign
