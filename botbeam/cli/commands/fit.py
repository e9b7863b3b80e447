"""`botbeam fit`."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from botbeam.cli import shared
from botbeam.cli.recordings import add_recording_flags, check_output, recording_arguments

SUMMARY = "fit the tracker's constants on simulated radios, or adapt them to your recordings"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "recordings",
        nargs="*",
        metavar="RECORDING",
        help="logs of all beams, as for replay (default: start afresh on the simulator)",
    )
    add("--out", type=Path, required=True, metavar="FILE", help="for BeamTracker(tuning=FILE)")
    add("--quick", action="store_true", help="take a few steps only, to check that it runs")
    add("--naive", action="store_true", help="start each constant from the nearest power of ten")
    add("--generations", type=int, metavar="N", help="steps (default: 110, or 60 on recordings)")
    shared.add_jobs(parser)
    shared.add_scheduler(parser)
    shared.add_protocol(parser, "probing")
    add_recording_flags(parser, needs_unit=False)


def run(options: Namespace) -> None:
    from botbeam.experiments.fitting.fit import fit_tuning
    from botbeam.experiments.recorded.loading import recorded_environment
    from botbeam.experiments.scoring.report import format_table

    _check(options)
    environments = []
    for path in options.recordings:
        environment, recorded = recorded_environment(
            path, **recording_arguments(options), protocol=options.protocol
        )
        print(recorded, end="\n\n", flush=True)
        environments.append(environment)
    figures = fit_tuning(
        options.out,
        environments,
        quick=options.quick,
        naive=options.naive,
        generations=options.generations,
        command=shlex.join(["botbeam", *options.arguments]),
        jobs=options.jobs,
        scheduler=options.scheduler,
        progress=True,
    )
    where = "the last third of each recording" if environments else "other simulated radios"
    print(f"On {where}, which the fit did not see ({figures['runs']} runs):")
    rows = [
        [when, f"{figures[when]['useful']:.3f}", f"{figures[when]['violations']:.1%}"]
        for when in ("before", "after")
    ]
    print(format_table(["", "useful", "violations"], rows))
    low, high = figures["interval"]
    print(
        f"The gain in signal, less the price of violations, is {figures['gain']:+.3f} "
        f"(95% interval {low:+.3f} to {high:+.3f})."
    )
    if not figures["better"]:
        print(
            "That is no clear gain" + (", so keep the shipped constants." if environments else ".")
        )
    shared.wrote(options.out)


def _check(options: Namespace) -> None:
    if not options.recordings:
        defaults = ArgumentParser()
        add_recording_flags(defaults, needs_unit=False)
        unused = vars(defaults.parse_args([])) | {"protocol": None}
        for name, default in unused.items():
            if getattr(options, name) != default:
                flag = f"--{name.replace('_', '-')}"
                raise ValueError(f"{flag} describes a recording; name one, or leave the flag out")
    elif options.naive:
        raise ValueError("--naive is for the simulator; a recording starts from the shipped values")
    elif options.unit is None:
        raise ValueError("a recording needs --unit: dB (or dBm), power or amplitude")
    check_output(options, options.recordings, options.out)
