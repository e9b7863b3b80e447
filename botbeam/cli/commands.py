"""What each command does."""

import dataclasses
import json
import statistics
import sys
from argparse import Namespace
from collections import defaultdict
from pathlib import Path
from typing import Any

import torch

from botbeam import experiments
from botbeam._checks import check_device
from botbeam.experiments.audit import audit_tracker
from botbeam.experiments.bench import run_bench
from botbeam.experiments.catalogue import policy_maker
from botbeam.experiments.demo import run_demo
from botbeam.experiments.paper import HORIZONS, reproduce_paper
from botbeam.experiments.report import format_figure, format_table, write_json
from botbeam.experiments.workers import one_thread
from botbeam.io import ReadOptions, read_codebook, read_recording
from botbeam.radio import SCENARIOS, AntennaArray


def demo(options: Namespace) -> None:
    placement, policies = _placement(options), _policies(options)
    options.out.mkdir(parents=True, exist_ok=True)
    with one_thread():
        report = run_demo(policies, options.seed, **placement)
    report.write(options.out)
    print(report)
    _wrote(options.out)


def replay(options: Namespace) -> None:
    placement = _placement(options)
    reading = {
        field.name: getattr(options, field.name) for field in dataclasses.fields(ReadOptions)
    }
    if options.array and len(options.array) > 2:
        raise ValueError("--array is COLUMNS or COLUMNSxROWS, such as 16 or 8x8")
    reading |= {"pick": dict(options.pick), "array": options.array and AntennaArray(*options.array)}
    codebook = options.codebook
    if codebook is not None and Path(codebook).is_file():
        codebook = read_codebook(
            codebook,
            phases=options.phases,
            key=options.codebook_key,
            columns=options.codebook_columns,
            transpose=options.codebook_transpose,
        )
    sources, keys = [options.target, *options.victim], reading.pop("key") or [None]
    if len(keys) == 1:
        reading["key"] = keys[0]
    elif len(keys) == len(sources):
        sources = [
            read_recording(path, unit=options.unit, key=key, **reading)
            for path, key in zip(sources, keys, strict=True)
        ]
    else:
        raise ValueError(f"give --key once, or once for each of the {len(sources)} recordings")
    if options.out and options.out.is_file():
        raise ValueError(f"--out must be a folder, but {options.out} is a file")
    with one_thread():
        report = experiments.replay(
            sources[0],
            sources[1:],
            options.threshold,
            unit=options.unit,
            codebook=codebook,
            users=options.users,
            beam_order=options.beam_order,
            noise_floor_db=options.noise_floor_db,
            policies=_policies(options),
            seed=options.seed,
            progress=sys.stderr.isatty(),
            **placement,
            **reading,
        )
    print(json.dumps(report.summary, indent=2) if options.json else report)
    if options.out:
        report.write(options.out)
        _wrote(options.out)


def paper(options: Namespace) -> None:
    summary = reproduce_paper(
        options.out,
        seeds=options.seeds,
        horizons=tuple(options.horizons or HORIZONS),
        jobs=options.jobs,
        progress=True,
        **_placement(options),
    )
    rows = [
        [
            row["scenario"],
            row["beta"],
            row["policy"],
            f"{row['regret_per_slot']:.3f} +- {row['regret_half_interval']:.3f}",
            f"{row['net_violation_per_slot']:.3f}",
            f"{row['total_excess_per_slot']:.3f}",
            f"{row['violations']:.0%}",
        ]
        for row in summary["results"]
    ]
    print(
        format_table(
            ["scenario", "beta", "policy", "R(T)/T", "V(T)/T", "sum [g]+/T", "violations"], rows, 3
        )
    )
    print("\nExponents of T, beside the bound's 0.75 ('-' where a mean is not above 0):")
    totals = ("regret", "net_violation", "total_excess")
    rows = [
        [
            row["beta"],
            row["policy"],
            *(format_figure(row[name]["exponent"], ".2f") for name in totals),
        ]
        for row in summary["growth"]
    ]
    print(format_table(["beta", "policy", "R(T)", "V(T)", "sum [g]+"], rows, 2))
    _wrote(options.out)


def study(options: Namespace) -> None:
    results = experiments.run_study(
        options.out,
        options.scenarios or list(SCENARIOS),
        _policies(options),
        options.seeds,
        slots=options.slots,
        jobs=options.jobs,
        scheduler=options.scheduler,
        device=options.device,
        dtype=getattr(torch, options.dtype),
        progress=True,
    )
    groups = defaultdict(list)
    for row in results:
        groups[row["scenario"], row["policy"]].append(row)

    def mean(rows: list[dict[str, Any]], name: str) -> float | None:
        values = [row[name] for row in rows if row[name] is not None]
        return statistics.mean(values) if values else None

    table = [
        [
            *cell,
            format_figure(mean(rows, "useful"), ".3f"),
            format_figure(mean(rows, "violations"), ".1%"),
        ]
        for cell, rows in groups.items()
    ]
    print(format_table(["scenario", "policy", "useful", "violations"], table, 2))
    _wrote(options.out / "results.csv")


def audit(options: Namespace) -> None:
    summary = audit_tracker(
        options.out,
        seeds=options.seeds,
        slots=options.slots,
        jobs=options.jobs,
        progress=True,
        **_placement(options),
    )
    named = [(f"caution {row['caution']:g}", row) for row in summary["dial"]]
    named += [
        ("average limit", summary["average_limit"]),
        *((f"without {row['without']}", row) for row in summary["ablation"]),
    ]
    rows = [
        [name, f"{row['useful']:.3f}", f"{row['violations']:.1%}", f"{row['signal']:.3f}"]
        for name, row in named
    ]
    print(format_table(["tracker", "useful", "violations", "signal"], rows), end="\n\n")
    rows = [
        [beams, kind, f"{row['claimed']:.1%}", f"{row['true']:.1%}", f"{row['cases']:,.0f}"]
        for beams, parts in summary["calibration"].items()
        for kind, part in parts.items()
        for row in part
    ]
    print(format_table(["on", "of", "claimed", "true", "cases"], rows, 2))
    _wrote(options.out)


def bench(options: Namespace) -> None:
    results = []
    for result in run_bench(quick=options.quick, **_placement(options)):
        print(result, flush=True)
        results.append(dataclasses.asdict(result))
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        write_json(options.out / "bench.json", results)
        _wrote(options.out / "bench.json")


def _placement(options: Namespace) -> dict[str, Any]:
    return {"device": check_device(options.device), "dtype": getattr(torch, options.dtype)}


def _policies(options: Namespace) -> list[str]:
    for name in options.policies or ():
        policy_maker(name)
    return options.policies or list(experiments.POLICIES)


def _wrote(path: Path) -> None:
    print(f"\nResults are in {path}", file=sys.stderr)
