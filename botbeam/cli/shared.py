"""The flags that several commands take, and what turns them into the library's arguments."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def add_out(parser: ArgumentParser, default: str | None) -> None:
    where = "folder for the results" + (f" (default: {default})" if default else "")
    parser.add_argument("--out", type=Path, default=default, metavar="DIR", help=where)


def add_placement(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--device", default="cpu", help="a torch device, such as cuda (default: cpu)"
    )
    parser.add_argument(
        "--dtype",
        choices=("float64", "float32"),
        default="float64",
        help="precision (default: float64)",
    )


def add_compile(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--compile", action="store_true", help="run the tracker's batches through torch.compile"
    )


def add_own_policies(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--add",
        action="append",
        default=[],
        metavar="MODULE:CLASS",
        help="a policy of your own, to play as well; repeatable",
    )


def add_policies(parser: ArgumentParser, default: str = "all but drift-gp-ucb") -> None:
    parser.add_argument(
        "--policies",
        nargs="+",
        metavar="NAME",
        help="from tracker, drift-gp-ucb, restart-gp-ucb, practical-gp-ucb, ckb-ucb, sweep, "
        f"hill-climb and random, or your own as module:Class (default: {default})",
    )
    add_own_policies(parser)


def add_protocol(parser: ArgumentParser, default: str) -> None:
    """The library takes the flag's text, or None, as its `protocol`."""
    parser.add_argument(
        "--protocol",
        metavar="NAME",
        help="how beams are measured: probing, sounding[:PROBES] or "
        f"reporting[:EVERY,DELAY,STRONGEST] (default: {default})",
    )


def add_budget(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--budget",
        type=float,
        metavar="SHARE",
        help="hold every policy to this share of slots read over a limit, such as 0.02",
    )
    parser.add_argument(
        "--burst",
        type=float,
        default=10,
        metavar="N",
        help="violations allowed on top of the budget, in any stretch of slots (default: 10)",
    )
    parser.add_argument(
        "--backoffs-db",
        type=float,
        nargs="+",
        default=[0],
        metavar="DB",
        help="with a budget, the power steps in dB under full power (default: 0)",
    )


def add_seeds(parser: ArgumentParser, default: int) -> None:
    parser.add_argument(
        "--seeds",
        type=int,
        default=default,
        metavar="N",
        help=f"runs of each kind (default: {default})",
    )


def add_jobs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="local processes (default: one for each core)"
    )


def add_slots(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--slots", type=int, metavar="N", help="length of a run (default: each scenario's own)"
    )


def add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers"
    )


def placement(options: Namespace) -> dict[str, Any]:
    """The `device` and `dtype` keywords."""
    import torch

    from botbeam._core.checks import check_device

    return {"device": check_device(options.device), "dtype": getattr(torch, options.dtype)}


def budget(options: Namespace) -> dict[str, Any]:
    """The `budget`, `burst` and `backoffs_db` keywords."""
    return {name: getattr(options, name) for name in ("budget", "burst", "backoffs_db")}


def policy_names(options: Namespace, default: Iterable[str] = ()) -> list[str]:
    from botbeam.experiments.running.catalogue import FAST_POLICIES
    from botbeam.experiments.running.makers import policy_makers

    return list(policy_makers([*(options.policies or default or FAST_POLICIES), *options.add]))


def wrote(path: Path) -> None:
    print(f"\nResults are in {path}", file=sys.stderr)
