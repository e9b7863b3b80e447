"""The loop that BoTorch's own parts make."""

from contextlib import suppress
from typing import Any

import torch
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from botbeam._core.checks import check_integer
from botbeam.experiments.comparison.rivals.window import WindowRival
from botbeam.radio.codebook import CodebookLike


class StockBoTorch(WindowRival):
    """One two-output `SingleTaskGP` on the beam number, under constrained log-EI.

    Args:
        refit_every: Slots between fits of its hyperparameters.
    """

    def __init__(
        self, codebook: CodebookLike, thresholds: Any = (), *, refit_every: int = 25, **options: Any
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        self._refit_every = check_integer("refit_every", refit_every)
        self._hyperparameters: dict[str, Tensor] = {}

    def _optimise(self) -> int:
        rows = torch.tensor(list(self._rows), device=self.device, dtype=self.dtype)
        line = torch.linspace(0, 1, len(self.codebook), device="cpu").to(rows)[:, None]
        Y = rows[:, 2:]
        gp = SingleTaskGP(line[rows[:, 1].long()], Y)
        if self._hyperparameters and self.slot % self._refit_every:
            gp.load_state_dict(self._hyperparameters, strict=False)
        else:
            with suppress(ModelFittingError):
                fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
            self._hyperparameters = {name: value.detach() for name, value in gp.named_parameters()}
        incumbent = torch.where(Y[:, 1] <= 0, Y[:, 0], Y[:, 0].min()).max()
        acquisition = LogConstrainedExpectedImprovement(gp.eval(), incumbent, 0, {1: (None, 0.0)})
        with torch.no_grad():
            return int(acquisition(line[:, None]).argmax())
