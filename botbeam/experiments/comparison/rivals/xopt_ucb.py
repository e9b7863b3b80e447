"""Xopt's time-dependent constrained UCB. It needs the `xopt` extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas
import torch

from botbeam._core.checks import check_number
from botbeam.experiments.comparison.rivals.window import WindowRival
from botbeam.radio.codebook import CodebookLike


@contextmanager
def _float64_by_default() -> Iterator[None]:
    """Xopt relies on this, and on import would set it for the whole process."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


with _float64_by_default():
    from xopt import VOCS
    from xopt.generators.bayesian.bayesian_generator import BayesianGenerator
    from xopt.generators.bayesian.models.time_dependent import TimeDependentModelConstructor
    from xopt.generators.bayesian.upper_confidence_bound import TDUpperConfidenceBoundGenerator
    from xopt.numerical_optimizer import GridOptimizer


class XoptUCB(WindowRival):
    """`TDUpperConfidenceBoundGenerator` on the beam number, with the slot as its clock.

    Its constrained UCB needs a positive objective, so it maximises the amplitude.

    Args:
        beta: The UCB's β.
        spectral: Whether time has Xopt's spectral mixture kernel, or shares the beam's kernel.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        beta: float = 2.0,
        spectral: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        self._beta = check_number("beta", beta, minimum=0)
        self._spectral = spectral

    @_float64_by_default()
    def _optimise(self) -> int:
        size = len(self.codebook)
        if size == 1:
            return 0
        data = pandas.DataFrame(
            self._rows, columns=["time", "beam", "signal", "excess"], dtype=float
        )
        data["signal"] = 10 ** ((data["signal"] - data["signal"].max()) / 20)
        generator = TDUpperConfidenceBoundGenerator(
            vocs=VOCS(
                variables={"beam": [0, size - 1]},
                objectives={"signal": "MAXIMIZE"},
                constraints={"excess": ["LESS_THAN", 0]} if len(self._limits_db) else {},
            ),
            beta=self._beta,
            gp_constructor=TimeDependentModelConstructor(
                use_low_noise_prior=False, use_spectral_mixture_kernel=self._spectral
            ),
            numerical_optimizer=GridOptimizer(n_grid_points=size),
            target_prediction_time=float(self.slot),
        )
        # In this order, or Xopt takes a reversed view of the columns, which torch refuses.
        generator.add_data(data[["beam", "time", "signal", "excess"]].copy())
        # The generator's own `generate` would read the wall clock, and sleep until it is due.
        return round(BayesianGenerator.generate(generator, 1)[0]["beam"])
