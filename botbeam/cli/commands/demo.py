"""`botbeam demo`."""

from argparse import ArgumentParser, Namespace

from botbeam.cli import shared

SUMMARY = "play every policy on a ray-traced street"


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_out(parser, "botbeam-demo")
    shared.add_placement(parser)
    parser.add_argument(
        "--seed",
        type=int,
        help="seeds the noise and the policies (default: the tracker's median run)",
    )
    shared.add_policies(parser)


def run(options: Namespace) -> None:
    from botbeam.experiments.plots.overview import overview_figure
    from botbeam.experiments.plots.style import save_figure
    from botbeam.experiments.running.demo import glossary, run_demo
    from botbeam.experiments.running.workers import one_thread

    placement = shared.placement(options)
    policies = shared.policy_names(options)
    options.out.mkdir(parents=True, exist_ok=True)
    with one_thread():
        report = run_demo(policies, options.seed, **placement)
    report.write(options.out)
    save_figure(overview_figure(report.environment, report.runs), options.out / "demo.png")
    print(report, glossary(report), sep="\n\n")
    shared.wrote(options.out)
