"""What people run in place of `DriftOptimizer`. Both search the unit cube, with its calls."""

from contextlib import suppress
from typing import Any

import numpy as np
import torch
from botorch.acquisition import UpperConfidenceBound
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from botbeam.optim.spaces import Box

#: The stock loop refits once in this many rounds.
REFIT_EVERY = 10
_STOCK_ROWS = 150


class StockLoop:
    """`SingleTaskGP`s with time as one more input, under UCB or constrained log-EI.

    They have the latest 150 readings. It searches just as `DriftOptimizer` does everywhere, and
    believes its own forecast for each point of a batch.
    """

    def __init__(self, dim: int, outputs: int, horizon: int, seed: int = 0) -> None:
        self._space = Box([[0] * dim, [1] * dim], "cpu")
        self._horizon = horizon
        self._seed = seed
        self._rounds = 0
        self._X = self._space.bounds.new_empty(0, dim + 1)
        self._Y = self._X.new_empty(0, outputs)
        self._fitted: dict[int, dict[str, Any]] = {}

    def ask(self, q: int = 1) -> Tensor:
        model: Any = ModelListGP(*map(self._gp, range(self._Y.shape[1]))).eval()
        points = [self._best(model, 0)]
        for number in range(1, q):
            last = self._now(points[-1][None])
            believed = model.posterior(last).mean.detach()
            model = model.condition_on_observations([last] * model.num_outputs, believed)
            points.append(self._best(model, number))
        return torch.stack(points)

    def tell(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> None:
        """A missing reading counts as the worst so far."""
        self._X = torch.cat([self._X, self._now(X)])[-_STOCK_ROWS:]
        Y = torch.cat([self._Y, Y])[-_STOCK_ROWS:]
        self._Y = Y.where(Y.isfinite(), Y.nan_to_num(torch.inf).amin(0))
        self._rounds += 1

    @torch.no_grad()
    def _best(self, model: Any, number: int) -> Tensor:
        acquisition: Any = UpperConfidenceBound(model.models[0], beta=1.0)
        if model.num_outputs > 1:
            limits: Any = dict.fromkeys(range(1, model.num_outputs), (None, 0.0))
            acquisition = LogConstrainedExpectedImprovement(model, self._Y[:, 0].max(), 0, limits)

        def rank(X: Tensor) -> tuple[Tensor, Tensor]:
            values = acquisition(self._now(X)[:, None])
            return values, torch.zeros_like(values)

        draw = self._rounds + number * self._horizon
        known = self._X[-24:, :-1]
        return self._space.maximise(rank, known, self._space.region({}), self._seed, draw)

    def _gp(self, output: int) -> SingleTaskGP:
        gp = SingleTaskGP(self._X, self._Y[:, output, None])
        gp.load_state_dict(self._fitted.get(output, {}), strict=False)
        if self._rounds % REFIT_EVERY == 0:
            with suppress(ModelFittingError):
                likelihood = ExactMarginalLogLikelihood(gp.likelihood, gp)
                fit_gpytorch_mll(likelihood, optimizer_kwargs={"options": {"ftol": 1e-4}})
                self._fitted[output] = dict(gp.named_parameters())
        return gp

    def _now(self, X: Tensor) -> Tensor:
        return torch.cat([X, X.new_full((len(X), 1), self._rounds / self._horizon)], 1)


class SPSA:
    """Spall's simultaneous perturbation with constant gains. It knows nothing of limits.

    It reads at `probe` on each side of its centre, along random signs. It then moves by `step`
    times the difference over the usual one, or away from a side that gave no reading.
    """

    def __init__(self, start: np.ndarray, probe: float, step: float, seed: int) -> None:
        self._centre = start
        self._probe = probe
        self._step = step
        self._random = np.random.default_rng(seed)
        self._signs = np.empty((0, len(start)))
        self._rewards: list[float] = []
        self._usual = 0.0

    def ask(self, q: int = 1) -> Tensor:
        first = len(self._rewards)
        while len(self._signs) < first + q:
            signs = self._random.choice([-1.0, 1.0], len(self._centre))
            self._signs = np.vstack([self._signs, signs, -signs])
        points = self._centre + self._probe * self._signs[first : first + q]
        return torch.from_numpy(points.clip(0, 1))

    def tell(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> None:
        self._rewards += Y[: len(self._signs), 0].tolist()
        while len(self._rewards) >= 2:
            ahead, behind, *self._rewards = self._rewards
            move = float(np.isfinite(ahead)) - float(np.isfinite(behind))
            if np.isfinite(rise := ahead - behind):
                self._usual += (abs(rise) - self._usual) * (0.1 if self._usual else 1)
                move = float(np.clip(rise / (self._usual or 1), -3, 3))
            self._centre = (self._centre + self._step * move * self._signs[0]).clip(0, 1)
            self._signs = self._signs[2:]
