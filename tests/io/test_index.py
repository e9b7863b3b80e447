"""A table that lists a file for each sweep."""

import numpy as np
import pytest

from botbeam.io import read_recording
from tests.io.writers import LEVELS, hints, read, text

HEADER = ["index", "unit1_rgb", "unit1_pwr_60ghz", "unit2_loc", "unit1_beam_index", "seq_index"]


@pytest.fixture
def rows(tmp_path):
    """Their files are numbered in another order than the table's."""
    (tmp_path / "site/unit 1").mkdir(parents=True)
    found = []
    for slot, sweep in enumerate(LEVELS):
        power = f"./unit 1/power_{slot * 5 % 14}.txt"
        place = f"./unit 1/gps_{slot}.txt"
        np.savetxt(tmp_path / "site" / power, sweep)
        np.savetxt(tmp_path / "site" / place, [33.42 + slot * 1e-5, -111.93])
        found.append([slot + 1, f"./rgb/{slot}.jpg", power, place, sweep.argmax(), 1 + slot // 7])
    return found


@pytest.mark.parametrize(
    "save",
    [
        text,
        lambda rows: text(rows, ";", "\r\n").replace("/", "\\"),
        lambda rows: "Scenario 3\n" + text([map(str.upper, rows[0]), *rows[1:]], "\t"),
    ],
)
def test_the_sweeps_come_in_the_tables_order(save, rows, tmp_path):
    content = save([HEADER, *rows])
    log = read(tmp_path / "site", content, positions="unit2_loc", degrees=True)
    assert log.values[:, 0].tolist() == LEVELS.tolist()
    assert log.pass_starts == (0, 7)
    assert log.positions[:, 0].tolist() == pytest.approx(33.42 + np.arange(14) * 1e-5, abs=1e-9)
    later = read(tmp_path / "site", content, where={"seq_index": 2})
    assert later.values[:, 0].tolist() == LEVELS[7:].tolist()


@pytest.mark.parametrize("header", [[], [["file"]]])
def test_a_bare_list_of_files(header, rows, tmp_path):
    content = text([*header, *([row[2].replace("unit 1", "unit")] for row in rows)])
    (tmp_path / "site/unit 1").rename(tmp_path / "site/unit")
    assert read(tmp_path / "site", content).values[:, 0].tolist() == LEVELS.tolist()


def test_two_columns_of_files_are_asked_about(rows, tmp_path):
    content = text([["time_ms", "one", "other"], *([20 * r[0], r[2], r[3]] for r in rows)])
    with pytest.raises(ValueError, match="2 columns of files") as error:
        read(tmp_path / "site", content)
    log = read(tmp_path / "site", content, **hints(error)[0])
    assert (log.values[:, 0].tolist(), log.slot_seconds) == (LEVELS.tolist(), 0.02)


def test_a_table_with_levels_of_its_own_keeps_them(rows, tmp_path):
    table = [[row[2], *(sweep - 1)] for row, sweep in zip(rows, LEVELS, strict=True)]
    for header in ([], [["source", *(f"beam {b}" for b in range(6))]]):
        log = read(tmp_path / "site", text(header + table))
        assert log.values[:, 0].numpy() == pytest.approx(LEVELS - 1)


@pytest.mark.parametrize("way", ["../secret.txt", "..\\secret.txt", "{}/secret.txt", "link.txt"])
def test_no_path_leads_out_of_the_folder(way, rows, tmp_path):
    np.savetxt(tmp_path / "secret.txt", LEVELS[0])
    (tmp_path / "site/link.txt").symlink_to(tmp_path / "secret.txt")
    rows[3][2] = way.format(tmp_path)
    with pytest.raises(ValueError, match=r"line 5: .* outside the table's folder"):
        read(tmp_path / "site", text([HEADER, *rows]))


@pytest.mark.parametrize("name", ["", "gone.txt", "log.csv"])
def test_a_row_with_no_sweep_is_an_error(name, rows, tmp_path):
    rows[3][2] = name
    (tmp_path / "site/log.csv").write_text(text([HEADER, *rows]))
    with pytest.raises(ValueError, match=r"log\.csv"):
        read_recording(tmp_path / "site/log.csv", unit="dB")
