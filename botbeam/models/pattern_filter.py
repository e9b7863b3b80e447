"""A drifting GP over the beams for each user, whose rate of drift is inferred."""

import torch
from torch import Tensor

from botbeam._stateful import Stateful
from botbeam.models.hypotheses import Hypotheses
from botbeam.models.tuning import Tuning


class PatternFilter(Stateful):
    """Interacting Kalman filters, one for each regime: slow drift and fast fading.

    Covariances live in the kernel's basis. Means and variances are kept for each beam, so that
    a slot never multiplies a covariance out.

    Args:
        vectors: The kernel's eigenvectors `[beams, rank]`.
        shares: Their shares of its variance.
        kinds: For each user, 0 for the target or 1 for a victim.
    """

    _state_names = ("covariance", "moments")

    def __init__(
        self, vectors: Tensor, shares: Tensor, kinds: Tensor, hypotheses: Hypotheses, tuning: Tuning
    ) -> None:
        self.basis = torch.cat([vectors, torch.ones_like(vectors[:, :1])], 1)
        self._hypotheses, (beams, rank) = hypotheses, self.basis.shape
        self._basis_columns = self.basis.T.contiguous()
        squares = self._basis_columns.square()

        def per_user(pair: tuple[float, float]) -> Tensor:
            return vectors.new_tensor(pair)[kinds].view(-1, 1, 1)

        def per_regime(name: str) -> Tensor:
            return vectors.new_tensor([[getattr(regime, name)] for regime in tuning.regimes])

        kept, remembered = (-per_regime("drift")).exp(), (-per_regime("reversion")).exp()
        spectra = torch.stack([_spectrum(shares, r.smoothness, r.common) for r in tuning.regimes])
        renewal = (
            (1 - kept)
            * (per_user(tuning.spread_scale) * per_regime("spread_db")).square()
            * spectra
        )
        self._kept, self._renewal = kept[..., None], renewal.diag_embed()
        self._pull = (1 - remembered) * per_regime("path_pull")
        flat = (1 - remembered - self._pull) * per_user(tuning.flat_db)
        self._moments_kept = torch.stack([remembered, kept], 1)
        self._moments_renewal = torch.stack([flat.expand(-1, -1, beams), renewal @ squares], 2)
        entry, leaving = per_regime("entry"), per_regime("exit").T
        self._switching = entry / entry.sum() * leaving + (1 - leaving[0]).diag_embed()

        chances = hypotheses.chances[..., hypotheses.pattern]
        chances[:] = 1 / len(tuning.regimes)
        hypotheses.noise[..., hypotheses.pattern] = per_regime("noise_db").T.square()
        prior = (per_user(tuning.spread_scale) * tuning.prior_db).square() * _spectrum(
            shares, 1.0, tuning.prior_common
        )
        self.covariance = prior.diag_embed().expand(*chances.shape, rank, rank).clone()
        #: Each beam's mean and variance.
        self.moments = vectors.new_empty(*chances.shape, 2, beams)
        self.moments[..., 0, :], self.moments[..., 1, :] = per_user(tuning.flat_db), prior @ squares
        self._bind()

    def _bind(self) -> None:
        links, users, regimes, _, beams = self.moments.shape
        rank, rows, new = self.basis.shape[1], links * users, self.basis.new_empty
        mine = self._hypotheses.pattern
        self.chances = self._hypotheses.chances[..., mine]
        self._chance_rows = self.chances.view(rows, 1, regimes)
        self._chance_columns = self._chance_rows.mT
        self._origins = new(rows, regimes, regimes)
        self._forecast = self._hypotheses.forecasts[2:, :, :, mine, None].movedim(0, 3)
        self._error, self._precision = self._forecast.unbind(3)
        self._mean, self._variance = self.moments.unbind(3)
        #: The slow regime's forecast mean and variance, each `[links, users, 1]`.
        self.steady_forecast = self._forecast[:, :, 0].unbind(2)
        self._covariance_columns = self.covariance.view(links, -1, rank).mT
        self._gain, self._beam_gain = (
            new(links, users, regimes, rank),
            new(links, users, regimes, beams),
        )
        self._gain_rows, self._gain_matrix = (
            self._gain.view(links, 1, -1),
            self._gain.view(-1, rank),
        )
        self._gain_column, self._gain_row = self._gain[..., None], self._gain[..., None, :]
        self._beam_gain_matrix = self._beam_gain.view(-1, beams)
        self._mixed = (torch.empty_like(self.covariance), torch.empty_like(self.moments))
        self._covariance_rows, self._moment_rows, *self._mixed_rows = (
            part.view(rows, regimes, -1) for part in (self.covariance, self.moments, *self._mixed)
        )
        #: The mean and variance `[links, users, 2, beams]` over the regimes, set by `predict`.
        self.prediction = new(links, users, 2, beams)
        self._prediction_rows = self.prediction.view(rows, 1, -1)

    def forecast(self, beam_index: Tensor) -> None:
        """Forecast a reading at the beams `[links, users, regimes, 2, 1]`."""
        torch.gather(self.moments, 4, beam_index, out=self._forecast)

    def correct(self, features: Tensor) -> None:
        """Take in the weighed reading, given its beams' rows `[links, 1, rank]` of `basis`."""
        torch.bmm(features, self._covariance_columns, out=self._gain_rows)
        self._gain.mul_(self._precision)
        self.covariance.addcmul_(self._gain_column, self._gain_row, value=-1)
        torch.mm(self._gain_matrix, self._basis_columns, out=self._beam_gain_matrix)
        self._mean.addcmul_(self._beam_gain, self._error, value=-1)
        self._variance.addcmul_(self._beam_gain, self._beam_gain, value=-1)

    def advance(self, path_mean: Tensor) -> None:
        """Let the regimes switch and the patterns drift, towards `path_mean [links, users, 1,
        beams]`."""
        origins = torch.mul(self._switching, self._chance_rows, out=self._origins)
        origins.div_(torch.sum(origins, 2, keepdim=True, out=self._chance_columns))
        torch.bmm(origins, self._covariance_rows, out=self._mixed_rows[0])
        torch.bmm(origins, self._moment_rows, out=self._mixed_rows[1])
        torch.addcmul(self._renewal, self._mixed[0], self._kept, out=self.covariance)
        torch.addcmul(self._moments_renewal, self._mixed[1], self._moments_kept, out=self.moments)
        self._mean.addcmul_(self._pull, path_mean)

    def lower(self, amounts: Tensor) -> None:
        """Take `amounts [links, users]` from every mean, as the users' floors rise."""
        self._mean.sub_(amounts[..., None, None])

    def predict(self) -> None:
        torch.bmm(self._chance_rows, self._moment_rows, out=self._prediction_rows)

    def covariance_between(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """`[..., users, p, q]` over the regimes, for `rows [..., p]` and `columns [..., q]`."""
        covariance = (self.chances[..., None, None] * self.covariance).sum(2)[links]
        return (
            self.basis[rows][..., None, :, :] @ covariance @ self.basis[columns][..., None, :, :].mT
        )


def _spectrum(shares: Tensor, smoothness: float, common: float) -> Tensor:
    """Each basis function's share of a change; the last function is the constant."""
    tilted = shares**smoothness
    return torch.cat([tilted / tilted.sum() * (1 - common), tilted.new_full((1,), common)])
