"""Binary formats, nestings, axis orders and folders."""

import struct
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from botbeam.io import arrange, read_recording
from tests.io.writers import (
    CHANNEL,
    LEVELS,
    hints,
    read,
    readings,
    save_hdf5,
    save_octave,
    text,
)

PAIRS = LEVELS.reshape(14, 3, 2)


def values_of(path, **options):
    return read_recording(path, unit="dB", **options).values[:, 0].numpy()


def save_mat(path, tree):
    def cells(value):
        if isinstance(value, dict):
            return {name: cells(branch) for name, branch in value.items()}
        return np.fromiter(value, object) if isinstance(value, list) else value

    savemat(path, cells(tree), do_compression=True)


SAVERS = {
    "v7.mat": save_mat,
    "v73.mat": lambda path, tree: save_hdf5(path, tree, matlab=True),
    "octave.txt": save_octave,
    "log.h5": save_hdf5,
}
SLOT, BEAM = np.indices(LEVELS.shape).reshape(2, -1)
NESTS = {
    "bare": ({"rss": LEVELS}, {}, LEVELS),
    "whole numbers": ({"rss": LEVELS.astype(np.int32)}, {}, LEVELS.astype(int)),
    "deep": ({"a": {"b": {"rss": LEVELS, "t": np.arange(14.0)}, "site": "roof"}}, {}, LEVELS),
    "by path": ({"a": {"rss": LEVELS + 1}, "b": {"rss": LEVELS}}, {"key": "/b/rss"}, LEVELS),
    "by group": ({"a": {"rss": LEVELS + 1}, "b": {"rss": LEVELS}}, {"key": "b"}, LEVELS),
    "by last name": ({"a": {"snr": LEVELS + 1, "rss": LEVELS}}, {"key": "rss"}, LEVELS),
    "in a cell": ({"runs": [LEVELS]}, {}, LEVELS),
    "a cell for each sweep": ({"sweeps": list(LEVELS)}, {}, LEVELS),
    "a cell for each run": ({"runs": [LEVELS + 1, LEVELS]}, {"key": "runs{2}"}, LEVELS),
    "columns": ({"log": {"slot": SLOT, "beam": BEAM, "rss": LEVELS.ravel()}}, {}, LEVELS),
    "readings": ({"log": np.c_[SLOT, BEAM, LEVELS.ravel()]}, {}, LEVELS),
    "pairs": ({"p": PAIRS.T}, {"axes": "rx_beam,tx_beam,slot"}, LEVELS),
    "complex": ({"s": {"h": CHANNEL}}, {}, CHANNEL),
    "parts": ({"h_re": CHANNEL.real, "h_im": CHANNEL.imag}, {}, CHANNEL),
    "parts by key": ({"h": {"real": CHANNEL.real, "imag": CHANNEL.imag}}, {"key": "h"}, CHANNEL),
    "one pass": ({"rss": LEVELS, "run": np.arange(14) // 5}, {"where": {"run": 1}}, LEVELS[5:10]),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("nest", NESTS)
def test_every_nesting_in_every_format(nest, name, tmp_path):
    tree, options, expected = NESTS[nest]
    SAVERS[name](tmp_path / name, tree)
    assert values_of(tmp_path / name, **options).tolist() == expected.tolist()


@pytest.mark.parametrize("name", SAVERS)
def test_several_tables_or_half_a_file(name, tmp_path):
    SAVERS[name](path := tmp_path / name, {"a": {"rss": LEVELS, "snr": LEVELS + 90}})
    with pytest.raises(ValueError, match=r"--key from: a\.rss, a\.snr"):
        values_of(path)
    with pytest.raises(ValueError, match="no array 'b'"):
        values_of(path, key="b")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="cut short"):
        values_of(path, key="a.snr")


def test_records_and_struct_arrays(tmp_path):
    rows = np.rec.fromrecords(readings(lambda s, b, x: (s, f"S{b}", x)), names="time,sector,snr")
    sweeps = np.array(list(enumerate(LEVELS)), [("t", "f8"), ("rss", "f8", 6)])
    np.save(tmp_path / "rows.npy", rows)
    save_hdf5(
        tmp_path / "rows.h5", {"log": rows.astype([("t", "i4"), ("beam", "S2"), ("rss", "f8")])}
    )
    save_hdf5(tmp_path / "sweeps.h5", {"log": sweeps})
    savemat(tmp_path / "sweeps.mat", {"log": np.array(list(enumerate(LEVELS)), "O,O")})
    savemat(tmp_path / "v4.mat", {"log": LEVELS}, format="4")
    np.savetxt(tmp_path / "ascii.mat", LEVELS)
    for path in tmp_path.iterdir():
        assert values_of(path).tolist() == LEVELS.tolist(), path


def test_vectors_beside_an_array(tmp_path):
    np.savez(tmp_path / "log.npz", snr=LEVELS, sector_ids=[9, 2, 3, 61, 62, 63])
    np.save(tmp_path / "passes.npy", np.arange(14)[:, None] // 5)
    recording = read_recording(tmp_path / "log.npz", unit="dB")
    assert (recording.kind, recording.beam_ids[:4]) == ("unordered", ["9", "2", "3", "61"])
    chosen = values_of(tmp_path / "log.npz", where={str(tmp_path / "passes.npy"): 2})
    assert chosen.tolist() == LEVELS[10:].tolist()


def test_an_arrays_columns_can_be_chosen(tmp_path):
    np.save(path := tmp_path / "log.npy", np.c_[1.7e9 + np.arange(14), LEVELS])
    with pytest.raises(ValueError, match="decibels; leave out its column with --columns"):
        values_of(path)
    assert values_of(path, columns="2-7").tolist() == LEVELS.tolist()
    np.save(path, LEVELS)
    assert values_of(path, columns="2-7").tolist() == LEVELS.tolist()
    np.save(path, np.c_[SLOT, BEAM // 2, BEAM % 2, LEVELS.ravel()])
    with pytest.raises(ValueError, match="a row for each reading") as error:
        values_of(path)
    assert values_of(path, **hints(error)[0]).tolist() == LEVELS.tolist()


def test_sizes_are_checked_before_anything_is_loaded(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.create_dataset("rss", (10**9, 64), "f8", chunks=(64, 64))
    (tmp_path / "log.txt").write_text(f"# name: x\n# type: matrix\n# rows: {10**9}\n# columns: 9\n")
    savemat(tmp_path / "log.mat", {"run": {"rss": np.ones((99, 99))}})
    plain = (tmp_path / "log.mat").read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + plain[136:])
    (tmp_path / "log.mat").write_bytes(plain[:128] + struct.pack("<II", 15, len(packed)) + packed)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="past the limit"):
            values_of(path)


def test_hdf5_links_to_other_files_are_not_followed(tmp_path):
    save_hdf5(tmp_path / "other.h5", {"rss": LEVELS})
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["rss"], file["loop"] = h5py.ExternalLink(tmp_path / "other.h5", "rss"), file["/"]
    with pytest.raises(ValueError, match="no plain array"):
        values_of(tmp_path / "log.h5")


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.mat", "a.h5", "a.xlsx", "qdOutput.json"])
def test_a_pointer_is_named_for_what_it_is(name, tmp_path):
    with pytest.raises(ValueError, match="Git LFS pointer"):
        read(tmp_path, "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n", name)
    with pytest.raises(ValueError, match="web page"):
        read(tmp_path, "\n<!DOCTYPE html>\n<html>", name)


def save_workbook(path, rows, *edits):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active.cell(len(rows) + 3, 12).fill = openpyxl.styles.PatternFill(
        "solid", fgColor="FFFF00"
    )
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            content = content.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            for edit in edits:
                content = content.replace(*edit)
            archive.writestr(name, content)


def test_formulas(tmp_path):
    path, rows = tmp_path / "log.xlsx", [[f"Beam {n}" for n in range(6)], *LEVELS.tolist()]
    save_workbook(path, [[*rows[0], "Mean"], *([*row, "=AVERAGE(A1:F1)"] for row in rows[1:])])
    assert values_of(path).tolist() == LEVELS.tolist()
    rows[3][1] = "=A1+1"
    for edits in ([], [(b"<v></v>", b"<v>0</v>")]):
        save_workbook(path, rows, *edits)
        with pytest.raises(ValueError, match=r"line 4, column 2: this formula has no stored"):
            values_of(path)
    save_workbook(path, rows, (b"<v></v>", b"<v>-61.5</v>"))
    assert values_of(path)[2, 1] == -61.5
    save_workbook(path, rows, (b'<c r="B4"', b'<c r="B4" t="str"'))
    assert values_of(path)[2, 1] == -np.inf
    save_workbook(path, [["=1+1"] * 6] * 9)
    with pytest.raises(ValueError, match="formula"):
        values_of(path)


@pytest.mark.parametrize(
    ("unit", "expected"), [("dB", 20 * np.log10(5)), ("power", 25), ("amplitude", 5)]
)
def test_complex_samples_for_each_beam(unit, expected, tmp_path):
    for content, options in (
        ("3+4j,1\n" * 3, {"axes": "slot,beam"}),
        ("3+4j,1,1\n1,1,1\n", {"axes": "beam,slot"}),
        ("Beam 1,Beam 2\n" + "3-4i,1\n" * 3, {}),
        ("beam0_I,beam0_Q,beam1_I,beam1_Q\n" + "3,4,1,0\n" * 3, {}),
    ):
        values = read(tmp_path, content, unit=unit, **options).values
        assert values.shape == (3, 1, 2)
        assert values[0, 0, 0].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    "names",
    [
        "re_{} im_{}",
        "h{}_real h{}_imag",
        "I{} Q{}",
        "Re(h{}) Im(h{})",
        "ant{}Re ant{}Im",
        "hr{} hi{}",
        "re im",
    ],
)
@pytest.mark.parametrize("order", [[0, 4, 1, 5, 2, 6, 3, 7], range(8), [4, 5, 6, 7, 0, 1, 2, 3]])
def test_real_and_imaginary_columns(names, order, tmp_path):
    header = [name.format(n) for name in names.split() for n in range(4)]
    rows = [header, *np.c_[CHANNEL.real, CHANNEL.imag]]
    content = text([[n or "time", *(row[i] for i in order)] for n, row in enumerate(rows)])
    for options in ({}, {"columns": "2-9"}):
        assert read(tmp_path, content, **options).values[:, 0].tolist() == CHANNEL.tolist()


def test_real_and_imaginary_axes(tmp_path):
    path, cir = tmp_path / "h.npy", CHANNEL.T[None, None, None, :, None]
    for axis in (0, -1):
        for batch in (cir, cir[None]):
            np.save(path, np.stack([batch.real, batch.imag], axis))
            assert values_of(path, axes="sionna-cir").tolist() == CHANNEL.tolist()
        np.save(path, np.stack([CHANNEL.real, CHANNEL.imag], axis))
        with pytest.raises(ValueError, match="imaginary") as error:
            values_of(path)
        assert values_of(path, **hints(error)[0]).tolist() == CHANNEL.tolist()
        assert values_of(path, axes="slot,antenna").tolist() == CHANNEL.tolist()
    pair = torch.tensor(cir.real), torch.tensor(cir.imag)
    assert arrange(pair, "sionna-cir")[:, 0].tolist() == CHANNEL.tolist()
    np.save(path, cir.real)
    with pytest.raises(ValueError, match="imaginary parts"):
        values_of(path, axes="sionna-cir")


@pytest.mark.parametrize("axes", ["slot,tx_beam,rx_beam", "time,tx,rx", "sweeps,TxSector,RxSector"])
def test_pairs_in_any_spelling(axes, tmp_path):
    np.save(tmp_path / "log.npy", PAIRS)
    recording = read_recording(tmp_path / "log.npy", unit="dB", axes=axes)
    assert (recording.kind, recording.beam_shape) == ("pairs", (3, 2))
    assert recording.values[:, 0].tolist() == LEVELS.tolist()


BY_BEAM = {f"sector_{3 * b}.csv": column for b, column in enumerate(LEVELS.T)}
FOLDERS = {
    "by beam": ({n: text(zip(x, strict=True)) for n, x in BY_BEAM.items()}, "beam,slot"),
    "by beam, in rows": ({n: text([x]) for n, x in BY_BEAM.items()}, "beam,slot"),
    "by beam, with times": (
        {n: text([["time", "rssi"], *enumerate(x)]) for n, x in BY_BEAM.items()},
        "beams,slots",
    ),
    "by pair": (
        {f"rx{r}_tx{t}.txt": text([PAIRS[:, t, r]]) for t, r in np.ndindex(3, 2)},
        "rx_beam,tx_beam,slot",
    ),
    "by transmit beam": (
        {f"tx{t}.txt": text(PAIRS[:, t]) for t in range(3)},
        "tx_beam,slot,rx_beam",
    ),
    "by user": ({f"ue{u}.csv": text(LEVELS - u) for u in range(2)}, "user,slot,beam"),
    "tables of pairs": ({f"{s}.csv": text(x) for s, x in enumerate(PAIRS)}, "slot,tx_beam,rx_beam"),
    "readings in any order": (
        {
            f"sweep{s}.csv": text([["sector", "snr"], *([b, x[b]] for b in x.argsort())])
            for s, x in enumerate(LEVELS)
        },
        None,
    ),
    "readings of pairs": (
        {
            f"sweep{s}.csv": text(
                [["rx_beam", "tx_beam", "snr"], *([*i, v] for i, v in np.ndenumerate(x.T))]
            )
            for s, x in enumerate(PAIRS)
        },
        None,
    ),
}


@pytest.mark.parametrize("form", FOLDERS)
def test_folders(form, tmp_path):
    files, axes = FOLDERS[form]
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    assert values_of(tmp_path, axes=axes).tolist() == LEVELS.tolist()


def test_files_named_for_beams_are_not_taken_for_sweeps(tmp_path):
    for name, column in BY_BEAM.items():
        np.savez(tmp_path / name, rss=column, snr=column + 90)
    with pytest.raises(ValueError, match="--axes") as error:
        values_of(tmp_path, key="rss")
    recording = read_recording(tmp_path, unit="dB", key="rss", **hints(error)[1])
    assert recording.values[:, 0].tolist() == LEVELS.tolist()
    assert (recording.kind, recording.beam_ids[-2:]) == ("unordered", ["12", "15"])


@pytest.mark.parametrize(
    ("levels", "warning"),
    [
        (0 * LEVELS, "every value is 0"),
        (0 * LEVELS - 60, "every value is -60"),
        (0 * CHANNEL, "every value is 0"),
        (LEVELS[[0] * 14], "every slot is the same"),
        (LEVELS[:, [0] * 6], "all beams have one level"),
        (np.stack([LEVELS, 0 * LEVELS], 1), "every value of user 1 is 0"),
    ],
)
def test_a_dead_recording_gets_a_warning(levels, warning, tmp_path):
    np.save(tmp_path / "log.npy", levels)
    assert f"warning: {warning}" in str(read_recording(tmp_path / "log.npy", unit="dB"))
    assert "warning" not in str(read(tmp_path, text(LEVELS)))


@given(
    st.integers(9, 20),
    st.integers(2, 4),
    st.integers(2, 3),
    st.sampled_from([",", ";", "\t", ",\t", " ", " | "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.permutations(range(4)),
    st.integers(0, 2**16),
)
def test_one_recording_in_every_layout(
    tmp_path_factory, slots, transmit, receive, separator, encoding, order, seed
):
    folder, random = tmp_path_factory.mktemp("layouts"), np.random.default_rng(seed)
    pairs = random.uniform(-90, -40, (slots, transmit, receive)).round(3)
    levels, written = pairs.reshape(slots, -1), {}
    ids = np.sort(random.choice(64, levels.shape[1], replace=False))

    def table(name, rows, **options):
        (folder / name).write_text(text(rows, separator), encoding)
        written[name] = options

    def reordered(rows):
        return [[row[column] for column in order] for row in rows]

    by_pair = [[*place, level] for place, level in np.ndenumerate(pairs)]
    table("bare.txt", levels, axes="slot,beam")
    table("sideways.txt", levels.T, axes="beam,slot")
    table("headed.csv", [["t", *(f"beam_{n}" for n in ids)], *np.c_[range(slots), levels]])
    stamped = readings(lambda s, b, x: [s + b / 99, ids[b], x, "roof"], levels)
    table("sectors.csv", reordered([["time", "sector", "snr", "site"], *stamped]))
    shuffled = [by_pair[row] for row in random.permutation(len(by_pair))]
    table("pairs.csv", reordered([["slot", "tx_beam", "rx_beam", "rsrp"], *shuffled]))
    table("unnamed.csv", by_pair, columns="slot=1,tx_beam=2,rx_beam=3,level=4")
    for name, parts, axes in (("sweeps", levels, None), ("beams", levels.T, "beam,slot")):
        (folder / name).mkdir()
        for number, part in enumerate(parts):
            (folder / name / f"{number}.txt").write_text(text([part], separator), encoding)
        written[name] = {"axes": axes}
    turn = [axis for axis in order if axis < 3]
    axes = {"axes": ",".join(np.array(["slot", "tx_beam", "rx_beam"])[turn])}
    for name, save in SAVERS.items():
        save(folder / name, {"run": {"rss": pairs.transpose(turn), "site": "roof"}})
        written[name] = axes
    np.save(folder / "samples.npy", 1j * 10 ** (pairs.transpose(turn) / 20))
    np.savez(folder / "log.npz", rss=levels, t=np.arange(slots))
    save_workbook(folder / "log.xlsx", [["slot", "tx_beam", "rx_beam", "rsrp"], *shuffled])
    written |= {"samples.npy": axes, "log.npz": {"axes": "slot,beam"}, "log.xlsx": {}}
    for name, options in written.items():
        np.testing.assert_allclose(values_of(folder / name, **options), levels, err_msg=name)


def matlab_object(name):
    """A variable such as a datetime, and the nameless bytes that MATLAB saves along with it."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(flags, *parts):
        return element(14, element(6, struct.pack("<II", flags, 0)) + b"".join(parts))

    def raw(count):
        shape = element(5, struct.pack("<ii", 2, count))
        return matrix(9, shape, element(1, b""), element(2, bytes(2 * count)))

    return matrix(17, *(element(1, part) for part in (name, b"MCOS", b"datetime")), raw(3)), raw(40)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("nested", [False, True])
def test_a_matlab_object_beside_the_levels_is_left_out(nested, compressed, tmp_path):
    path = tmp_path / "workspace.mat"
    savemat(
        path, {"run": {"rss": LEVELS}} if nested else {"rss": LEVELS}, do_compression=compressed
    )
    content = path.read_bytes()
    one, workspace = matlab_object(b"when")
    path.write_bytes(content[:128] + one + content[128:] + one + workspace)
    assert read_recording(path, unit="dB").values[:, 0].tolist() == LEVELS.tolist()
    path.write_bytes(content[:128] + one + workspace)
    with pytest.raises(ValueError, match="no plain array"):
        read_recording(path, unit="dB")
