"""Learning the GPs' scales by Metropolis steps, which go on from one round to the next.

There is no fit to wait for or to fail: a step to scales that cannot be solved is not taken.
"""

import torch
from torch import Tensor

from botbeam._core.random import per_link
from botbeam.models.drift.gp import Scaled, Solved

# A step moves about this share of the scales, half of them by under a stride of their prior's
# deviation. Strides have a Cauchy's tails, up to this angle, so a sample can leap to another mode.
_SHARE_MOVED = 0.4
_STRIDE = 0.2
_WIDEST_ANGLE = 1.5


def resample(
    data: Scaled, solved: Solved, prior: Tensor, steps: int, seed: int, draw: int
) -> Solved:
    """The samples after `steps`.

    Args:
        prior: The means and deviations `[2, outputs, 1, d + 9]` of the scales' logarithms.
        draw: Numbers the calls, so that each has random numbers of its own.
    """
    shape = (3, steps, *solved.logs.shape)
    sizes, chosen, dice = per_link(torch.rand, shape, seed, 1, "scales", draw)[0].to(prior)
    strides = _STRIDE * torch.tan(_WIDEST_ANGLE * (2 * sizes - 1))
    moves = strides * prior[1] * (chosen < _SHARE_MOVED)
    for move, luck in zip(moves, dice[..., 0].log(), strict=True):
        offered = data.solve(solved.logs + move)
        # The fall in the normal prior's log-density.
        cost = (move * (solved.logs - prior[0] + move / 2) / prior[1] ** 2).sum(-1)
        solved = offered.where(offered.fit - cost > solved.fit + luck, solved)
    return solved
