import numpy as np
import pytest
from scipy.io import savemat

from botbeam.io import read_codebook
from botbeam.io.codebook_file import read_codebook_file
from botbeam.radio import AntennaArray, Codebook
from tests.io.writers import hints, readings, text

WEIGHTS = Codebook.steering(AntennaArray(4), 6).weights.numpy()
PHASES = np.rad2deg(np.unwrap(np.angle(WEIGHTS)))
CELLS = [[f"({w.real},{w.imag})" for w in row] for row in WEIGHTS]
LABELLED = [[f"B{n}", 30 * n - 75, *row] for n, row in enumerate(PHASES)]


def read(folder, content, **options):
    (folder / "book.txt").write_text(content)
    return read_codebook(folder / "book.txt", **options)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        *((text(CELLS, separator), {}) for separator in (";", ",", " ", "\t", ", ")),
        (text(CELLS, ";").replace(",", ", "), {}),
        (text([n, *row] for n, row in enumerate(CELLS)), {}),
        ("".join(f"Attribute{n};{n}\n" for n in range(9)) + "6\n" + text(CELLS, ";"), {}),
        (text(WEIGHTS), {}),
        (text([f"{w.real}{w.imag:+}i" for w in row] for row in WEIGHTS), {}),
        (text([[f"{p}_{n}" for n in range(4) for p in ("re", "im")], *WEIGHTS.view(float)]), {}),
        (
            "beam,antenna,re,im\n"
            + text(readings(lambda b, a, w: [b, a, w.real, w.imag], WEIGHTS)),
            {},
        ),
        ("Beam,Angle,Ant 1,Ant 2,Ant 3,Ant 4\n" + text(LABELLED), {"phases": "deg"}),
        (text(PHASES.T), {"phases": "deg", "transpose": True}),
    ],
)
def test_weights_as_tools_write_them(content, options, tmp_path):
    np.testing.assert_allclose(read(tmp_path, content, **options).weights, WEIGHTS, atol=1e-12)


def test_a_column_of_whole_pairs_has_no_decimal_commas(tmp_path):
    assert read(tmp_path, "(1,0);(0,1)\n(1,0);(0,-1)\n").weights.tolist() == [[1, 1j], [1, -1j]]


def test_weights_in_arrays(tmp_path):
    for values, options in (
        (WEIGHTS.T, {"transpose": True}),
        (np.stack([WEIGHTS.real, WEIGHTS.imag]), {}),
        (np.stack([WEIGHTS.real, WEIGHTS.imag], 2), {}),
    ):
        np.save(tmp_path / "book.npy", values)
        assert read_codebook(tmp_path / "book.npy", **options).weights.tolist() == WEIGHTS.tolist()


@pytest.mark.parametrize(
    ("content", "given"),
    [
        ("Beam,Angle,Ant 1,Ant 2,Ant 3,Ant 4\n" + text(LABELLED), {}),
        (text(LABELLED), {"phases": "deg"}),
        (text([n, *row] for n, row in enumerate(PHASES)), {"phases": "deg"}),
        (text([n, *row[1:]] for n, row in enumerate(LABELLED)), {"phases": "deg"}),
    ],
)
def test_the_first_hint_gives_the_weights(content, given, tmp_path):
    with pytest.raises(ValueError, match=r"book\.txt") as error:
        read(tmp_path, content, **given)
    book = read(tmp_path, content, **given, **hints(error)[0])
    np.testing.assert_allclose(book.weights, WEIGHTS, atol=1e-12)


STEPS = np.array([[0, 0, 1, 3], [0, 2, 2, 1], [3, 1, 0, 2]])
DIGITS = ["".join(map(str, row)) for row in STEPS]


@pytest.mark.parametrize("phases", [None, "deg", "rad"])
@pytest.mark.parametrize(
    "content",
    [
        "\n".join(DIGITS),
        text([["sector", "psh"], *enumerate(DIGITS)]),
        "# two bits an antenna\n" + text([f"B{n}", f'"{row}"'] for n, row in enumerate(DIGITS)),
        text(STEPS, " "),
    ],
)
def test_phase_steps_ask_for_their_bits(content, phases, tmp_path):
    with pytest.raises(ValueError, match="--phase-bits 2") as error:
        read(tmp_path, content, phases=phases)
    book = read(tmp_path, content, phases=phases, **hints(error)[0])
    np.testing.assert_allclose(book.weights, 1j**STEPS / 2, atol=1e-12)


def test_a_first_beam_that_counts_up_is_no_header(tmp_path):
    ramps = np.outer([30, 0, 250], range(6))
    for rows in (ramps, [range(1, 7), *ramps]):
        book = read(tmp_path, text(rows), phases="deg")
        np.testing.assert_allclose(book.weights, np.exp(1j * np.deg2rad(ramps)) / 6**0.5)
    assert len(read(tmp_path, text([range(4), *STEPS]), phase_bits=2)) == 4


def test_other_packings(tmp_path):
    for spell, bits in ((lambda step: f"{step:02b}", 2), (lambda step: f"{4 * step:x}", 4)):
        book = read(tmp_path, text((map(spell, row) for row in STEPS), ""), phase_bits=bits)
        np.testing.assert_allclose(book.weights, 1j**STEPS / 2, atol=1e-12)
    wide = text([n, 10 * n, 0, "on", 2 * row] for n, row in enumerate(DIGITS))
    assert read(tmp_path, wide, phase_bits=2).weights.shape == (3, 8)
    for content, bits, message in (
        ("\n".join(DIGITS), 1, "steps from 0 to 1"),
        ("0x1b3f\n0x22aa\n", 2, "no 0x"),
        ("31022\n1302\n", 2, "line 2.*leading zeros"),
    ):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, content, phase_bits=bits)


IDS, ANGLES = [2, 10, 61], np.arange(-60.0, 61, 15)
GAINS = np.round(12 - np.abs(ANGLES - np.c_[[30, -45, 0]]) / 3, 2)
BY_ANGLE = np.c_[ANGLES, GAINS.T]
TRIPLES = readings(lambda b, a, gain: [IDS[b], ANGLES[a], gain], GAINS)


def assert_patterns(found, ids=IDS, gains=GAINS):
    table, azimuths, _ = found.gains.table(list(found.gains.by_beam))
    np.testing.assert_allclose(table, gains)
    np.testing.assert_allclose(azimuths, ANGLES)
    assert list(found.gains.by_beam) == list(map(str, ids))
    assert found.codebook.points().equal(Codebook.from_patterns(gains, ANGLES).points())


@pytest.mark.parametrize(
    ("rows", "options", "ids"),
    [
        ([["Angle", *(f"Sector {n}" for n in IDS)], *BY_ANGLE], {}, IDS),
        ([["az_rad", *(f"beam{n}_dB" for n in IDS)], *np.c_[np.deg2rad(ANGLES), GAINS.T]], {}, IDS),
        ([["azimuth", *IDS], *BY_ANGLE], {"patterns": "deg"}, IDS),
        ([["sector", *ANGLES], *np.c_[IDS, GAINS]], {}, IDS),
        ([ANGLES, *GAINS], {}, range(3)),
        (BY_ANGLE, {"patterns": "deg"}, range(3)),
        ([["sector", "azimuth", "gain_dbi"], *TRIPLES[::-1]], {}, IDS),
        (TRIPLES, {"patterns": "deg", "columns": "beam=1,azimuth=2,level=3"}, IDS),
    ],
)
def test_patterns_in_a_table(rows, options, ids, tmp_path):
    (tmp_path / "gains.csv").write_text(text(rows))
    assert_patterns(read_codebook_file(tmp_path / "gains.csv", **options), ids)


def test_patterns_in_a_folder_with_gaps(tmp_path):
    gains = GAINS.copy()
    gains[0, 0] = gains[1, -1] = np.nan
    for name, row in zip(IDS, gains, strict=True):
        rows = np.c_[np.deg2rad(ANGLES), row, row - 1][: 8 if name == 10 else 9]
        content = text([["pan_rad", "snr_mean", "snr_low"], *rows]).replace(",nan", ",")
        (tmp_path / f"60ghz_sector_{name:02}.csv").write_text(content)
    (tmp_path / "60ghz_sector_rx.csv").write_text(content)
    assert_patterns(read_codebook_file(tmp_path), gains=gains)


def test_patterns_with_elevations(tmp_path):
    cube = np.stack([GAINS, GAINS - 5], 1)
    savemat(tmp_path / "g.mat", {"az": ANGLES, "el": [0, 20], "sectors": IDS, "snr": cube.T})
    rows = [[IDS[b], 20 * e, ANGLES[a], gain] for (b, e, a), gain in np.ndenumerate(cube)]
    (tmp_path / "g.csv").write_text(text([["beam", "tilt", "pan", "gain"], *rows]))
    for path in tmp_path.iterdir():
        gains, _, elevations = read_codebook_file(path).gains.table(["2", "10", "61"])
        assert gains[:, elevations == 20].tolist() == (GAINS - 5).tolist()


def test_doubtful_patterns(tmp_path):
    for rows, message in (
        (np.c_[np.deg2rad(ANGLES), GAINS.T], "--patterns rad"),
        (np.c_[ANGLES, 10 ** (GAINS.T / 2)], "--pattern-unit"),
    ):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, text([["angle", "beam1", "beam2", "beam3"], *rows]))
    with pytest.raises(ValueError, match="--patterns deg"):
        read(tmp_path, text(BY_ANGLE))


@pytest.mark.parametrize("antennas", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("beams", [1, 2, 9])
def test_an_ns3_codebook_of_any_size(beams, antennas, tmp_path):
    weights = np.exp(1j * np.outer(range(beams), range(antennas))).round(5)
    header = (
        "ns3::UniformPlanarArray\nAntennaElement,ns3::IsotropicAntennaModel\n"
        f"AntennaVerticalSpacing,0.5\nNumRows,1\nNumColumns,{antennas}\n{beams}\n{antennas}\n"
    )
    cells = [[f"({w.real:g},{w.imag:g})" for w in row] for row in weights]
    if antennas == 1:
        cells = [["(1.0,0.0)"]] * beams
    assert read(tmp_path, header + text(cells, ";")).weights.tolist() == weights.tolist()


@pytest.mark.parametrize("rows", [2, 9])
@pytest.mark.parametrize("indexing", ["xy", "ij"])
@pytest.mark.parametrize("beam_axis", [0, 2, None])
def test_angles_from_meshgrid(beam_axis, indexing, rows, tmp_path):
    az, el = np.meshgrid(ANGLES, 5.0 * np.arange(rows), indexing=indexing)
    gains = [12 - abs(az - peak) / 3 - el for peak in (30, -45, 0)]
    path = tmp_path
    if beam_axis is None:
        for name, gain in zip(IDS, gains, strict=True):
            np.savez(path / f"sector_{name}.npz", az=az, el=el, gain=gain)
    else:
        arrays = {"AZ": az, "EL": el, "sectors": IDS, "pattern": np.stack(gains, beam_axis)}
        savemat(path := path / "g.mat", arrays)
    table, azimuths, elevations = read_codebook_file(path).gains.table(["2", "10", "61"])
    assert table.shape == (3, az.size)
    np.testing.assert_allclose(table, 12 - abs(azimuths - np.c_[[30, -45, 0]]) / 3 - elevations)


def test_angles_for_every_beam_or_of_unknown_meaning(tmp_path):
    np.savez(path := tmp_path / "g.npz", angle=np.meshgrid(ANGLES, IDS)[0], gain=GAINS)
    assert_patterns(read_codebook_file(path), range(3))
    theta, phi = np.meshgrid(ANGLES, [0, 10])
    np.savez(path, theta=theta, phi=phi, gain=np.stack([GAINS, GAINS], 1))
    with pytest.raises(ValueError, match="named azimuth and elevation"):
        read_codebook(path)


@pytest.mark.parametrize("wild", [99, 9999, 1e30, np.inf])
def test_a_few_wild_gains_are_named(wild, tmp_path):
    gains = GAINS.copy()
    gains[1, 3] = gains[2, 5] = wild
    np.savez(tmp_path / "g.npz", az=ANGLES, gain=gains)
    with pytest.raises(ValueError, match=r"beam 1: .* too large for a gain in dB \(2 of 27"):
        read_codebook(tmp_path / "g.npz")
    for rows, line in (
        ([["angle", "beam1", "beam2", "beam3"], *np.c_[ANGLES, gains.T]], 5),
        ([["sector", *ANGLES], *np.c_[IDS, gains]], 3),
    ):
        with pytest.raises(ValueError, match=f"line {line}: .* too large"):
            read(tmp_path, text(rows))


def test_choosing_rows_of_patterns(tmp_path):
    rows = [[freq, *row[:2], row[2] - freq + 28] for freq in (28, 39) for row in TRIPLES]
    (path := tmp_path / "g.csv").write_text(text([["freq", "sector", "azimuth", "gain"], *rows]))
    with pytest.raises(ValueError, match="--codebook-where freq=28") as error:
        read_codebook(path)
    chosen, mean = hints(error)
    assert_patterns(read_codebook_file(path, **chosen))
    assert_patterns(read_codebook_file(path, **mean), gains=GAINS - 5.5)
    assert_patterns(read_codebook_file(path, **chosen, beam_range=(1, None)), IDS[1:], GAINS[1:])


def test_choosing_rows_of_weights(tmp_path):
    content = text([7 + n // 3, *row] for n, row in enumerate(CELLS))
    np.testing.assert_allclose(read(tmp_path, content, where={"1": 8}).weights, WEIGHTS[3:])
    np.save(path := tmp_path / "book.npy", WEIGHTS.T)
    book = read_codebook(path, transpose=True, beam_range=(1, 3))
    np.testing.assert_allclose(book.weights, WEIGHTS[1:3])
    for options, message in (
        ({"where": {"1": 8}}, "needs a table"),
        ({"beam_range": (4, 9)}, "none of its 4 beams"),
        ({"beam_range": 3}, "beam_range must be"),
    ):
        with pytest.raises(ValueError, match=message):
            read_codebook(path, **options)
