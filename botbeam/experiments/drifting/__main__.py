"""`python -m botbeam.experiments.drifting`: the optimiser on the project's own problems."""

import json
from argparse import ArgumentParser
from pathlib import Path

from botbeam.experiments.drifting.operating import machines_table
from botbeam.experiments.drifting.priors import (
    VAGUE_BEAM_PRIORS,
    VAGUE_PRIORS,
    refit_beam_priors,
    refit_priors,
)
from botbeam.experiments.drifting.settings import (
    compare_beam_steering,
    compare_reaching,
    compare_steering,
)
from botbeam.io.atomic import prepare_file, write_atomically
from botbeam.models.drift.hyperparameters import PRIORS_FILE, shipped_priors

_TABLES = {
    "machines": machines_table,
    "steering": compare_steering,
    "reaching": compare_reaching,
    "beam-steering": compare_beam_steering,
}
_FITS = {
    "priors": (refit_priors, VAGUE_PRIORS),
    "beam-priors": (refit_beam_priors, VAGUE_BEAM_PRIORS),
}
_PROBLEMS = {"machines": 56, "beam-steering": 32, "beam-priors": 48}


def main(arguments: list[str] | None = None) -> None:
    parser = ArgumentParser(description="Score DriftOptimizer, or choose its constants.")
    parser.add_argument("what", choices=[*_TABLES, *_FITS])
    parser.add_argument("--problems", type=int, help=f"by default 96, or else {_PROBLEMS}")
    parser.add_argument("--steps", type=int, default=3, help="of the priors' fit")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("out") / PRIORS_FILE)
    options = parser.parse_args(arguments)
    if options.problems is not None and options.problems < 1:
        parser.error("--problems must be at least 1")
    problems = options.problems or _PROBLEMS.get(options.what, 96)
    if options.what in _TABLES:
        for line in _TABLES[options.what](problems, options.jobs):
            print(line, flush=True)
        return
    prepare_file(options.out)
    refit, vague = _FITS[options.what]
    priors = shipped_priors() | vague
    for _ in range(options.steps):
        priors = refit(priors, problems, options.jobs)
        print({kind: priors[kind] for kind in vague}, flush=True)
    write_atomically(options.out, f"{json.dumps(priors)}\n".encode())


if __name__ == "__main__":
    main()
