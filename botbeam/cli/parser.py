"""The commands' arguments."""

import argparse
from pathlib import Path

from botbeam import __version__

_POLICIES_HELP = (
    "from tracker, restart-gp-ucb, ckb-ucb, sweep, hill-climb and random (default: all)"
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="botbeam",
        description="Track a millimetre-wave beam without disturbing others.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"botbeam {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, out: str | None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        where = "folder for the results" + (f" (default: {out})" if out else "")
        sub.add_argument("--out", type=Path, default=out, metavar="DIR", help=where)
        sub.add_argument(
            "--device", default="cpu", help="a torch device, such as cuda (default: cpu)"
        )
        sub.add_argument(
            "--dtype",
            choices=("float64", "float32"),
            default="float64",
            help="precision (default: float64)",
        )
        return sub

    demo = command("demo", "play every policy on a ray-traced street", "botbeam-demo")
    replay = command("replay", "play every policy on your recordings", None)
    paper = command("paper", "reproduce the paper's experiments", "botbeam-paper")
    study = command(
        "study", "run scenarios x policies x seeds, and resume if interrupted", "botbeam-study"
    )
    audit = command(
        "audit", "measure the tracker's dial, its parts and its calibration", "botbeam-audit"
    )
    bench = command("bench", "measure the time that a slot takes", None)
    demo.add_argument(
        "--seed",
        type=int,
        help="seeds the noise and the policies (default: the tracker's median run)",
    )
    replay.add_argument(
        "--seed", type=int, default=0, help="seeds the noise and the policies (default: 0)"
    )
    for sub in (demo, replay, study):
        sub.add_argument("--policies", nargs="+", metavar="NAME", help=_POLICIES_HELP)
    for sub, seeds in ((paper, 20), (study, 10), (audit, 20)):
        sub.add_argument(
            "--seeds",
            type=int,
            default=seeds,
            metavar="N",
            help=f"runs of each kind (default: {seeds})",
        )
        sub.add_argument(
            "--jobs", type=int, metavar="N", help="local processes (default: one for each core)"
        )
    paper.add_argument(
        "--horizons",
        type=int,
        nargs="+",
        metavar="T",
        help="for the growth of R and V (default: 250 to 4000)",
    )
    study.add_argument(
        "--scenarios", nargs="+", metavar="NAME", help="built-in scenarios (default: all)"
    )
    for sub in (study, audit):
        sub.add_argument(
            "--slots", type=int, metavar="N", help="length of a run (default: each scenario's own)"
        )
    study.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers"
    )
    bench.add_argument(
        "--quick", action="store_true", help="use small sizes, to check that it runs"
    )
    _add_replay_arguments(replay)
    return parser


def _add_replay_arguments(replay: argparse.ArgumentParser) -> None:
    add = replay.add_argument
    add("target", metavar="TARGET", help="the target's recording: a file, or a folder of sweeps")
    add(
        "--victim",
        action="append",
        default=[],
        metavar="FILE",
        help="a victim's recording; repeatable",
    )
    add(
        "--threshold",
        action="append",
        default=[],
        type=float,
        metavar="LEVEL",
        help="a victim's limit, one for each",
    )
    add("--unit", required=True, help="of the levels and limits: dB (or dBm), power or amplitude")
    add("--json", action="store_true", help="print the summary as JSON")
    add(
        "--users",
        type=integers,
        metavar="I,J",
        help="the recorded users to keep, from 0, the target first",
    )
    add("--noise-floor-db", type=float, metavar="DB", help="add receiver noise to the readings")

    add = replay.add_argument_group("beams").add_argument
    add(
        "--codebook",
        metavar="FILE",
        help="a file, or dft, dft:OVERSAMPLING, steering:BEAMS or steering:AZxEL",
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
    add("--codebook-key", metavar="NAME", help="its array or sheet")
    add("--codebook-columns", metavar="LIST", help="its antennas' columns, such as 3-18")
    add("--codebook-transpose", action="store_true", help="it has a column for each beam")
    add("--beam-order", type=integers, metavar="I,J", help="a log's beams in angular order, from 0")

    add = replay.add_argument_group("ambiguous files").add_argument
    add(
        "--key",
        action="append",
        metavar="NAME",
        help="the array, sheet or file series; once, or once for each file",
    )
    add("--axes", metavar="NAMES", help="such as beam,slot; or sionna-cir, sionna-cfr or deepmimo")
    add(
        "--pick",
        action="append",
        default=[],
        type=assignment,
        metavar="AXIS=I",
        help="the index on a further axis; repeatable",
    )
    add("--columns", metavar="LIST", help="the beams' columns, by name or from 1, such as 3-66")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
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
    add("--carrier-hz", type=float, metavar="HZ", help="a Q-D trace's carrier frequency")
    add(
        "--facing-deg",
        type=float,
        default=0.0,
        metavar="DEG",
        help="the array's broadside in a Q-D scene (default: 0)",
    )


def integers(text: str) -> list[int]:
    return [int(part) for part in text.lower().replace("x", ",").split(",")]


def assignment(text: str) -> tuple[str, int]:
    name, _, index = text.partition("=")
    return name, int(index)


def level_or_none(text: str) -> float | str:
    return "none" if text.lower() == "none" else float(text)
