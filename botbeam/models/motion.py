"""The angular velocities that a path may have, on a line or a plane of directions."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from botbeam.models.tuning import Tuning

#: Paths move on the grid once in this many slots, on average. It is irrational so that the
#: slots in question fall in step with no schedule of reports.
MOVE_EVERY = 1 + math.sqrt(5)


@dataclass(frozen=True)
class Motion:
    """One move of the grid, for each velocity.

    Attributes:
        upstream: `[velocities, cells]`, the neighbour from which each cell is fed.
        moved: `[velocities, 1]`, the share of a cell that is replaced.
        prior: `[velocities]`, their chances for a new path.
        mixing: `[velocities, velocities]`, the chances of changing from one to another.
    """

    upstream: Tensor
    moved: Tensor
    prior: Tensor
    mixing: Tensor

    @classmethod
    def on(
        cls, grid: tuple[int, ...], cells_per_beamwidth: int, like: Tensor, tuning: Tuning
    ) -> "Motion":
        axes, speeds = tuple(range(len(grid))), tuning.speeds
        if len(grid) > 1 and speeds:
            # A plane has eight headings, so it gets one speed.
            speeds = (math.prod(speeds) ** (1 / len(speeds)),)
        headings = [step for step in itertools.product((-1, 0, 1), repeat=len(grid)) if any(step)]
        moves = [
            ((0,) * len(grid), 0),
            *((step, gear) for gear in range(1, len(speeds) + 1) for step in headings),
        ]
        numbers = torch.arange(math.prod(grid)).view(grid)
        upstream = torch.stack([numbers.roll(step, axes).flatten() for step, _ in moves])
        moved = like.new_tensor([[(0.0, *speeds)[gear]] for _, gear in moves]) * (
            cells_per_beamwidth * MOVE_EVERY
        )
        prior = like.new_tensor(
            [
                (1 - tuning.still_share) / (len(moves) - 1) if gear else tuning.still_share
                for _, gear in moves
            ]
        )
        places = like.new_tensor([[gear * axis for axis in step] for step, gear in moves])
        adjacent = ((places[:, None] - places).abs().sum(-1) == 1).to(like)
        # Each column must stay a distribution, however many neighbours it has.
        rate = MOVE_EVERY * tuning.acceleration / len(grid)
        mixing = torch.eye(len(moves)).to(like) + rate * (adjacent - adjacent.sum(0).diag_embed())
        prior = prior / prior.sum()
        return cls(
            upstream.to(like.device),
            moved.clamp_max(1),
            prior,
            mixing.lerp(prior[:, None], MOVE_EVERY * tuning.swerve),
        )
