"""An acquisition function that is optimistic about the reward, and wary of every violation."""

import torch
from botorch.models.model import Model
from torch import Tensor

from botbeam._core.checks import check_number
from botbeam.acquisition.marginals import marginals, pooled
from botbeam.acquisition.pending import sigma_left
from botbeam.acquisition.pointwise import PointwiseAcquisition

DEFAULT_WIDTH = 1.8
# At a caution of 1, the dB of signal worth giving up to raise the chance of complying e-fold.
DB_PER_LOG_CHANCE = 8.7


class CompliantUCB(PointwiseAcquisition):
    """`μ + width·σ + 8.7·caution·Σ log P(constraint ≤ 0)`, which guards every single slot.

    With a reward in dB, this is an optimistic amplitude times a power of the chance that all
    victims comply.

    Args:
        model: Output 0 is the reward. The others are constraints, met when ≤ 0.
        caution: Higher gives up more signal for fewer violations.
        width: Multiplies the reward's σ. At 0 there is no exploration.
        X_pending: Points `n × d` that are chosen but not yet read. The reward's σ is what it will
            be after them, so a batch spreads out. They make no point safer yet.

    Example:
        >>> best = choices[CompliantUCB(model)(choices[:, None]).argmax()]
    """

    def __init__(
        self,
        model: Model,
        caution: float = 1.0,
        width: float = DEFAULT_WIDTH,
        *,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model)
        self.caution = check_number("caution", caution, minimum=0)
        self.width = check_number("width", width, minimum=0)
        self.set_X_pending(X_pending)

    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        mean, sigma = marginals(self.model, X)
        log_chance = torch.special.log_ndtr(-mean[..., 1:] / sigma[..., 1:]).sum(-1)
        bonus = self.width * sigma[..., 0]
        if pending is not None:
            bonus = bonus * sigma_left(self.model, X, pending)[..., 0]
        return pooled(
            self.model, mean[..., 0] + bonus + DB_PER_LOG_CHANCE * self.caution * log_chance
        )
