"""The tracker's beliefs as a BoTorch model."""

from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import (
    Device,
    check_device,
    check_dtype,
    check_integer,
    check_links,
    check_thresholds,
    real_tensor,
)
from botbeam._core.locks import atomic
from botbeam.policies.codebook_model import CodebookModel
from botbeam.radio.codebook import Codebook
from botbeam.tracking import rules, saving
from botbeam.tracking.blocks import Group, Tables
from botbeam.tracking.calibration import chance_below, chance_under, quantile
from botbeam.tracking.channel_filter import ChannelFilter
from botbeam.tracking.layout import BEAM, FACT, TERM, USER, Forecast
from botbeam.tracking.site.plain.mixture import Mixture
from botbeam.tracking.tables import geometries_of
from botbeam.tracking.tuning import Tuning, TuningLike

# Keeps a correlation matrix positive definite under rounding.
_LEAST_OWN = 1e-3
# A reading at the noise floor is shown as this share of it.
_LEAST_HEARD = 0.1


class ChannelModel(CodebookModel):
    """Beliefs about every user's level on every beam, as the channel changes.

    Outputs are the square root of an amplitude, stretched to move like dB near the level that
    matters. Output 0 is the target's level, 17.4 at its recent peak and 0 in a null. Output `j` is
    victim `j`'s excess over its limit, so it complies when ≤ 0. `X` holds beam numbers.

    Args:
        weights: The codebook: complex `[beams, antennas]`, or any `Codebook`.
        limits_db: Each victim's limit, `[victims]` or `[batch_size, victims]`.
        batch_size: The number of links, or None for one.
        tuning: A file that `botbeam fit` wrote. By default, the shipped constants.

    Example:
        >>> model = ChannelModel(Codebook.dft(AntennaArray(16)), [-70.0])
    """

    def __init__(
        self,
        weights: Any,
        limits_db: Any = (),
        *,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
        tuning: TuningLike = None,
    ) -> None:
        super().__init__(batch_size)
        codebook = Codebook(weights)
        check_links(batch_size)
        device = check_device(device, weights, limits_db, *codebook.weights_off_the_cpu())
        limits = check_thresholds(limits_db, "dB", batch_size).to(device)
        self.filter = ChannelFilter(
            geometries_of(codebook), limits, Tuning.of(tuning), check_dtype(dtype)
        )
        self._lock = self.filter.lock

    @classmethod
    def around(cls, filter: ChannelFilter, batch_size: int | None) -> "ChannelModel":
        # The model of a filter that a policy has set up.
        model = cls.__new__(cls)
        CodebookModel.__init__(model, batch_size)
        model.filter = filter
        model._lock = filter.lock
        return model

    @atomic
    def update(self, beam: Any, levels_db: Any) -> None:
        """Take in one probe.

        NaN is a missing reading and -inf is "not heard". In a batch both lead with its axis.

        Args:
            beam: The beam's number.
            levels_db: Each user's level `[users]`, target first.

        Example:
            >>> model.update(12, [-55.0, -81.0])
        """
        beams = real_tensor("beam", beam)
        levels = real_tensor("levels_db", levels_db)
        choices = self.choices
        shape = (*self.batch_shape, self.num_outputs)
        if beams.shape != self.batch_shape or not torch.isin(beams, choices.to(beams.device)).all():
            raise ValueError(
                f"beam must be a beam number with shape {list(self.batch_shape)}, got {beam!r}"
            )
        if levels.shape != shape or levels.isposinf().any():
            raise ValueError(
                f"levels_db must have shape {list(shape)} and no +inf, got {levels_db!r}"
            )
        self.filter.update(
            beams.to(choices.device, torch.long).reshape(-1, 1),
            levels.to(choices.device, torch.float64).reshape(-1, 1, shape[-1]),
        )

    @atomic
    def advance(self, slots: int = 1) -> None:
        """Let time pass.

        Args:
            slots: How many slots.

        Example:
            >>> model.advance()
        """
        self.filter.skip(min(check_integer("slots", slots, 0), 10**15))

    @atomic
    def moments(self) -> tuple[Tensor, Tensor]:
        level, variance = self._moments()
        peak = self._with_floor(torch.ones_like(level))
        excess = rules.DB_PER_Y * (level - self._limits()) / peak
        variance = variance * (rules.DB_PER_Y / peak) ** 2
        return excess.to(self.filter.layout.dtype), variance.to(self.filter.layout.dtype)

    @atomic
    def levels_db(self, sigmas: float = 0.0) -> Tensor:
        """Levels `[users, links, beams]`.

        Args:
            sigmas: How many standard deviations over the median.

        Example:
            >>> pessimistic_db = model.levels_db(-1.0)[0, 0]
        """
        level, variance = self._moments()
        return self._in_db((level + sigmas * variance.sqrt()).clamp_min(0))

    def quantile_db(self, chance: float) -> Tensor:
        # The calibrated levels `[users, links, beams]` that the truth is under with this chance.
        tuning = self.filter.tuning
        sides = self._sides()

        def blind_under(levels: Tensor) -> Tensor:
            over = ((levels**4 - self._steady()).clamp_min(0) ** 0.25).tensor_split([1])
            pairs = zip(sides.items(), over, strict=True)
            return torch.cat([chance_below(f, tuning, part, y) for (part, f), y in pairs])

        if mixture := self._mixture():
            levels = mixture.quantile(chance, blind_under)
        else:
            over = [quantile(f, tuning, part, chance) for part, f in sides.items()]
            levels = self._with_floor(torch.cat(over))
        # The forecast is of what will be read, and the receiver's noise is no part of a level.
        read = levels**4
        return self._in_db((read - self._floors() ** 4).maximum(_LEAST_HEARD * read) ** 0.25)

    def compliance(self) -> Tensor:
        # The calibrated chance `[links, beams]` of keeping every limit.
        f = self.forecast()
        limits = self.over_floor(self._scalar(USER.limit_db))
        each = chance_under(f, self.filter.tuning, limits.to(f.mean))
        if mixture := self._mixture():
            each = mixture.chance_under(self._with_floor(limits), each).to(each)
        return each[1:].prod(0)

    def forecast(self) -> Forecast[Tensor]:
        # The blind filter's `[users, links, beams]`, over the floor and in units of each scale.
        mean, variance, doubt = saving.forecasts_of(self.filter)
        scale = self._scalar(USER.scale).to(mean)
        return Forecast(mean / scale, variance / scale**2, doubt)

    def scales_db(self) -> Tensor:
        # `[users, links, 1]`. For a target that was never heard it is the site's, or else NaN.
        anchors_db = self._scalar(USER.anchor_db)
        if self.filter.layout.states:
            usual_db = self.filter.shared.target.site_facts[FACT.reference_db]
            anchors_db = anchors_db.where(~anchors_db.isnan(), usual_db)
        return anchors_db + rules.DB_PER_Y * self._scalar(USER.scale).log()

    def over_floor(self, levels_db: Tensor) -> Tensor:
        # How true levels `[users, links, n]` will be read, in the terms of `forecast`.
        power = self._on_scale(levels_db) ** 4 + self._floors() ** 4 - self._steady()
        return power.clamp_min(0) ** 0.25

    def _moments(self) -> tuple[Tensor, Tensor]:
        """With the floor, and in units of the scale. The floor flattens a weak level, so σ is taken
        from how far it reaches upwards."""
        mean, variance, _ = self.forecast()
        level = self._with_floor(mean)
        variance = (self._with_floor(mean.double() + variance.sqrt()) - level) ** 2
        mixture = self._mixture()
        return (level, variance) if mixture is None else mixture.moments(level, variance)

    def _sides(self) -> dict[str, Forecast[Tensor]]:
        f = self.forecast()
        return {
            "target": Forecast(*(part[:1] for part in f)),
            "victim": Forecast(*(part[1:] for part in f)),
        }

    def _mixture(self) -> Mixture | None:
        if not self.filter.layout.states:
            return None
        return Mixture.of(self.filter.plain.model, self.filter.plain.link(), self.scales_db())

    def _with_floor(self, levels: Tensor) -> Tensor:
        return (levels.double().clamp_min(0) ** 4 + self._steady()) ** 0.25

    def _steady(self) -> Tensor:
        return self._scalar(USER.steady) / self._scalar(USER.scale) ** 4

    def _limits(self) -> Tensor:
        """`[users, links, 1]`, in units of the scale, and 0 for the target."""
        return self._on_scale(self._scalar(USER.limit_db))

    def _floors(self) -> Tensor:
        """The noise floor `[users, links, 1]` in units of the scale, or 0 if none was given."""
        return self._on_scale(self.filter.state.own.terms[:, TERM.floor_db, None])

    def _on_scale(self, levels_db: Tensor) -> Tensor:
        gap = (levels_db - self.scales_db()) / rules.DB_PER_Y
        return gap.exp().nan_to_num(0.0).clamp_max(1e9)

    def _in_db(self, levels: Tensor) -> Tensor:
        return self.scales_db() + rules.DB_PER_Y * levels.log()

    def _scalar(self, row: int) -> Tensor:
        return saving.scalars_of(self.filter, row)

    def _live_state(self) -> dict[str, Tensor]:
        return saving.beliefs_of(self.filter)

    def _restore(self, state: dict[str, Tensor]) -> None:
        saving.restore_model(self.filter, state)

    def _move(self, device: torch.device, dtype: torch.dtype, but: object = None) -> None:
        self.filter.move(device, dtype)

    def _covariance(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """The residual's correlation, at the forecast's variance."""
        links = links[..., 0]
        sigma = self.moments()[1].sqrt().permute(1, 2, 0)
        f = self.filter
        (whole, sent) = self.filter.layout.counts
        each = whole // sent
        target = _correlation(f.shared.target, f.state.target, links, rows, columns)
        victims = _correlation(
            f.shared.victims, f.state.victims, links, rows // each, columns // each
        )
        correlation = torch.cat([target, victims], -3)
        left, right = (sigma[links[..., None], beams].mT for beams in (rows, columns))
        return left[..., None] * correlation * right[..., None, :]

    def _noise(self) -> Tensor:
        return (rules.DB_PER_Y**2 * self._scalar(USER.noise)[..., 0]).to(self.filter.layout.dtype)


def _correlation(
    tables: Tables[Tensor], state: Group[Tensor], links: Tensor, rows: Tensor, columns: Tensor
) -> Tensor:
    """`[..., users, p, q]`."""
    basis = tables.basis
    fade = state.scalars[..., USER.fade, None, None].to(basis)
    identity = torch.eye(basis.shape[1], dtype=basis.dtype, device=basis.device)
    # A batch of one keeps `links` from being read as a number, which the meta device cannot do.
    coefficients = (identity - fade * state.explained)[links[None]][0]
    own = (tables.remainder + rules.OWN - state.beams[:, :, BEAM.own]).clamp_min(0) + _LEAST_OWN

    def parts(beams: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        features = basis[beams].unsqueeze(-3)
        alone = own.mT[links[..., None], beams].mT
        product = features @ coefficients
        return features, product, alone, ((product * features).sum(-1).clamp_min(0) + alone).sqrt()

    (_, product, alone, left) = parts(rows)
    (features, _, _, right) = parts(columns)
    same = rows[..., None, :, None] == columns[..., None, None, :]
    return (product @ features.mT + same * alone[..., None]) / left[..., None] / right[..., None, :]
