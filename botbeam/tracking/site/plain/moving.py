"""How a user goes from one of a site's states to the next."""

from typing import NamedTuple

import torch
from torch import Tensor

from botbeam.tracking.blocks import Tables
from botbeam.tracking.layout import MARK
from botbeam.tracking.plain.state import share, where
from botbeam.tracking.site import rules


class Whereabouts(NamedTuple):
    """Where some users are."""

    mass: Tensor  # `[links, users, states]`: the chance of each state
    gain: Tensor  # the same shape: by what share the signal is then over the log's
    doubt: Tensor  # `[links, users, 1]`, float64: the variance of that share


def move(t: Tables[Tensor], w: Whereabouts, sweeps: Tensor, drift: float) -> Whereabouts:
    """Let `sweeps [links, users, 1]` pass, in equal steps of at most one.

    Past `MOST_MOVES` of them, a growing share of the belief goes back to the log's own shares.
    """
    count = sweeps.ceil().clamp_max(rules.MOST_MOVES)
    pace = (sweeps / count.clamp_min(1)).clamp_max(1)
    for step in range(rules.MOST_MOVES):
        w = where(step < count, _step(t, w, pace, drift), w)
    lost = share((sweeps / rules.MOST_MOVES - 1).clamp_min(0))
    return Whereabouts(
        mass=w.mass + lost.to(w.mass) * (t.marks[MARK.shares] - w.mass),
        gain=w.gain * (1 - lost).to(w.gain),
        doubt=w.doubt + lost * (rules.GAIN_VAR - w.doubt),
    )


def _step(t: Tables[Tensor], w: Whereabouts, pace: Tensor, drift: float) -> Whereabouts:
    """The share `pace` of each mass goes along its ways, or from a pass's end to any start.

    The gain goes with it, and drifts about 0 with the variance `GAIN_VAR`.
    """
    keep = 1 / (1 + pace * drift / (2 * rules.GAIN_VAR))
    leaving = pace.to(w.mass) * w.mass * (w.mass >= rules.LEAST_MASS)
    both = torch.stack([torch.ones_like(w.gain), w.gain])
    flows = ((both * leaving)[..., None] * t.way_chances).flatten(-2)
    masses, moments = (both * (w.mass - leaving)).index_add(-1, t.ways.flatten(), flows).unbind()
    ended = (leaving * t.marks[MARK.ends]).sum(-1, keepdim=True)
    stayed = masses + ended * t.marks[MARK.starts]
    jump = (pace * rules.JUMP).to(w.mass)
    mass = stayed + jump * (t.marks[MARK.shares] - stayed)
    gain = keep.to(mass) * (1 - jump) * moments / (mass + 1e-30)
    return Whereabouts(mass, gain, keep**2 * w.doubt + pace * drift)
