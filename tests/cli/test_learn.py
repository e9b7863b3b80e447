import json

import numpy as np
import pytest

from botbeam import Site
from botbeam.cli import main
from botbeam.experiments.recorded import learning
from botbeam.experiments.running.passes import logged_passes
from botbeam.radio import SCENARIOS

PASSES = [20 * levels.log10().numpy() for levels in logged_passes(SCENARIOS["drive-by"], 0, 18)]
NUMBERS = np.repeat(np.arange(len(PASSES)), list(map(len, PASSES)))
NORTH_M = np.concatenate([np.linspace(-25, 25, len(x)) * (-1) ** n for n, x in enumerate(PASSES)])
FLAGS = ["--unit", "dB", "--slot-seconds", "0.1"]


def table(folder, levels=None, rows=slice(None), **columns):
    levels = np.concatenate(PASSES) if levels is None else levels
    columns = {"pass": NUMBERS} | columns
    header = ",".join([*columns, *(f"beam {beam}" for beam in range(64))])
    cells = np.column_stack([*columns.values(), levels])[rows]
    np.savetxt(folder / "log.csv", cells, "%.8f", ",", header=header, comments="")
    return str(folder / "log.csv")


def learnt(capsys, log, folder, *flags):
    assert not main(["learn", log, *FLAGS, "--out", str(folder / "site"), "--json", *flags])
    return json.loads(capsys.readouterr().out)


def test_it_shows_a_gain_and_replay_takes_the_site(tmp_path, capsys):
    log = table(tmp_path)
    summary = learnt(capsys, log, tmp_path)
    assert (summary["passes"], summary["held_out"], summary["better"]) == (18, 6, True)
    assert set(summary["gains"]) == {"tracker", "fixed-pilots"}
    assert Site.load(tmp_path / "site").states == len(NUMBERS)
    assert (tmp_path / "site.png").stat().st_size
    flags = ["--site", str(tmp_path / "site"), "--protocol", "sounding", "--policies", "tracker"]
    main(["replay", log, *FLAGS, *flags, "--json"])
    policies = json.loads(capsys.readouterr().out)["policies"]
    assert policies["tracker+site"]["loss_db"] < 0.7 * policies["tracker"]["loss_db"]


def test_it_says_when_the_latest_passes_are_of_another_street(tmp_path, capsys):
    levels = np.concatenate(PASSES)
    levels[NUMBERS < 12] = levels[NUMBERS < 12][:, np.random.default_rng(0).permutation(64)]
    main(["learn", table(tmp_path, levels), *FLAGS, "--out", str(tmp_path / "site")])
    assert "no clear gain" in capsys.readouterr().out


def test_too_few_passes_are_learnt_but_not_checked(tmp_path, capsys):
    summary = learnt(capsys, table(tmp_path, rows=NUMBERS < 2), tmp_path)
    assert (summary["passes"], summary["held_out"], summary["better"]) == (2, 0, False)


def test_positions_in_degrees_give_the_site_of_those_in_metres(tmp_path, capsys):
    rows, east_m = NUMBERS < 4, NUMBERS % 2 * 3.0
    latitude, longitude = 60 + np.degrees(NORTH_M / 6_371_000), 10 + np.degrees(east_m / 3_185_500)
    np.save(tmp_path / "gps.npy", np.c_[latitude, longitude][rows])
    places = []
    for columns, flags in (
        ({"a": east_m, "b": NORTH_M}, ["--positions", "a,b"]),
        ({"Lon": longitude, "Lat": latitude}, ["--positions", "lon,lat"]),
        ({}, ["--positions", str(tmp_path / "gps.npy"), "--degrees"]),
    ):
        learnt(capsys, table(tmp_path, rows=rows, **columns), tmp_path, *flags)
        found = Site.load(tmp_path / "site")._states.places
        places.append(found - found[0])
    np.testing.assert_allclose(places[1:], [places[0]] * 2, atol=0.01)
    log = table(tmp_path, rows=rows, a=east_m, b=NORTH_M)
    assert main(["replay", log, *FLAGS, "--site", str(tmp_path / "site"), "--positions", "a,b"])
    assert "positions in degrees, but these are in metres" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--positions", "x,height"], "--positions has 'height'"),
        (["--positions", "x"], "two or three columns"),
        (["--positions", "x,y", "--degrees"], "latitude"),
        (["--slot-range", "0:1"], "two sweeps"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(flags, message, tmp_path, capsys):
    log = table(tmp_path, rows=NUMBERS < 2, x=NORTH_M * 9, y=NORTH_M)
    assert main(["learn", log, *FLAGS, "--out", str(tmp_path / "site"), *flags])
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_it_never_replaces_a_log(tmp_path, capsys):
    log = table(tmp_path, rows=NUMBERS < 2)
    assert main(["learn", log, *FLAGS, "--out", log])
    assert "would replace" in capsys.readouterr().err


def test_a_log_that_is_named_twice_counts_once(tmp_path, capsys):
    noise = np.random.default_rng(0).normal(-80, 3, np.concatenate(PASSES).shape)
    log = table(tmp_path, noise)
    main(["learn", log, log, *FLAGS, "--json", "--out", str(tmp_path / "site")])
    summary = json.loads(capsys.readouterr().out)
    assert (summary["passes"], summary["repeats"], summary["better"]) == (18, 18, False)


def test_it_says_when_the_site_is_clearly_worse(tmp_path, capsys, monkeypatch):
    loss = {"tracker": {"gain": -0.2, "low": -0.3, "high": -0.1}}
    monkeypatch.setattr(learning.Learnt, "gains", lambda self: loss)
    main(["learn", table(tmp_path, rows=NUMBERS < 6), *FLAGS, "--out", str(tmp_path / "site")])
    said = capsys.readouterr().out
    assert "clearly worse" in said and "no clear gain" not in said
