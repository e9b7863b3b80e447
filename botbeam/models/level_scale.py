"""The scale on which the tracker models levels: decibels above a soft floor."""

import math

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu_, pad, softplus

from botbeam._stateful import Stateful
from botbeam.models.tuning import Tuning

_NEPERS_PER_DB = math.log(10) / 20
_UNSET = -1e9
_CEILING_DB = 40.0
_LARGEST_STEP_DB = 100.0
_LIMIT_LEEWAY_DB = 3.0
_AGREEMENT_DB = 40.0
# A victim who is always far over its limit has its floor lifted, slowly and after a margin.
_LIFT_RISE, _LIFT_FALL, _LIFT_MARGIN_DB = 0.15, 0.7, 8.0


class LevelScale(Stateful):
    """`value = 20·log10(1 + amplitude / floor)`, which tames nulls and has no absolute level.

    The target's floor follows its recent peak. A victim's sits under its limit or, if no beam
    comes near that, under its quietest readings. All is float64.

    Args:
        limits_db: `[links, victims]`.
    """

    _state_names = ("floors_db", "limits_db", "anchors_db", "lifts_db", "settled")

    def __init__(self, limits_db: Tensor, tuning: Tuning) -> None:
        self.tuning = tuning
        #: All are `[links, users]`. The target has no limit, anchor or lift, and only it settles.
        self.limits_db = pad(limits_db, (1, 0), value=-math.inf)
        self.anchors_db = self.limits_db - tuning.floor_db[1]
        self.floors_db = self.anchors_db.clamp_min(_UNSET)
        self.lifts_db = torch.zeros_like(self.floors_db)
        self.settled = torch.zeros_like(self.floors_db, dtype=torch.bool)
        self._bind()

    def _bind(self) -> None:
        self._floors_by_user, self._anchored = self.floors_db.T, False
        self._ceiling = self.floors_db.new_full((), _CEILING_DB)
        self._gaps = torch.empty_like(self._floors_by_user)
        self._target_floor, self._victim_floors = self.floors_db[:, :1], self.floors_db[:, 1:]
        self._victim_anchors, self._lifts = self.anchors_db[:, 1:], self.lifts_db[:, 1:]
        #: Each user's limit as a value, and 0 for the target.
        self.limits = softplus(self.limits_db - self.floors_db, _NEPERS_PER_DB)

    def set_limits(self, limits_db: Tensor) -> None:
        self.limits_db[:, 1:] = limits_db
        self.limits.copy_(softplus(self.limits_db - self.floors_db, _NEPERS_PER_DB))

    def misplaced(self, limits_db: Tensor) -> Tensor:
        """Which users' floors `[links, users]` are too far from these limits to resolve them."""
        offsets = limits_db - self.tuning.floor_db[1] - self._victim_anchors
        return pad(offsets.abs() > _LIMIT_LEEWAY_DB, (1, 0))

    def values(self, levels_db: Tensor, out: Tensor) -> None:
        """Put readings `[users, links]` on this scale."""
        if not self._anchored:
            self._anchor(levels_db[0, :, None])
        gaps = torch.sub(levels_db, self._floors_by_user, out=self._gaps)
        torch.minimum(softplus(gaps, _NEPERS_PER_DB), self._ceiling, out=out)

    def _anchor(self, target_db: Tensor) -> None:
        """Set the target's floor by each reading, until one is near enough to the last to trust."""
        floor, settled = self._target_floor, self.settled[:, :1]
        proposed = target_db - self.tuning.floor_db[0]
        settled |= (proposed - floor).abs() < _AGREEMENT_DB
        floor.copy_(torch.where(settled | ~proposed.isfinite(), floor, proposed))
        # Only a single link can stop checking: asking about a batch would wait on its device.
        self._anchored = settled.is_cpu and len(settled) == 1 and bool(settled)

    def follow(self, ignored: Tensor | None) -> Tensor:
        """Move the floors after the last readings, and return by how much `[links, users]`."""
        tuning, before = self.tuning, self.floors_db.clone()
        gaps = self._gaps.T if ignored is None else self._gaps.T.masked_fill(ignored, math.nan)
        # "Not heard" says nothing of how far the target's floor should fall.
        gap = (gaps[:, :1] - tuning.floor_db[0]).nan_to_num_(0.0, 0.0, 0.0)
        collapse = (
            gap.clamp_(-_LARGEST_STEP_DB, _LARGEST_STEP_DB) + tuning.collapse_db
        ).clamp_max_(0)
        self._target_floor.add_(
            leaky_relu_(gap, tuning.floor_fall / tuning.floor_rise), alpha=tuning.floor_rise
        )
        self._target_floor.add_(collapse, alpha=tuning.collapse_fall)

        excess = (
            (gaps[:, 1:] + self._victim_floors)
            .sub_(self._victim_anchors)
            .sub_(self._lifts)
            .sub_(tuning.floor_db[1])
        )
        step = leaky_relu_(excess.nan_to_num_(0.0, 0.0, -1e3), _LIFT_FALL / _LIFT_RISE)
        self._lifts.add_(step, alpha=_LIFT_RISE).clamp_min_(0)
        lifts = (self._lifts - _LIFT_MARGIN_DB).clamp_min_(0).mul_(2).minimum(self._lifts)
        torch.add(self._victim_anchors, lifts, out=self._victim_floors)
        self.limits.copy_(softplus(self.limits_db - self.floors_db, _NEPERS_PER_DB))
        return before.neg_().add_(self.floors_db)

    def levels_db(self, values: Tensor) -> Tensor:
        """The levels of `values [users, links, beams]`; NaN for a target that was never heard."""
        floors = self._floors_by_user.masked_fill(self._floors_by_user == _UNSET, math.nan)[
            ..., None
        ]
        return (
            floors + (values.double().clamp_min(0) * _NEPERS_PER_DB).expm1().log() / _NEPERS_PER_DB
        )
