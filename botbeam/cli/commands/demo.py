"""`botbeam demo`."""

from argparse import ArgumentParser, Namespace

from botbeam.cli import shared

SUMMARY = "run the optimiser on a drifting machine, and every policy on a ray-traced street"


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_out(parser, "botbeam-demo")
    shared.add_placement(parser)
    parser.add_argument(
        "--seed",
        type=int,
        help="seeds the noise and the policies (default: the tracker's median run)",
    )
    shared.add_policies(parser, "all")
    parser.add_argument(
        "--all-pictures",
        action="store_true",
        help="also draw each policy's beams, the regret curves, and the power under a budget",
    )


def run(options: Namespace) -> None:
    from botbeam.experiments.plots.machine import machine_figure
    from botbeam.experiments.plots.overview import overview_figure, power_figure
    from botbeam.experiments.plots.style import save_figure
    from botbeam.experiments.running import demo
    from botbeam.experiments.running.catalogue import POLICIES
    from botbeam.experiments.running.workers import one_thread
    from botbeam.experiments.scoring.report import write_json

    out = options.out
    placement = shared.placement(options)
    policies = shared.policy_names(options, POLICIES)
    out.mkdir(parents=True, exist_ok=True)
    with one_thread():
        report = demo.run_demo(policies, options.seed, **placement)
        furnace = demo.run_machine(options.seed)
    write_json(out / "summary.json", report.summary)
    save_figure(machine_figure(*furnace), out / "machine.png")
    save_figure(overview_figure(report.environment, report.runs), out / "demo.png")
    if options.all_pictures:
        report.write(out)
        if budgeted := report.runs.get(demo.BUDGETED):
            save_figure(power_figure(report.environment, budgeted), out / "budget.png")
    print(demo.machine_summary(*furnace), report, demo.glossary(report), sep="\n\n")
    shared.wrote(out)
