"""`botbeam compare`."""

import json
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from botbeam.cli import recordings, shared

if TYPE_CHECKING:
    from botbeam.experiments.comparison.suite import Group

SUMMARY = "play the tracker and published rivals on a fixed suite"


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_out(parser, "botbeam-compare")
    shared.add_placement(parser)
    add = parser.add_argument
    add("--quick", action="store_true", help="two seeds and short runs, to check that it works")
    add(
        "--policies",
        nargs="+",
        metavar="NAME",
        help="play only these: names from the table, or module:Class (default: all)",
    )
    shared.add_own_policies(parser)
    add("--cases", nargs="+", metavar="NAME", help="play only these cases (default: all)")
    add(
        "--seeds",
        type=int,
        metavar="N",
        help="runs of each kind (default: 6, or 2 in a search; 24 for 5g)",
    )
    shared.add_budget(parser)
    shared.add_jobs(parser)
    shared.add_scheduler(parser)
    add("--search", action="store_true", help="find the rivals' best settings, on other seeds")
    add("--recording", metavar="TARGET", help="a recording of your own, to play as one more case")
    shared.add_protocol(parser, "probing; for a recording only")
    recordings.add_recording_flags(parser, needs_unit=False)


def run(options: Namespace) -> None:
    import torch

    from botbeam.experiments.comparison.contest import run_contest
    from botbeam.experiments.comparison.entrants import choose_entrants
    from botbeam.experiments.comparison.search import search_settings

    entrants = choose_entrants(options.policies, options.add)
    groups = _groups(options)
    # A cluster's device need not exist here.
    placement = {"device": options.device, "dtype": getattr(torch, options.dtype)}
    if options.scheduler is None:
        placement = shared.placement(options)
    workers = {"jobs": options.jobs, "scheduler": options.scheduler, "progress": True}
    if options.search:
        best = search_settings(options.out, groups, entrants, placement, **workers)
        print(json.dumps(best, indent=2))
    else:
        print(run_contest(options.out, groups, entrants, placement, **workers), end="")
    shared.wrote(options.out)


def _groups(options: Namespace) -> list["Group"]:
    from botbeam.experiments.comparison.suite import suite
    from botbeam.radio.budget import Budget

    groups = suite(quick=options.quick, search=options.search, seeds=options.seeds)
    if options.recording is not None:
        groups.append(_recorded(options, groups[0].seeds))
    elif (
        options.victim or options.threshold or options.unit or options.protocol or options.codebook
    ):
        raise ValueError("these flags describe a recording; name it with --recording TARGET")
    if budget := Budget.of(**shared.budget(options)):
        groups = [replace(group, budget=budget) for group in groups if group.budget is None]
    known = dict.fromkeys(case for group in groups for case in group.cases)
    for case in options.cases or ():
        if case not in known:
            raise ValueError(f"case must be one of {', '.join(known)}, got {case!r}")
    return [group.only(options.cases or list(known)) for group in groups]


def _recorded(options: Namespace, seeds: int) -> "Group":
    from botbeam.experiments.comparison.suite import Group
    from botbeam.experiments.recorded.loading import recorded_environment

    if options.unit is None:
        raise ValueError("--recording needs --unit: dB (or dBm), power or amplitude")
    environment, recorded = recorded_environment(
        options.recording,
        protocol=options.protocol,
        **shared.placement(options),
        **recordings.recording_arguments(options),
    )
    print(recorded, file=sys.stderr)
    return Group("recording", environment.protocol, {"recording": environment}, seeds)
