"""The site's share of a forecast of levels, for `predict` and the BoTorch model."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from botbeam.tracking.layout import FACT
from botbeam.tracking.plain.state import Link, Model
from botbeam.tracking.rules import DB_PER_Y
from botbeam.tracking.site.plain.calls import unpacked
from botbeam.tracking.site.plain.forecasting import draw, weight_of
from botbeam.tracking.site.plain.moving import move
from botbeam.tracking.site.plain.weighing import under

_HALVINGS = 32


class Mixture(NamedTuple):
    """Levels as they would be read, in y over each user's scale, and in float64."""

    levels: Tensor  # `[users, links, samples, beams]`
    variances: Tensor
    weight: Tensor  # `[users, links, beams]`, against the blind filter

    @classmethod
    def of(cls, model: Model, link: Link, scales_db: Tensor) -> "Mixture":
        """For the coming slot. `scales_db` are `[users, links, 1]`."""
        sides = []
        for side, memory in zip((model.target, model.victims), link.memories, strict=True):
            w, recall = unpacked(memory)
            now = move(side.tables, w, recall.lag, model.constants.site_drift)
            drawn = draw(model.constants, side.tables, now)
            parts = (drawn.levels, drawn.variances, weight_of(drawn, recall.odds))
            sides.append([part.repeat_interleave(side.each, -1) for part in parts])
        levels, variances, weight = (
            torch.cat(part, 1).transpose(0, 1).double() for part in zip(*sides, strict=True)
        )
        gap_db = model.target.tables.site_facts[FACT.reference_db] - scales_db
        unit = (gap_db[..., None] / DB_PER_Y).clamp(-20, 20).exp()
        return cls(unit * levels, unit**2 * variances, weight)

    def moments(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """Those of the mixture with a blind forecast."""
        own = self.levels.mean(2)
        own_variance = self.levels.var(2, correction=0) + self.variances.mean(2)
        apart = self.weight * (1 - self.weight) * (own - mean) ** 2
        return mean.lerp(own, self.weight), variance.lerp(own_variance, self.weight) + apart

    def chance_under(self, levels: Tensor, blind: Tensor) -> Tensor:
        """Of being under `levels [users, links, beams or 1]`, given the `blind` chance of that."""
        own = under(levels[:, :, None] - self.levels, self.variances).mean(2)
        return blind.double().lerp(own, self.weight)

    def quantile(self, chance: float, blind_under: Callable[[Tensor], Tensor]) -> Tensor:
        """By halving, in the logarithm. `blind_under` gives the blind chance at any levels."""
        low = torch.full_like(self.weight, -12.0)
        high = torch.full_like(self.weight, 25.0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_low = self.chance_under(middle.exp(), blind_under(middle.exp())) < chance
            low = middle.where(is_low, low)
            high = high.where(is_low, middle)
        return high.exp()
