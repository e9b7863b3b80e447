"""`botbeam paper`."""

from argparse import ArgumentParser, Namespace

from botbeam.cli import shared

SUMMARY = "reproduce the paper's experiments, and resume if interrupted"
_QUICK_HORIZONS = 50, 100


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_out(parser, "botbeam-paper")
    shared.add_placement(parser)
    parser.add_argument(
        "--quick", action="store_true", help="two seeds and short horizons, to check that it works"
    )
    shared.add_seeds(parser, 20)
    shared.add_policies(parser, "none; the paper's three and drift-gp-ucb always play")
    shared.add_jobs(parser)
    parser.add_argument(
        "--horizons",
        type=int,
        nargs="+",
        metavar="T",
        help="for the growth of R and V (default: 250 to 4000)",
    )
    parser.add_argument(
        "--search",
        action="store_true",
        help="search the simulator for RestartGPUCB.practical's settings instead, in one process",
    )


def run(options: Namespace) -> None:
    if options.quick and not any(given.startswith("--seeds") for given in options.arguments):
        options.seeds = 2
    if options.search:
        _search(options)
    else:
        _reproduce(options)
    shared.wrote(options.out)


def _search(options: Namespace) -> None:
    from botbeam.experiments.paper.search import search_practical
    from botbeam.experiments.scoring.report import format_table

    if options.horizons or options.policies or options.add:
        raise ValueError(
            "--search plays one policy, at each scenario's own length; leave out --horizons, "
            "--policies and --add"
        )
    tried = search_practical(
        options.out,
        seeds=options.seeds,
        slots=_QUICK_HORIZONS[0] if options.quick else None,
        progress=True,
        **shared.placement(options),
    )
    rows = [[name, f"{value:.3g}"] for name, value in tried[0].items()]
    print(format_table(["", f"the best of {len(tried)} settings"], rows, 1))


def _reproduce(options: Namespace) -> None:
    from botbeam.experiments.paper.reproduce import HORIZONS, reproduce_paper
    from botbeam.experiments.scoring.report import format_figure, format_table

    summary = reproduce_paper(
        options.out,
        seeds=options.seeds,
        horizons=tuple(options.horizons or (_QUICK_HORIZONS if options.quick else HORIZONS)),
        policies=[*(options.policies or ()), *options.add],
        jobs=options.jobs,
        progress=True,
        **shared.placement(options),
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
