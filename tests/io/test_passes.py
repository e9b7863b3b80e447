import numpy as np
import pytest

from botbeam.io import read_recording

LEVELS = -60 - np.random.default_rng(0).integers(30, size=(18, 6))
PASSES = np.repeat([7, 3, 9], [5, 6, 7])
STARTS = (0, 5, 11)
WITHIN = np.arange(18) - np.repeat(STARTS, [5, 6, 7])
BEAMS = [f"beam {beam}" for beam in range(6)]


def read(folder, header, rows, separator=",", **options):
    lines = [separator.join(map(str, row)) for row in (header, *rows)]
    (folder / "log.csv").write_text("\r\n".join(lines), "utf-8-sig")
    return read_recording(folder / "log.csv", unit="dB", **options)


def wide(folder, **columns):
    options = columns.pop("options", {})
    return read(
        folder, [*columns, *BEAMS], zip(*columns.values(), *LEVELS.T, strict=True), **options
    )


@pytest.mark.parametrize("name", ["pass", "Run", "trial_id", "seq_index", "ROUTE"])
@pytest.mark.parametrize(
    "labels",
    [PASSES, [f"car {n}" for n in PASSES], np.where(WITHIN == 0, PASSES.astype(str), "")],
    ids=["numbers", "text", "written once"],
)
def test_a_column_gives_the_passes(name, labels, tmp_path):
    log = wide(tmp_path, slot=range(18), **{name: labels})
    assert log.pass_starts == STARTS
    assert log.values[:, 0].tolist() == LEVELS.tolist()


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_row_for_each_reading_with_a_clock_that_starts_again(separator, tmp_path):
    rows = [[PASSES[s], 100 * WITHIN[s], b, LEVELS[s, b]] for s in range(18) for b in range(6)]
    log = read(tmp_path, ["pass", "time_ms", "beam", "rss"], rows, separator)
    assert (log.pass_starts, log.slot_seconds) == (STARTS, 0.1)
    assert log.values[:, 0].tolist() == LEVELS.tolist()


def test_long_pauses_end_passes_and_short_ones_do_not(tmp_path):
    times = 0.1 * np.arange(18) + 30 * np.repeat([0, 1, 2], [5, 6, 7]) + 0.3 * (np.arange(18) > 14)
    log = wide(tmp_path, time_s=times.round(3))
    assert (log.pass_starts, log.slot_seconds) == (STARTS, 0.1)
    assert wide(tmp_path, time_s=times.round(3), options={"passes": "none"}).pass_starts == (0,)


def test_passes_that_take_turns_are_sorted_apart(tmp_path):
    log = wide(tmp_path, run=np.arange(18) % 2, options={"passes": "run"})
    assert log.pass_starts == (0, 9)
    assert log.values[:, 0].tolist() == [*LEVELS[::2].tolist(), *LEVELS[1::2].tolist()]


@pytest.mark.parametrize("counter", [np.arange(18), np.arange(18) % 3])
def test_a_counter_gives_no_passes(counter, tmp_path):
    assert wide(tmp_path, seq=counter).pass_starts == (0,)


def test_they_can_be_named_as_a_column_a_vector_or_a_file(tmp_path):
    for name in ("car", "1"):
        log = wide(tmp_path, car=PASSES, options={"passes": name})
        assert (log.pass_starts, log.values.shape[2]) == (STARTS, 6)
    np.savez(tmp_path / "log.npz", levels=LEVELS, passes=PASSES)
    assert read_recording(tmp_path / "log.npz", unit="dB").pass_starts == STARTS
    np.save(tmp_path / "log.npy", LEVELS)
    np.save(tmp_path / "cars.npy", PASSES)
    log = read_recording(tmp_path / "log.npy", unit="dB", passes=str(tmp_path / "cars.npy"))
    assert log.pass_starts == STARTS
    assert any(f"--where {tmp_path / 'cars.npy'}=3" in note for note in log.notes)


def test_they_are_counted_among_the_chosen_slots(tmp_path):
    assert wide(tmp_path, run=PASSES, options={"slot_range": (3, 16)}).pass_starts == (0, 2, 8)


def test_a_wrong_name_or_length_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"--passes has 'lap'.*run"):
        wide(tmp_path, run=PASSES, options={"passes": "lap"})
    np.save(tmp_path / "cars.npy", PASSES[1:])
    with pytest.raises(ValueError, match=r"18 slots, but .* 17 values"):
        wide(tmp_path, options={"passes": str(tmp_path / "cars.npy")})
