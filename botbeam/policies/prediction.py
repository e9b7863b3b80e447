"""What a policy believes about every beam."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Prediction:
    """Beliefs about the coming slot, in the policy's unit. A batch adds a leading axis.

    Attributes:
        level: The median level `[users, beams]`; user 0 is the target.
        lower: The lower end of the interval for the true level.
        upper: Its upper end.
        compliance: Each beam's chance `[beams]` of keeping every victim within its limit.

    Example:
        >>> prediction = BeamTracker(64, [-70], unit="dBm").predict()
        >>> safe_beams = (prediction.compliance > 0.95).nonzero()
    """

    level: Tensor
    lower: Tensor
    upper: Tensor
    compliance: Tensor

    @property
    def any_compliant(self) -> bool | Tensor:
        """Whether some beam is more likely than not to comply: a bool, or one for each link."""
        likely = (self.compliance >= 0.5).any(-1)
        return likely if likely.ndim else bool(likely)
