"""The flags of every command that reads recordings, and what turns them into arguments."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from botbeam.cli.read_flags import (
    add_read_flags,
    by_name,
    condition,
    integers,
    read_arguments,
    span,
)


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
        "--phases",
        choices=("deg", "rad", "none"),
        help="the codebook file holds phases, or real weights",
    )
    add("--phase-bits", type=int, metavar="N", help="it holds the steps of N-bit phase shifters")
    add("--patterns", choices=("deg", "rad"), help="it holds gains by angle, in this unit")
    add("--pattern-unit", choices=("dB", "power", "amplitude"), help="that of those gains")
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

    add_read_flags(parser)


def recording_arguments(options: Namespace) -> dict[str, Any]:
    """The keywords of `replay` and `recorded_environment` that these flags give."""
    from botbeam.experiments.recorded import codebooks

    arguments = read_arguments(options)
    arguments |= {name: getattr(options, name) for name in ("unit", "users", "beam_order")}
    if hasattr(options, "threshold"):
        arguments["thresholds"] = options.threshold
        arguments |= {name: getattr(options, name) for name in ("noise_floor_db", "unmeasured")}
    return arguments | {
        "victims": options.victim,
        "codebook": codebooks.parse(
            options.codebook,
            phases=options.phases,
            key=options.codebook_key,
            columns=options.codebook_columns,
            transpose=options.codebook_transpose,
            phase_bits=options.phase_bits,
            patterns=options.patterns,
            pattern_unit=options.pattern_unit,
            where=by_name(options.codebook_where),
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
