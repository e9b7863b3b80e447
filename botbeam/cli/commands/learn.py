"""`botbeam learn`."""

import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from botbeam.cli import recordings, shared

SUMMARY = "learn a site from your logs, and check what it gains"


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = (
        "The latest passes are held out for the check, and the site is then learnt from all. With "
        "--unmeasured unheard, a beam with no reading was weaker than the rest of its sweep."
    )
    add = parser.add_argument
    add(
        "logs", nargs="+", metavar="LOG", help="logs of one site, as for replay, the earliest first"
    )
    add(
        "--out",
        type=Path,
        required=True,
        metavar="SITE",
        help="the site's file, for Site.load; its picture is SITE.png",
    )
    add("--seed", type=int, default=0, help="seeds the check's noise and policies (default: 0)")
    shared.add_protocol(parser, "sounding")
    add("--json", action="store_true", help="print the summary as JSON")
    recordings.add_recording_flags(parser)


def run(options: Namespace) -> None:
    from botbeam._core.units import check_unit
    from botbeam.experiments.plots.style import save_figure
    from botbeam.experiments.recorded.learning import learn
    from botbeam.experiments.recorded.loading import recorded_environment
    from botbeam.io.atomic import prepare_file

    picture = Path(f"{options.out}.png")
    recordings.check_output(options, options.logs, options.out, picture)
    prepare_file(options.out)
    arguments = recordings.recording_arguments(options)
    arguments |= {"protocol": options.protocol or "sounding", "seed": options.seed}
    logs = []
    for path in options.logs:
        logs.append(recorded_environment(path, **arguments))
        print(logs[-1][1], end="\n\n", file=sys.stderr if options.json else sys.stdout, flush=True)
    unit = check_unit(options.unit)
    learnt = learn(logs, unit, options.unmeasured == "unheard", seed=options.seed, progress=True)
    learnt.site.save(options.out)
    save_figure(learnt.figure(), picture)
    print(json.dumps(learnt.summary(), indent=2) if options.json else learnt)
    shared.wrote(options.out)
