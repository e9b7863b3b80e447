"""An acquisition function that is optimistic about the reward, and wary of every violation."""

import torch
from botorch.models.model import Model
from torch import Tensor

from botbeam._core.checks import check_number, real_tensor
from botbeam._core.inference import outside_inference
from botbeam.acquisition.marginals import device_of, marginals, pooled
from botbeam.acquisition.pending import sigma_left
from botbeam.acquisition.pointwise import PointwiseAcquisition

DEFAULT_WIDTH = 1.8
# At a caution of 1, the dB of signal worth giving up to raise the chance of complying e-fold.
DB_PER_LOG_CHANCE = 8.7
# What a violation adds to the wariness, and the most that it may be.
WARINESS_STEP = 0.5
_MOST_WARINESS = 7.0
# Up to here it changes nothing, since any search breaks a limit a few times while it learns.
_FORGIVEN = 2.0
# The margin for each unit of wariness, in a reading's deviations.
_MARGIN = 0.6
# A violation counts if it is over by this many of them.
_CLEAR = 0.5
_USUAL_VIOLATIONS = 0.05


class CompliantUCB(PointwiseAcquisition):
    """`μ + width·σ + 8.7·caution·Σ log P(constraint ≤ 0)`, which guards every single slot.

    With a reward in dB, this is an optimistic amplitude times a power of the chance that all
    victims comply. The buffers `wariness` and `margin [constraints]` are 0 unless
    `follow_readings` raises them. Past a wariness of 2, a constraint's caution is
    `e^(wariness − 2)` times as high, and its mean counts as higher by its margin.

    Args:
        model: Output 0 is the reward. The others are constraints, met when ≤ 0.
        caution: Higher gives up more signal for fewer violations.
        width: Multiplies the reward's σ. At 0 there is no exploration.
        X_pending: Points `n × d` that are chosen but not yet read. The reward's σ is what it will
            be after them, so a batch spreads out. They make no point safer yet.
        batch_size: The number of independent trials, for a model with that batch shape. Each has
            its own buffers. All points and readings then lead with that axis.

    Example:
        >>> best = choices[CompliantUCB(model)(choices[:, None]).argmax()]
    """

    wariness: Tensor
    margin: Tensor

    @outside_inference
    def __init__(
        self,
        model: Model,
        caution: float = 1.0,
        width: float = DEFAULT_WIDTH,
        *,
        X_pending: Tensor | None = None,
        batch_size: int | None = None,
    ) -> None:
        super().__init__(model, batch_size)
        self.caution: float | Tensor = check_number("caution", caution, minimum=0)
        self.width = check_number("width", width, minimum=0)
        self.wariness_step = WARINESS_STEP
        shape = (*self._trials, model.num_outputs - 1)
        for name in ("wariness", "margin"):
            zeros = torch.zeros(shape, dtype=torch.float64, device=device_of(model))
            self.register_buffer(name, zeros)
        self.set_X_pending(X_pending)

    @outside_inference
    @torch.no_grad()
    def follow_readings(self, Y: Tensor, noise: Tensor, *, check: bool = True) -> None:
        """Raise a constraint's `wariness` with each violation, and lower it with each other one.

        It settles where one reading in twenty breaks the limit, or at 0. That guards a limit which
        the model takes for noisy, such as one that reads only pass or fail.

        Args:
            Y: `[n, outputs]`: the reward, and each constraint less its threshold. NaN adds nothing.
            noise: `[outputs]`, a reading's deviation. The margin is at most three of those.
            check: Pass False for tensors that are known to be right, which spares a round trip
                from their device.

        Example:
            >>> acqf = CompliantUCB(model)
            >>> acqf.follow_readings(torch.tensor([[0.8, 0.2]]), torch.tensor([0.1, 0.1]))
        """
        outputs = self.margin.shape[-1] + 1
        if check:
            Y = self._check_readings(Y, outputs, self.margin)
            noise = real_tensor("noise", noise).to(Y)
            if noise.shape[-1:] != (outputs,) or not ((noise >= 0) & noise.isfinite()).all():
                raise ValueError(f"noise must be {outputs} finite numbers of at least 0")
        excess = Y[..., 1:]
        too_many = (excess > _CLEAR * noise[..., None, 1:]).sum(-2) - _USUAL_VIOLATIONS * (
            excess == excess
        ).sum(-2).to(Y)
        self.wariness = (self.wariness + self.wariness_step * too_many).clamp(0, _MOST_WARINESS)
        self.margin = _MARGIN * (self.wariness - _FORGIVEN).relu() * noise[..., 1:]

    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        mean, sigma = marginals(self.model, X)
        bonus = self.width * sigma[..., 0]
        if pending is not None:
            bonus = bonus * sigma_left(self.model, X, pending)[..., 0]
        value = mean[..., 0] + bonus
        if mean.shape[-1] > 1:
            room = -(mean[..., 1:] + self.margin.to(mean)) / sigma[..., 1:]
            logs = torch.special.log_ndtr(room) * (self.wariness.to(mean) - _FORGIVEN).relu().exp()
            value = value + DB_PER_LOG_CHANCE * self.caution * logs.sum(-1)
        return pooled(self.model, value)
