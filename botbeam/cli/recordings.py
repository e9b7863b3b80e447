"""The flags of every command that reads recordings, and what turns them into arguments."""

import dataclasses
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any


def add_recording_flags(
    parser: ArgumentParser, *, needs_unit: bool = True, plays: bool = True
) -> None:
    """Everything but the target's path. `plays` adds the flags that only a run needs."""
    add = parser.add_argument
    add(
        "--victim",
        action="append",
        default=[],
        metavar="FILE",
        help="a victim's recording; repeatable",
    )
    add(
        "--unit",
        required=needs_unit,
        help="of the levels and limits: dB (or dBm), power or amplitude",
    )
    add(
        "--users",
        type=integers,
        metavar="I,J",
        help="the recorded users to keep, from 0, the target first",
    )
    add(
        "--where",
        action="append",
        default=[],
        type=condition,
        metavar="COLUMN=VALUE",
        help="keep only these rows, such as pass=3; repeatable",
    )
    add(
        "--passes",
        metavar="COLUMN",
        help="what numbers the passes: a column, a file with a value for each slot, or none "
        "(default: a column such as pass or run, and long pauses)",
    )
    add(
        "--positions",
        metavar="COLUMNS",
        help="for a site: the target's position, such as x,y or lat,lon, or a file or an array "
        "with a row for each slot",
    )
    add("--degrees", action="store_true", help="those are a latitude and a longitude, not metres")
    add(
        "--slot-range",
        type=span,
        metavar="START:STOP",
        help="keep only these slots, counted from 0, without STOP",
    )
    add(
        "--slot-seconds",
        type=float,
        metavar="SECONDS",
        help="the time from one sweep or report to the next (default: by the log's clock)",
    )
    add(
        "--numerology",
        type=int,
        metavar="N",
        help="that of a 5G log's slot counter: 0 for 15 kHz, 1 for 30 kHz, 3 for 120 kHz",
    )
    if plays:
        add(
            "--threshold",
            action="append",
            default=[],
            type=float,
            metavar="LEVEL",
            help="a victim's limit, one for each",
        )
        add("--noise-floor-db", type=float, metavar="DB", help="add receiver noise to the readings")
        add(
            "--unmeasured",
            choices=("unheard", "hold", "skip"),
            help="for beams with no reading: score them as not heard, hold their last reading, "
            "or skip those slots",
        )

    add = parser.add_argument_group("beams").add_argument
    add(
        "--codebook",
        metavar="BEAMS",
        help="a file of weights or patterns, a folder of patterns, ordered, unordered, "
        "grid:COLUMNSxROWS, pairs:TXxRX, pairs:ONE,OTHER, dft, dft:OVERSAMPLING, steering:BEAMS "
        "or steering:AZxEL (default: what the log shows)",
    )
    add(
        "--array",
        type=integers,
        metavar="COLUMNS[xROWS]",
        help="the antennas, for a named codebook or a Q-D trace",
    )
    add(
        "--phases",
        choices=("deg", "rad", "none"),
        help="the codebook file holds phases, or real weights",
    )
    add("--phase-bits", type=int, metavar="N", help="it holds the steps of N-bit phase shifters")
    add("--patterns", choices=("deg", "rad"), help="it holds gains in dB by angle, in this unit")
    add("--codebook-key", metavar="NAME", help="its array or sheet")
    add("--codebook-columns", metavar="LIST", help="its antennas' columns, such as 3-18")
    add("--codebook-transpose", action="store_true", help="it has a column for each beam")
    add(
        "--codebook-where",
        action="append",
        default=[],
        type=condition,
        metavar="COLUMN=VALUE",
        help="keep only these of its rows, such as freq_ghz=28; repeatable",
    )
    add(
        "--codebook-range",
        type=span,
        metavar="START:STOP",
        help="keep only these of its beams, counted from 0, without STOP",
    )
    add(
        "--beam-order",
        type=integers,
        metavar="I,J",
        help="a log's beams in angular order, from 0 or by ID",
    )

    add = parser.add_argument_group("ambiguous files").add_argument
    add(
        "--key",
        action="append",
        metavar="NAME",
        help="the array, sheet or file series; once, or once for each file",
    )
    add(
        "--axes",
        metavar="NAMES",
        help="such as beam,slot or slot,tx_beam,rx_beam; or sionna-cir, sionna-cfr or deepmimo",
    )
    add(
        "--pick",
        action="append",
        default=[],
        type=assignment,
        metavar="AXIS=I",
        help="the index on a further axis; repeatable",
    )
    add(
        "--columns",
        metavar="LIST",
        help="the beams' columns, by name or from 1, such as 3-66; or roles, such as "
        "slot=1,beam=2,level=snr, user=pci or ignore=pci",
    )
    add(
        "--header",
        action=BooleanOptionalAction,
        help="whether the first full row is a header",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--empty-rows", choices=("skip", "unheard"), help="what a row of empty cells is")
    add(
        "--not-heard",
        type=level_or_none,
        metavar="LEVEL",
        help="the value that means 'not heard', or none",
    )
    add(
        "--link",
        action="append",
        default=[],
        type=integers,
        metavar="TX,RX",
        help="a link of a Q-D JSON file; repeatable",
    )
    add(
        "--array-pairs",
        type=int,
        metavar="N",
        help="the pairs of arrays in each step of a Q-D text trace",
    )
    add(
        "--phase-output",
        action=BooleanOptionalAction,
        help="whether a Q-D trace was made with enablePhaseOutput",
    )
    add("--carrier-hz", type=float, metavar="HZ", help="a Q-D trace's carrier frequency")
    add(
        "--facing-deg",
        type=float,
        default=0.0,
        metavar="DEG",
        help="the array's broadside in a Q-D scene (default: 0)",
    )


def recording_arguments(options: Namespace) -> dict[str, Any]:
    """The keywords of `replay` and `recorded_environment` that these flags give."""
    from botbeam.experiments.recorded import codebooks
    from botbeam.io import ReadOptions
    from botbeam.radio import AntennaArray

    if options.array and len(options.array) > 2:
        raise ValueError("--array is COLUMNS or COLUMNSxROWS, such as 16 or 8x8")
    names = [field.name for field in dataclasses.fields(ReadOptions)]
    arguments = {name: getattr(options, name) for name in (*names, "unit", "users", "beam_order")}
    if hasattr(options, "threshold"):
        arguments["thresholds"] = options.threshold
        arguments |= {name: getattr(options, name) for name in ("noise_floor_db", "unmeasured")}
    return arguments | {
        "victims": options.victim,
        "pick": dict(options.pick),
        "where": dict(options.where),
        "array": options.array and AntennaArray(*options.array),
        "codebook": codebooks.parse(
            options.codebook,
            phases=options.phases,
            key=options.codebook_key,
            columns=options.codebook_columns,
            transpose=options.codebook_transpose,
            phase_bits=options.phase_bits,
            patterns=options.patterns,
            where=dict(options.codebook_where),
            beam_range=options.codebook_range,
        ),
    }


def check_output(options: Namespace, logs: list[str], *outputs: Path) -> None:
    """For a command that takes several logs, and writes files."""
    if options.victim and len(logs) > 1:
        raise ValueError(
            "--victim goes with one recording; for several, keep the users in each file"
        )
    for path in (*logs, *options.victim, options.passes, options.positions):
        if path and Path(path).resolve() in (output.resolve() for output in outputs):
            raise ValueError(f"--out would replace the recording {path}; choose another file")


def integers(text: str) -> list[int]:
    return [int(part) for part in text.lower().replace("x", ",").split(",")]


def assignment(text: str) -> tuple[str, int]:
    name, _, index = text.partition("=")
    return name, int(index)


def level_or_none(text: str) -> float | str:
    return "none" if text.lower() == "none" else float(text)


def condition(text: str) -> tuple[str, str]:
    name, value = text.rsplit("=", 1)
    return name, value


def span(text: str) -> tuple[int | None, int | None]:
    start, stop = (int(end) if end else None for end in text.split(":"))
    return start, stop
