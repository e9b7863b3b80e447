"""`python -m botbeam.experiments.drifting`, a tool for those who work on botbeam."""

import json
from argparse import ArgumentParser
from pathlib import Path

from botbeam.experiments.drifting.fit import VAGUE_PRIORS, compare_steering, refit_priors
from botbeam.io.atomic import prepare_file, write_atomically
from botbeam.models.drift.kernel import PRIORS_FILE


def main(arguments: list[str] | None = None) -> None:
    parser = ArgumentParser(description="Choose DriftOptimizer's constants on generated problems.")
    parser.add_argument("what", choices=["priors", "steering"])
    parser.add_argument("--problems", type=int, default=96)
    parser.add_argument("--steps", type=int, default=3, help="of the priors' fit")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("out") / PRIORS_FILE)
    options = parser.parse_args(arguments)
    if options.what == "steering":
        for line in compare_steering(options.problems, options.jobs):
            print(line, flush=True)
        return
    prepare_file(options.out)
    priors = VAGUE_PRIORS
    for _ in range(options.steps):
        priors = refit_priors(priors, options.problems, options.jobs)
        print(priors, flush=True)
    write_atomically(options.out, f"{json.dumps(priors)}\n".encode())


if __name__ == "__main__":
    main()
