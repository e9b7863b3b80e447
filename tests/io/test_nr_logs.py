"""Logs of 5G stacks: their clocks, their users, their reports and their markers."""

import numpy as np
import pytest

from botbeam.io import read_recording
from tests.io.writers import hints, read, text

SLOTS, BEAMS = np.arange(12), np.arange(4)
WALK = np.round(-72 - 3 * abs(BEAMS - SLOTS[:, None] / 4) + np.sin(SLOTS[:, None] + BEAMS), 1)
BOTH = np.stack([WALK, WALK[::-1] - 14], 1)


def as_readings(names, rows):
    readings = ([*left, b, x] for left, sweep in rows for b, x in enumerate(sweep))
    return [[*names, "ssb_index", "rsrp"], *readings]


def as_sweeps(names, rows):
    return [[*names, *(f"ssb_{b}" for b in BEAMS)], *([*left, *sweep] for left, sweep in rows)]


def as_reports(names, rows):
    header = [*names, *(f"{name}_{b + 1}" for b in BEAMS for name in ("ssbri", "rsrp"))]
    ranked = ([*left, *(v for b in np.argsort(-x) for v in (b, x[b]))] for left, x in rows)
    return [header, *ranked]


LAYOUTS = pytest.mark.parametrize("layout", [as_readings, as_sweeps, as_reports])


def nr(slot, per_frame=80):
    return [slot // per_frame % 1024, slot % per_frame]


CLOCKS = {
    "frames": ("sfn", lambda s: [2 * s], 0.02),
    "frames that wrap at once": ("sfn", lambda s: [(1022 + 2 * s) % 1024], 0.02),
    "frames that wrap last": ("Frame", lambda s: [(1013 + s) % 1024], 0.01),
    "frames that wrap often": ("SFN", lambda s: [256 * s % 1024], 2.56),
    "a pause": ("sfn", lambda s: [2 * s + 600 * (s > 5)], 0.02),
    "a fixed slot": ("sfn,slot", lambda s: [(1016 + 4 * s) % 1024, 8], 0.04),
    "slots within frames": ("slot,frame", lambda s: nr(81_830 + 20 * s)[::-1], 0.0025),
    "slots of one frame": ("sfn,slot,scs_khz", lambda s: [5, 4 * s, 120], 0.0005),
    "slots of no known length": ("sfn,slot", lambda s: [5, 4 * s], None),
    "an odd period": ("sfn,slot,numerology", lambda s: [*nr(81_700 + 67 * s), 3], 0.008375),
    "subframes": ("sfn,subframe", lambda s: nr(10_225 + 5 * s, 10), 0.005),
    "slots of subframes": (
        "sfn,subframe,slot,numerology",
        lambda s: [*nr(10_235 + 3 * s // 2, 10), 3 * s % 2, 1],
        0.0015,
    ),
    "hyperframes": ("hfn,sfn", lambda s: divmod(1016 + 2 * s, 1024), 0.02),
    "in one cell": (
        "frame.slot",
        lambda s: ["{}.{}".format(*nr(20_440 + 5 * s, 20))],
        0.0025,
    ),
    "tenths are no tens": ("sfn_slot", lambda s: [f"7.{s}"], None),
    "slots alone": ("slot", lambda s: [(74 + 2 * s) % 80], None),
    "slots beside a stamp": ("time_ms,slot", lambda s: [8 * s, (30 + 64 * s) % 79], 0.008),
    "a fixed slot beside a stamp": ("time_s,slot", lambda s: [s / 50, 8], 0.02),
    "a stamp beside frames": ("timestamp,sfn", lambda s: [1.7e9 + s // 5, 20 * s], 0.2),
    "milliseconds": ("Time (ms)", lambda s: [5 * s], 0.005),
    "units in the cells": ("time", lambda s: [f"{250 * s} ms" if s < 4 else f"{s / 4} s"], 0.25),
    "microseconds": ("timeMicroseconds", lambda s: [125 * s], 0.000125),
    "since 1970": ("timestamp", lambda s: [1.7e9 + s / 50], 0.02),
    "nanoseconds since 1970": ("ts", lambda s: [17 * 10**17 + s * 10**7], 0.01),
    "no unit": ("time", lambda s: [s / 2], None),
    "whole seconds": ("time_s", lambda s: [(s + 1) // 4], 0.25),
    "a lost stamp": ("time_s", lambda s: ["" if s == 5 else s], 1),
    "dates": ("date", lambda s: [f"2024-05-01T10:00:{s / 10:06.3f}Z"], 0.1),
    "local dates": ("date", lambda s: [f"0{1 + s // 6}/02/2024 {(18 + s) % 24}:00:00"], 3600),
    "an unknown name": ("Zeit", lambda s: [1.7e9 + s], 1),
    "a date beside a time": ("date,when", lambda s: [f"2024-01-0{1 + s // 9}", f"0:00:{s:02}"], 1),
    "past midnight": ("time", lambda s: [f"23:59:{54 + s}" if s < 6 else f"0:00:0{s - 6}"], 1),
}


@LAYOUTS
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_clock_gives_the_order_and_the_seconds(clock, way, layout, tmp_path):
    names, stamp, seconds = CLOCKS[clock]
    header, *rows = layout(names.split(","), [(stamp(s), WALK[s]) for s in range(12)])
    recording = read(tmp_path, text([header, *rows[::way]]))
    assert recording.values[:, 0].tolist() == WALK.tolist()
    assert recording.slot_seconds == seconds


@LAYOUTS
@pytest.mark.parametrize(
    "frames", [[1020, 1022, 0, 2], [1002, 1004, 600, 602, 604], [1023, 0], [2, 0, 1022], [0, 1023]]
)
def test_a_short_log_wraps(frames, layout, tmp_path):
    rows = layout(["sfn"], [([frame], WALK[n]) for n, frame in enumerate(frames)])
    expected = WALK[: len(frames)][:: 1 if frames[0] > 1000 else -1]
    assert read(tmp_path, text(rows), width=4).values[:, 0].tolist() == expected.tolist()


@LAYOUTS
@pytest.mark.parametrize(("step", "per_frame"), [(16, 20), (67, 80), (40, 80)])
def test_slots_alone_may_only_seem_to_run_backwards(step, per_frame, layout, tmp_path):
    rows = layout(["slot"], [([step * s % per_frame], WALK[s]) for s in SLOTS])
    assert read(tmp_path, text(rows)).values[:, 0].tolist() == WALK.tolist()


@pytest.mark.parametrize("step", [2, 200])
def test_frames_wrap_in_rows_that_are_sorted_by_beam(step, tmp_path):
    header, *rows = as_readings(["sfn"], [([(1016 + step * s) % 1024], WALK[s]) for s in SLOTS])
    content = text([header, *sorted(rows, key=lambda row: row[1])])
    assert read(tmp_path, content).values[:, 0].tolist() == WALK.tolist()


@LAYOUTS
def test_rows_in_no_order(layout, tmp_path):
    order = np.random.default_rng(0).permutation(12)
    rows = layout(["sfn"], [([(1016 + 2 * s) % 1024], WALK[s]) for s in order])
    recording = read(tmp_path, text(rows))
    assert (recording.values[:, 0].tolist(), recording.slot_seconds) == (WALK.tolist(), 0.02)
    rows = layout(["latency_ms"], [([order[s]], WALK[s]) for s in SLOTS])
    recording = read(tmp_path, text(rows))
    assert (recording.values[:, 0].tolist(), recording.slot_seconds) == (WALK.tolist(), None)


def test_a_burst_takes_several_slots_of_a_frame(tmp_path):
    rows = [[2 * s, b // 2, b, x] for (s, b), x in np.ndenumerate(WALK)]
    recording = read(tmp_path, text([["sfn", "slot", "ssb", "rsrp"], *rows]))
    assert (recording.values[:, 0].tolist(), recording.slot_seconds) == (WALK.tolist(), 0.02)


def test_newest_first_with_no_header_or_in_arrays(tmp_path):
    times, backwards = 1.7e9 + SLOTS[::-1] / 4, WALK[::-1]
    np.savez(tmp_path / "log.npz", rsrp=backwards, time=times)
    readings = [[times[s], b, x] for (s, b), x in np.ndenumerate(backwards)]
    for recording in (
        read(tmp_path, text(np.c_[times, backwards])),
        read(tmp_path, text(readings)),
        read_recording(tmp_path / "log.npz", unit="dB"),
    ):
        assert (recording.values[:, 0].tolist(), recording.slot_seconds) == (WALK.tolist(), 0.25)


def test_options_that_give_the_time(tmp_path):
    content = text(as_sweeps(["sfn", "slot"], [([5, 4 * s], WALK[s]) for s in SLOTS]))
    assert read(tmp_path, content, numerology=3).slot_seconds == 0.0005
    assert read(tmp_path, content, numerology=3, slot_seconds=2).slot_seconds == 2
    alone = text(as_readings(["slot"], [([4 * s % 20], WALK[s]) for s in SLOTS]))
    assert read(tmp_path, alone, numerology=1).slot_seconds == 0.002
    for options, message in (
        ({"numerology": 1}, "slot 44.*only 20 slots"),
        ({"numerology": 120}, "numerology"),
        ({"slot_seconds": 0}, "slot_seconds"),
    ):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, content, **options)


def test_the_seconds_are_those_of_the_chosen_slots(tmp_path):
    content = text(as_sweeps(["t_ms"], [([s + 9 * max(s - 7, 0)], WALK[s]) for s in SLOTS]))
    assert "warning: pauses of up to 0.01 s" in str(read(tmp_path, content))
    assert read(tmp_path, content, slot_range=(7, None)).slot_seconds == 0.01


def test_a_spoilt_cell_of_a_clock_or_a_report_is_named(tmp_path):
    content = text(as_reports(["sfn.slot"], [([f"7.{s}"], WALK[s]) for s in SLOTS]))
    for cell, message in (("7.11", "a frame and a slot"), (str(WALK[11, 0]), "line 13, column 9")):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, content.replace(cell, "oops"))


def test_a_camera_frame_has_no_length(tmp_path):
    assert read(tmp_path, text([["frame", *"abcd"], *np.c_[SLOTS, WALK]])).slot_seconds is None


STAMPS = {
    "shared": ("time", lambda s, u: [s]),
    "in turn": ("time", lambda s, u: [s + u / 2]),
    "in their own slots": ("sfn,slot", lambda s, u: nr(81_800 + 40 * s + 3 * u)),
    "none": ("site", lambda s, u: ["roof"]),
}


def two_users(layout, stamps, name, ids, places=None):
    names, stamp = STAMPS[stamps]
    rows = [([*stamp(s, u), ids[u]], BOTH[s, u]) for s, u in places or np.ndindex(12, 2)]
    return text(layout([*names.split(","), name], rows))


@LAYOUTS
@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("rnti", ("4e21", "f4fb")),
        ("RNTI", ("4E21", "4E22")),
        ("C-RNTI", ("4601", "a01b")),
        ("crnti", ("9fff", "10a2f")),
        ("rnti", ("0x4601", "0x46a2")),
        ("ueId", (3, 17)),
    ],
)
def test_users_by_their_ids(name, ids, stamps, layout, tmp_path):
    content = two_users(layout, stamps, name, ids)
    recording = read(tmp_path, content)
    assert recording.values.tolist() == BOTH.tolist()
    assert f"users, from 0: {ids[0]}, {ids[1]}" in recording.notes
    second = read(tmp_path, content, where={name: str(ids[1]).lower()})
    assert second.values.tolist() == BOTH[:, 1:].tolist()


def test_a_hexadecimal_user_who_comes_late(tmp_path):
    rows = [([s, "4601"], WALK[s % 12]) for s in range(60)] + [([59, "beef"], WALK[0])]
    assert read(tmp_path, text(as_readings(["time", "rnti"], rows))).values.shape == (60, 2, 4)


@LAYOUTS
@pytest.mark.parametrize("stamps", ["in turn", "in their own slots"])
def test_a_lost_report_shifts_no_user(stamps, layout, tmp_path):
    places = [place for place in np.ndindex(12, 2) if place != (4, 0)]
    expected = BOTH.copy()
    expected[4, 0] = -np.inf
    recording = read(tmp_path, two_users(layout, stamps, "ue", (1, 2), places))
    assert recording.values.tolist() == expected.tolist()


@LAYOUTS
@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize(
    ("name", "ids"),
    [("pci", (101, 202)), ("freq", (27.5, 39)), ("gnb_id", (1, 2)), ("who", ("van", "walker"))],
)
def test_a_column_that_tells_rows_apart_is_asked_about(name, ids, stamps, layout, tmp_path):
    content = two_users(layout, stamps, name, ids)
    with pytest.raises(ValueError, match=f"'{name}'.*users or cells") as error:
        read(tmp_path, content)
    one, both, _ = hints(error)
    assert read(tmp_path, content, **one).values.tolist() == BOTH[:, :1].tolist()
    assert read(tmp_path, content, **both).values.tolist() == BOTH.tolist()


@LAYOUTS
@pytest.mark.parametrize(
    ("name", "ids"), [("height", (1.5, 2.5)), ("tilt", (-3, 3)), ("handle", ("4e21", "f4fb"))]
)
def test_any_column_that_splits_a_stamp_is_asked_about(name, ids, layout, tmp_path):
    content = two_users(layout, "shared", name, ids)
    with pytest.raises(ValueError, match=f"'{name}'"):
        read(tmp_path, content)
    assert read(tmp_path, content, where={name: ids[0]}).values.tolist() == BOTH[:, :1].tolist()


@LAYOUTS
def test_unknown_users_in_blocks_or_by_chance(layout, tmp_path):
    in_blocks = [(s, u) for u, s in np.ndindex(2, 12)]
    by_chance = list(enumerate([0, 0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 1]))
    for places in (in_blocks, by_chance):
        with pytest.raises(ValueError, match="'who'"):
            read(tmp_path, two_users(layout, "shared", "who", (5, 6), places))


@LAYOUTS
def test_columns_that_only_describe_a_row_are_left_out(layout, tmp_path):
    flags = [0, 0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 1]
    rows = [([s, 7, s % 2, flags[s], s // 6, 9 + s % 3], WALK[s]) for s in SLOTS]
    content = text(layout(["time", "pci", "harq_id", "ack", "los", "mcs"], rows))
    assert read(tmp_path, content).values[:, 0].tolist() == WALK.tolist()


@LAYOUTS
def test_a_handover_can_be_ignored(layout, tmp_path):
    content = text(layout(["time", "pci"], [([s, s // 6], WALK[s]) for s in SLOTS]))
    with pytest.raises(ValueError, match="pci") as error:
        read(tmp_path, content)
    assert read(tmp_path, content, **hints(error)[2]).values[:, 0].tolist() == WALK.tolist()


def test_each_user_may_have_a_cell_but_not_two(tmp_path):
    rows = [([s, u, 100 + u], BOTH[s, u]) for s, u in np.ndindex(12, 2)]
    names = ["time", "rnti", "pci"]
    assert read(tmp_path, text(as_readings(names, rows))).values.tolist() == BOTH.tolist()
    rows += [([s, 0, 101], WALK[s] - 9) for s in SLOTS]
    with pytest.raises(ValueError, match="--where pci=100"):
        read(tmp_path, text(as_readings(names, rows)))


def test_chosen_columns_stay_in_the_hint(tmp_path):
    content = two_users(as_sweeps, "shared", "pci", (1, 2))
    with pytest.raises(ValueError, match="pci") as error:
        read(tmp_path, content, columns="3-5")
    assert read(tmp_path, content, **hints(error)[1]).values.tolist() == BOTH[..., :3].tolist()


@pytest.mark.parametrize(
    "names",
    [
        "SSBRI{} RSRP{}",
        "cri_{} l1_rsrp_{}",
        "ssbIndex[{}] ssRsrp[{}]",
        "ssb{}_id ssb{}_rsrp_dbm",
        "ssbid_{} rsrp_{}",
        "ssbri rsrp",
    ],
)
def test_reports_in_any_spelling(names, tmp_path):
    _, *rows = as_reports(["time"], [([s], WALK[s]) for s in SLOTS])
    header = ["time", *(name.format(b) for b in BEAMS for name in names.split())]
    assert read(tmp_path, text([header, *rows])).values[:, 0].tolist() == WALK.tolist()


def test_reports_with_two_levels_or_with_differences(tmp_path):
    header, *rows = as_reports(["time"], [([s], WALK[s]) for s in SLOTS])
    both = [[*header, *(f"sinr_{b + 1}" for b in BEAMS)], *([*row, 9, 8, 7, 6] for row in rows)]
    with pytest.raises(ValueError, match="level=sinr") as error:
        read(tmp_path, text(both))
    assert read(tmp_path, text(both), **hints(error)[0]).values[:, 0].tolist() == WALK.tolist()
    header[4::2] = [f"diff_{name}" for name in header[4::2]]
    with pytest.raises(ValueError, match="differences"):
        read(tmp_path, text([header, *rows]))


@pytest.mark.parametrize(
    ("filler", "offset", "asks"),
    [
        ([0, 0], 0, True),
        ([255, 0], 0, True),
        ([0, -100], 0, True),
        ([-1, 0], 0, False),
        (["", ""], 0, False),
        ([0, ""], 0, False),
        ([0, 0], 156, False),
    ],
)
def test_a_padded_report(filler, offset, asks, tmp_path):
    header, *rows = as_reports(["time"], [([s], WALK[s] + offset) for s in SLOTS])
    expected = WALK + offset
    options = {"positive": "levels"} if offset else {}
    for slot in range(0, 12, 2):
        expected[slot, rows[slot][-4::2]], rows[slot][-4:] = -np.inf, 2 * filler
    if asks:
        with pytest.raises(ValueError, match=r"line 2.*--not-heard") as error:
            read(tmp_path, text([header, *rows]))
        options = hints(error)[0]
    recording = read(tmp_path, text([header, *rows]), **options)
    assert recording.values[:, 0].tolist() == expected.tolist()


@pytest.mark.parametrize("layout", [as_readings, as_sweeps])
@pytest.mark.parametrize("marker", [0, -1, 127])
@pytest.mark.parametrize("count", [1, 40])
def test_a_marker_above_the_levels(count, marker, layout, tmp_path):
    levels = WALK.copy()
    levels.flat[np.random.default_rng(0).permutation(48)[:count]] = marker
    content = text(layout(["time"], [([s], levels[s]) for s in SLOTS]))
    with pytest.raises(ValueError, match=rf"line \d+: {marker} may mean 'not heard'") as error:
        read(tmp_path, content)
    values = read(tmp_path, content, **hints(error)[0]).values[:, 0]
    assert values.tolist() == np.where(levels == marker, -np.inf, WALK).tolist()
    assert "far above all the others" in str(read(tmp_path, content, not_heard=-100))


def test_a_zero_is_judged_among_its_own_users_levels(tmp_path):
    relative = WALK - WALK.max(1, keepdims=True)
    for levels in (relative, 5 * relative, np.round(WALK + 76)):
        np.save(tmp_path / "log.npy", np.stack([levels, WALK], 1))
        assert read_recording(tmp_path / "log.npy", unit="dB").missing == 0
    np.save(tmp_path / "log.npy", np.stack([WALK + 90, WALK * (WALK > -79)], 1))
    with pytest.raises(ValueError, match=r"user 1.*--not-heard 0"):
        read_recording(tmp_path / "log.npy", unit="dB")
