"""`botbeam replay`."""

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from botbeam.cli import recordings, shared

SUMMARY = "play every policy on your recordings"


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Each pass of a log gets a fresh policy. With pilots or reports, data go on best_beam(), "
        "which aims at the coming slot: it is named before that slot's readings come, and is "
        "judged on them."
    )
    add = parser.add_argument
    add("target", metavar="TARGET", help="the target's recording: a file or a folder")
    shared.add_out(parser, None)
    shared.add_placement(parser)
    add("--seed", type=int, default=0, help="seeds the noise and the policies (default: 0)")
    shared.add_policies(parser)
    shared.add_protocol(parser, "probing")
    add(
        "--pilots",
        nargs="+",
        type=int,
        metavar="N",
        help="play with each of these counts of pilots, and plot the loss against them",
    )
    add("--site", metavar="SITE", help="also play a tracker with this site, from botbeam learn")
    shared.add_budget(parser)
    add("--json", action="store_true", help="print the summary as JSON")
    recordings.add_recording_flags(parser)


def run(options: Namespace) -> None:
    from botbeam.experiments import replay
    from botbeam.experiments.running.workers import one_thread

    with one_thread():
        if options.pilots:
            report: Any = _pilot_curve(options)
            summary = report.summary()
        else:
            report = replay(
                options.target,
                protocol=options.protocol,
                policies=shared.policy_names(options),
                site=options.site,
                seed=options.seed,
                progress=True,
                **shared.budget(options),
                **shared.placement(options),
                **recordings.recording_arguments(options),
            )
            summary = report.summary
    print(json.dumps(summary, indent=2) if options.json else report)
    if options.out:
        report.write(options.out)
        shared.wrote(options.out)


def _pilot_curve(options: Namespace) -> Any:
    from botbeam.experiments.recorded.loading import recorded_environment
    from botbeam.experiments.recorded.pilots import pilot_curve
    from botbeam.experiments.recorded.replay import with_site

    if options.protocol is not None:
        raise ValueError("--pilots sets the protocol to sounding; leave out --protocol")
    environment, recorded = recorded_environment(
        options.target,
        seed=options.seed,
        **shared.placement(options),
        **recordings.recording_arguments(options),
    )
    policies = [*(options.policies or ["tracker"]), *options.add]
    return pilot_curve(
        environment,
        recorded,
        options.pilots,
        with_site(policies, options.site, environment, recorded),
        seed=options.seed,
        progress=True,
        **shared.budget(options),
    )
