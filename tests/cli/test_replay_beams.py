"""`replay` with each kind of codebook, each protocol, and logs with gaps."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from botbeam.experiments import compare, replay
from botbeam.experiments.recorded import codebooks
from botbeam.experiments.recorded.loading import load, recorded_environment
from botbeam.experiments.scoring.report import figures_of
from botbeam.radio import Codebook, Environment
from tests.io.writers import LEVELS, readings, text

SECTORS, ANGLES = [1, 2, 9, 10, 61, 63], np.arange(-60.0, 61, 10)
GAINS = -np.abs(ANGLES - np.c_[[10, -40, 50, 0, -20, 30]]) / 3
PATTERNS = Codebook.from_patterns(GAINS, ANGLES)


def save(name, header, rows):
    Path(name).write_text(text([header.split(","), *rows]))


@pytest.fixture(autouse=True)
def logs(botbeam):
    np.save("flat.npy", LEVELS)
    save("sectors.csv", "time,sector,snr", readings(lambda s, b, x: [s, SECTORS[b], x]))
    by_pair = readings(lambda s, b, x: [s, SECTORS[b // 2 + 3], b % 2, x])
    save("pairs.csv", "slot,tx_beam,rx_beam,rsrp", by_pair)
    save("sector_pairs.csv", "slot,tx_sector,rx_sector,rsrp", by_pair)
    save("grid.csv", "t,el,az,rss", readings(lambda s, b, x: [s, b // 3, b % 3, x]))
    save("gains.csv", "sector," + ",".join(map(str, ANGLES)), np.c_[SECTORS, GAINS][::-1])
    Path("gains").mkdir()
    for sector, gains in zip([0, *SECTORS], [GAINS[0] - 3, *GAINS], strict=True):
        save(f"gains/sector_{sector}.csv", "azimuth,gain", np.c_[ANGLES, gains])


TRANSMIT = Codebook.from_patterns(GAINS[3:], ANGLES)


@pytest.mark.parametrize(
    ("arguments", "codebook", "last_id"),
    [
        ("flat.npy --codebook grid:3x2", Codebook.grid(3, 2), "5"),
        ("flat.npy --codebook unordered", Codebook.unordered(6), "5"),
        ("flat.npy --codebook pairs:3x2", Codebook.pairs(3, 2), "2/1"),
        ("flat.npy --codebook pairs:unordered,2", Codebook.pairs(Codebook.unordered(3), 2), "2/1"),
        ("grid.csv", Codebook.grid(3, 2), "1/2"),
        ("sectors.csv", Codebook.unordered(6), "63"),
        ("sectors.csv --codebook ordered", Codebook(6), "63"),
        ("sectors.csv --codebook gains.csv", PATTERNS, "63"),
        ("sectors.csv --codebook gains", PATTERNS, "63"),
        ("pairs.csv", Codebook.pairs(3, 2), "63/1"),
        ("pairs.csv --codebook unordered", Codebook.unordered(6), "63/1"),
        ("pairs.csv --codebook gains", Codebook.pairs(TRANSMIT, 2), "63/1"),
        ("pairs.csv --codebook gains.csv", Codebook.pairs(TRANSMIT, 2), "63/1"),
        ("pairs.csv --codebook pairs:gains,2", Codebook.pairs(TRANSMIT, 2), "63/1"),
        ("sector_pairs.csv", Codebook.pairs(*map(Codebook.unordered, (3, 2))), "63/1"),
    ],
)
def test_each_kind_of_codebook(arguments, codebook, last_id, botbeam):
    target, *flags = arguments.split()
    environment, _ = recorded_environment(target, unit="dB", codebook=flags[1] if flags else None)
    assert environment.codebook.points().equal(codebook.points())
    summary = json.loads(botbeam(f"replay {arguments} --unit dB --policies tracker --json"))
    assert (summary["codebook"], summary["beam_ids"][-1]) == (codebook.kind, last_id)
    by_hand = Environment(unit="dB", levels=LEVELS[:, None], codebook=codebook)
    assert summary["policies"]["tracker"] == figures_of(compare(by_hand, ["tracker"])["tracker"])


@pytest.mark.parametrize("protocol", ["probing", "sounding:3", "reporting:2,1,2"])
def test_each_protocol(protocol, botbeam):
    summary = json.loads(botbeam(f"replay pairs.csv --unit dB --protocol {protocol} --json"))
    by_hand = Environment(unit="dB", levels=LEVELS[:, None], codebook=Codebook.pairs(3, 2))
    runs = compare(by_hand, list(summary["policies"]), protocol=protocol)
    assert summary["policies"] == {name: figures_of(run) for name, run in runs.items()}


def test_every_output_has_the_users_ids(monkeypatch):
    ids = ["=1+1", "$a$", "c", "d", "e", "f"]
    save("named.csv", ",".join(ids), LEVELS)
    ticks, order = {}, [5, 4, 3, 2, 1, 0]
    monkeypatch.setattr(
        "botbeam.experiments.scoring.report.save_figure",
        lambda figure, path: ticks.update({path.name: figure.axes[0].get_yticklabels()}),
    )
    report = replay("named.csv", unit="dB", policies=["sweep"], beam_order=order)
    report.write("out")
    assert (
        report.summary["beam_ids"]
        == [tick.get_text() for tick in ticks["tracking-sweep.png"]]
        == ids[::-1]
    )
    assert not any(tick.get_parse_math() for tick in ticks["tracking-sweep.png"])
    written = [row["beam"] for row in csv.DictReader(Path("out/beams.csv").read_text().split())]
    assert written == [["'=1+1", *ids[1:]][order[beam]] for beam in report.runs["sweep"].beams]
    assert "'=1+1" in written
    by_id = replay("sectors.csv", unit="dB", policies=["sweep"], beam_order=SECTORS[::-1])
    assert by_id.summary["policies"] == report.summary["policies"]
    assert "IDs 63, 61, 10, 9, 2, 1" in str(by_id)


def levels_of(*sources, **options):
    limits = [-60] * (len(sources) - 1)
    _, found = recorded_environment(sources[0], sources[1:], limits, unit="dB", **options)
    return found.values.numpy(), str(found)


def test_a_victim_is_matched_by_id():
    save("all.csv", "beam_63,beam_61,beam_10,beam_9,beam_2,beam_1", LEVELS[:, ::-1])
    assert levels_of("sectors.csv", "all.csv")[0][:, 1].tolist() == LEVELS.tolist()
    save("some.csv", "s1,s9,s61", LEVELS[:, ::2])
    for sources, user in ((["sectors.csv", "some.csv"], 1), (["some.csv", "sectors.csv"], 0)):
        with pytest.raises(ValueError, match="--unmeasured"):
            levels_of(*sources)
        levels, said = levels_of(*sources, unmeasured="unheard")
        assert levels[:, user].tolist() == np.where([1, 0] * 3, LEVELS, -np.inf).tolist()
        assert ("hides violations" in said) == bool(user)


def test_a_victim_of_pairs_needs_only_the_transmit_beams():
    np.save("heard.npy", LEVELS[:, :3])
    save("heard.csv", "b10,b61,b63", LEVELS[:, :3])
    for target, victim, codebook in (
        ("pairs.csv", "heard.npy", None),
        ("pairs.csv", "heard.csv", None),
        ("flat.npy", "heard.npy", "pairs:3x2"),
    ):
        levels, _ = levels_of(target, victim, codebook=codebook)
        assert levels[:, 1].tolist() == LEVELS[:, [0, 0, 1, 1, 2, 2]].tolist()


def test_unmeasured_beams_are_never_scored_in_silence(botbeam, refusal):
    rows = [[0, 0, -60], [1, 0, -61], [1, 1, -71], [2, 1, -72], [3, 0, -63], [3, 1, -73]]
    save("live.csv", "slot,beam,rss", rows)
    save("holes.csv", "b0,b1", [[-60, ""], [-61, -71], ["", -72], [-63, -73]])
    assert "2 of 4 slots are complete" in refusal("replay live.csv --unit dB")
    assert "are scored as not heard" in botbeam("replay holes.csv --unit dB --policies sweep")
    for name in ("live.csv", "holes.csv"):
        for choice, expected in (
            ("unheard", [[-60, -np.inf], [-61, -71], [-np.inf, -72], [-63, -73]]),
            ("hold", [[-60, -np.inf], [-61, -71], [-61, -72], [-63, -73]]),
            ("skip", [[-61, -71], [-63, -73]]),
        ):
            levels, said = levels_of(name, unmeasured=choice)
            assert levels[:, 0].tolist() == expected
            assert "warning" in said


def test_choosing_rows(botbeam):
    rows = readings(lambda s, b, x: [s // 7, s, b, x])
    save("passes.csv", "pass,slot,beam,rss", rows)
    np.save("part.npy", LEVELS[9:])
    chosen, part = (
        json.loads(botbeam(f"replay {source} --unit dB --policies sweep --json"))["policies"]
        for source in ("passes.csv --where pass=1 --slot-range 2:", "part.npy")
    )
    assert chosen == part


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("flat.npy --codebook grid", "grid:8x4"),
        ("flat.npy --codebook grid:4x4", "6 beams"),
        ("flat.npy --codebook pairs", "pairs:TXxRX"),
        ("flat.npy --codebook pairs:4x2", "6 beams"),
        ("pairs.csv --codebook pairs:2x3", "pairs:3x2"),
        ("pairs.csv --codebook pairs:2,3", "3x2 pairs"),
        ("pairs.csv --beam-order 0,1,2,3,4,5", "--beam-order"),
        ("channel.npy --codebook unordered", "weights"),
        ("channel.npy --codebook pairs:2x2", "log of levels"),
        ("grid.csv --codebook gains", "none of 0/0"),
        ("flat.npy --codebook sectors", "nor ordered, unordered"),
        ("flat.npy --protocol shouting", "protocol"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message, refusal):
    assert message in refusal(f"replay {arguments} --unit dB")


WEIGHTS = np.exp(1j * np.outer([3, 1, 4, 0, 5, 2], np.arange(4)) / 2).round(3)
SHUFFLED = [4, 0, 5, 2, 1, 3]


def weights_by_row(ids):
    save("book.csv", "sector,w0,w1,w2,w3", [[ids[b], *WEIGHTS[b]] for b in SHUFFLED])


def weights_by_label(ids):
    save("book.csv", "name,w0,w1,w2,w3", [[f"S{ids[b]}", *WEIGHTS[b]] for b in SHUFFLED])


def weights_by_column(ids):
    save("book.csv", ",".join(f"beam_{ids[b]}" for b in SHUFFLED), WEIGHTS[SHUFFLED].T)
    return {"transpose": True}


def weights_by_antenna(ids):
    rows = [[ids[b], a, w.real, w.imag] for b in SHUFFLED for a, w in enumerate(WEIGHTS[b])]
    save("book.csv", "beam,antenna,re,im", rows)


def weights_in_an_array(ids):
    with open("book.csv", "wb") as file:
        np.savez(file, weights=WEIGHTS[SHUFFLED], beam_ids=np.array(ids)[SHUFFLED])


@pytest.mark.parametrize(
    "write",
    [weights_by_row, weights_by_label, weights_by_column, weights_by_antenna, weights_in_an_array],
)
def test_a_codebooks_rows_are_matched_to_the_log_by_id(write):
    def weights(ids, **options):
        book = codebooks.parse("book.csv", **write(ids) or {})
        return load("sectors.csv", unit="dB", codebook=book, **options).codebook.weights.numpy()

    assert weights(SECTORS) == pytest.approx(WEIGHTS)
    assert weights([sector + 100 for sector in SECTORS]) == pytest.approx(WEIGHTS)
    assert weights(SECTORS, where={"sector": "2-10"}) == pytest.approx(WEIGHTS[1:4])
    with pytest.raises(ValueError, match="but none of 63"):
        weights([*SECTORS[:-1], 62])


def test_a_repeated_flag_keeps_every_value_or_is_refused(botbeam, refusal):
    said = botbeam("inspect sectors.csv --where sector=1 --where sector=9-61 --json")
    assert json.loads(said)["beam_ids"] == ["1", "9", "10", "61"]
    assert "one index of tx" in refusal("inspect flat.npy --pick tx=0 --pick tx=1")


def test_inspect_asks_about_a_missing_sign_and_does_not_take_it_for_power(refusal):
    save("unsigned.csv", "slot,ssb,rsrp", readings(lambda s, b, x: [s, b, -x]))
    assert "--positive negated" in refusal("inspect unsigned.csv")
