"""`botbeam bench`."""

import dataclasses
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from importlib.util import find_spec
from typing import TYPE_CHECKING

from botbeam.cli import shared

if TYPE_CHECKING:
    from botbeam.experiments.benchmarks.timing import Result

SUMMARY = "measure the time that a slot takes, or how many links a device serves"


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_out(parser, None)
    shared.add_placement(parser)
    shared.add_compile(parser)
    parser.add_argument(
        "--quick", action="store_true", help="use small sizes, to check that it runs"
    )
    parser.add_argument(
        "--soak",
        type=int,
        nargs="?",
        const=10**7,
        metavar="SLOTS",
        help="instead, run the tracker this long in each dtype (default: 10,000,000)",
    )


def run(options: Namespace) -> None:
    from botbeam.experiments.benchmarks.soak import run_soak
    from botbeam.experiments.scoring.report import write_json

    results = []
    measured = _rows(options) if options.soak is None else run_soak(options.soak, options.device)
    for result in measured:
        print(result, flush=True)
        results.append(dataclasses.asdict(result))
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        write_json(options.out / "bench.json", results)
        shared.wrote(options.out / "bench.json")


def _rows(options: Namespace) -> Iterator["Result"]:
    from botbeam._core.checks import check_device
    from botbeam.experiments.benchmarks.bench import as_part, run_bench

    yield from run_bench(quick=options.quick, compile=options.compile, **shared.placement(options))
    if find_spec("ax") and check_device(options.device).type == "cpu":
        from botbeam.ax.bench_rows import ax_rows

        yield from as_part("ax", ax_rows(options.quick))
