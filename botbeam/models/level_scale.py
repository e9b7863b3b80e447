"""The scale on which the tracker models levels: decibels above a soft floor."""

import math

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu_, softplus

from botbeam._stateful import Stateful
from botbeam.models.tuning import Tuning

_NEPERS_PER_DB = math.log(10) / 20
_UNSET = -1e9
_LIMIT_LEEWAY_DB = 3.0
_DEEPEST_FALL_DB = 52.0


class LevelScale(Stateful):
    """`value = 20·log10(1 + amplitude / floor)`, which tames nulls and has no absolute level.

    A victim's floor sits under its limit. The target's follows its recent peak. All is float64.

    Args:
        limits_db: `[links, victims]`.
    """

    _state_names = ("floors_db", "limits")

    def __init__(self, limits_db: Tensor, tuning: Tuning) -> None:
        self.tuning = tuning
        self.floors_db = torch.nn.functional.pad(
            limits_db - tuning.floor_db[1], (1, 0), value=_UNSET
        )
        #: Each user's limit as a value `[links, users]`, and 0 for the target.
        self.limits = torch.zeros_like(self.floors_db)
        self.set_limits(limits_db)
        self._bind()

    def _bind(self) -> None:
        self._floors_by_user, self._target_floor = self.floors_db.T, self.floors_db[:, 0]
        self._ceiling = self.floors_db.new_full((), self.tuning.ceiling_db)
        self._gaps = torch.empty_like(self._floors_by_user)
        self._target_gap, self._anchored = self._gaps[0], False

    def set_limits(self, limits_db: Tensor) -> None:
        self.limits[:, 1:] = softplus(limits_db - self.floors_db[:, 1:], _NEPERS_PER_DB)

    def misplaced(self, limits_db: Tensor) -> Tensor:
        """Which users' floors `[links, users]` are too far from these limits to resolve them."""
        offsets = limits_db - self.tuning.floor_db[1] - self.floors_db[:, 1:]
        return torch.nn.functional.pad(offsets.abs() > _LIMIT_LEEWAY_DB, (1, 0))

    def values(self, levels_db: Tensor, out: Tensor) -> None:
        """Put readings `[users, links]` on this scale. The target's first sets its floor."""
        if not self._anchored:
            floor = self._target_floor
            first = (levels_db[0] - self.tuning.floor_db[0]).nan_to_num(_UNSET, neginf=_UNSET)
            floor.copy_(torch.where(floor > _UNSET, floor, first))
            # Only a single link can stop checking: asking about a batch would wait on its device.
            self._anchored = floor.is_cpu and len(floor) == 1 and bool(floor > _UNSET)
        gaps = torch.sub(levels_db, self._floors_by_user, out=self._gaps)
        torch.minimum(softplus(gaps, _NEPERS_PER_DB), self._ceiling, out=out)

    def follow(self) -> Tensor:
        """Move the target's floor after its last reading, and return by how much `[links]`."""
        tuning = self.tuning
        # "Not heard" says nothing of how far to fall.
        gap = (self._target_gap - tuning.floor_db[0]).nan_to_num_(0.0, 0.0, 0.0)
        collapse = (
            gap.clamp_(-_DEEPEST_FALL_DB, tuning.floor_rise_cap_db) + tuning.collapse_db
        ).clamp_max_(0)
        move = leaky_relu_(gap, tuning.floor_fall / tuning.floor_rise).mul_(tuning.floor_rise)
        self._target_floor.add_(move.add_(collapse, alpha=tuning.collapse_fall))
        return move

    def levels_db(self, values: Tensor) -> Tensor:
        """The levels of `values [users, links, beams]`; NaN for a target that was never heard."""
        floors = self._floors_by_user.masked_fill(self._floors_by_user == _UNSET, math.nan)[
            ..., None
        ]
        return (
            floors + (values.double().clamp_min(0) * _NEPERS_PER_DB).expm1().log() / _NEPERS_PER_DB
        )
