"""Algorithm 1's choice and dual step on the public parts: the fast engines' reference."""

import torch
from torch import Tensor

from botbeam._core.inference import outside_inference
from botbeam.acquisition.primal_dual import PrimalDualUCB
from botbeam.policies.paper.rebuilt_gp import RebuiltGP
from botbeam.policies.paper.settings import LinkSettings

# GPyTorch repeats the training points for each point that it values.
_BEAMS_AT_ONCE = 128


class ExactSlot:
    """One slot's `PrimalDualUCB` for each link, on the model of that link's `DataManager`.

    Args:
        widths: `(β, β̃)`, `[links, 2]`.
        dual: φ, `[links, 1]`. It is left as it is.
        settings: Each as `[links, 1]`.
    """

    @outside_inference
    def __init__(
        self, model: RebuiltGP, widths: Tensor, dual: Tensor, settings: LinkSettings[Tensor]
    ) -> None:
        self._points = model.points
        self._acquisitions = []
        for link, data in enumerate(model.data):
            acquisition = PrimalDualUCB(
                data.model(),
                reward_width=float(widths[link, 0]),
                constraint_width=float(widths[link, 1]),
                reward_bound=float(settings.reward_bound[link]),
                constraint_bound=float(settings.constraint_bound[link]),
                dual_step=float(settings.dual_step[link]),
                dual_bound=float(settings.dual_bound[link]),
            )
            # The constructor would refuse a φ over a ρ that was lowered since the last step.
            acquisition.dual.copy_(dual[link])
            self._acquisitions.append(acquisition)

    @outside_inference
    @torch.no_grad()
    def values(self, pending: Tensor | None = None) -> Tensor:
        """`f̂ − φ·ĝ`, `[links, beams]`, once the beams `pending [links, count]` have been read."""
        rows = []
        for link, acquisition in enumerate(self._acquisitions):
            acquisition.set_X_pending(None if pending is None else self._points[pending[link]])
            parts = self._points[:, None].split(_BEAMS_AT_ONCE)
            rows.append(torch.cat([acquisition(X) for X in parts]))
        return torch.stack(rows)

    @outside_inference
    def move_dual(self, played: Tensor) -> Tensor:
        """φ `[links, 1]` after a step for each of the beams `played [links, count]`."""
        for acquisition, beams in zip(self._acquisitions, played, strict=True):
            # Plain indexing would take an unchecked -1 for the last beam.
            acquisition.update_dual(self._points.index_select(0, beams))
        return torch.stack([acquisition.dual for acquisition in self._acquisitions])
