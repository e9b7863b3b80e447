"""`python -m tests.optim.beam_cases`: the optimiser on the recorded beam cases, for the docs."""

import importlib.util
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from botbeam import Codebook, DriftOptimizer, RestartGPUCB

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "tracking"


class OptimizerOnBeams:
    """The choices are the codebook's points, and the readings are amplitudes."""

    def __init__(self, case, seed, limit):
        self.points = Codebook(case.codebook).points()
        limits = 10 ** (case.thresholds / 20)
        self.optimizer = DriftOptimizer(
            choices=self.points, thresholds=limits, limit=limit, seed=seed
        )

    def ask(self):
        return int((self.points == self.optimizer.ask()).all(1).nonzero()[0])

    def tell(self, beam, rss, interference):
        self.optimizer.tell(self.points[[beam]], 10 ** (np.array([[rss, *interference]]) / 20))


def practical(case, seed):
    return RestartGPUCB.practical(case.codebook, case.thresholds.tolist(), unit="dB", seed=seed)


def figures(make, family, seeds):
    spec = importlib.util.spec_from_file_location("score", FOLDER / "score.py")
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    return scorer.evaluate(make, FOLDER / "cases", seeds, family)[1][family]


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--limit", default="each")
    options = parser.parse_args()
    families = ("raytraced", "measured", "abrupt", "slow", "fading")
    for make in (practical, partial(OptimizerOnBeams, limit=options.limit)):
        rows = Parallel(2)(delayed(figures)(make, name, options.seeds) for name in families)
        print(make)
        for name, (useful, broken, us) in zip(
            [*families, "all"], [*rows, np.mean(rows, 0)], strict=True
        ):
            print(f"{name:10} {useful:.3f} / {broken:.1%}  {us:,.0f} us", flush=True)
