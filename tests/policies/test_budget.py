"""The tracker's promise: in any n slots, at most `burst + budget·n` are read over a limit."""

import math
from collections import defaultdict

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from botbeam import BeamTracker
from botbeam.acquisition import BudgetedUCB
from botbeam.experiments import run
from botbeam.experiments.running.catalogue import build
from botbeam.radio import SCENARIOS
from tests.promises.link import levels

pytestmark = pytest.mark.usefixtures("frozen_constants")

STEPS = (0, 3, 6, 10, 20)


def budgeted(**options):
    chosen = {"unit": "dB", "budget": 0.02, "backoffs_db": STEPS} | options
    return BeamTracker(16, [-70.0, -70.0], **chosen)


def overdraft(violations, budget):
    spent = np.r_[0, np.cumsum(np.array(violations) - budget)]
    return (spent - np.minimum.accumulate(spent)).max()


@pytest.mark.filterwarnings("ignore:.*still wait")
@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    budget=st.sampled_from([0.005, 0.02, 0.3]),
    burst=st.sampled_from([1, 2.5, 10]),
    latest=st.sampled_from([0, 3, 20]),
    lost=st.sampled_from([0, 0.3]),
    count=st.sampled_from([1, 3]),
    steps=st.sampled_from([(0,), STEPS]),
    sounding=st.sampled_from([0, 0.2]),
    apart=st.booleans(),
)
def test_the_promise_holds_on_a_channel_built_against_it(
    seed, budget, burst, latest, lost, count, steps, sounding, apart
):
    """Victims lull the tracker, then are read over their limits whatever it sends. Readings come
    late, victim by victim or never, among sweeps and reports that say all is well. Limits move,
    and the tracker is asked twice, and saved and loaded, in mid-slot."""
    generator = np.random.default_rng(seed)
    limits = [-70.0, -70.0]
    tracker = budgeted(budget=budget, burst=burst, backoffs_db=steps, reading_delay=20)
    due = defaultdict(list)
    broken = np.zeros((400, count), bool)
    sent = 0

    def tell(made, beams, backoffs, victims, age):
        rss = [-50.0 - backoff for backoff in backoffs]
        tracker.tell(beams, rss, victims, backoff_db=backoffs, age=age)
        broken[made, : len(beams)] |= (victims > limits).any(1)

    def sound():
        tracker.tell_strongest([3, 4], [-90.0, -95.0], user=int(generator.integers(3)))
        tracker.tell(list(range(16)), [-50.0] * 16, [[-100.0, -100.0]] * 16, age=1)

    for slot in range(len(broken)):
        if sounding and (slot == 0 or generator.random() < sounding):
            sound()
        if slot % 90 == 45:
            limits = generator.uniform(-78, -62, 2).tolist()
            tracker.set_thresholds(limits)
        answer = tracker.ask_power(count)
        for made, *transmission in due.pop(slot, []):
            tell(made, *transmission, slot - made)
        if slot % 130 == 64:
            tracker = BeamTracker.from_bytes(tracker.to_bytes(), "it")
        assert tracker.ask_power(count) == answer
        assert tracker.ask_power() == (answer[0][0], answer[1][0])
        granted = sum(backoff < math.inf for backoff in answer[1])
        if not granted:
            tracker.skip()
            continue
        beams, backoffs = (part[:granted] for part in answer)
        sent += granted
        loud = slot % 100 > 50 or generator.random() < 0.02
        victims = np.full((granted, 2), -40.0 if loud else -100.0)
        victims[generator.random(victims.shape) < lost] = math.nan
        calls = [victims]
        if apart:
            calls = [np.where(np.arange(2) == each, victims, math.nan) for each in range(2)]
        delays = generator.integers(latest + 1, size=len(calls)) + np.arange(len(calls))
        for delay, readings in zip(delays.clip(max=20).tolist(), calls, strict=True):
            if delay:
                due[slot + delay].append((slot, beams, backoffs, readings))
        if not delays[0]:
            tell(slot, beams, backoffs, calls[0], 0)
        elif slot % 2:
            tracker.skip()
        else:
            tracker.tell(beams, None, None, backoff_db=backoffs)
    assert tracker.promising
    assert overdraft(broken.sum(1), budget) <= burst + 1e-9
    assert sent > 0


@pytest.mark.filterwarnings("ignore:.*still wait")
def test_a_transmission_holds_a_token_until_its_readings_come():
    tracker = budgeted(burst=3, budget=0.001, reading_delay=50)
    for _ in range(3):
        beam, backoff_db = tracker.ask_power()
        assert tracker.ask_power() == (beam, backoff_db) != (beam, math.inf)
        tracker.skip()
    assert (float(tracker.tokens), tracker.ask_power()[1]) == (0, math.inf)
    tracker.tell(beam, -50.0, [-90.0, None], backoff_db=backoff_db, age=1)
    assert float(tracker.tokens) == 0
    tracker.tell(beam, -50.0, [-90.0, -90.0], backoff_db=backoff_db, age=2)
    tracker.tell(beam, -50.0, [-60.0, None], backoff_db=backoff_db, age=3)
    assert float(tracker.tokens) == 1


def test_victims_who_report_in_separate_calls_settle_the_debt():
    tracker = budgeted(burst=4)
    for _ in range(100):
        beam, backoff_db = tracker.ask_power()
        assert backoff_db < math.inf
        tracker.tell(beam, -50.0, [-100.0, None], backoff_db=backoff_db)
        tracker.tell(beam, None, [None, -100.0], backoff_db=backoff_db, age=1)
    assert float(tracker.tokens) == 4


def test_a_transmission_that_two_victims_read_over_costs_one_token():
    tracker = budgeted(budget=1e-9)
    beam, backoff_db = tracker.ask_power()
    tracker.tell(beam, -50.0, [-40.0, None], backoff_db=backoff_db)
    tracker.tell(beam, None, [None, -40.0], backoff_db=backoff_db, age=1)
    assert float(tracker.tokens) == pytest.approx(9)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32], ids=str)
@pytest.mark.parametrize("unit", ["power", "amplitude", "dBm"])
def test_a_reading_is_judged_in_the_users_own_numbers(unit, dtype):
    limits = torch.logspace(-13, 1, 200, dtype=dtype)[:, None]
    over = limits.nextafter(2 * limits)
    for readings, tokens in ((limits, 10), (over, 9)):
        tracker = BeamTracker(8, limits, unit=unit, budget=1e-9, batch_size=200, dtype=dtype)
        beams, backoffs_db = tracker.ask_power()
        tracker.tell(beams, limits[:, 0], readings, backoff_db=backoffs_db)
        assert tracker.tokens.round().tolist() == [tokens] * 200


def test_a_full_bucket_is_spent_however_bad_all_beams_looked():
    tracker = budgeted(slot_seconds=125e-6, backoffs_db=[0])
    tracker.tell(list(range(16)), [-50.0] * 16, [[-40.0, -40.0]] * 16)
    assert float(tracker.tokens) == 10
    assert tracker.ask_power()[1] == 0


def test_an_answer_gives_way_only_to_a_beam_that_is_barred():
    tracker = budgeted()
    beam, _ = tracker.ask_power()
    tracker.allow([beam, (beam + 1) % 16])
    assert tracker.ask_power()[0] == beam
    tracker.allow([(beam + 1) % 16])
    assert tracker.ask_power()[0] == (beam + 1) % 16
    tracker.skip()
    assert float(tracker.tokens) == 9


def test_late_readings_cap_the_airtime_and_a_warning_says_so():
    tracker = budgeted(burst=3)
    due = {}
    sent = 0
    with pytest.warns(UserWarning, match="burst / d") as caught:
        for slot in range(300):
            if slot in due:
                beam, backoff_db = due.pop(slot)
                tracker.tell(beam, -50.0, [-100.0, -100.0], backoff_db=backoff_db, age=10)
            if (answer := tracker.ask_power())[1] < math.inf:
                due[slot + 10] = answer
                sent += 1
            tracker.skip()
    assert (sent, len(caught)) == (300 * 3 / 10, 1)


@pytest.mark.filterwarnings("ignore:.*still wait")
def test_a_radio_that_reads_no_victim_sends_no_more_than_the_budget():
    tracker, sent = budgeted(reading_delay=5), []
    for _ in range(1_000):
        beam, backoff_db = tracker.ask_power()
        sent.append(backoff_db < math.inf)
        tracker.tell(beam, -50.0, None, backoff_db=backoff_db)
    assert 0 < overdraft(sent, 0.02) <= 10 + 1e-9


def test_a_few_lost_readings_do_not_silence_it():
    tracker, generator, sent = budgeted(), np.random.default_rng(0), []
    for _ in range(1_500):
        beam, backoff_db = tracker.ask_power()
        sent.append(backoff_db < math.inf)
        rss, *victims = (level - min(backoff_db, 99) for level in levels(beam))
        tracker.tell(
            beam, rss, None if generator.random() < 0.05 else victims, backoff_db=backoff_db
        )
    assert np.mean(sent) > 0.95


def test_a_grant_that_was_not_used_is_given_back():
    tracker = budgeted()
    for _ in range(30):
        tracker.tell(tracker.ask_power()[0], None, None, backoff_db=math.inf)
    assert float(tracker.tokens) == 10


def test_it_lowers_its_power_just_enough_where_every_beam_breaks_a_limit():
    tracker, backoffs = budgeted(noise_floor=-110), []
    for _ in range(600):
        beam, backoff_db = tracker.ask_power()
        backoffs.append(backoff_db)
        tracker.tell(
            beam,
            levels(beam)[0] - min(backoff_db, 99),
            [-63.0 - min(backoff_db, 99), -100.0],
            backoff_db=backoff_db,
        )
    assert np.mean(np.array(backoffs[300:]) == 10) > 0.9
    assert float(tracker.predict().level[1, beam]) == pytest.approx(-63, abs=0.5)


def test_noise_under_a_quiet_probe_is_not_taken_for_a_loud_victim():
    tracker, generator = budgeted(noise_floor=-82, batch_size=32), np.random.default_rng(0)
    for noise_db in -82 + 10 * np.log10(generator.exponential(size=(400, 32, 2))):
        tracker.tell([9] * 32, [-70.0] * 32, noise_db, backoff_db=20)
    # Scaled up to full power, that noise would be 8 dB over the limit.
    assert (tracker.predict().level[:, 1:, 9] < -67).double().mean() > 0.8


@pytest.mark.parametrize("protocol", ["probing", "sounding", "reporting"])
def test_it_aims_at_its_budget_in_a_batch_as_alone(protocol):
    environments = [
        SCENARIOS["street"]
        .environment(slots=500, seed=seed, batch_size=size)
        .with_protocol(protocol)
        for seed, size in ((0, 8), (1, None))
    ]
    batch, alone = (
        run(build(BeamTracker, each, each.seed, budget=0.03, backoffs_db=STEPS), each)
        for each in environments
    )
    assert torch.equal(batch.beams[1], alone.beams)
    assert 0.005 < batch.summary()["violations"].mean() < 0.05
    assert batch.summary()["useful"].mean() > 0.55


def test_it_picks_what_its_acquisition_function_picks():
    tracker, picked = budgeted(burst=2, budget=0.05), set()
    for slot in range(80):
        acquisition = tracker.acquisition
        beam, power = acquisition.choices[
            acquisition(acquisition.choices[:, None]).argmax()
        ].tolist()
        named, backoff_db = tracker.ask_power()
        assert power == pytest.approx(10 ** (-backoff_db / 10))
        assert not power or beam == named
        picked.add(backoff_db)
        rss, *victims = (level - min(backoff_db, 99) + 30 * (slot > 50) for level in levels(named))
        tracker.tell(named, rss, victims, backoff_db=backoff_db)
    assert isinstance(acquisition, BudgetedUCB)
    assert {0, math.inf} < picked


def test_a_limit_near_the_noise_floor_gets_a_warning():
    with pytest.warns(UserWarning, match="noise floor"):
        budgeted(noise_floor=-75)
    tracker = budgeted(noise_floor=-90)
    with pytest.warns(UserWarning, match="noise floor"):
        tracker.set_thresholds([-70, -86])


def test_calls_that_cannot_name_a_power_say_which_can():
    tracker = budgeted()
    for call in (tracker.ask, tracker.best_beam, lambda: tracker.ask_many(2)):
        with pytest.raises(ValueError, match="ask_power"):
            call()
    with pytest.raises(ValueError, match="needs a budget"):
        BeamTracker(16, unit="dB").ask_power()


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        *(("budget", bad) for bad in (0, 1, -0.1, math.nan, None)),
        *(("burst", bad) for bad in (0.5, math.inf)),
        *(("backoffs_db", bad) for bad in ([0, -3], [0, 3, 3], [], [0, math.inf], [0, 500], 3)),
        ("reading_delay", -1),
        ("reads_data_beam", "no"),
        ("limit", "average"),
    ],
)
def test_a_bad_setting_is_named(name, bad):
    with pytest.raises(ValueError, match=name):
        budgeted(**{name: bad})


@pytest.mark.parametrize("bad", [-1, math.nan, [0, 3], "3"])
def test_a_bad_back_off_is_named_and_changes_nothing(bad):
    tracker = budgeted()
    before = tracker.to_bytes()
    with pytest.raises(ValueError, match="backoff_db"):
        tracker.tell(3, -50.0, [-60.0, -60.0], backoff_db=bad)
    assert tracker.to_bytes() == before
