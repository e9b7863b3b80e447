"""Each user's strongest path: its direction, angular velocity and strength."""

import torch
from torch import Tensor

from botbeam._stateful import Stateful
from botbeam.models.hypotheses import Hypotheses
from botbeam.models.motion import MOVE_EVERY, Motion
from botbeam.models.tuning import Tuning

# Positions in a cell's flattened 2×3 matrix [covariance | mean] of (base, peak).
_BASE_SQUARED, _PRODUCT, _BASE, _PEAK_SQUARED, _PEAK = 0, 1, 2, 4, 5
_LARGEST_MISFIT_DB = 8.7


class PathFilter(Stateful):
    """A grid filter over direction and velocity, for `level = base + peak · lobe(direction, beam)`.

    Each cell carries a Gaussian over (base, peak). As raw moments weighted by the cell's chance,
    these move between cells by the same linear map as the chances do.

    Args:
        lobes: `[beams, cells]`, each beam's response to a path from each direction.
        kinds: For each user, 0 for the target or 1 for a victim.
    """

    _state_names = ("gaussians",)

    def __init__(
        self, lobes: Tensor, motion: Motion, kinds: Tensor, hypotheses: Hypotheses, tuning: Tuning
    ) -> None:
        self.lobes, self._motion, self._hypotheses, self.tuning = lobes, motion, hypotheses, tuning
        links, (speeds, cells) = len(hypotheses.chances), motion.upstream.shape
        mean = lobes.new_tensor([tuning.base_db, tuning.peak_db]).T[kinds][..., None]
        covariance = (
            lobes.new_tensor([tuning.base_prior_db, tuning.peak_prior_db]).square().diag_embed()
        )
        fresh = torch.cat([covariance.expand(len(kinds), 2, 2), mean], 2)
        self.gaussians = fresh[..., None, None].expand(links, -1, -1, -1, speeds, cells).clone()
        prior = (motion.prior[:, None] / cells).expand(-1, cells)
        hypotheses.chances[..., hypotheses.path] = prior.flatten()
        hypotheses.noise[..., hypotheses.path] = tuning.misfit_start_db**2

        raw = torch.cat([covariance + mean * mean.mT, mean], 2).flatten(1)
        rebirth = MOVE_EVERY * tuning.rebirth
        self._births = (
            rebirth * torch.nn.functional.pad(raw, (0, 1), value=1.0)[..., None, None] * prior
        )
        self._least_peak = lobes.new_tensor(tuning.least_peak_db)[kinds].view(-1, 1, 1)
        self._mixing = (1 - rebirth) * motion.mixing
        drift = lobes.new_tensor([tuning.base_drift_db, tuning.peak_drift_db]).square()
        self._drift = MOVE_EVERY * drift.diag_embed()[..., None, None]
        # The mean is Σ(base + peak·lobe), and the mean square Σ(base² + 2·base·peak·lobe +
        # peak²·lobe²).
        self._powers = torch.cat([torch.ones_like(lobes), lobes, lobes**2], 1).T
        readout = lobes.new_zeros(6, 6)
        for row, moment, factor in (
            (0, _BASE, 1),
            (1, _PEAK, 1),
            (3, _BASE_SQUARED, 1),
            (4, _PRODUCT, 2),
            (5, _PEAK_SQUARED, 1),
        ):
            readout[row, moment] = factor
        self._readout = readout.repeat_interleave(speeds, 1).expand(links * len(kinds), -1, -1)
        self._bind()

    def _bind(self) -> None:
        links, users, _, _, speeds, cells = self.gaussians.shape
        new, beams, mine, rows = (
            self.lobes.new_empty,
            len(self.lobes),
            self._hypotheses.path,
            links * users,
        )
        self._chances = self._hypotheses.chances[..., mine].view(links, users, 1, speeds, cells)
        self._noise, self._surprise = (
            self._hypotheses.noise[..., mine],
            self._hypotheses.surprise[..., mine],
        )
        #: The variance `[links, users, 1, 1]` of what one path leaves unexplained.
        self.misfit = self._noise[..., None, :1]
        forecasts = (
            self._hypotheses.forecasts[..., mine].movedim(0, 2).unflatten(3, (speeds, cells))
        )
        self._step, self._variance = forecasts[:, :, :3], forecasts[:, :, 3]
        self._base_gain, self._peak_gain = forecasts[:, :, 0], forecasts[:, :, 1]
        self._base_row, self._peak_row = self.gaussians.unbind(2)
        self._peaks = self.gaussians[:, :, 1, 2]
        self._flat = self.gaussians.flatten(2, 3)
        # With the grid as one axis, the per-slot products have fewer axes to loop over.
        matrices, step = self.gaussians.view(rows, 2, 3, -1), self._step.view(rows, 3, -1)
        self._matrices, self._step_row, self._gain_column = (
            matrices,
            step[:, None],
            step[:, :2, None],
        )
        self._covariance, self._mean_column = matrices[:, :, :2], matrices[:, :, 2:]
        self._mean_row, self._chance_rows = (
            self._mean_column.transpose(1, 2),
            self._chances.view(rows, 1, 1, -1),
        )
        #: Chance-weighted raw moments, then the chances.
        self._raw = new(links, users, 7, speeds, cells)
        self._weighted = self._raw[:, :, :6].view(rows, 2, 3, -1)
        self._weighted_squares, self._weighted_mean = (
            self._weighted[:, :, :2],
            self._weighted[:, :, 2:],
        )
        self._weighted_rows = self._raw[:, :, :6].view(rows, -1, cells)
        self._raw_moments, self._raw_chances = self._raw.split(6, 2)
        self._upstream = self._motion.upstream.expand_as(self._raw)
        self._sums = new(rows, 6, cells)
        self._sum_rows = self._sums.view(-1, 3 * cells)
        #: The mean and variance `[links, users, 2, beams]`, set by `predict`.
        self.prediction = new(links, users, 2, beams)
        self._prediction_rows = self.prediction.view(-1, beams)
        self.mean, self.variance = self.prediction.split(1, 2)

    def forecast(self, lobe: Tensor, lobe_for_step: Tensor) -> None:
        """Forecast a reading from its beam's row of `lobes`, as `[links, 1, 1, cells]` and with
        one more axis."""
        torch.addcmul(self._base_row, self._peak_row, lobe_for_step, out=self._step)
        torch.addcmul(self._base_gain, self._peak_gain, lobe, out=self._variance)

    def correct(self) -> None:
        """Take in the weighed reading."""
        self._matrices.addcmul_(self._gain_column, self._step_row, value=-1)

    def refit(self, extra_noise: Tensor | None) -> None:
        """Scale the misfit towards the size at which the last reading would be unremarkable."""
        tuning = self.tuning
        fit = (self._chances.flatten(2) / self._surprise).sum(2, keepdim=True)
        change = fit.sub_(tuning.misfit_balance).mul_(-tuning.misfit_rate)
        if extra_noise is not None:
            change.mul_(self.misfit[..., 0] / (self.misfit[..., 0] + extra_noise))
        self._noise.mul_(change.exp_()).clamp_(tuning.misfit_floor_db**2, _LARGEST_MISFIT_DB**2)

    def move(self) -> None:
        """Carry each cell along its velocity, let velocities change, and admit new paths."""
        # Otherwise "there is no path" explains a flat stretch best, and the search ends.
        self._peaks.clamp_min_(self._least_peak)
        self._covariance.add_(self._drift[..., 0])
        self._weight()
        self._raw_chances.copy_(self._chances)
        moved = self._raw.lerp_(self._raw.gather(4, self._upstream), self._motion.moved)
        torch.add(self._mixing @ moved, self._births, out=self._raw)
        self._chances.copy_(self._raw_chances)
        torch.div(self._raw_moments, self._raw_chances, out=self._flat)
        self._covariance.addcmul_(self._mean_column, self._mean_row, value=-1)

    def predict(self) -> None:
        self._weight()
        torch.bmm(self._readout, self._weighted_rows, out=self._sums)
        torch.mm(self._sum_rows, self._powers, out=self._prediction_rows)
        self.variance.addcmul_(self.mean, self.mean, value=-1).add_(
            self.misfit, alpha=self.tuning.misfit_share
        )

    def covariance_between(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """`[..., users, p, q]` without the misfit, as of the last `predict`, for beams
        `rows [..., p]` and `columns [..., q]`."""
        sums = self._raw_moments.sum(3)[links].movedim(-2, 0).unsqueeze(-2)
        left, right = (self.lobes[beams][..., None, :, :] for beams in (rows, columns))
        base_products = (sums[_BASE_SQUARED] + sums[_PRODUCT] * left).sum(-1, keepdim=True)
        square = base_products + (sums[_PRODUCT] + sums[_PEAK_SQUARED] * left) @ right.mT
        left, right = (
            (sums[_BASE] + sums[_PEAK] * lobe).sum(-1, keepdim=True) for lobe in (left, right)
        )
        return square - left * right.mT

    def _weight(self) -> None:
        torch.mul(self._matrices, self._chance_rows, out=self._weighted)
        self._weighted_squares.addcmul_(self._weighted_mean, self._mean_row)
