"""Combining the path filter's prediction with the pattern filter's."""

import torch
from torch import Tensor

from botbeam._stateful import Stateful
from botbeam.models.tuning import Tuning


class Blend(Stateful):
    """Each filter counts by its record on recent readings, and by its precision at the beam.

    Args:
        like: Has the shape `[links, users, 2, beams]` of a prediction.
        kinds: For each user, 0 for the target or 1 for a victim.
    """

    _state_names = ("log_odds",)

    def __init__(self, like: Tensor, kinds: Tensor, tuning: Tuning) -> None:
        self.tuning, self.prediction = tuning, torch.empty_like(like)
        self._prior_log_odds = like.new_tensor(tuning.path_log_odds)[kinds].view(-1, 1, 1)
        #: For the path filter against the pattern filter, `[links, users, 1, 1]`.
        self.log_odds = self._prior_log_odds.expand(len(like), -1, -1, -1).clone()
        self._floor = like.new_full((), tuning.blend_floor_db**2)
        self._bind()

    def _bind(self) -> None:
        self.mean, self.variance = self.prediction.split(1, 2)
        self._odds = self.log_odds.exp()
        #: The path filter's share of each beam's prediction.
        self.path_share = torch.empty_like(self.mean)
        self._scratch, self._path_floor = torch.empty_like(self.mean), self._odds * self._floor

    def reweigh(self, likelihoods: Tensor) -> None:
        """Credit the filters with their `likelihoods [links, users, 2]` of the last reading."""
        evidence = likelihoods.log().diff().unsqueeze_(3)
        self.log_odds.lerp_(self._prior_log_odds, self.tuning.evidence_fade).sub_(
            evidence, alpha=self.tuning.evidence_gain
        )
        torch.exp(self.log_odds.clamp_(-20, 20), out=self._odds)
        torch.mul(self._odds, self._floor, out=self._path_floor)

    def combine(
        self, path: Tensor, pattern: Tensor, path_variance: Tensor, pattern_variance: Tensor
    ) -> None:
        """Set `prediction` from the two filters', whose variances are also passed alone."""
        share, scratch = self.path_share, self._scratch
        torch.addcmul(self._path_floor, pattern_variance, self._odds, out=share)
        share.div_(torch.add(share, path_variance, out=scratch).add_(self._floor))
        torch.lerp(pattern, path, share, out=self.prediction)
