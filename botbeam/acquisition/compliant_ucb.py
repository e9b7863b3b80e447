"""The tracker's acquisition function: optimism about the signal, caution about the victims."""

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import average_over_ensemble_models, t_batch_mode_transform
from torch import Tensor

from botbeam._checks import check_number
from botbeam.acquisition.marginals import marginals

DEFAULT_WIDTH = 1.5
# At a caution of 1, the dB of signal worth giving up to raise the chance of complying e-fold.
DB_PER_LOG_CHANCE = 8.5


class CompliantUCB(AcquisitionFunction):
    """`μ + width·σ + 6.5·caution·Σ log P(constraint ≤ 0)`, which guards every single slot.

    With a reward in dB, this is an optimistic amplitude times a power of the chance that all
    victims comply. Where no point is likely to comply, it prefers the least harmful.

    Args:
        model: Output 0 is the reward. The others are constraints, met when ≤ 0.
        caution: Higher gives up more signal for fewer violations.
        width: Multiplies the reward's σ. At 0 there is no exploration.

    Example:
        >>> CompliantUCB(tracker.model)(tracker.model.choices[:, None]).argmax()
    """

    def __init__(self, model: Model, caution: float = 1.0, width: float = DEFAULT_WIDTH) -> None:
        super().__init__(model)
        self.caution = check_number("caution", caution, minimum=0)
        self.width = check_number("width", width, minimum=0)

    @t_batch_mode_transform(expected_q=1)
    @average_over_ensemble_models
    def forward(self, X: Tensor) -> Tensor:
        """The values `[b]` at `X [b, 1, d]`."""
        mean, sigma = (part.movedim(-1, 0) for part in marginals(self.model, X))
        return compliant_ucb(mean, sigma, self.caution, self.width)


def compliant_ucb(mean: Tensor, sigma: Tensor, caution: float, width: float) -> Tensor:
    """The acquisition values for outputs along the first axis."""
    optimistic = torch.add(mean[0], sigma[0], alpha=width)
    return torch.add(optimistic, log_compliance(mean, sigma), alpha=DB_PER_LOG_CHANCE * caution)


def log_compliance(mean: Tensor, sigma: Tensor) -> Tensor:
    return torch.special.log_ndtr((mean / sigma)[1:].neg()).sum(0)
