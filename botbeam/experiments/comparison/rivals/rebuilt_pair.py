"""The paper's loop from stock BoTorch parts, against which the benchmark measures speed."""

import torch
from botorch.models import ModelListGP, SingleTaskGP

from botbeam.acquisition import PrimalDualUCB
from botbeam.experiments.comparison.rivals.window import WindowRival
from botbeam.models.kernels import paper_kernel


class RebuiltPair(WindowRival):
    """Two `SingleTaskGP`s with the paper's kernel, rebuilt in each slot, under `PrimalDualUCB`."""

    @torch.no_grad()
    def _optimise(self) -> int:
        rows = torch.tensor(list(self._rows), device=self.device, dtype=self.dtype)
        points = self.codebook.points().to(rows)
        gps = [
            SingleTaskGP(
                points[rows[:, 1].long()],
                y,
                torch.full_like(y, 0.01),
                covar_module=paper_kernel(),
                outcome_transform=None,
            )
            for y in rows[:, 2:].split(1, 1)
        ]
        acquisition = PrimalDualUCB(ModelListGP(*gps), dual_step=0.0, dual=1.0)
        return int(acquisition(points[:, None]).argmax())
