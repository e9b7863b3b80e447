"""Loops made of stock BoTorch parts, against which the benchmark measures speed."""

from collections import deque
from typing import Any

import torch
from botorch.models import ModelListGP, SingleTaskGP
from torch import Tensor

from botbeam.acquisition import PrimalDualUCB
from botbeam.models.kernels import paper_kernel
from botbeam.policies.base import Policy, Probe
from botbeam.radio.codebook import CodebookLike

WINDOW = 50


class _WindowLoop(Policy):
    """Keeps the last 50 (beam, reward, worst excess), and sweeps until it has them."""

    _accepts_negative_amplitude = True

    def __init__(self, codebook: CodebookLike, thresholds: Any, **options: Any) -> None:
        super().__init__(codebook, thresholds, **options)
        self._rows: deque[tuple[Tensor, Tensor]] = deque(maxlen=WINDOW)

    def ask(self) -> int:
        return self.slot * len(self.codebook) // WINDOW if self.slot < WINDOW else super().ask()

    def _learn(self, probe: Probe) -> None:
        levels = probe.readings[:, 0]
        self._rows.append(
            (probe.beams, torch.stack([levels[0], (levels[1:] - self._thresholds[0]).max()]))
        )

    def _window(self) -> tuple[Tensor, Tensor]:
        beams, outcomes = zip(*self._rows, strict=True)
        return torch.cat(beams), torch.stack(outcomes).to(self.dtype)


class RebuiltPair(_WindowLoop):
    """Two `SingleTaskGP`s with the paper's kernel, rebuilt in each slot, under `PrimalDualUCB`."""

    @torch.no_grad()
    def _choose(self) -> Tensor:
        (beams, Y) = self._window()
        points = self.codebook.points().to(self.device, self.dtype)
        gps = [
            SingleTaskGP(
                points[beams],
                y,
                torch.full_like(y, 0.01),
                covar_module=paper_kernel(),
                outcome_transform=None,
            )
            for y in Y.split(1, 1)
        ]
        return PrimalDualUCB(ModelListGP(*gps), dual_step=0.0, dual=1.0)(points[:, None]).argmax()
