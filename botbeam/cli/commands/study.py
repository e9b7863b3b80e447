"""`botbeam study`."""

import statistics
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from typing import Any

from botbeam.cli import shared

SUMMARY = "run scenarios x policies x seeds, and resume if interrupted"


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_out(parser, "botbeam-study")
    shared.add_placement(parser)
    shared.add_compile(parser)
    shared.add_policies(parser)
    shared.add_seeds(parser, 10)
    shared.add_jobs(parser)
    parser.add_argument(
        "--scenarios", nargs="+", metavar="NAME", help="built-in scenarios (default: all)"
    )
    shared.add_slots(parser)
    shared.add_protocol(parser, "each scenario's own")
    shared.add_budget(parser)
    shared.add_scheduler(parser)


def run(options: Namespace) -> None:
    import torch

    from botbeam.experiments import run_study
    from botbeam.experiments.scoring.report import figures_table
    from botbeam.radio import SCENARIOS

    results = run_study(
        options.out,
        options.scenarios or list(SCENARIOS),
        shared.policy_names(options),
        options.seeds,
        slots=options.slots,
        protocol=options.protocol,
        jobs=options.jobs,
        scheduler=options.scheduler,
        device=options.device,
        dtype=getattr(torch, options.dtype),
        compile=options.compile,
        progress=True,
        **shared.budget(options),
    )
    groups: dict[tuple[str, ...], list[dict[str, Any]]] = defaultdict(list)
    for row in results:
        groups[row["scenario"], row["policy"]].append(row)
    table = {cell: _summed_up(rows) for cell, rows in groups.items()}
    scenes = [SCENARIOS[scenario].scene for scenario, _ in groups]
    has_victims = any(scene is None or scene.victims for scene in scenes)
    print(figures_table(["scenario", "policy"], table, has_victims, with_regret=False))
    shared.wrote(options.out / "results.csv")


def _summed_up(rows: list[dict[str, Any]]) -> dict[str, float | None]:
    """Means over the seeds, but the worst overdraft."""
    figures = {}
    for name in rows[0].keys() - {"scenario", "policy"}:
        values = [row[name] for row in rows if row[name] is not None]
        summed = max if name == "overdraft" else statistics.mean
        figures[name] = summed(values) if values else None
    return figures
