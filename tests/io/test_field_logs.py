"""Logs as drive tests, testbeds and simulators write them, each saved in several ways."""

import datetime
import tracemalloc

import numpy as np
import pytest

from botbeam.io import read_recording
from tests.io.writers import LEVELS, hints, read, readings, text

STYLES = {
    "plain": text,
    "semicolons": lambda rows: text(rows, ";", "\r\n").replace(".", ","),
    "tabs": lambda rows: text(rows, "\t", "\r"),
    "titled": lambda rows: "Drive test, north gate\n\n" + text(rows).upper(),
}
saved = pytest.mark.parametrize("save", STYLES.values(), ids=STYLES)


def levels_of(recording):
    assert recording.values.shape[1] == 1
    return pytest.approx(recording.values[:, 0].numpy())


def dwelling(offsets=lambda slot, beam: (0.5, 0, -7)):
    rows = readings(lambda s, b, x: [[s, b, round(x + o, 2)] for o in offsets(s, b)])
    return [row for dwell in rows for row in dwell]


@saved
@pytest.mark.parametrize("clock", ["time_us", "sweep", None])
@pytest.mark.parametrize("even", [True, False])
def test_several_readings_in_a_row_give_their_median(clock, even, save, tmp_path):
    rows = dwelling() if even else dwelling(lambda s, b: [1, -1] + [0] * ((s + 2 * b) % 4))
    if clock == "time_us":
        rows = [[400 * n, *row[1:]] for n, row in enumerate(rows)]
    table = [row[not clock :] for row in [[clock, "beam", "rss"], *rows]]
    recording = read(tmp_path, save(table))
    assert levels_of(recording) == LEVELS
    if even and clock == "time_us":
        assert recording.slot_seconds == pytest.approx(18 * 400e-6)


def test_a_dwell_leaves_out_what_was_not_heard(tmp_path):
    rows = [[*row[:2], row[2] * (n % 3 > 0)] for n, row in enumerate(dwelling(lambda *_: (0,) * 3))]
    content = text([["sweep", "beam", "rss"], *rows])
    with pytest.raises(ValueError, match="--not-heard 0"):
        read(tmp_path, content)
    assert levels_of(read(tmp_path, content, not_heard=0)) == LEVELS


def test_dwells_of_two_users_and_of_sweeps_that_turn_round(tmp_path):
    rows = sorted(dwelling(), key=lambda row: (row[0], row[1] * (-1) ** row[0]))
    both = [[s, user, b, x - user] for s, b, x in rows for user in (0, 9)]
    values = read(tmp_path, text([["sweep", "ue", "beam", "rss"], *both])).values
    assert values.numpy() == pytest.approx(np.stack([LEVELS, LEVELS - 9], 1))


STRONGEST = {
    "wandering": ("beam", lambda s, draw: 4 + s // 50 + (draw < 0.4)),
    "two beams": ("beam", lambda s, draw: int(draw < 0.5)),
    "moving on": ("beam", lambda s, draw: s // 47),
    "as if sorted": ("ssbri", lambda s, draw: s // 50),
    "as if dwelling": ("best_beam", lambda s, draw: s // 5 % 4),
    "probed at random": ("beam", lambda s, draw: int(32 * draw)),
}


@saved
@pytest.mark.parametrize(("name", "beam"), STRONGEST.values(), ids=STRONGEST)
def test_reports_of_one_beam_are_each_a_slot(name, beam, save, tmp_path):
    draws = np.random.default_rng(0).random(200)
    rows = [[20 * s, beam(s, draw), -60 - s % 7] for s, draw in enumerate(draws)]
    recording = read(tmp_path, save([["time_ms", name, "rsrp"], *rows]))
    assert recording.values.amax((1, 2)).tolist() == [row[2] for row in rows]
    assert recording.slot_seconds == pytest.approx(0.02)


def test_bursts_of_readings_are_slots(tmp_path):
    beams = [(s // 4 + np.arange(2) * (1 + s % 2) + 4 * (s % 3 == 0)) % 16 for s in range(60)]
    rows = [[20 * s + k / 10, b, -60 - k] for s in range(60) for k, b in enumerate(beams[s])]
    recording = read(tmp_path, text([["time_ms", "ssb", "rsrp"], *rows]))
    assert recording.values.isfinite().sum((1, 2)).tolist() == [2] * 60


NO_LEVELS = {
    "no third column": (["sweep", "beam"], lambda n: [n // 8, n % 8]),
    "a counter": (["sweep", "beam", "value"], lambda n: [n // 8, n % 8, 1000 + n]),
    "an MCS": (["time_ms", "beam", "mcs"], lambda n: [n // 8, n % 8, n * 7 % 27]),
    "a rate": (["slot", "ssb", "throughput_mbps"], lambda n: [n // 8, n % 8, n * 7 % 27 / 4]),
    "a trace": (["Time", "tbSize", "SINR(dB)"], lambda n: [n / 8, 200 + n % 3, n % 7 / 3]),
    "three kinds": (["t", "rsrp", "rssi", "sinr"], lambda n: [n, -80 - n % 5, -60 - n % 3, n % 7]),
    "one level": (["Time", "rnti", "sinr"], lambda n: [n / 8, 1, n % 7 / 3]),
    "unknown names": (["a", "b", "c"], lambda n: [n * n % 11 / 4, n * n % 17 * 99, n * n % 7 / 4]),
}


@saved
@pytest.mark.parametrize(("header", "row"), NO_LEVELS.values(), ids=NO_LEVELS)
def test_what_is_no_log_of_levels_is_refused(header, row, save, tmp_path):
    with pytest.raises(ValueError, match=r"beam.*--columns"):
        read(tmp_path, save([header, *map(row, range(96))]))


def test_beams_may_have_any_names_and_a_told_column_is_believed(tmp_path):
    names = ["far left", "left", "front", "right", "far right", "back"]
    assert levels_of(read(tmp_path, text([names, *LEVELS]))) == LEVELS
    content = text([["slot", "beam", "mcs"], *readings(lambda *row: row)])
    with pytest.raises(ValueError) as error:
        read(tmp_path, content)
    assert levels_of(read(tmp_path, content, **hints(error)[0])) == LEVELS


@saved
@pytest.mark.parametrize("name", ["ss_rsrp_dbm", "RSSI", "Power (dBm)"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_levels_with_no_minus_sign_are_asked_about(is_wide, name, save, tmp_path):
    table = [["slot", "ssb", name], *readings(lambda *row: row, -LEVELS)]
    content = save([[f"{name} {b}" for b in range(6)], *-LEVELS] if is_wide else table)
    with pytest.raises(ValueError, match="minus sign") as error:
        read(tmp_path, content)
    negated, codes, levels = hints(error)
    assert levels_of(read(tmp_path, content, **negated)) == LEVELS
    assert levels_of(read(tmp_path, content, **levels)) == -LEVELS
    assert levels_of(read(tmp_path, content, unit="power")) == -LEVELS
    with pytest.raises(ValueError, match="no RSRP code"):
        read(tmp_path, content, **codes)


def test_rsrp_codes_give_the_middle_of_their_range(tmp_path):
    np.savez(tmp_path / "log.npz", rsrp=[[86, 87, 127], [16, 60, 61], [70, 71, 72]])
    with pytest.raises(ValueError, match="--positive codes"):
        read_recording(tmp_path / "log.npz", unit="dB")
    with pytest.raises(ValueError, match="--not-heard 127"):
        read_recording(tmp_path / "log.npz", unit="dB", positive="codes")
    log = read_recording(tmp_path / "log.npz", unit="dB", positive="codes", not_heard=127)
    assert log.values[0, 0].tolist() == [-70.5, -69.5, -np.inf]


@saved
@pytest.mark.parametrize(
    ("serving", "neighbour"),
    [
        ("serving_ssb,serving_rsrp", "nbr{0}_ssb,nbr{0}_rsrp"),
        ("Serving Cell SSB Index,Serving Cell SS-RSRP", "N{0} SSB Index,N{0} SS-RSRP"),
        ("ssb,rsrp", "neighbour_ssb_{0},neighbour_rsrp_{0}"),
        ("best_beam,best_rss", "neighbor{0}_beam,neighbor{0}_rss"),
    ],
)
def test_a_serving_beam_and_its_neighbours(serving, neighbour, save, tmp_path):
    header = ",".join(["time_ms,serving_sinr", serving, *map(neighbour.format, range(1, 6))])
    rows = [
        [100 * s, s % 5, *(x for beam in np.argsort(-row) for x in (beam, row[beam]))]
        for s, row in enumerate(LEVELS)
    ]
    assert levels_of(read(tmp_path, save([header.split(","), *rows]))) == LEVELS


def test_neighbours_of_another_cell_can_be_left_out(tmp_path):
    header = "t_ms,serving_pci,serving_ssb,serving_rsrp,n1_pci,n1_ssb,n1_rsrp,n2_pci,n2_ssb,n2_rsrp"
    rows = [[20 * s, 7, 0, x[0], 7, 1, x[1], 9, 0, x[2]] for s, x in enumerate(LEVELS)]
    content = text([header.split(","), *rows])
    with pytest.raises(ValueError, match="--where pci=7") as error:
        read(tmp_path, content)
    assert levels_of(read(tmp_path, content, **hints(error)[0])) == LEVELS[:, :2]


@pytest.mark.parametrize(
    ("separator", "label"),
    [(",", "{} ; -5"), (",", "run {};a"), (",", "a|{}"), (";", "{}, north"), ("|", "x;{}")],
)
@pytest.mark.parametrize("has_header", [False, True])
def test_a_separator_inside_a_label(has_header, separator, label, tmp_path):
    rows = [[label.format(10 * s), *row] for s, row in enumerate(LEVELS)]
    header = [[label.format("tilt"), *(f"beam {b}" for b in range(6))]] * has_header
    assert levels_of(read(tmp_path, text(header + rows, separator))) == LEVELS


@pytest.mark.parametrize(
    "stamp", ["%I:%M:%S %p", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%Y %I:%M:%S%p", "%I:%M:%S,%p"]
)
@pytest.mark.parametrize("hour", [0, 1, 12, 13])
@pytest.mark.parametrize("way", [1, -1])
def test_a_clock_with_am_and_pm(way, hour, stamp, tmp_path):
    start = datetime.datetime(2026, 3, 4, hour) - datetime.timedelta(seconds=6)
    times = [(start + datetime.timedelta(seconds=s)).strftime(stamp) for s in range(14)]
    header = ["time", *["half"] * ("," in stamp), *(f"beam {b}" for b in range(6))]
    rows = [[time, *row] for time, row in zip(times, LEVELS, strict=True)]
    recording = read(tmp_path, text([header, *rows[::way]]))
    assert levels_of(recording) == LEVELS
    assert (recording.slot_seconds, recording.pass_starts) == (1, (0,))
    assert "warning" not in str(recording)


def attaching(users, slots, apart):
    """Rows of users who each stay for `slots`, with RNTIs in no order."""
    rows = [
        [20 * (apart * user + s), 1 + user * 7919 % 60_000, b, -60 - (user + s + b) % 20]
        for user in range(users)
        for s in range(slots)
        for b in range(8)
    ]
    levels = -60 - (np.indices((users, slots, 8)).sum(0) % 20).reshape(-1, 8)
    return [["time_ms", "rnti", "ssb", "rsrp"], *sorted(rows, key=lambda row: row[0])], levels


@saved
@pytest.mark.parametrize(("users", "apart"), [(2, 10), (3, 25), (24, 10), (24, 4)])
def test_users_who_attach_one_after_another_are_passes(users, apart, save, tmp_path):
    table, levels = attaching(users, 10, apart)
    recording = read(tmp_path, save(table))
    assert levels_of(recording) == levels
    assert recording.pass_starts == tuple(range(0, 10 * users, 10))
    assert recording.slot_seconds == pytest.approx(0.02)
    assert read(tmp_path, save(table), columns="user=rnti").values.shape[1] == users


@pytest.mark.parametrize("slots", [3, 4])
@pytest.mark.parametrize("users", [2, 6])
def test_so_are_a_few_users_with_short_stays(users, slots, tmp_path):
    table, levels = attaching(users, slots, slots)
    recording = read(tmp_path, text(table))
    assert levels_of(recording) == levels
    assert recording.pass_starts == tuple(range(0, slots * users, slots))
    assert recording.slot_seconds == pytest.approx(0.02)


def test_users_who_are_there_together_are_passes_only_if_told(tmp_path):
    table, levels = attaching(3, 10, 1)
    assert read(tmp_path, text(table)).values.shape == (12, 3, 8)
    recording = read(tmp_path, text(table), passes="rnti")
    assert levels_of(recording) == levels
    assert recording.pass_starts == (0, 10, 20)


def test_many_users_take_little_memory(tmp_path):
    content = text(attaching(200, 12, 12)[0])
    tracemalloc.start()
    try:
        assert len(read(tmp_path, content).pass_starts) == 200
        assert tracemalloc.get_traced_memory()[1] < 30 * len(content)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("where", "slots"),
    [
        ({"run": [1, 3]}, [2, 3, 6, 7]),
        ({"run": 1, "RUN": "3"}, [2, 3, 6, 7]),
        ({"run": "1,3"}, [2, 3, 6, 7]),
        ({"run": "1-2"}, [2, 3, 4, 5]),
        ({"run": "1:3"}, [2, 3, 4, 5]),
        ({"run": range(1, 3)}, [2, 3, 4, 5]),
        ({"run": ["..0", "6.."]}, [0, 1, 12, 13]),
        ({"run": np.array([0, 2]), "route": "a-b"}, [0, 4]),
        ({"route": ["a-b", "C,D"], "run": np.int64(1)}, [2, 3]),
    ],
)
def test_where_takes_several_values_and_ranges(where, slots, tmp_path):
    rows = [[s // 2, ["a-b", '"c,d"'][s % 2], *row] for s, row in enumerate(LEVELS)]
    content = text([["run", "route", *(f"beam {b}" for b in range(6))], *rows])
    found = read(tmp_path, content, where=where, columns="3-8,ignore=route")
    assert levels_of(found) == LEVELS[slots]


@pytest.mark.parametrize("wanted", [[1, 99], "20-30", []])
def test_where_names_a_value_that_is_not_there(wanted, tmp_path):
    content = text([["run", "b0", "b1"], *([s, *row[:2]] for s, row in enumerate(LEVELS))])
    with pytest.raises(ValueError, match=r"--where (finds|has) no"):
        read(tmp_path, content, where={"run": wanted})
