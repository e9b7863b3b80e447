"""Logs laid out as public data sets lay them out: their stamps, positions, grids and bands."""

import numpy as np
import pytest
import torch

from botbeam import Codebook
from botbeam.experiments.recorded.loading import load
from botbeam.io import folder, read_codebook, read_recording
from botbeam.radio import AntennaArray
from tests.io.writers import LEVELS, hints, read, text

BEAMS = [f"beam_{beam}" for beam in range(LEVELS.shape[1])]
KPIS = "SSB Idx", "SS-RSRP [dBm]"
POWERS = 10 ** (LEVELS / 10)


def beside(levels=LEVELS, **columns):
    rows = zip(*columns.values(), *levels.T, strict=True)
    return text([[*columns, *BEAMS], *rows], ";")


def levels_of(log):
    return pytest.approx(log.values[:, 0].numpy())


def test_files_that_are_absent_give_way_to_the_tables_own_levels(tmp_path):
    log = read(tmp_path, beside(pwr_path=[f"unit1/pwr/{n}.txt" for n in range(len(LEVELS))]))
    assert levels_of(log) == LEVELS


@pytest.mark.parametrize(
    "stamp",
    [
        "['00-42-{s}-{ms}']",
        "01:22:{s}-{us:06d}",
        "12-12-{s}.{us:06d}",
        "3/4/26 1:02:{s}.{us:06d} PM",
    ],
)
def test_stamps_order_the_sweeps_and_give_the_slot(stamp, tmp_path):
    times = [divmod(30_850_000 + 100_000 * slot, 10**6) for slot in range(len(LEVELS))]
    stamps = [stamp.format(s=s, ms=us // 1000, us=us) for s, us in times]
    log = read(tmp_path, beside(LEVELS[::-1], time_stamp=stamps[::-1]))
    assert levels_of(log) == LEVELS
    assert log.slot_seconds == pytest.approx(0.1)


@pytest.mark.parametrize("order", ["a,b", "b,a"])
def test_degrees_are_known_by_their_values_and_may_lack_a_fix(order, tmp_path):
    places = np.c_[33.42 + 1e-5 * np.arange(len(LEVELS)), np.full(len(LEVELS), -111.93)]
    places[3] = 0
    log = read(tmp_path, beside(a=places[:, 0], b=places[:, 1]), positions=order)
    places[3] = np.nan
    assert log.in_degrees
    np.testing.assert_allclose(log.positions, places)


def test_metres_may_pass_through_the_origin(tmp_path):
    east = np.arange(len(LEVELS)) - 3.0
    log = read(tmp_path, beside(a=east, b=2 * east), positions="a,b")
    assert not log.in_degrees
    assert log.positions[3].tolist() == [0, 0]


def test_a_position_is_no_sweep(tmp_path):
    places = [f"[{slot / 2}, {3 - slot / 4}]" for slot in range(len(LEVELS))]
    log = read(tmp_path, beside(unit2_pos=places), positions="unit2_pos")
    assert levels_of(log) == LEVELS
    assert log.positions[2].tolist() == [1, 2.5]
    unnamed = text([["index", "cell_a"], *enumerate(places)], ";")
    with pytest.raises(ValueError, match="may be positions") as error:
        read(tmp_path, unnamed)
    assert read(tmp_path, unnamed, **hints(error)[0]).values.shape == (len(LEVELS), 1, 2)


def test_powers_that_were_stored_as_complex_numbers_are_levels(tmp_path):
    np.save(tmp_path / "log.npy", POWERS.astype(complex))
    assert levels_of(read_recording(tmp_path / "log.npy", unit="power")) == POWERS
    channel = read_recording(tmp_path / "log.npy", unit="power", axes="slot,antenna")
    assert channel.values.is_complex()


def test_rows_that_are_labelled_with_two_angles_are_a_grid(tmp_path):
    labels = [f"{across}° ; {up}°" for up in (-10, 10) for across in (-30, 0, 30)]
    table = text([[label, *levels] for label, levels in zip(labels, LEVELS.T, strict=True)])
    with pytest.raises(ValueError, match="--axes beam,slot"):
        read(tmp_path, table)
    log = read(tmp_path, table, axes="beam,slot")
    assert levels_of(log) == LEVELS
    assert (log.kind, log.beam_shape) == ("grid", (2, 3))


def test_a_drive_test_loses_its_cell_and_has_a_second_carrier(tmp_path):
    header = [f"5G KPI {cell} RF Serving {name}" for cell in ("PCell", "SCell1") for name in KPIS]
    rows = [[20 * n, 4 + n // 3 % 2, -70.5 - n % 5, 9, -100.5 + n % 3] for n in range(40)]
    for row in rows[10:14]:
        row[1:] = [""] * 4
    log = read(tmp_path, text([["time_ms", *header], *rows]), unit="dBm")
    assert log.values.shape == (36, 1, 2)
    heard = log.values[log.values.isfinite()]
    assert heard.tolist() == [row[2] for row in rows if row[2]]


def test_layer_3_codes_run_from_0_to_126(tmp_path):
    rows = [[20 * n, beam, code] for n in range(6) for beam, code in enumerate((0, 60 + n, 126))]
    log = read(tmp_path, text([["time_ms", "ssb", "rsrp"], *rows]), unit="dBm", positive="codes")
    assert log.values[0, 0].tolist() == [-156.5, -96.5, -30.5]


@pytest.mark.parametrize(
    ("name", "decibels", "options"),
    [("beam", 10, {}), ("amplitude", 20, {}), ("beam", 20, {"pattern_unit": "amplitude"})],
)
def test_patterns_may_be_linear(name, decibels, options, tmp_path):
    angles = np.arange(-60, 61, 5.0)
    gains_db = -np.minimum((angles - np.array([[-30], [0], [30]])) ** 2 / 20, 30)
    rows = np.c_[angles, 10 ** (gains_db.T / decibels)]
    (tmp_path / "beams.csv").write_text(text([["angle", *(name + n for n in "123")], *rows]))
    codebook = read_codebook(tmp_path / "beams.csv", patterns="deg", **options)
    expected = Codebook.from_patterns(gains_db, angles)
    torch.testing.assert_close(codebook.points(), expected.points())


def test_a_wideband_level_is_the_mean_power_over_the_subcarriers(tmp_path):
    np.save(tmp_path / "log.npy", np.stack([LEVELS, LEVELS + 10], -1))
    log = read_recording(tmp_path / "log.npy", unit="dB", axes="slot,beam,subcarrier")
    assert levels_of(log) == LEVELS + 10 * np.log10(5.5)


def test_a_wideband_channel_is_averaged_after_the_beams_are_formed(tmp_path):
    codebook = Codebook.dft(AntennaArray(4))
    channel = np.random.default_rng(0).normal(size=(12, 4, 5, 2)) @ [1, 1j]
    np.save(tmp_path / "log.npy", channel)
    options = {"unit": "power", "axes": "slot,antenna,subcarrier", "codebook": codebook}
    powers = (abs(codebook.weights.numpy() @ channel) ** 2).mean(-1)
    np.testing.assert_allclose(load(tmp_path / "log.npy", **options).values[:, 0], powers)


SAVERS = {
    "npy": np.save,
    "txt": np.savetxt,
    "csv": lambda path, sweep: path.write_text(text([["beam", "rss"], *enumerate(sweep)])),
}


@pytest.mark.parametrize("kind", SAVERS)
def test_a_folders_layout_is_worked_out_once(kind, tmp_path, monkeypatch):
    for slot, sweep in enumerate(LEVELS):
        SAVERS[kind](tmp_path / f"sweep_{slot}.{kind}", sweep)
    full_reads = []
    in_full = folder._read_member
    monkeypatch.setattr(folder, "_read_member", lambda *a: full_reads.append(a) or in_full(*a))
    assert levels_of(read_recording(tmp_path, unit="dB")) == LEVELS
    assert len(full_reads) <= 1


def test_a_file_that_is_laid_out_otherwise_is_read_in_full(tmp_path):
    for slot, sweep in enumerate(LEVELS):
        rows = list(enumerate(sweep))[:: -1 if slot == 5 else 1]
        (tmp_path / f"sweep_{slot}.csv").write_text(text([["beam", "rss"], *rows]))
    assert levels_of(read_recording(tmp_path, unit="dB")) == LEVELS
